"""Beyond the plan, each period is as likely to have a promotion as those of the last year were."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from shelfcast.data.beyond_plan import regular_prices, weekly_habits
from shelfcast.data.panel import Panel
from shelfcast.demand.effects import REACH, Effects, Term

_KEENNESS_DEVIATION = 0.15
"""How far a series' response is expected to lie from the shared one, as a share of it."""
_LEVELS = (np.arange(50) + 0.5) / 50


@dataclass
class LikelyPromotions:
    lift: np.ndarray
    """Series × step: the mean over last year's plans."""
    deviation: np.ndarray
    """Series × step: its standard deviation, over the mean."""
    shape: np.ndarray
    """Series × `_LEVELS`: its quantiles, in standard deviations from the mean."""

    def widened(self, quantiles: np.ndarray, forecast: np.ndarray, levels: Sequence[float]) -> np.ndarray:
        """Series × step × level. The distances from the forecast add as independent errors do, each on its side."""
        nearest = np.minimum(np.array(levels) * len(_LEVELS), len(_LEVELS) - 1).astype(np.int64)
        own = quantiles - forecast[..., None]
        added = (forecast * self.deviation)[..., None] * self.shape[:, None, nearest]
        squares = own * np.abs(own) + added * np.abs(added)
        wider = np.maximum(forecast[..., None] + np.sign(squares) * np.sqrt(np.abs(squares)), 0)
        return np.where(self.deviation[..., None] > 0, wider, quantiles)

    def spread(self, forecast: np.ndarray) -> np.ndarray:
        """Series × step: the expected size of the error that they cause."""
        return forecast * self.deviation * np.abs(self.shape).mean(axis=1, keepdims=True)

    def in_total(self, forecast: np.ndarray) -> "LikelyPromotions":
        """For the sum of these first steps, as if one promotion lasted through them all."""
        errors = (forecast * self.deviation[:, : forecast.shape[1]]).sum(axis=1, keepdims=True)
        return replace(self, deviation=errors / np.maximum(forecast.sum(axis=1, keepdims=True), 1e-9))


def likely_promotions(panel: Panel, effects: Effects) -> LikelyPromotions | None:
    """None where the plan leaves nothing open that moves sales."""
    open_cells = {part.column: part.cells for part in panel.unplanned if part.rule in ("usual", "regular")}
    terms = [term for term in effects.terms if term.matters and term.kind != "number"]
    columns = sorted({term.column for term in terms} & set(open_cells))
    if not columns:
        return None
    keenness = _keenness(panel.since(panel.n_periods - panel.calendar.year), effects)
    # The last year ends where the plan does.
    steps = min(part.first_step for part in panel.unplanned if part.column in columns)
    year = panel.since(panel.n_periods + min(steps - panel.calendar.year, -1))
    is_seen = np.pad(~np.isnan(year.sales), ((0, 0), (0, steps)), constant_values=True)
    logs = {name: _log_lift(year, [term for term in terms if term.column == name], steps) for name in columns}
    shapes = (panel.n_series, panel.horizon), (panel.n_series, len(_LEVELS))
    likely = LikelyPromotions(np.ones(shapes[0], np.float32), *(np.zeros(shape, np.float32) for shape in shapes))
    # A what-if may plan one column of a cell and leave another open. The cells with the most open set the shape.
    pattern = np.sum([open_cells[name].astype(np.int32) << bit for bit, name in enumerate(columns)], axis=0)
    for code in np.unique(pattern[pattern > 0]).tolist():
        chosen = [name for bit, name in enumerate(columns) if code >> bit & 1]
        cells = pattern == code
        # The price cuts that come with a planned flag are not left to chance.
        planned = [term for term in terms if term.column not in chosen and term.kind != "price"]
        lifts = np.exp(np.clip(keenness * sum(logs[name] for name in chosen), -REACH, REACH))
        lifts[~is_seen | (_log_lift(year, planned, steps) != 0)] = np.nan
        mean, deviation, shape = _distribution(lifts)
        np.copyto(likely.lift, mean, where=cells)
        np.copyto(likely.deviation, deviation / mean, where=cells)
        np.copyto(likely.shape, shape, where=cells.any(axis=1, keepdims=True))
    return likely if likely.deviation.any() else None


def _distribution(lifts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of each row without its NaN: the mean, the standard deviation, and the standardised quantiles."""
    lifts[np.isnan(lifts).all(axis=1), 0] = 1
    mean, deviation = (moment(lifts, axis=1, keepdims=True) for moment in (np.nanmean, np.nanstd))
    places = ((~np.isnan(lifts)).sum(axis=1, keepdims=True) * _LEVELS).astype(np.int64)
    quantiles = np.take_along_axis(np.sort(lifts, axis=1), places, axis=1)
    return mean, deviation, (quantiles - mean) / np.maximum(deviation, 1e-6)


def _log_lift(year: Panel, terms: list[Term], steps: int) -> np.ndarray:
    """Series × period, up to these steps ahead: against the regular price, and the weekday's usual value."""
    end = year.n_periods + steps
    logs = np.zeros((year.n_series, end), dtype=np.float32)
    for term in terms:
        if term.kind == "price":
            prices = year.known[term.column][:, :end]
            share = np.divide(prices, regular_prices(prices, year.calendar), where=prices > 0, out=np.ones_like(prices))
            logs += np.float32(term.slope) * np.log(share)
            continue
        values = term.values(year)[:, :end]
        usual = weekly_habits(values, 0, np.arange(end), year.calendar)
        logs += np.float32(term.slope) * (values - usual)
    return logs


def _keenness(year: Panel, effects: Effects) -> np.ndarray:
    """Series × 1: the power of the shared lift that fits its own sales, by Poisson regression drawn towards one."""
    lift = effects.lift(year)
    is_seen = ~np.isnan(year.sales)
    sales = np.fmax(year.sales, 0)
    assert lift is not None
    logs = np.log(lift)
    power = np.ones((year.n_series, 1), np.float32)
    precision = _KEENNESS_DEVIATION**-2

    def total(values: np.ndarray) -> np.ndarray:
        return values.sum(axis=1, keepdims=True)

    for _ in range(3):
        share = np.exp(power * logs) * is_seen
        share /= total(share) + 1e-9
        expected = share * total(sales)
        centred = logs - total(share * logs)
        dispersion = total((sales - expected) ** 2) / (total(expected) + 1e-9) + 1e-6
        slope = total((sales - expected) * centred) / dispersion - (power - 1) * precision
        power = np.clip(power + slope / (total(expected * centred**2) / dispersion + precision), 0, 3)
    return power
