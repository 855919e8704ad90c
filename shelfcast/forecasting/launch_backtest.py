"""Launches in the backtest: established series whose history is hidden, forecast as if they were new."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pydantic import BaseModel

from shelfcast.data.groups import group_codes
from shelfcast.data.kinds import whole_numbers
from shelfcast.data.known import known_at
from shelfcast.data.panel import Panel
from shelfcast.demand.closures import Closures
from shelfcast.demand.effects import Effects
from shelfcast.forecasting.job import Job
from shelfcast.launches.forecast import forecast_launches
from shelfcast.launches.window import ages, youth

_ORIGINS = 3
_ONE_IN = 5
"""Of a key's values are hidden at each origin. A key with fewer values is not tested."""


class LaunchScore(BaseModel):
    """Sums, so that origins and partitions add up."""

    key: str
    """The key whose values were hidden, such as the item."""
    series: int
    sold: float
    forecast: float
    error: float
    simple_error: float
    """Of the recent mean of the series that share its other keys."""
    cells: int
    """Those that had a range."""
    inside: int

    @classmethod
    def by_key(cls, scores: list["LaunchScore"]) -> list["LaunchScore"]:
        def total(key: str) -> LaunchScore:
            own = [score.model_dump(exclude={"key"}) for score in scores if score.key == key]
            return cls(key=key, **{name: sum(sums[name] for sums in own) for name in own[0]})

        return [total(key) for key in dict.fromkeys(score.key for score in scores)]

    @property
    def wape(self) -> float:
        return self.error / self.sold

    @property
    def simple_wape(self) -> float:
        return self.simple_error / self.sold

    @property
    def bias(self) -> float:
        return self.forecast / self.sold - 1

    @property
    def coverage(self) -> float | None:
        return self.inside / self.cells if self.cells else None


def backtest_launches(
    job: Job, panel: Panel, origins: list[int], forecasts: np.ndarray, closures: Closures
) -> list[LaunchScore]:
    """`forecasts` is the ensemble's, origin × series × step. The hidden series' own are not read."""
    panel = closures.hide(panel)
    scores = list[LaunchScore]()
    with job.watch.stage("launches"):
        effects = Effects.learn(known_at(panel, origins[0]))
        for turn, position in enumerate(range(0, len(origins), -(-len(origins) // _ORIGINS))):
            history = replace(known_at(panel, origins[position]), likes=())
            actuals = panel.sales[:, history.n_periods :][:, : panel.horizon]
            scores += _scores(job, history, forecasts[position], actuals, effects, turn)
            del history  # Two at once would be the run's peak of memory.
    return LaunchScore.by_key(scores)


def _scores(
    job: Job, history: Panel, forecast: np.ndarray, actuals: np.ndarray, effects: Effects, turn: int
) -> Iterator[LaunchScore]:
    young, levels = youth(history.calendar), job.config.quantiles
    is_established = ages(history) > young
    # The launch's forecast reads no further back, as it has no ramp.
    history = history.since(history.n_periods - 4 * young)
    recent = np.ma.masked_invalid(history.sales[:, -young:]).mean(axis=1).filled(0)
    for key in history.keys.columns:
        codes = group_codes(history, key)
        others = group_codes(history, *history.keys.drop(key).columns)
        hidden = codes % _ONE_IN == turn
        if codes.max() + 1 < _ONE_IN or not np.nansum(actuals[hidden & is_established]):
            continue
        blind = replace(
            history,
            sales=np.where(hidden[:, None], np.float32(np.nan), history.sales),
            first_planned=np.where(is_established, history.n_periods, -1),
        )
        theirs = np.where(hidden[:, None], np.nan, forecast)
        new = hidden & is_established
        launches = forecast_launches(
            blind,
            theirs,
            np.ones_like(theirs),
            effects,
            job.task.point == "mean",
            new,
            with_young=False,
            with_ramp=False,
        )
        if not len(rows := launches.rows):
            continue
        peers = is_established & ~hidden
        simple = np.bincount(others, recent * peers) / np.maximum(np.bincount(others, peers), 1)
        theirs[rows] = launches.forecast
        sold, guess = actuals[rows], theirs[rows, : actuals.shape[1]]
        is_seen = ~np.isnan(sold)
        has_range = len(levels) > 1
        bounds = launches.quantiles(theirs, levels or [0.5])[:, : actuals.shape[1]]
        bounds = np.round(bounds) if whole_numbers(history) else bounds
        yield LaunchScore(
            key=key,
            series=len(rows),
            sold=sold[is_seen].sum(dtype=np.float64),
            forecast=guess[is_seen].sum(dtype=np.float64),
            error=np.abs(guess - sold)[is_seen].sum(dtype=np.float64),
            simple_error=np.abs(simple[others[rows], None] - sold)[is_seen].sum(),
            cells=is_seen.sum() * has_range,
            inside=((bounds[..., 0] <= sold) & (sold <= bounds[..., -1])).sum() * has_range,
        )
