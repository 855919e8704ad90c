"""Peaks and closures that come back: on the same date, the same day from Easter or from an event, or every week.

They are divided out of the history and multiplied into the forecast, so every member gets them alike.
"""

from collections.abc import Iterator

import numpy as np
from dateutil.easter import easter

from shelfcast.data.panel import Panel
from shelfcast.demand.draft import SERIES, Draft, Grouping
from shelfcast.demand.expectation import Expectation
from shelfcast.demand.zero_runs import IMPROBABLE
from shelfcast.runtime.compiled import as_floats, compiled
from shelfcast.runtime.threads import by_rows

_LEAST_PEAK = 2.2
"""Milder peaks are left to the members, which can share them between series and so estimate them better."""
_AROUND_EASTER = -52, 61
_AROUND_EVENT = -7, 2
_GROUP_PRIOR = 10.0
"""In sales. More holds a series nearer to its group's peak."""
_FEWEST_CLOSED_WEEKS = 3


def learn_recurring(draft: Draft, expected: Expectation) -> None:
    """Daily data only. Longer periods have the same weeks and months each year, which the members match themselves."""
    panel, now = draft.panel, draft.panel.n_periods
    if panel.calendar.frequency != "daily":
        return
    alignments = list(_alignments(panel)) if now > 365 else []
    for by in [SERIES, *draft.groupings[::-1]] if alignments else []:
        sales, mean = by.observed(draft.sales, expected.mean)
        dispersion = expected.dispersion if by is SERIES else _dispersion(sales, mean)
        for when, slot in alignments:
            factors = _factors(as_floats(sales), as_floats(mean), as_floats(dispersion), slot)
            for number in np.flatnonzero((factors != 1).any(axis=0)):
                periods = np.flatnonzero(slot == number)
                _apply(draft, expected, by, factors[:, number], periods, when)
                if by is not SERIES:
                    past = periods[periods < now]
                    sales[:, past], mean[:, past] = by.observed(draft.sales[:, past], expected.mean[:, past])


def learn_closed_weekdays(draft: Draft, expected: Expectation) -> None:
    """A weekday that used to sell and has not for weeks, while the other days go on."""
    panel, now = draft.panel, draft.panel.n_periods
    weeks = min(now // 7, 52)
    if panel.calendar.frequency != "daily" or weeks <= _FEWEST_CLOSED_WEEKS:
        return
    recent = slice(now - 7 * weeks, now)
    recent_mean = as_floats(expected.mean[:, recent])
    for by in [*draft.groupings, SERIES]:
        sales, mean = by.observed(draft.sales[:, recent], recent_mean)
        # Row × weeks back × day.
        sales, mean = (values.reshape(len(values), weeks, 7)[:, ::-1] for values in (sales, mean))
        latest = sales[:, :_FEWEST_CLOSED_WEEKS]
        quiet = (latest == 0).all(axis=1)
        for row in np.flatnonzero(quiet.any(axis=1) & ((latest > 0).all(axis=1).sum(axis=1) >= 3)).tolist():
            for day in np.flatnonzero(quiet[row]).tolist():
                sold = sales[row, :, day] > 0
                if not sold.any():
                    continue
                closed = int(sold.argmax())
                earlier = sales[row, closed : closed + 26]
                own = (np.count_nonzero(earlier[:, day] == 0) + 0.1) / (np.count_nonzero(earlier[:, day] >= 0) + 0.1)
                others = np.delete(sales[row, :closed], np.flatnonzero(quiet[row]), axis=1)
                chance = max(own, np.count_nonzero(others == 0) / others.size)
                if -closed * np.log(chance) >= IMPROBABLE:
                    _close_weekday(draft, by, row, now - 7 * closed + day, float(np.nanmean(earlier[:, day])))


def _close_weekday(draft: Draft, by: Grouping, row: int, first: int, usual: float) -> None:
    now, series = draft.panel.n_periods, by.series(row)
    draft.changed["recurring"] += int(np.count_nonzero(draft.sales[series, first::7] == 0))
    draft.sales[series, first::7] = np.nan
    draft.factor[series, (first - now) % 7 :: 7] = 0
    if draft.explains:
        weekday = f"{draft.panel.calendar.date(first):%A}"
        message = f"Nothing has sold on a {weekday} since {draft.date(first)}."
        impact = usual * draft.panel.horizon / 7
        draft.alert(by, row, first, "recurring", message, f"Every {weekday} is forecast as zero.", impact)


def _apply(
    draft: Draft, expected: Expectation, by: Grouping, factors: np.ndarray, periods: np.ndarray, when: str
) -> None:
    """`factors` has one per row of the grouping, and `periods` are one slot's, in the history and the horizon."""
    now, series = draft.panel.n_periods, np.flatnonzero(by.per_series(factors) != 1)
    past, steps = periods[periods < now], periods[periods >= now] - now
    sales, factor = draft.sales[np.ix_(series, past)], by.per_series(factors)[series]
    if by is not SERIES:
        mean = np.where(np.isnan(sales), 0, expected.mean[np.ix_(series, past)])
        prior = _GROUP_PRIOR * expected.dispersion[series] / np.maximum(factor, 1)
        own = (np.nansum(sales, axis=1) + prior * factor) / (mean.sum(axis=1) + prior)
        # A series with a peak of its own, already divided out, or with plainly none, is left as it is.
        shares = (own > np.sqrt(factor)) & (draft.factor[np.ix_(series, steps)] == 1).all(axis=1)
        factor = np.where(factor == 0, 0, np.where(shares, own, 1)).astype(np.float32)
    draft.changed["recurring"] += int(np.count_nonzero(~np.isnan(sales[factor != 1])))
    draft.sales[np.ix_(series, past)] = sales / np.where(factor > 0, factor, np.float32(np.nan))[:, None]
    draft.factor[np.ix_(series, steps)] *= factor[:, None]
    if not (draft.explains and len(steps)):
        return
    level = by.total(expected.mean[:, -7:]).mean(axis=1)
    for row in np.flatnonzero(factors != 1).tolist():
        if factors[row]:
            message = f"Sales have peaked at about {factors[row]:.1f} times the usual {when} each year."
        else:
            message = f"Nothing has sold {when} in any year."
        action = "The forecast for that day is raised to match." if factors[row] else "That day is forecast as zero."
        draft.alert(by, row, now + steps[0], "recurring", message, action, level[row] * (factors[row] - 1))


def _dispersion(sales: np.ndarray, mean: np.ndarray) -> np.ndarray:
    errors = np.minimum(np.abs(np.fmax(sales, 0) - mean), mean)
    return (errors**2).sum(axis=1) / np.maximum(mean.sum(axis=1), 1e-9) + 1e-4


def _alignments(panel: Panel) -> Iterator[tuple[str, np.ndarray]]:
    """Ways to match days across years: each period's slot, or -1. Easter goes first, as it matches least by chance."""
    days = panel.calendar.dates(np.arange(panel.n_periods + panel.horizon))
    years, months = days.astype("datetime64[Y]"), days.astype("datetime64[M]")
    distinct, which = np.unique(years.astype(np.int64) + 1970, return_inverse=True)
    sundays = np.array([easter(year) for year in distinct.tolist()], dtype="datetime64[D]")
    from_easter, (low, high) = (days - sundays[which]).astype(np.int64), _AROUND_EASTER
    yield "on this day from Easter", np.where((from_easter >= low) & (from_easter < high), from_easter - low, -1)
    month, day = (months - years).astype(np.int64), (days - months).astype(np.int64)
    yield "on this date", 31 * month + day
    yield "on this weekday of the month", 35 * month + day // 7 * 7 + days.astype(np.int64) % 7
    slot, offsets = np.full(len(days), -1), np.arange(*_AROUND_EVENT)
    yearly = [held for held in panel.events.values() if len(held) > 1 and np.diff(held).min().astype(int) > 300]
    for position in np.argsort(-np.abs(offsets), kind="stable"):  # The nearest event has the last word.
        for number, held in enumerate(yearly):
            periods = panel.calendar.periods(held) + offsets[position]
            slot[periods[(periods >= 0) & (periods < len(days))]] = number * len(offsets) + position
    if slot.max() >= 0:
        yield "on this day from a holiday", slot


def _factors(sales: np.ndarray, mean: np.ndarray, dispersion: np.ndarray, slot: np.ndarray) -> np.ndarray:
    factors = np.ones((len(sales), slot.max() + 1), dtype=np.float32)

    def find(rows: slice) -> None:
        sums = np.empty((factors.shape[1], 5))
        _slot_factors(sales[rows], mean[rows], dispersion[rows], slot, sums, factors[rows])

    by_rows(find, sales)
    return factors


@compiled
def _slot_factors(
    sales: np.ndarray, mean: np.ndarray, dispersion: np.ndarray, slot: np.ndarray, sums: np.ndarray, factors: np.ndarray
) -> None:
    """Row × slot: 0 where no year sold, and the mean lift where every year peaked, or all but one of four or more."""
    for i in range(len(sales)):
        for s in range(len(sums)):
            for column in range(5):
                sums[s, column] = 0
        zeros, cells = 1.0, 1.0
        for t in range(sales.shape[1]):
            value, level, s = sales[i, t], mean[i, t], slot[t]
            if (value >= 0) & (level > 0):
                zeros, cells = zeros + level * (value == 0), cells + level
                if s >= 0:
                    excess, of_slot = value - level, np.uint64(s)
                    sums[of_slot, 0] += 1
                    sums[of_slot, 1] += value
                    sums[of_slot, 2] += level
                    sums[of_slot, 3] += (excess > 0.6 * level) & (excess * excess > 4 * dispersion[i] * level)
                    sums[of_slot, 4] = max(sums[of_slot, 4], np.float64(value))
        usual = cells / sales.shape[1]
        for s in range(len(sums)):
            if sums[s, 0] >= 2 and sums[s, 1] == 0:
                zeros -= sums[s, 2]
        # How surprising one zero is, going by the zeros that did not recur and by a negative binomial.
        by_share = -np.log((max(zeros - 1, 0.0) + usual) / cells)
        by_count = np.log(max(dispersion[i], 1.01)) / (max(dispersion[i], 1.01) - 1)
        for s in range(len(sums)):
            years, sold, expected = sums[s, 0], sums[s, 1], sums[s, 2]
            if (
                years >= 2
                and sold == 0
                and min(min(years, expected / usual * 1.5) * by_share, expected * by_count) >= 11
            ):
                factors[i, s] = 0
            elif years >= 2 and sums[s, 3] >= years - (years >= 4):
                # No year counts for more than twice the others' mean, so that one bulk order sets no peak.
                sold = min(sold, (sold - sums[s, 4]) * (years + 1) / (years - 1))
                # A slow mover's noise is that of one sale a year, however little is expected.
                variance = dispersion[i] * max(expected, years * dispersion[i])
                if sold >= _LEAST_PEAK * expected and (sold - expected) ** 2 >= 49 * variance:
                    factors[i, s] = sold / expected
