"""Sharp peaks and closures that come back: at an event, on a day of the month, from a moving feast, or on a date."""

from datetime import date

import numpy as np
import polars as pl
from dateutil.easter import easter
from dateutil.relativedelta import TH, relativedelta

from shelfcast.data.panel import Panel
from shelfcast.demand.expectation import Expectation, Level
from shelfcast.demand.findings import findings
from shelfcast.demand.groupings import Grouping
from shelfcast.demand.zero_runs import improbable_runs
from shelfcast.runtime.compiled import as_floats, as_ints, compiled
from shelfcast.runtime.threads import by_rows

_LEAST_PEAK = 2.2
"""Milder peaks are left to the members, which can share them between series and so estimate them better."""
_SURPRISE = 6.0
"""Minus the log of the chance that one way of matching days finds anything in a series of noise."""
_LONGEST_CLOSURE_DAYS = 35
"""A shorter silence may turn out to be a closure that recurs, such as the weeks between monthly orders."""
_AROUND_EVENT, _AROUND_EASTER, _AROUND_THANKSGIVING = (-7, 2), (-52, 61), (-1, 5)


def slots_of(panel: Panel) -> np.ndarray:
    """Way of matching days × period: days with the same number match, and -1 matches none.

    The first way that explains a day has it. What people listed goes first, and then what has come most often.
    """
    days = panel.calendar.dates(np.arange(panel.n_periods + panel.horizon))
    months = days.astype("datetime64[M]")
    month, day = months.astype(np.int64) % 12, (days - months).astype(np.int64)
    days_left = ((months + 1).astype("datetime64[D]") - days).astype(np.int64) - 1
    weekday_of_month = day // 7 * 7 + days.astype(np.int64) % 7
    years = range(days[0].item().year, days[-1].item().year + 1)
    listed = [held for held in panel.events.values() if len(held) > 1 and np.diff(held).min().astype(int) > 7]
    easters = [easter(year) for year in years]
    thanksgivings = [date(year, 11, 1) + relativedelta(weekday=TH(4)) for year in years]
    return as_ints(
        np.array(
            [
                _from_days(days, listed, _AROUND_EVENT),
                day,
                np.where(days_left < 3, days_left, -1),
                weekday_of_month,
                _from_days(days, [np.array(easters, dtype="datetime64[D]")], _AROUND_EASTER),
                _from_days(days, [np.array(thanksgivings, dtype="datetime64[D]")], _AROUND_THANKSGIVING),
                31 * month + day,
                35 * month + weekday_of_month,
            ]
        )
    )


def _from_days(days: np.ndarray, occasions: list[np.ndarray], around: tuple[int, int]) -> np.ndarray:
    slot, offsets = np.full(len(days), -1), np.arange(*around)
    for position in np.argsort(-np.abs(offsets), kind="stable"):  # The nearest occasion has the last word.
        for number, held in enumerate(occasions):
            periods = (held - days[0]).astype(np.int64) + offsets[position]
            slot[periods[(periods >= 0) & (periods < len(days))]] = number * len(offsets) + position
    return slot


def find_recurring(single: Expectation, groupings: list[Grouping], slots: np.ndarray) -> pl.DataFrame:
    """A finding for each series and day, in the history and the horizon, that such a peak or closure falls on.

    Series go first, and those that show nothing by themselves then show it together.
    """
    runs = improbable_runs(single.sales, single.pattern, single.calendar)
    is_paused = runs[runs.length > _LONGEST_CLOSURE_DAYS].cells(single.sales.shape)
    sales = np.where(is_paused, np.float32(np.nan), single.sales)
    level, found = Level.of(sales, single.pattern, single.calendar), []
    for by in groupings[::-1]:
        totals, mean = by.observed(sales, level.mean, np.ones_like(single.rates))
        table = _cells(totals, mean, level.dispersion if by.column is None else _dispersion(totals, mean), slots)
        table = table.join(pl.DataFrame({"group": by.codes, "row": single.by.codes}), on="group", maintain_order="left")
        past = table.filter(pl.col("start") < sales.shape[1])
        sales[past["row"].to_numpy(), past["start"].to_numpy()] = np.nan
        found.append(table)
    table = pl.concat(found).unique(["row", "start"], keep="first", maintain_order=True)
    row, start, size = (table[name].to_numpy() for name in ("row", "start", "size"))
    return findings("recurring", single.by, row, start=start, size=size, usual=level.mean[:, -7:].mean(axis=1)[row])


def _dispersion(sales: np.ndarray, mean: np.ndarray) -> np.ndarray:
    errors = np.minimum(np.abs(np.fmax(sales, 0) - mean), mean)
    return (errors**2).sum(axis=1) / np.maximum(mean.sum(axis=1), 1e-9) + 1e-4


def _cells(sales: np.ndarray, mean: np.ndarray, dispersion: np.ndarray, slots: np.ndarray) -> pl.DataFrame:
    def find(rows: slice) -> pl.DataFrame:
        factors = np.ones((len(sales[rows]), slots.shape[1]), dtype=np.float32)
        _factors(sales[rows], mean[rows], as_floats(dispersion[rows]), slots, factors)
        row, period = np.divmod(np.flatnonzero(factors != 1), slots.shape[1])
        return pl.DataFrame({"group": as_ints(rows.start + row), "start": period, "size": factors[row, period]})

    return pl.concat(by_rows(find, sales))


@compiled
def _factors(
    sales: np.ndarray, mean: np.ndarray, dispersion: np.ndarray, slots: np.ndarray, factors: np.ndarray
) -> None:
    """Row × period: 0 where a slot never sold, and its mean lift where it nearly always peaked.

    Either counts only if the row's other days make it improbable: a series with many bulk buys has some that match.
    """
    n = sales.shape[1]
    used, peak = np.empty(n, np.bool_), np.empty(n, np.bool_)
    sums = np.empty((slots.max() + 1, 5))
    for i in range(len(sales)):
        for t in range(n):
            excess = sales[i, t] - mean[i, t]
            used[t] = (sales[i, t] >= 0) & (mean[i, t] > 0)
            peak[t] = used[t] & (excess > 0.6 * mean[i, t]) & (excess * excess > 4 * dispersion[i] * mean[i, t])
        days, peaks, weight, zeros = 1e-9, 0.0, 1e-9, 0.0
        for t in range(n):
            if used[t]:
                days, peaks = days + 1, peaks + peak[t]
                weight, zeros = weight + mean[i, t], zeros + mean[i, t] * (sales[i, t] == 0)
        usual = weight / days
        by_count = np.log(max(dispersion[i], 1.01)) / (max(dispersion[i], 1.01) - 1)
        for slot in slots:
            count = slot.max() + 1
            for s in range(count):
                for column in range(5):
                    sums[s, column] = 0
            for t in range(n):
                if used[t] and slot[t] >= 0:
                    s = slot[t]
                    sums[s, 0] += 1
                    sums[s, 1] += sales[i, t]
                    sums[s, 2] += mean[i, t]
                    sums[s, 3] += peak[t]
                    sums[s, 4] = max(sums[s, 4], np.float64(sales[i, t]))
            other_peaks, other_zeros = peaks, zeros
            for s in range(count):
                if sums[s, 0] >= 2:
                    other_peaks -= sums[s, 3] * (sums[s, 3] >= 0.75 * sums[s, 0])
                    other_zeros -= sums[s, 2] * (sums[s, 1] == 0)
            by_peak = -np.log((max(other_peaks, 0.0) + 1) / days)
            by_zero = -np.log((max(other_zeros, 0.0) + usual) / weight)
            least, any_found = _SURPRISE + np.log(count), False
            for s in range(count):
                times, sold, expected, peaked, factor = sums[s, 0], sums[s, 1], sums[s, 2], sums[s, 3], 1.0
                if times >= 2 and sold == 0:
                    if min(min(times, 1.5 * expected / usual) * by_zero, expected * by_count) >= least:
                        factor = 0.0
                elif (
                    times >= 2
                    and peaked >= 0.75 * times
                    and peaked * by_peak - (times - peaked) * np.log(times) >= least
                ):
                    # No time counts for more than twice the others' mean, so that one bulk order sets no peak.
                    sold = min(sold, (sold - sums[s, 4]) * (times + 1) / (times - 1))
                    # A slow mover's noise is that of one sale each time, however little is expected.
                    variance = dispersion[i] * max(expected, times * dispersion[i])
                    if sold >= _LEAST_PEAK * expected and (sold - expected) ** 2 >= 49 * variance:
                        factor = sold / expected
                sums[s, 0] = factor
                any_found |= factor != 1
            for t in range(len(slot) if any_found else 0):
                if slot[t] >= 0 and sums[slot[t], 0] != 1 and factors[i, t] == 1:
                    factors[i, t] = sums[slot[t], 0]
                    if t < n and used[t]:
                        used[t], peaks, zeros = False, peaks - peak[t], zeros - mean[i, t] * (sales[i, t] == 0)
