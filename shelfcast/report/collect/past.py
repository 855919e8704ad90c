"""What a report remembers: the forecasts made for recent periods, and the weights over time.

Both start from the backtest, and each night adds to what the run before it stored.
"""

import numpy as np
import polars as pl

from shelfcast.data.panel import ID_SEPARATOR, Panel
from shelfcast.evaluation.leaderboard import ENSEMBLE
from shelfcast.forecasting.evaluation import Evaluation
from shelfcast.report.collect.subject import Subject
from shelfcast.report.contents import WEIGHT, Contents, named

_REMEMBERED = {"daily": 56, "weekly": 26, "monthly": 18, "quarterly": 8}
_MOST_WEIGHTS = 30
_ABSENT = np.float32(np.nan)


def positions(panel: Panel, ids: pl.Series) -> np.ndarray:
    """Where each id is in the panel; -1 for one that is not."""
    return ids.replace_strict(panel.ids, range(panel.n_series), default=-1, return_dtype=pl.Int64).to_numpy()


def placed(panel: Panel, forecast: pl.DataFrame, first: int, length: int) -> tuple[np.ndarray, np.ndarray]:
    """A forecast table as series × period, from period `first`; and which series it has."""
    values = np.full((panel.n_series, length), _ABSENT)
    present = np.zeros(panel.n_series, dtype=bool)
    keys = [pl.lit(forecast[name]) for name in panel.keys.columns]
    ids = pl.select(pl.concat_str(keys, separator=ID_SEPARATOR)).to_series() if keys else None
    row = np.zeros(forecast.height, dtype=int) if ids is None else positions(panel, ids)
    column = panel.calendar.periods(forecast["date"].to_numpy()) - first
    inside = (row >= 0) & (column >= 0) & (column < length)
    values[row[inside], column[inside]] = forecast["forecast"].to_numpy()[inside]
    present[row[row >= 0]] = True
    return values, present


def remembered(panel: Panel) -> int:
    return min(panel.n_periods, _REMEMBERED[panel.calendar.frequency])


def earlier_forecasts(
    panel: Panel, evaluation: Evaluation | None, before: Contents | None, previous: np.ndarray | None
) -> np.ndarray:
    """Series × recent period: the last forecast made for it. One that was really published wins over the backtest's."""
    length = remembered(panel)
    earlier = np.full((panel.n_series, length), _ABSENT)

    def lay(values: np.ndarray, start: int) -> None:
        shift = start - (panel.n_periods - length)
        values = values[:, max(0, -shift) : max(0, length - shift)]
        np.copyto(earlier[:, max(0, shift) :][:, : values.shape[1]], values, where=~np.isnan(values))

    if evaluation:
        for origin, forecast in zip(evaluation.origins, evaluation.forecasts[ENSEMBLE], strict=True):
            lay(forecast, origin)
    if before:
        stored = _carried(panel, before, "earlier")
        lay(stored, panel.period_of(before.facts.as_of) + 1 - stored.shape[1])
    if previous is not None:
        lay(previous, panel.n_periods - length)
    return earlier


def weight_columns(subject: Subject, evaluation: Evaluation | None, before: Contents | None) -> dict[str, np.ndarray]:
    """Each point is dated by the last period that the weights had seen."""
    panel, names = subject.panel, list(subject.members)

    def day(origin: int) -> int:
        return int(panel.calendar.dates(np.array([origin - 1])).astype(int)[0])

    points = {}
    if before and list(named(before.series, WEIGHT)) == names:
        stored = np.stack([_carried(panel, before, WEIGHT + name) for name in names], axis=2)
        points = dict(zip(before.series["weight_days"][0], stored.swapaxes(0, 1), strict=True))
    elif evaluation:
        points = {day(origin): 1000 * weights for origin, weights in evaluation.weights.items()}
    if subject.weights is not None:
        points[day(panel.n_periods)] = 1000 * subject.weights
    days = thinned(sorted(points))
    weights = np.stack([points[at] for at in days], axis=2, dtype=np.float32).round()
    columns = {WEIGHT + name: weights[:, position] for position, name in enumerate(names)}
    return {"weight_days": np.tile(np.array(days, dtype=np.int32), (panel.n_series, 1)), **columns}


def thinned(days: list[int]) -> list[int]:
    """Drops the points that are most crowded for their age, so that recent nights stay and old ones grow sparse."""
    while len(days) > _MOST_WEIGHTS:
        at = np.array(days)
        crowded = 1 + int(np.argmin((at[2:] - at[:-2]) / (at[-1] - at[1:-1])))
        days = days[:crowded] + days[crowded + 1 :]
    return days


def _carried(panel: Panel, before: Contents, column: str) -> np.ndarray:
    stored = before.series[column].to_numpy()
    row = positions(panel, before.series["id"])
    values = np.full((panel.n_series, stored.shape[1]), _ABSENT)
    values[row[row >= 0]] = stored[row >= 0]
    return values
