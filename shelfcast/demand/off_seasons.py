"""Pauses that come at the same time each year, and from them the chance of being on sale in the horizon."""

import numpy as np
import polars as pl

from shelfcast.data.calendar import Calendar
from shelfcast.demand.episodes import Episodes
from shelfcast.demand.expectation import Expectation
from shelfcast.demand.findings import LIKELY, either_or, findings_ahead, joined
from shelfcast.demand.spans import quarter
from shelfcast.demand.zero_runs import runs_as_findings

_SLACK_DAYS = 21
"""How far a season's ends may move from year to year. More finds looser seasons, and more coincidences."""


def find_off_seasons(expected: Expectation, runs: Episodes, horizon: int) -> tuple[pl.DataFrame, np.ndarray]:
    """Also, for each run, how many years show that it is an off-season; zero where it is none."""
    calendar, now = expected.calendar, expected.sales.shape[1]
    shifts = np.round(np.arange(1, now // calendar.year + 2) * calendar.per_year).astype(np.int64)
    both_ways = np.concatenate([-shifts, shifts])
    slack = np.clip(runs.length / 4, calendar.frequency in ("daily", "weekly"), calendar.periods_in(_SLACK_DAYS))
    matches = _matches(runs, both_ways, slack[:, None], now)
    years = _observed(expected, runs.row, ((runs.start + runs.end) // 2)[:, None] + both_ways).sum(axis=1)
    is_yearly = 2 * matches > years
    # A long pause, at a time that no other year has seen, is as likely a season as not.
    is_back = runs.end + slack <= now
    is_first = (years == 0) & (runs.length >= quarter(calendar)) & is_back
    is_season = (is_yearly | is_first) & (runs.length < calendar.year)
    seasons, sure = runs[is_season], np.where(is_yearly, 1, LIKELY)[is_season]
    past = runs_as_findings("off_season", expected, seasons, sure)
    ahead = _on_sale(
        expected, seasons, sure, slack[is_season], _years_before(calendar, now + np.arange(horizon), len(shifts))
    )
    return joined([past, ahead]), np.maximum(matches, 1) * is_season


def _matches(runs: Episodes, shifts: np.ndarray, slack: np.ndarray, now: int) -> np.ndarray:
    """Per run, the other years with one that starts and ends then. A run that goes on may still end at any time."""
    # Rows are laid end to end, so that one search finds each run's counterpart.
    position = runs.row * 4 * shifts.max() + runs.start
    wanted = position[:, None] + shifts
    other = np.minimum(np.searchsorted(position, wanted - slack), len(runs) - 1)
    later = runs.end[other] - (runs.end[:, None] + shifts)
    ends_alike = ((later <= slack) | (runs.end == now)[:, None]) & ((later >= -slack) | (runs.end[other] == now))
    return ((np.abs(position[other] - wanted) <= slack) & ends_alike).sum(axis=1)


def _on_sale(
    expected: Expectation, seasons: Episodes, sure: np.ndarray, slack: np.ndarray, earlier: np.ndarray
) -> pl.DataFrame:
    """The share of earlier years that were on sale. `earlier` is step × year: the same time in each of them."""
    now = expected.sales.shape[1]
    if not (len(seasons) and len(earlier)):
        return joined([])
    rows, which = np.unique(seasons.row, return_inverse=True)
    is_paused = (earlier >= seasons.start[:, None, None]) & (earlier < seasons.end[:, None, None])
    # A series that sells on, well into the pause of another year, has left that pause behind.
    is_selling = ~np.isin(seasons.row, seasons.row[seasons.end == now])
    is_overdue = (earlier[0] > (seasons.start + slack)[:, None]) & is_selling[:, None]
    paused = np.zeros((len(rows), len(earlier)))
    usual = np.zeros(len(rows))
    np.add.at(paused, which, sure[:, None] * (is_paused & ~is_overdue[:, None]).sum(axis=2))
    usual[which] = expected.usual_in(seasons)
    seen = _observed(expected, rows, earlier.reshape(1, -1)).reshape(len(rows), *earlier.shape).sum(axis=2)
    chance = np.maximum(1 - paused / np.maximum(seen, 1), 0)
    return findings_ahead("off_season", expected.by, rows, now, chance, usual=usual, doubt=either_or(chance, 0))


def _years_before(calendar: Calendar, periods: np.ndarray, years: int) -> np.ndarray:
    """Period × year: the period that is nearest to the same date."""
    days = calendar.dates(periods)[:, None]
    months = days.astype("datetime64[M]")
    earlier = (months - 12 * np.arange(1, years + 1)).astype("datetime64[D]") + (days - months)
    return periods[:, None] - np.round((days - earlier).astype(np.int64) * calendar.per_year / 365.25).astype(np.int64)


def _observed(expected: Expectation, row: np.ndarray, periods: np.ndarray) -> np.ndarray:
    inside = (periods >= 0) & (periods < expected.sales.shape[1])
    return inside & ~np.isnan(expected.sales[row[:, None], np.where(inside, periods, 0)])
