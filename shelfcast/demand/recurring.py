"""Sharp peaks and closures that come back: at an event, on a day of the month, from a moving feast, or on a date."""

from datetime import date

import numpy as np
import polars as pl
from dateutil.easter import easter
from dateutil.relativedelta import TH, relativedelta

from shelfcast.data.panel import Panel
from shelfcast.demand.episodes import window_sums
from shelfcast.demand.expectation import Expectation, Level
from shelfcast.demand.findings import findings, joined
from shelfcast.demand.groupings import Grouping
from shelfcast.demand.season import GROUP_PRIOR
from shelfcast.demand.spans import feast_drift
from shelfcast.demand.zero_runs import improbable_runs, zero_surprise
from shelfcast.runtime.compiled import as_floats, as_ints, called_by_loops, compiled
from shelfcast.runtime.threads import blanked, by_rows

_LEAST_PEAK = 2.2
"""Milder peaks are left to the members, which can share them between series and so estimate them better."""
_NEARLY_ALWAYS = 0.75
_SURPRISE = 6.0
"""Minus the log of the chance that one way of matching days finds anything in a series of noise."""
_AROUND_EVENT, _AROUND_EASTER, _AROUND_THANKSGIVING = (-7, 2), (-52, 61), (-1, 5)
_PEAK, _SALE = 2**20, 2**40
"""A tally counts days, peaks and days with a sale in one number, so that one addition serves all three."""


def slots_of(panel: Panel) -> np.ndarray:
    """Way of matching days × period: days with the same number match, and -1 matches none.

    The first way that explains a day has it. What people listed goes first, and then what has come most often.
    """
    days = panel.calendar.dates(np.arange(panel.n_periods + panel.horizon))
    months = days.astype("datetime64[M]")
    month = months.astype(np.int64) % 12
    day = (days - months).astype(np.int64)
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
    slot = np.full(len(days), -1)
    offsets = np.arange(*around)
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
    # A shorter silence may turn out to be a closure that recurs, such as the weeks between monthly orders.
    is_paused = runs[runs.length > feast_drift(single.calendar)].cells(single.sales.shape)
    sales = blanked(single.sales, is_paused)
    level, found = Level.of(sales, single.pattern, single.calendar), []
    for by in groupings[::-1]:
        totals, mean = by.observed(sales, level.mean, np.ones_like(single.rates))
        table = _cells(totals, mean, level.dispersion if by.column is None else _dispersion(totals, mean), slots)
        table = table.join(pl.DataFrame({"group": by.codes, "row": single.by.codes}), on="group", maintain_order="left")
        if by.column is not None:
            table = _own_share(table, sales, level)
        past = table.filter(pl.col("start") < sales.shape[1])
        sales[past["row"].to_numpy(), past["start"].to_numpy()] = np.nan
        found.append(table)
    table = pl.concat(found).unique(["row", "start"], keep="first", maintain_order=True)
    row, start, size = (table[name].to_numpy() for name in ("row", "start", "size"))
    table = findings("recurring", single.by, row, start=start, size=size, usual=level.mean[:, -7:].mean(axis=1)[row])
    return _between_peaks(table, single, sales, slots.shape[1])


def _between_peaks(table: pl.DataFrame, single: Expectation, others: np.ndarray, length: int) -> pl.DataFrame:
    """A series that sells almost only on its peaks has no level to divide them down to. It pauses between them.

    `others` is its sales without the days of the table, and `length` the periods to the end of the horizon.
    """
    now, peaks = others.shape[1], table.filter(pl.col("size") > 1)
    row, start = (peaks.filter(pl.col("start") < now)[name].to_numpy() for name in ("row", "start"))
    sold = single.sales[row, start]
    on_peaks, times = (np.bincount(row, weights, len(others)) for weights in (np.fmax(sold, 0), sold >= 0))
    rows = np.unique(row)
    elsewhere = window_sums(others, others, rows, 0, now)
    is_only = on_peaks[rows] > _NEARLY_ALWAYS * (on_peaks[rows] + elsewhere.values)
    rates = elsewhere.values / np.maximum(elsewhere.cells, 1)
    tables = [table.filter(~pl.col("row").is_in(rows[is_only]))]
    for series, rate in zip(rows[is_only].tolist(), rates[is_only].tolist(), strict=True):
        days = peaks.filter(row=series)["start"].to_numpy()
        usual = on_peaks[series] / times[series]
        edges = np.unique([0, now, length, *days, *(days + 1)])
        is_between = ~np.isin(edges[:-1], days)
        start, end = edges[:-1][is_between], edges[1:][is_between]
        size = np.where(start < now, 0, rate / usual)
        tables.append(
            findings("recurring", single.by, np.full(len(start), series), start=start, end=end, size=size, usual=usual)
        )
    return joined(tables)


def _own_share(table: pl.DataFrame, sales: np.ndarray, level: Level) -> pl.DataFrame:
    """Each series' own lift on its group's peaks, drawn towards the group's. One that plainly has none is left out."""
    row, start, size = (table[name].to_numpy() for name in ("row", "start", "size"))
    period = np.minimum(start, sales.shape[1] - 1)
    is_seen = (start < sales.shape[1]) & (sales[row, period] >= 0)
    # The days of one slot have one size.
    slot = table.select(pl.struct("row", "size").rank("dense")).to_series().to_numpy()
    sold, usual = (np.bincount(slot, np.where(is_seen, x[row, period], 0))[slot] for x in (sales, level.mean))
    prior = GROUP_PRIOR * level.dispersion[row] / np.maximum(size, 1)
    own = (sold + prior * size) / (usual + prior)
    return table.with_columns(size=own.astype(np.float32)).filter((size == 0) | (own > np.sqrt(size)))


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
    tallies = np.empty(n, np.int64)
    counts = [slot.max() + 1 for slot in slots]
    tally, expected, factor = np.empty(max(counts), np.int64), np.empty(max(counts)), np.empty(max(counts))
    for i in range(len(sales)):
        for t in range(n):
            excess = sales[i, t] - mean[i, t]
            # Regular peaks swell the dispersion itself, so it counts only up to the square of the mean.
            variance = min(dispersion[i], mean[i, t]) * mean[i, t]
            is_peak = (excess > 0.6 * mean[i, t]) & (excess * excess > 4 * variance)
            is_used = (sales[i, t] >= 0) & (mean[i, t] > 0)
            tallies[t] = is_used * (1 + _PEAK * is_peak + _SALE * (sales[i, t] > 0))
        days, peaks, weight, zeros = 1e-9, 0.0, 1e-9, 0.0
        for t in range(n):
            if tallies[t]:
                days, peaks = days + 1, peaks + _peaks_in(tallies[t])
                weight, zeros = weight + mean[i, t], zeros + mean[i, t] * np.float32(tallies[t] < _SALE)
        usual = weight / days
        by_count = zero_surprise(np.float64(dispersion[i]))
        for way, count in enumerate(counts):
            slot = slots[way]
            tally[:count], expected[:count] = 0, 0.0
            for t in range(n):
                if slot[t] >= 0 and tallies[t]:
                    tally[np.uint32(slot[t])] += tallies[t]
                    expected[np.uint32(slot[t])] += mean[i, t]
            other_peaks, other_zeros = peaks, zeros
            for s in range(count):
                times, peaked = tally[s] % _PEAK, _peaks_in(tally[s])
                if times >= 2:
                    other_peaks -= peaked * (peaked >= _NEARLY_ALWAYS * times)
                    other_zeros -= expected[s] * (tally[s] < _SALE)
            by_peak = -np.log((max(other_peaks, 0.0) + 1) / days)
            by_zero = -np.log((max(other_zeros, 0.0) + usual) / weight)
            least, any_found = _SURPRISE + np.log(count), False
            for s in range(count):
                times, peaked, factor[s] = tally[s] % _PEAK, _peaks_in(tally[s]), 1.0
                if times >= 2 and tally[s] < _SALE:
                    if min(min(times, 1.5 * expected[s] / usual) * by_zero, expected[s] * by_count) >= least:
                        factor[s] = 0.0
                elif times >= 2 and peaked >= _NEARLY_ALWAYS * times:
                    surprise = peaked * by_peak - (times - peaked) * np.log(times)
                    if surprise < least:
                        continue
                    sold = _tamed_sum(sales[i], tallies, slot, s)
                    # A slow mover's noise is that of one sale each time, however little is expected.
                    variance = dispersion[i] * max(expected[s], times * dispersion[i])
                    is_clear = (sold - expected[s]) ** 2 >= 49 * variance or surprise >= 2 * least
                    if sold >= _LEAST_PEAK * expected[s] and is_clear:
                        factor[s] = sold / expected[s]
                any_found |= factor[s] != 1
            for t in range(len(slot) if any_found else 0):
                if slot[t] >= 0 and factor[slot[t]] != 1 and factors[i, t] == 1:
                    factors[i, t] = factor[slot[t]]
                    if t < n and tallies[t]:
                        peaks -= _peaks_in(tallies[t])
                        zeros -= mean[i, t] * (sales[i, t] == 0)
                        tallies[t] = 0


@called_by_loops
def _peaks_in(tally: int) -> int:
    return tally % _SALE // _PEAK


@called_by_loops
def _tamed_sum(sales: np.ndarray, tallies: np.ndarray, slot: np.ndarray, chosen: int) -> float:
    """Of one slot's sales. No time counts for more than twice the others' mean, so that one bulk order sets no peak."""
    times, sold, largest = 0, 0.0, 0.0
    for t in range(len(sales)):
        if slot[t] == chosen and tallies[t]:
            times += 1
            sold += sales[t]
            largest = max(largest, sales[t])
    return min(sold, (sold - largest) * (times + 1) / (times - 1))
