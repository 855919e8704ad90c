"""Gates on sales that the last night had read."""

from collections.abc import Iterator

import numpy as np

from shelfcast.data.panel import rows_of
from shelfcast.nightly.finding import Finding
from shelfcast.nightly.gates.expected_sales import FEWEST_SERIES, named_periods
from shelfcast.nightly.gates.stores import stores_gone
from shelfcast.nightly.inputs import RunInputs
from shelfcast.nightly.sales_digest import sold_cells

_MASS_EXIT = 0.4
"""The share of sales that delisted items may take with them. Less would stop the night of a range review."""
_AMPLE_YEARS = 2
_FEW_UNITS = 30


def collapsed(inputs: RunInputs, limit: float) -> Iterator[Finding]:
    panel, last, calendar = inputs.panel, inputs.last, inputs.panel.calendar
    if last is None:
        return
    before = panel.period_of(last.as_of) - panel.period_of(last.first_date) + 1
    if panel.n_periods < min(limit * before, _AMPLE_YEARS * calendar.year):
        cause = (
            f"the history has collapsed from {before:,} {calendar.unit}s to {panel.n_periods:,}: it starts on "
            f"{calendar.start}, and last night on {last.first_date}. To send only the latest rows, make data.sales a "
            "folder, and add one more file to it each night"
        )
        yield Finding("history", cause, day=calendar.start)


def lost_periods(inputs: RunInputs, limit: float) -> Iterator[Finding]:
    """Periods in which series had sales, and now have none. Sales that moved to a new code are not lost."""
    panel = inputs.panel
    if inputs.last is None or inputs.digest is None or (sold := sold_cells(inputs.digest)) is None:
        return
    end = panel.period_of(inputs.last.as_of) + 1
    if (length := min(end, sold.shape[1])) <= 0:
        return
    rows = rows_of(panel.ids, among=inputs.digest["series"].to_list())
    shared = slice(end - length, end)
    before = sold[rows[(rows >= 0) & (panel.launch < panel.n_periods)], -length:].sum(axis=0)
    accounted_for = (panel.sales[:, shared] > 0) | (inputs.repaired.sales[:, shared] > 0)
    if inputs.repaired.out_of_stock is not None:
        accounted_for |= inputs.repaired.out_of_stock[:, shared]
    lost = before - accounted_for.sum(axis=0)
    # One or two may be cancelled orders.
    periods = np.flatnonzero((lost > limit * before) & (lost >= np.minimum(before, FEWEST_SERIES)))
    if lost[periods].sum() >= FEWEST_SERIES:
        share = lost[periods].sum() / before[periods].sum()
        days = named_periods(panel, end - length + periods)
        cause = f"sales that were read before are gone: {share:.0%} of the series that had sold on {days} now have none"
        yield Finding("lost", cause, day=panel.calendar.date(end - length + periods[0]), share=float(share))


def gone(inputs: RunInputs, limit: float, key: str | None) -> Iterator[Finding]:
    """Series whose whole history has left the export."""
    if inputs.digest is None:
        return
    stores, series = stores_gone(inputs.digest, inputs.panel, key)
    if stores and stores.share > limit:
        yield Finding("vanished", stores.cause, share=stores.share)
    elif series and series.count >= FEWEST_SERIES and series.share > max(limit, _MASS_EXIT):
        yield Finding("vanished", series.cause, share=series.share)


def restated_jump(inputs: RunInputs, limit: float) -> Iterator[Finding]:
    if (changed := inputs.restated) and jumps(changed.recent_before, changed.recent_now, limit):
        before, now = changed.recent_before, changed.recent_now
        yield Finding("jump", f"the total of recent sales jumps: {before:,.0f} when last read, and {now:,.0f} now")


def jumps(before: float, now: float, limit: float) -> bool:
    return max(before, now) > limit * min(before, now) + _FEW_UNITS
