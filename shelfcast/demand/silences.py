"""What an improbable run of zeros is: a season that is over, a closure, a stock-out, or the end of a series."""

from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.data.calendar import Calendar
from shelfcast.data.groups import EVERYTHING
from shelfcast.data.panel import since_first_sale
from shelfcast.demand.episodes import Episodes, window_sums
from shelfcast.demand.expectation import Expectation
from shelfcast.demand.findings import findings, findings_ahead, joined
from shelfcast.demand.off_seasons import find_off_seasons
from shelfcast.demand.persistence import Prior, relapse, share_left
from shelfcast.demand.spans import quarter, recent
from shelfcast.demand.zero_runs import improbable_runs, runs_as_findings

LEAST_CHANCE = 0.001
"""Of being on sale. What is only inferred never makes a forecast exactly zero."""
_NEVER_BACK = 0.1
"""Without precedents, this share of silences is taken to last for ever."""
_PRIOR_WEIGHT = 20
"""Series return in waves, so many precedents say little more than a few."""


def find_silences(expected: Expectation, horizon: int) -> pl.DataFrame:
    calendar, now = expected.calendar, expected.sales.shape[1]
    runs = improbable_runs(expected.sales, expected.pattern, calendar)
    if not len(runs):
        return joined([])
    seasons, years_alike = find_off_seasons(expected, runs, horizon)
    # One earlier year may match by chance, so a silence that goes on is then as likely the end as a season.
    is_doubted = (years_alike == 1) & (runs.end == now)
    is_left = (years_alike == 0) | is_doubted
    runs, is_doubted = runs[is_left], is_doubted[is_left]
    # When nothing at all has sold lately, it is a closure or a late export and not the end of every series.
    is_late = (expected.by.column == EVERYTHING) & (runs.length <= recent(calendar))
    is_going = (runs.end == now) & ~is_late
    return joined(
        [
            seasons,
            _pauses(expected, runs, runs[~is_going], horizon),
            _stops(expected, runs, runs[is_going], is_doubted[is_going], horizon),
        ]
    )


def _pauses(expected: Expectation, runs: Episodes, pauses: Episodes, horizon: int) -> pl.DataFrame:
    """With the chance of another one, for a row that had one in the last year."""
    year, now = expected.calendar.year, expected.sales.shape[1]
    kind = "stock_out" if expected.by.column is None else "no_data"
    # What returns after a year is a new launch, and was not out of stock. No view takes this kind out.
    relaunched = pauses[pauses.length >= year]
    pauses = pauses[pauses.length < year]
    before_launch = findings("relaunch", expected.by, relaunched.row, start=0, end=relaunched.end, size=0, usual=0)
    past = joined([before_launch, runs_as_findings(kind, expected, pauses, _is_back(expected, pauses))])
    back = runs[np.diff(runs.row, append=-1) != 0]
    back = back[(back.end < now) & (back.end > now - year)]
    if not len(back):
        return past
    on_sale = 1 - relapse(expected, runs, back, horizon)
    return joined([past, findings_ahead(kind, expected.by, back.row, now, on_sale, usual=expected.usual_in(back))])


def _stops(
    expected: Expectation, runs: Episodes, going: Episodes, may_be_season: np.ndarray, horizon: int
) -> pl.DataFrame:
    """After a quarter, the zeros speak for themselves: they stay in, and the members forecast from them."""
    is_recent = (going.length <= max(quarter(expected.calendar), 4)) | may_be_season
    past = runs_as_findings("silent", expected, going, is_recent)
    going, may_be_season = going[is_recent], may_be_season[is_recent]
    prior = _still_silent(going.length[:, None], np.arange(horizon) + 0.5, expected.calendar)
    chance = 1 - share_left(expected, going, runs, Prior(prior, _PRIOR_WEIGHT))
    chance[may_be_season] = (1 + chance[may_be_season]) / 2
    # Errors are scored series by series, so an unlikely return must count for less than its chance.
    sizes = np.maximum(chance * np.minimum(2 * chance, 1), LEAST_CHANCE)
    doubt = chance * (1 - chance) / sizes**2
    now, usual = expected.sales.shape[1], expected.usual_in(going)
    ahead = findings_ahead("silent", expected.by, going.row, now, sizes, usual=usual, doubt=doubt)
    return joined([past, ahead])


def find_closed_weekdays(expected: Expectation, horizon: int) -> pl.DataFrame:
    """Each weekday is read as a weekly series, which may have stopped or may have a season, while the others sell."""
    now, tables = expected.sales.shape[1], []
    for first in range(7) if expected.calendar.frequency == "daily" else []:
        weekly = Calendar("weekly", expected.calendar.date(first))
        sales, pattern = (np.ascontiguousarray(values[:, first::7]) for values in (expected.sales, expected.pattern))
        sales = np.where(since_first_sale(sales), sales, np.float32(np.nan))
        runs = improbable_runs(sales, pattern, weekly)
        all_days = window_sums(expected.sales, expected.pattern, runs.row, first + 7 * runs.start, 7 * runs.end)
        if not len(runs := runs[all_days.positive > all_days.cells / 2]):
            continue
        weekday = replace(expected, calendar=weekly, sales=sales, pattern=pattern)
        weeks = len(range(first, now + horizon, 7))
        seasons, years_alike = find_off_seasons(weekday, runs, weeks - sales.shape[1])
        going = runs[(years_alike == 0) & (runs.end == sales.shape[1])]
        chance = np.full((len(going), weeks - sales.shape[1]), LEAST_CHANCE)
        ahead = findings_ahead(
            "recurring", expected.by, going.row, sales.shape[1], chance, usual=weekday.usual_in(going)
        )
        table = joined([seasons, runs_as_findings("recurring", weekday, going), ahead])
        in_days = {"start": first + 7 * pl.col("start"), "end": first + 7 * pl.col("end") - 6}
        tables.append(table.with_columns(**in_days, kind=pl.lit("recurring"), every=pl.lit(7, pl.Int32)))
    return joined(tables)


def _is_back(expected: Expectation, pauses: Episodes) -> np.ndarray:
    """How sure it is that each pause is over. The longer it was, the more must have sold since."""
    calendar, now = expected.calendar, expected.sales.shape[1]
    sold = window_sums(expected.sales, expected.pattern, pauses.row, pauses.end, pauses.end + recent(calendar)).values
    evidence = sold / expected.usual_in(pauses) * recent(calendar) / pauses.length
    return np.where(pauses.end == now, 1, 1 - np.exp(-evidence))


def _still_silent(age: np.ndarray, step: np.ndarray, calendar: Calendar) -> np.ndarray:
    """Most silences end within a week or two, so one that has gone on is ever more likely to be the end."""

    def lasting(periods: np.ndarray) -> np.ndarray:
        return _NEVER_BACK + (1 - _NEVER_BACK) / (1 + periods / (calendar.periods_in(7) + 1)) ** 2

    return lasting(age + step) / lasting(age)
