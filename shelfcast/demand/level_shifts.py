"""Changes of level, past and present, that neither the plan nor the season explains.

Page's CUSUM finds where each began and ended. How sure it is depends on how far the row's level usually swings.
"""

import numpy as np
import polars as pl
from scipy.special import xlogy

from shelfcast.data.calendar import Calendar
from shelfcast.demand.episodes import Episodes, window_sums
from shelfcast.demand.expectation import Expectation
from shelfcast.demand.findings import either_or, findings, findings_ahead, joined
from shelfcast.demand.persistence import Prior, share_left
from shelfcast.demand.season import Season
from shelfcast.demand.spans import longest_change
from shelfcast.demand.zero_runs import IMPROBABLE
from shelfcast.runtime.compiled import as_floats, called_by_loops, compiled

_EVIDENCE = 6.0
"""The log likelihood ratio that begins or ends an episode."""
_DOUBTFUL, _CERTAIN = 2.0, 4.0
"""In standard deviations of the row's swings. Lower follows more noise."""
_USUAL_SWING = 0.2
"""Counts as one earlier swing, so that a short history cannot look steadier than it has shown itself to be."""
_FADING = {"fall": 0.3, "rise": 0.8}
"""Without precedents, (age / (age + step)) to this power is left of a change. Rises pass sooner than falls."""
_LARGE = 2.5
"""Changes beyond this factor are each other's precedents, and so are the smaller ones."""
_LOWEST = 0.02
"""Keeps the log of a fall to nothing finite."""
_LEAST_MOVE = 1.2
"""A change is a finding if it is this large after allowing for doubt. Less edits the history for little gain."""
_SEASON_DAYS = 60
"""How long before Christmas a rise may begin and be taken for its peak, and how long one that has ended is recent."""


def find_level_shifts(
    expected: Expectation, single: Expectation, lift: np.ndarray | None, horizon: int
) -> pl.DataFrame:
    """`single` is the expectation of the single series, and `lift` the plan's part of their pattern."""
    calendar, now = expected.calendar, expected.sales.shape[1]
    if not len(shifts := _episodes(expected)):
        return joined([])
    seasonal, years = _by_season(expected.season, shifts, calendar)
    size, sure = _unexplained(expected, single, lift, shifts, seasonal)
    year_end = _year_end(shifts, calendar)
    # A rise towards Christmas is that season's until it outlasts it, unless other years had none.
    is_festive = (size > 0) & ((years < 1) | (seasonal > np.log(_LEAST_MOVE))) & (shifts.end <= year_end + 1)
    left = _left(expected, shifts, np.where((sure > 0) & ~is_festive, size, np.nan), horizon)
    left[is_festive] = now + np.arange(horizon) < year_end[is_festive, None]

    sure *= _worth_taking_out(shifts, years, calendar, now, horizon)
    sure *= sure * np.abs(size) >= np.log(_LEAST_MOVE)
    usual = expected.usual_in(shifts)
    ratio = np.exp(size)
    past = findings(
        "level_shift", expected.by, shifts.row, start=shifts.start, end=shifts.end, size=ratio, usual=usual, sure=sure
    )
    going = (shifts.end == now) & (sure > 0)
    sizes = 1 + left[going] * (ratio[going, None] - 1)
    doubt = sure[going, None] * either_or(sizes, ratio[going, None])
    ahead = findings_ahead(
        "level_shift", expected.by, shifts.row[going], now, sizes, usual=usual[going], sure=sure[going], doubt=doubt
    )
    return joined([past.filter(sure > 0), ahead])


def _unexplained(
    expected: Expectation, single: Expectation, lift: np.ndarray | None, shifts: Episodes, seasonal: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The log of each change, less the season's, and how sure it is."""
    sums = window_sums(expected.sales, expected.pattern, shifts.row, shifts.start, shifts.end)
    usual = shifts.rate * sums.weights
    seen = np.log(np.maximum(sums.values / usual, _LOWEST))
    # What the season explains is taken off. What it would add is not: the other year may have been the odd one.
    size = np.sign(seen) * np.clip(np.sign(seen) * (seen - seasonal), 0, np.abs(seen))
    variance = _swing_variance(expected.season, expected.calendar)[shifts.row]
    variance += expected.level.dispersion[shifts.row] / usual
    if lift is not None:
        variance += _by_plan(expected, lift, shifts) ** 2
    sure = np.clip((np.abs(size) / np.sqrt(variance) - _DOUBTFUL) / (_CERTAIN - _DOUBTFUL), 0, 1)
    for k in np.flatnonzero(sure).tolist() if expected.by.column is not None else []:
        sure[k] *= _is_broad(single, expected.by.series(shifts.row[k]), shifts[k], seen[k])
    return size, sure


def _left(expected: Expectation, shifts: Episodes, size: np.ndarray, horizon: int) -> np.ndarray:
    """Episode × step, for those that go on. Large and small rises and falls each have their own precedents."""
    left = np.zeros((len(shifts), horizon))
    is_going = shifts.end == expected.sales.shape[1]
    is_large = np.abs(size) > np.log(_LARGE)
    for direction, is_that_way in (("fall", size < 0), ("rise", size > 0)):
        for alike in (is_that_way & is_large, is_that_way & ~is_large):
            if len(going := shifts[alike & is_going]):
                age = going.length[:, None]
                prior = (age / (age + np.arange(horizon) + 0.5)) ** _FADING[direction]
                left[alike & is_going] = share_left(expected, going, shifts[alike], Prior(prior))
    return left


def _worth_taking_out(shifts: Episodes, years: np.ndarray, calendar: Calendar, now: int, horizon: int) -> np.ndarray:
    """From 0 to 1. The members catch up with an old change by themselves, and learn a season from a peak seen once."""
    youth = np.clip(2 - 2 * shifts.length / longest_change(calendar), 0, 1)
    reach = calendar.periods_in(_SEASON_DAYS)
    only_sets_level = (shifts.end > now - reach) & (shifts.start + calendar.year > now + horizon + reach / 2)
    is_no_season = np.where(only_sets_level, 1, np.minimum(years / 2, 1))
    return np.where(shifts.end == now, youth, is_no_season * (youth > 0))


def _episodes(expected: Expectation) -> Episodes:
    sales = as_floats(expected.sales)
    pattern = as_floats(expected.pattern)
    dispersion = expected.level.dispersion
    shortest = max(expected.calendar.periods_in(7) - 1, 2)
    longest = longest_change(expected.calendar)
    found = Episodes.scanned(
        lambda rows, found: _scan(sales[rows], pattern[rows], dispersion[rows], longest, found), sales
    )
    # The scan takes the earlier rate as known. For a slow mover it rests on few sales, so both are tested as samples.
    during = window_sums(sales, pattern, found.row, found.start, found.end)
    earlier = window_sums(sales, pattern, found.row, found.start - longest, found.start)
    weights = np.array([during.weights, earlier.weights])
    sold = np.array([during.values, found.rate * earlier.weights])
    evidence = xlogy(sold, sold / (weights + 1e-9) / (sold.sum(axis=0) / weights.sum(axis=0) + 1e-9)).sum(axis=0)
    return found[(during.cells >= shortest) & (evidence >= IMPROBABLE * dispersion[found.row])]


def _by_season(season: Season, shifts: Episodes, calendar: Calendar) -> tuple[np.ndarray, np.ndarray]:
    """The log of the change that other years had over the same weeks, and how many years those are."""
    first = season.block(shifts.start)
    last = season.block(shifts.end - 1) + 1
    before = longest_change(calendar) // season.width // 2
    index = np.where(season.years > 0, season.index, np.float32(np.nan))
    during = window_sums(index, season.years, shifts.row, first, last)
    # The weeks before count as ordinary where they were not seen, so that one partial week does not stand for them.
    earlier = window_sums(season.index, season.years, shifts.row, first - before, first)
    then = np.where(during.cells > 0, during.values / np.maximum(during.cells, 1), 1)
    return np.log(then * earlier.cells / earlier.values), during.weights / (last - first)


def _by_plan(expected: Expectation, lift: np.ndarray, shifts: Episodes) -> np.ndarray:
    """The log of the change that the plan was expected to bring. Any one series may respond far more, or not at all."""
    summed = lift if expected.by.column is None else expected.by.members @ lift
    before = longest_change(expected.calendar) // 2
    during = window_sums(summed, summed, shifts.row, shifts.start, shifts.end)
    earlier = window_sums(summed, summed, shifts.row, shifts.start - before, shifts.start)
    return np.log(during.values / during.cells * earlier.cells / earlier.values)


def _swing_variance(season: Season, calendar: Calendar) -> np.ndarray:
    """Per row, of the log of its level from one stretch to the next, in the last two years."""
    width = max(2, calendar.periods_in(28) // season.width)
    count = min(season.sold.shape[1], 2 * calendar.year // season.width) // width
    sold, weight = (
        values[:, values.shape[1] - count * width :].reshape(len(values), count, width).sum(axis=2)
        for values in (season.sold, season.weight)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes = np.sort(np.abs(np.diff(np.log(np.where(sold > 0, sold / weight, np.nan)), axis=1)), axis=1)
    swings = (~np.isnan(sizes)).sum(axis=1)
    # The largest fifth is cut to size, or one Christmas would hide every later change.
    limit = np.take_along_axis(sizes, 4 * np.maximum(swings[:, None] - 1, 0) // 5, axis=1)
    # Cutting a normal sample there leaves 0.68 of its variance.
    return (np.nansum(np.minimum(sizes, limit) ** 2, axis=1) / 0.68 + _USUAL_SWING**2) / (swings + 1)


def _year_end(shifts: Episodes, calendar: Calendar) -> np.ndarray:
    """For an episode that began in the weeks before Christmas, the first period that is mostly after it; else -1."""
    days = calendar.first_days(shifts.start)
    christmas = (days.astype("datetime64[Y]") + 1).astype("datetime64[D]") - 7
    is_before = (days < christmas) & (christmas - days <= np.timedelta64(_SEASON_DAYS, "D"))
    return np.where(is_before, calendar.periods(christmas - 1 - 2 * (calendar.frequency == "weekly")) + 1, -1)


def _is_broad(single: Expectation, series: np.ndarray, shift: Episodes, size: float) -> bool:
    """Whether most of a group's series moved with it. One large series must not move the others."""
    before = longest_change(single.calendar) // 2
    during = window_sums(single.sales, single.pattern, series, shift.start, shift.end)
    earlier = window_sums(single.sales, single.pattern, series, shift.start - before, shift.start)
    usual = earlier.values / np.maximum(earlier.weights, 1e-9) * during.weights
    moved = (during.values - usual * np.exp(size / 2)) * size > 0
    # A series has a vote as far as it had sales to show a change by.
    votes = np.minimum(earlier.positive / np.maximum(earlier.cells, 1) * during.cells, 5)
    return bool(votes @ moved > 0.65 * votes.sum())


@compiled
def _scan(sales: np.ndarray, pattern: np.ndarray, dispersion: np.ndarray, longest: int, found: np.ndarray) -> int:
    """Two sums weigh a doubling and a halving against the rate before, which passes over the episodes that end."""
    count, n, keep = 0, sales.shape[1], 1 - 2.5 / longest
    ratios = np.array([0.5, 2.0])
    logs = np.log(ratios)
    evidence, starts, before = np.zeros(2), np.zeros(2, np.int64), np.zeros((2, 2))
    for i in range(len(sales)):
        sold, weight, periods, t, least = 0.0, 0.0, 0, 0, _EVIDENCE * dispersion[i]
        evidence[:] = 0
        while t < n:
            if not sales[i, t] >= 0:
                t += 1
                continue
            side = -1
            for k in range(2 if periods >= longest // 3 and sold > 0 else 0):
                if evidence[k] <= 0:
                    evidence[k], starts[k], before[k, 0], before[k, 1] = 0, t, sold, weight
                evidence[k] += sales[i, t] * logs[k] - (ratios[k] - 1) * pattern[i, t] * before[k, 0] / before[k, 1]
                side = k if evidence[k] > least else side
            sold, weight, periods, t = keep * sold + sales[i, t], keep * weight + pattern[i, t], periods + 1, t + 1
            if side < 0:
                continue
            start, rate = starts[side], before[side, 0] / before[side, 1]
            end = _end(sales[i], pattern[i], start, t, rate, least, longest)
            found[count, 0], found[count, 1], found[count, 2], found[count, 3], found[count, 4] = i, start, t, end, rate
            count += 1
            sold, weight = before[side, 0], before[side, 1]
            if end - start >= longest:
                sold, weight = 0.0, 0.0
                for s in range(start, end):
                    if sales[i, s] >= 0:
                        sold, weight = keep * sold + sales[i, s], keep * weight + pattern[i, s]
            evidence[:], t = 0, end
    return count


@called_by_loops
def _end(
    sales: np.ndarray, pattern: np.ndarray, start: int, noticed: int, rate: float, least: float, longest: int
) -> int:
    """The period from which the old rate is clearly likelier again than the episode's own."""
    sold, expected, against, end, ratio, log = 0.0, 0.0, 0.0, noticed, 1.0, 0.0
    last = min(max(start + longest, noticed), len(sales))
    for t in range(start, last):
        if sales[t] >= 0:
            if t >= noticed:
                against -= sales[t] * log - (ratio - 1) * rate * pattern[t]
            sold, expected = sold + sales[t], expected + rate * pattern[t]
            if against > least:
                return end
            if against <= 0:
                against, end = 0.0, t + 1
                ratio = max(sold / expected, _LOWEST)
                log = np.log(ratio)
    return last if against < least / 2 else end
