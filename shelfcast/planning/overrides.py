"""The forecast with the planner's overrides. Quantiles, totals and the lead-time total follow it."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from scipy.special import ndtri

from shelfcast.config.schema import Config
from shelfcast.data.alerts import Alert
from shelfcast.data.kinds import whole_numbers
from shelfcast.data.panel import Panel
from shelfcast.data.read.user_table import LINE
from shelfcast.ensemble.intervals import Outlook, first_total
from shelfcast.forecasting.forecaster import EnsembleForecast, QuantileForecast
from shelfcast.planning.findings import MOST_NAMED, Findings
from shelfcast.planning.override_file import OverrideFile, refuse_doubtful_forecasts

# The range of a forecast near zero says little about one set far above it, so it is stretched only this far.
_MOST_STRETCH = 4.0


@dataclass
class Overridden:
    """Arrays are series × step."""

    forecast: np.ndarray
    row: np.ndarray
    """The row of the file that holds in each cell; -1 for none."""
    factor: np.ndarray
    """One where nothing changed, and NaN where the forecast was set."""

    def follow(self, model: Outlook) -> Outlook:
        """With the overrides. The spread moves as the published quantiles do."""
        forecast = np.where(np.isnan(self.factor), self.forecast, model.forecast * self.factor).astype(np.float32)
        stretch, rest = _stretch(model.forecast, forecast, self.factor)
        return Outlook(forecast, (model.spread * stretch + np.sqrt(2 / np.pi * rest)).astype(np.float32))


def _stretch(before: np.ndarray, after: np.ndarray, factor: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """By how much a range is stretched, and the units that this does not explain. They get the noise of a count."""
    stretch = np.where(np.isnan(factor), np.minimum(after / np.maximum(before, 1e-9), _MOST_STRETCH), factor)
    return stretch, np.where(stretch == _MOST_STRETCH, np.maximum(after - stretch * before, 0), 0)


def apply_overrides(overrides: OverrideFile, panel: Panel, model: np.ndarray, findings: Findings) -> Overridden:
    """Each changes the model's forecast, never another override. The one for fewer series holds, or else the later."""
    row, series, step = _cells(overrides, panel)
    factor, total = (overrides.rows[name].to_numpy()[row] for name in ("factor", "forecast"))
    period = row * panel.horizon + step
    share = _shares(period, [model[series, step], model.sum(axis=1)[series], np.ones(len(row))])
    value = np.where(np.isnan(factor), total * share, factor * model[series, step])
    refuse_doubtful_forecasts(overrides.table, row, value, model[series, step])
    cell = series * panel.horizon + step
    by_rank = np.lexsort((-row, overrides.rows["size"].to_numpy()[row], cell))
    _, first, inverse = np.unique(cell[by_rank], return_index=True, return_inverse=True)
    holds, winner = by_rank[first], np.empty_like(by_rank)
    winner[by_rank] = holds[inverse]
    overridden = Overridden(model.copy(), np.full(model.shape, -1), np.ones(model.shape))
    for into, values in ((overridden.forecast, value), (overridden.row, row), (overridden.factor, factor)):
        into[series[holds], step[holds]] = values[holds]
    cells = {"loser": row, "winner": row[winner], "series": series, "step": step, "gap": np.abs(value - value[winner])}
    _note_conflicts(overrides, pl.DataFrame(cells).filter(row != row[winner]), panel, findings)
    _note_changes(overrides, row, factor, model[series, step], panel, findings)
    return overridden


def with_overrides(prediction: EnsembleForecast, overridden: Overridden, config: Config) -> EnsembleForecast:
    """A copy. The members, their weights and the rest stay the model's own."""
    whole, model = whole_numbers(prediction.panel), prediction.series.forecast

    def moved(old: QuantileForecast, forecast: np.ndarray, factor: np.ndarray | None = None) -> QuantileForecast:
        is_changed = forecast != old.forecast
        quantiles = old.quantiles.copy()
        before, after = old.forecast[is_changed], forecast[is_changed]
        stretch, rest = _stretch(before, after, np.nan if factor is None else factor[is_changed])
        added = np.maximum(rest[:, None] + ndtri(config.quantiles) * np.sqrt(rest[:, None]), 0)
        values = old.quantiles[is_changed] * stretch[:, None] + added
        quantiles[is_changed] = np.round(values) if whole else values
        return QuantileForecast(forecast, quantiles)

    def summed(old: QuantileForecast, before: np.ndarray, after: np.ndarray) -> QuantileForecast:
        return moved(old, np.where(after == before, old.forecast, after).astype(old.forecast.dtype))

    final = replace(prediction, series=moved(prediction.series, overridden.forecast, overridden.factor))
    if prediction.hierarchy and prediction.totals:
        final.totals = summed(prediction.totals, *map(prediction.hierarchy.total, (model, overridden.forecast)))
    if prediction.lead_time and config.lead_time:
        sums = [first_total(values, config.lead_time) for values in (model, overridden.forecast)]
        final.lead_time = summed(prediction.lead_time, *sums)
    return final


def _cells(overrides: OverrideFile, panel: Panel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Row, series and step of everything that an override touches."""
    rows, series = overrides.matches(panel)
    first, last = overrides.steps(panel)
    steps = np.arange(panel.horizon)
    pair, step = np.nonzero(((first[:, None] <= steps) & (steps <= last[:, None]))[rows])
    return rows[pair], series[pair], step


def _shares(group: np.ndarray, weights: list[np.ndarray]) -> np.ndarray:
    """In proportion to the first of the weights that is not all zero in the group."""
    share = np.full(len(group), np.nan)
    for weight in weights:
        total = np.bincount(group, weight)[group]
        is_open = np.isnan(share) & (total > 0)
        share[is_open] = weight[is_open] / total[is_open]
    return share


def _note_conflicts(overrides: OverrideFile, cells: pl.DataFrame, panel: Panel, findings: Findings) -> None:
    """`cells` are those in which an override gave way."""
    only_series = pl.when(pl.col("series").n_unique() == 1).then(pl.col("series").first())
    pairs = cells.group_by("loser", "winner").agg(only_series, pl.col("step").min(), pl.col("gap").sum())
    names = []
    for loser, winner, series, step, gap in pairs.sort("loser", "winner").iter_rows():
        lost = overrides.label(loser)
        held = overrides.label(winner)
        names.append(f"{lost} gives way to {held}")
        message = f"The overrides in {lost} and {held} of {overrides.name} conflict."
        action = f"Where they overlap, row {overrides.rows[LINE][winner]} holds."
        period = panel.n_periods + step
        cause = f"{overrides.identity(loser)} {overrides.identity(winner)}"
        findings.alerts.append(Alert(series, period, "override_conflict", message, action, gap, cause=cause))
    findings.note("override_conflict", f"pairs of overrides in {overrides.name} conflict", names)


def _note_changes(
    overrides: OverrideFile, row: np.ndarray, factor: np.ndarray, model: np.ndarray, panel: Panel, findings: Findings
) -> None:
    applied = np.unique(row)
    findings.note(
        "overrides", "overrides change the forecast", [overrides.label(n) for n in applied[:MOST_NAMED]], len(applied)
    )
    idle = np.setdiff1d(row[factor > 1], row[model > 0])
    what = "overrides multiply a forecast of zero, and change nothing unless they give a 'forecast'"
    findings.note("override_of_zero", what, [overrides.label(n) for n in idle])
