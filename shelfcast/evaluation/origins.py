"""The `backtest` section of a config, and where it puts the origins. All series share them."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field, PositiveInt

from shelfcast.data.description import Names
from shelfcast.data.panel import Panel
from shelfcast.runtime.errors import InputError
from shelfcast.runtime.section import Options

# A longer span gives more evidence, and leaves the backtest's models less like the final ones.
_SHORTEST_SPAN = {"daily": 84, "weekly": 26, "monthly": 18, "quarterly": 8}
_USUAL_SHARE, _LARGEST_SHARE = 0.3, 0.4
# Origins × series × steps. More origins give steadier weights, and each costs a forecast by every member.
_CELLS = 400_000
# Origins closer than half a horizon repeat one another, so only short horizons get more than the usual number.
_USUAL_ORIGINS, _MOST_ORIGINS = 13, 26
_FEWEST_PERIODS = 6


class BacktestOptions(Options):
    span: PositiveInt | None = None
    """How many of the latest periods to hold out. By default three horizons or more, within 30% of the history."""
    origins: int | None = Field(None, ge=2, le=1000)
    """How many origins to spread over the span. By default it follows the size of the data."""
    folds: PositiveInt = 1
    """How many times to fit the models over the span."""
    window: int | None = Field(None, ge=4)
    """Fit on only this many of the latest periods (a sliding window). By default the window expands."""
    by: Names = []
    """Keys or attributes to break the scores down by. By default, those with at most 30 values."""
    demand_gain: bool = True
    """Let `shelfcast backtest` say what the demand stage gains or costs. It then takes up to twice as long."""


@dataclass(frozen=True)
class Splits:
    folds: list[list[int]]
    """Origins, grouped by the fit that serves them. Each fit ends at its first origin."""
    scored_from: int
    """Actuals before this period choose the ensemble's constants; origins from it on are scored."""

    @property
    def origins(self) -> list[int]:
        return [origin for fold in self.folds for origin in fold]

    def scoring_from(self, period: int) -> "Splits":
        """With an origin at this period, and none scored before it. It must lie after the first origin."""
        last = max(number for number, fold in enumerate(self.folds) if fold[0] <= period)
        folds = [sorted({*fold, period}) if number == last else fold for number, fold in enumerate(self.folds)]
        return Splits(folds, period)


def span_for_every_step(horizon: int) -> int:
    """The shortest span that scores a whole horizon, after some periods that choose the ensemble's constants."""
    return horizon + max(1, horizon // 4)


def _usual_span(panel: Panel, whole_horizons: bool) -> int:
    end, enough = panel.n_periods, span_for_every_step(panel.horizon)
    span = min(max(3 * panel.horizon, _SHORTEST_SPAN[panel.calendar.frequency]), round(_USUAL_SHARE * end))
    return max(span, enough) if whole_horizons and enough <= _LARGEST_SHARE * end else span


def backtest_splits(
    panel: Panel, options: BacktestOptions, effort: float = 1.0, every_period: bool = False, as_released: bool = False
) -> Splits:
    """No origins where the history is too short to hold anything out.

    `as_released` places them as release 0.1.0 did. Its tuning studies can go on only with the origins that they had.
    """
    end, horizon = panel.n_periods, panel.horizon
    if options.span and options.span > end - 2:
        raise InputError(f"backtest.span: {options.span} leaves nothing to fit on. The data has {end} periods.")
    span = options.span or _usual_span(panel, whole_horizons=not as_released)
    if span < 2 or (end < _FEWEST_PERIODS and not options.span):
        return Splits([], end)
    # A test of significance needs two horizons of scored periods.
    scored = max(span // 2, min(2 * horizon, 2 * span // 3))
    if span >= span_for_every_step(horizon) and not as_released:
        scored = max(scored, horizon)
    first = end - span
    scored_from = end - scored
    most = _MOST_ORIGINS if as_released else np.clip(2 * span // horizon, _USUAL_ORIGINS, _MOST_ORIGINS)
    count = options.origins or int(np.clip(effort * _CELLS // (panel.n_series * horizon), 3, most))
    if every_period or count >= span:
        origins = list(range(first, end))
    else:
        earlier = int(np.clip(round(count * (scored_from - first) / span), 1, count - 1))
        spaced = [
            np.linspace(first, scored_from, earlier, endpoint=False),
            np.linspace(scored_from, end, count - earlier, endpoint=False),
        ]
        origins = np.unique(np.concatenate(spaced).astype(int)).tolist()
    return Splits([fold.tolist() for fold in np.array_split(origins, min(options.folds, len(origins)))], scored_from)
