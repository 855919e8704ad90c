"""The run-up, length and aftermath of one moving feast: sales by distance from the day, as every year shows."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

DISTANCES = np.arange(-84, 77)
"""The days around a feast that set its usual level, in whole weeks."""
_DAY = 84
_REACH = slice(_DAY - 45, _DAY + 36)
"""Of those, the ones that it can move. A month of fasting may end on the day, or start on it."""
_NEAR = 7
"""An effect must come this close to the feast, or to the rest of the effect."""
_LEAST_CHANGE, _LEAST_DAYS = 1.3, 7
"""Milder or briefer effects are left to the members and to `recurring.py`."""
_STEP_COST, _LEAST_EVIDENCE = 3.0, 15.0
"""In log-likelihood."""
_SUSPECT = 3.0
"""In mean absolute deviations of a week. Lower only costs time."""

Step = tuple[int, int, float]
"""The first distance, the one after the last, and sales over the usual."""


@dataclass
class Occurrences:
    """Both matrices are row × occurrence × `DISTANCES`, in units of the usual level, and zero where unobserved."""

    sales: np.ndarray
    expected: np.ndarray
    days: np.ndarray
    """Of the occurrences."""
    days_per_period: int

    @classmethod
    def of(cls, sales: np.ndarray, pattern: np.ndarray, days: np.ndarray, days_per_period: int) -> "Occurrences":
        """The usual level is the median week's, which no feast is long enough to move."""
        expected = np.where(np.isnan(sales), 0, pattern)
        sales = np.fmax(sales, 0)
        weeks = np.sort(_ratio(_by_week(sales), _by_week(expected)), axis=2)
        count = (~np.isnan(weeks)).sum(axis=2, keepdims=True)
        level = np.take_along_axis(weeks, count // 2, axis=2)
        is_usable = (level > 0) & (count > weeks.shape[2] / 2)
        return cls(sales * is_usable / np.where(is_usable, level, 1), expected * is_usable, days, days_per_period)

    def suspects(self) -> np.ndarray:
        """The rows in which some week near the feast moved the same way every time, and further than is usual."""
        logs = np.log(_ratio(_by_week(self.sales), _by_week(self.expected)) + 0.1) - np.log(1.1)
        week = _DAY // 7
        near = logs[..., week - 2 : week + 2]
        far = logs[..., np.abs(DISTANCES[::7] + 3) > 45]
        times = (~np.isnan(near)).sum(axis=1)
        weakest = np.fmax(np.fmin.reduce(near, axis=1), -np.fmax.reduce(near, axis=1))
        usual = np.nansum(np.abs(far), axis=(1, 2)) / np.maximum((~np.isnan(far)).sum(axis=(1, 2)), 1)
        moved = (weakest > 0.7 * np.log(_LEAST_CHANGE)) & (weakest * np.sqrt(times) > _SUSPECT * usual[:, None])
        return np.flatnonzero((moved & (times > 1)).any(axis=1))

    def profile(self, row: int) -> tuple[list[Step], float]:
        """With its log-likelihood. It is empty unless the feast explains the row's sales better than their dates do."""
        sales = self.sales[row].astype(np.float64)
        expected = self.expected[row].astype(np.float64)
        sold = sales.sum(axis=0)
        usual = expected.sum(axis=0)
        fitted = expected * np.nan_to_num(_ratio(sold, usual))
        spare = sales.sum() * (1 - 1 / np.count_nonzero(expected.any(axis=1)))
        dispersion = self.days_per_period * ((sales - fitted) ** 2).sum() / spare + 1e-4
        steps, errors = {}, {}
        for start, end in _segments(sold[_REACH], usual[_REACH], _STEP_COST * dispersion):
            days = slice(_REACH.start + start, _REACH.start + end)
            size = _ratio(sold[days].sum(), usual[days].sum())
            if size >= _LEAST_CHANGE or size <= 1 / _LEAST_CHANGE:
                by_feast, by_date, by_nothing = self._errors(sales, expected, days)
                if by_feast < 0.3 * by_nothing and by_feast < 2 * by_date:
                    step = int(DISTANCES[days.start]), int(DISTANCES[days.stop]), round(float(size), 3)
                    steps[step], errors[step] = usual[days].sum(), (end - start) * np.array([by_feast, by_date])
        kept = _connected(list(steps))
        evidence = sum(steps[step] * (step[2] * np.log(step[2] + 1e-9) - step[2] + 1) for step in kept) / dispersion
        if evidence < _LEAST_EVIDENCE or sum(end - start for start, end, _ in kept) < _LEAST_DAYS:
            return [], 0
        by_feast, by_date = np.sum([errors[step] for step in kept], axis=0)
        return (kept, evidence) if by_feast < by_date / 2 else ([], 0)

    def _errors(self, sales: np.ndarray, expected: np.ndarray, days: slice) -> tuple[float, float, float]:
        """Of each year's sales on these days: as the other years' feasts foretell them, their dates, and nothing."""
        sold = sales[:, days].sum(axis=1)
        usual = expected[:, days].sum(axis=1)
        apart = (self.days[:, None] - self.days).astype(np.int64)
        drift = apart - np.round(np.round(apart / 365.25) * 365.25).astype(np.int64)
        same_dates = np.clip(drift[:, :, None] + np.arange(days.start, days.stop), 0, len(DISTANCES) - 1)
        year = np.arange(len(sales))
        is_other = (year[:, None] != year)[:, :, None]
        dated = ((x[year[:, None], same_dates] * is_other).sum(axis=(1, 2)) for x in (sales, expected))
        own, *guesses = (
            np.log(ratio + 0.1)
            for ratio in (_ratio(sold, usual), _ratio(sold.sum() - sold, usual.sum() - usual), _ratio(*dated), 1)
        )
        by_feast, by_date, by_nothing = (np.ma.masked_invalid((own - guess) ** 2).mean() for guess in guesses)
        if by_feast is np.ma.masked:
            return np.inf, 0, 0
        return by_feast, by_nothing if by_date is np.ma.masked else by_date, by_nothing


def distinctness(steps: list[Step], sales: np.ndarray, pattern: np.ndarray, held: np.ndarray) -> float:
    """How far the profile stands out from its match on ordinary days, in standard errors. The arrays run over days.

    Sales wander, and run out of stock, so among many series some fit a feast by chance. The weakest year decides.
    """
    profile = np.zeros(len(DISTANCES))
    for start, end, size in steps:
        profile[_DAY + start : _DAY + end] = np.log((size + 0.1) / 1.1)
    ratios = _ratio(sales, pattern)
    logs = np.log(ratios + 0.1 * np.nanmean(ratios))
    is_seen = ~np.isnan(ratios)
    filled = np.pad(np.where(is_seen, logs - np.nanmedian(logs), 0), (_DAY, DISTANCES[-1]))
    match = np.correlate(filled, profile - profile.mean())
    ordinary = np.where(is_seen, match, np.nan)
    for day in held:
        ordinary[max(day - steps[-1][1] + steps[0][0], 0) : max(day + steps[-1][1] - steps[0][0], 0)] = np.nan
    # A season that keeps its dates is no chance.
    spreads = [x[~np.isnan(x)] for x in (ordinary, (ordinary[365:] - ordinary[:-365]) / np.sqrt(2))]
    usual = min((np.sqrt(np.mean(x**2)) for x in spreads if len(x) > 180), default=np.inf)
    return float(match[held].min() * np.sqrt(len(held)) / (usual + 1e-9))


def _segments(sold: np.ndarray, usual: np.ndarray, cost: float) -> list[tuple[int, int]]:
    """The steps with the best Poisson likelihood, less a cost for each: optimal partitioning (Jackson et al. 2005)."""
    sums, weights = (np.append(0, x.cumsum()) for x in (sold, usual))
    total = np.abs(sums[:, None] - sums)
    weight = np.abs(weights[:, None] - weights)
    gain = total * np.log((total + 1e-9) / (weight + 1e-9)) - cost
    best = np.zeros(len(sums))
    cut = np.zeros(len(sums), dtype=np.int64)
    for end in range(1, len(sums)):
        scores = best[:end] + gain[end, :end]
        cut[end], best[end] = scores.argmax(), scores.max()
    edges = [len(sold)]
    while edges[0]:
        edges.insert(0, int(cut[edges[0]]))
    return list(pairwise(edges))


def _connected(steps: list[Step]) -> list[Step]:
    """Those that lead to the feast without a long break."""
    first, last, kept = 0, 1, []
    for step in sorted(steps, key=lambda step: max(step[0], -step[1])):
        if step[0] <= last + _NEAR and step[1] >= first - _NEAR:
            first = min(first, step[0])
            last = max(last, step[1])
            kept.append(step)
    return sorted(kept)


def _by_week(values: np.ndarray) -> np.ndarray:
    return sum(values[..., day::7] for day in range(7))  # type: ignore[return-value]


def _ratio(sold: np.ndarray, usual: np.ndarray) -> np.ndarray:
    return sold / np.where(usual > 1e-9, usual, np.nan)
