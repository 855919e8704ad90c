"""Gates on tonight's forecast."""

from collections.abc import Iterator

import numpy as np

from shelfcast.nightly.finding import Finding
from shelfcast.nightly.gates.expected_sales import FEWEST_SERIES
from shelfcast.nightly.gates.history import jumps
from shelfcast.nightly.result import RunResult


def fallbacks(night: RunResult, limit: float) -> Iterator[Finding]:
    prediction = night.forecast
    selling = np.nansum(prediction.panel.sales[:, -prediction.panel.calendar.year :], axis=1) > 0
    failures = {row: f"{name}: {why}" for name, f in prediction.members.latest.items() for row, why in f.failed.items()}
    fallen = [row for row in failures if selling[row] and prediction.method[row] == "moving_average"]
    if len(fallen) > limit * selling.sum():
        cause = (
            f"too many fallbacks: every member failed for {len(fallen):,} of {selling.sum():,} series, "
            f"such as {prediction.panel.name(fallen[0])} ({failures[fallen[0]]})"
        )
        yield Finding("fallbacks", cause, len(fallen) >= FEWEST_SERIES, share=len(fallen) / selling.sum())


def jump_in_forecast(night: RunResult, limit: float) -> Iterator[Finding]:
    """Against the last forecast of the same cells, where recent sales do not explain the move."""
    inputs, prediction, panel = night.inputs, night.forecast, night.inputs.panel
    if not inputs.pasts:
        return
    past = inputs.pasts[-1]
    before = past.forecast[:, panel.n_periods - past.origin :][:, : panel.horizon]
    steps = before.shape[1]
    shared = ~np.isnan(before) & ~prediction.members.closed[0, :, :steps] & (prediction.method != "delisted")[:, None]
    old, new = (float(values[shared].sum()) for values in (before, prediction.series.forecast[:, :steps]))
    if not jumps(old, new, limit):
        return
    recent = np.nansum(panel.sales[shared.any(axis=1), -max(panel.calendar.season, 12) :], axis=0)
    # Medians of sparse series do not add up to their sales.
    floor = recent.min() if inputs.job.task.point == "mean" else min(recent.min(), recent.mean() * old / recent.sum())
    per_period = new / shared.any(axis=0).sum()
    if per_period > recent.max() if new > old else per_period < floor / limit**0.5:
        yield Finding("jump", f"the total forecast jumps from {old:,.0f} to {new:,.0f} for the same series and dates")
