"""What an improbable run of zeros is: a season that is over, a closure, a stock-out, or the end of a series."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from dateutil.relativedelta import relativedelta

from shelfcast.data.calendar import Calendar
from shelfcast.data.groups import EVERYTHING
from shelfcast.data.panel import since_first_sale
from shelfcast.demand.draft import SERIES, Draft, Grouping, amount
from shelfcast.demand.options import DemandOptions
from shelfcast.demand.zero_runs import Runs, improbable_runs
from shelfcast.runtime.threads import by_rows, stacked_by_rows

_SHORTEST_OFF_SEASON_DAYS = 56
_SEASON_SLACK_DAYS = 21
"""How far a season's ends may move from year to year. More finds looser seasons, and more coincidences."""
LEAST_CHANCE = 0.05
_EVEN_ODDS = {"daily": 5, "weekly": 2, "monthly": 2, "quarterly": 1}
"""Without precedents, a series that has been silent for so long is as likely back as not. The odds then fall fast."""
_GUESS_WEIGHT = 2
"""That guess counts as so many precedents."""
_LIKELY_BACK = 0.75
_SILENT_NEWS_DAYS = 91
_REGULAR_STOCK_OUTS = 0.005


@dataclass
class Gaps:
    hidden: dict[str, np.ndarray]
    """Kind → series × period: zeros that are not demand."""
    zeros: np.ndarray
    """Series × period: the short gaps among them, which may yet turn out to be yearly closures."""
    ceiling: np.ndarray
    """Series × step: the most to forecast for a series that has gone silent; infinite for the others."""
    silent: Runs
    """The runs of single series that go on."""
    pauses: list[tuple[Grouping, Runs, str]]
    """The runs that are left out, by grouping, with their kind."""


def find_gaps(draft: Draft, options: DemandOptions) -> tuple[Gaps, np.ndarray]:
    """Also returns the sales without the gaps. Groups go first: slow movers' zeros are improbable only together."""
    panel, sales, shares = draft.panel, np.empty_like(draft.sales), np.empty_like(draft.sales)
    hidden = {kind: np.zeros(sales.shape, dtype=bool) for kind in ("off_season", "no_data", "stock_out")}
    short, ceiling = np.zeros(sales.shape, dtype=bool), np.full(draft.factor.shape, np.inf, dtype=np.float32)
    all_pauses = []

    def start(rows: slice) -> np.ndarray:
        sales[rows] = block = draft.sales[rows]
        selling = since_first_sale(block) & ~np.isnan(block)
        size = (np.fmax(block, 0).sum(axis=1) / np.maximum(np.count_nonzero(selling, axis=1), 1)).astype(np.float32)
        np.multiply(draft.pattern[rows] * size[:, None], selling, out=shares[rows])
        return size

    def hide(by: Grouping, in_run: np.ndarray, into: np.ndarray, rows: slice) -> None:
        if (cells := by.per_series(in_run, rows)).any():
            cells = cells & (draft.sales[rows] == 0)
            into[rows] |= cells
            sales[rows][cells] = np.nan

    size = stacked_by_rows(start, sales)
    for by in [*draft.groupings, SERIES]:
        totals, pattern = by.observed(sales, draft.pattern if by is SERIES else shares)
        runs = improbable_runs(totals, pattern, panel.calendar)
        silent = runs[:0]
        if not len(runs):
            continue
        seasonal = _seasons(draft, by, runs, len(totals)) if options.seasons else np.zeros(len(runs), dtype=bool)
        # When nothing at all has sold lately, it is a closure or a late export and not the end of every series.
        is_pause = (runs.end < panel.n_periods) | ((by.column == EVERYTHING) & (runs.length <= draft.recent))
        kind, wanted = ("stock_out", options.stock_outs) if by is SERIES else ("no_data", options.no_data)
        is_yearly = panel.calendar.frequency != "daily" and _come_yearly(runs, panel.calendar, panel.n_periods)
        pauses = runs[is_pause & ~(seasonal | is_yearly) & wanted]
        is_short = pauses.length < panel.calendar.periods_in(_SHORTEST_OFF_SEASON_DAYS)
        for into, chosen in ((hidden["off_season"], runs[seasonal]), (hidden[kind], pauses), (short, pauses[is_short])):
            if len(chosen):
                by_rows(partial(hide, by, chosen.cells(totals.shape), into), sales)
        all_pauses.append((by, pauses, kind))
        if options.silent and len(stopped := runs[~is_pause & ~seasonal]):
            _fade(draft, by, stopped, runs[~seasonal], size, ceiling)
            silent = stopped
    return Gaps(hidden, short, ceiling, silent, all_pauses), sales


def fill_totals(draft: Draft, gaps: Gaps, lost: np.ndarray, expected: np.ndarray) -> None:
    """Totals take expected sales in the `lost` cells. But where something is always out of stock, it will be again."""
    recent = slice(max(0, draft.panel.n_periods - 2 * draft.panel.calendar.year), None)
    missed = expected[:, recent].sum(axis=0, where=gaps.hidden["stock_out"][:, recent])
    if np.median(missed / np.maximum(expected[:, recent].sum(axis=0), 1e-9)) > _REGULAR_STOCK_OUTS:
        lost = lost & ~gaps.hidden["stock_out"]
    np.copyto(draft.for_totals, expected, where=lost)


def _seasons(draft: Draft, by: Grouping, runs: Runs, n_rows: int) -> np.ndarray:
    """Which runs start and end when one did a year before or after. The next of them is forecast as zero."""
    calendar, now = draft.panel.calendar, draft.panel.n_periods
    year, seasonal = calendar.per_year, np.zeros(len(runs), dtype=bool)
    slack = np.maximum(calendar.periods_in(_SEASON_SLACK_DAYS), 0.1 * runs.length)
    whole = np.flatnonzero((runs.length >= calendar.periods_in(_SHORTEST_OFF_SEASON_DAYS)) & (runs.length < year))
    whole = whole[runs.end[whole] < now]
    # Rows are laid end to end, so that one search finds each run's counterpart a year later.
    position = runs.row * (now + 2 * year) + runs.start
    later = np.minimum(np.searchsorted(position, position[whole] + year - slack[whole]), len(runs) - 1)
    late = runs.end[later] - (runs.end[whole] + year)
    matches = np.abs(position[later] - position[whole] - year) <= slack[whole]
    matches &= (late <= slack[whole]) & ((late >= -slack[whole]) | (runs.end[later] == now))
    seasonal[whole[matches]] = seasonal[later[matches]] = True
    # The last whole off-season of each row says when the next one is.
    latest = {runs.row[run]: run for run in np.flatnonzero(seasonal & (runs.end < now))}
    ongoing, off = set(runs.row[seasonal & (runs.end == now)]), np.zeros((n_rows, draft.panel.horizon), dtype=bool)
    ahead = now + np.arange(draft.panel.horizon)
    for row, run in latest.items():
        start, end = (_a_year_later(draft, period) for period in (runs.start[run], runs.end[run]))
        if row not in ongoing and now > start + slack[run]:
            continue  # This year it sells on.
        off[row] = ((ahead >= start) | (row in ongoing)) & (ahead < end)
        if draft.explains and (off[row].any() or row in ongoing):
            pause = f"from {draft.date(runs.start[run])} to {draft.date(runs.end[run] - 1)}"
            message = f"It sells only in its season. The last pause ran {pause}."
            action = f"Forecast as zero until {draft.date(end)}, then from the sales of its seasons."
            draft.alert(by, row, max(start, 0), "off_season", message, action, runs.rate[run] * max(off[row].sum(), 1))
    draft.factor[by.per_series(off)] = 0
    return seasonal


def _a_year_later(draft: Draft, period: int) -> int:
    calendar = draft.panel.calendar
    if calendar.frequency != "daily":
        return period + calendar.year
    return draft.panel.period_of(calendar.date(period) + relativedelta(years=1))


def _come_yearly(runs: Runs, calendar: Calendar, now: int) -> np.ndarray:
    """Which runs start within a period of a year from another. The members match such weeks and months themselves."""
    position = runs.row * (now + 2 * calendar.year) + runs.start
    offsets = np.array([-1, 0, 1] if calendar.frequency == "weekly" else [0])
    counterparts = position[:, None] + np.concatenate([offsets + calendar.year, offsets - calendar.year])
    return np.isin(counterparts, position).sum(axis=1) > 0


def _fade(draft: Draft, by: Grouping, stopped: Runs, runs: Runs, size: np.ndarray, ceiling: np.ndarray) -> None:
    """Hold each silent row to its old rate, times the share of earlier silences of its age that had ended by then."""
    now, even = draft.panel.n_periods, _EVEN_ODDS[draft.panel.calendar.frequency]
    # Runs that share their dates are one precedent.
    start, end = np.unique(np.column_stack([runs.start, runs.end]), axis=0).T
    ended, open_ended = np.sort((end - start)[end < now]), np.sort((end - start)[end == now])
    age, reach = stopped.length[:, None], stopped.length[:, None] + np.arange(draft.panel.horizon)
    back = np.searchsorted(ended, reach, side="right") - np.searchsorted(ended, age)
    followed = len(ended) - np.searchsorted(ended, age) + len(open_ended) - np.searchsorted(open_ended, reach, "right")
    guess = np.maximum(0.5 ** ((age / even) ** 2), LEAST_CHANCE)
    chance = (back + _GUESS_WEIGHT * guess) / (followed + _GUESS_WEIGHT)
    for row, start, rate, chances in zip(stopped.row, stopped.start, stopped.rate, chance, strict=True):
        series = by.series(row)
        is_news = draft.explains and not draft.silent[series].all()
        draft.silent[series] = True
        share = size[series] / max(size[series].sum(), 1e-12)
        # A ceiling near the old rate would only cut off the busy weekdays.
        most = np.where(chances < _LIKELY_BACK, (rate * share)[:, None] * chances, np.inf)
        ceiling[series] = np.minimum(ceiling[series], most)
        if is_news and now - start <= max(draft.panel.calendar.periods_in(_SILENT_NEWS_DAYS), 4):
            unit = draft.panel.calendar.unit
            message = (
                f"Nothing has sold for {draft.periods(now - start)}. Before that it sold about {amount(rate)} a {unit}."
            )
            action = "Expected back soon."
            if chances.mean() < _LIKELY_BACK:
                action = f"Forecast at no more than about {chances.mean():.0%} of that, as it may not come back."
            action += " If it is only out of stock or closed, say so in data.corrections."
            draft.alert(by, row, start, "silent", message, action, rate * np.maximum(1 - chances, 0.25).sum())


def explain_pauses(draft: Draft, by: Grouping, pauses: Runs, kind: str, lost: np.ndarray) -> None:
    """`lost` marks the zeros that did not turn out to recur. Those that did have alerts of their own."""
    panel = draft.panel
    cause = "a stock-out" if kind == "stock_out" else "a closure, a stock-out or missing data"
    is_recent = pauses.end > panel.n_periods - draft.recent // 2
    # A closure that was seen once may come again. Nothing is assumed, but the planner should know.
    year = round(panel.calendar.per_year)
    may_recur = (pauses.start + year >= panel.n_periods) & (pauses.start + year < panel.n_periods + panel.horizon)
    shown = pauses[is_recent | (may_recur & (by.column == EVERYTHING or panel.n_series == 1))]
    for row, start, end, rate in zip(shown.row, shown.start, shown.end, shown.rate, strict=True):
        if not lost[by.series(row), start:end].any():
            continue
        message = (
            f"Nothing sold for {draft.periods(end - start)} from {draft.date(start)}, where about {amount(rate)} a "
            f"{panel.calendar.unit} is usual. It looks like {cause}."
        )
        action = "Left out of what the models learn from."
        periods = (end - max(start, panel.n_periods - draft.recent)) / draft.recent * panel.horizon
        if end <= panel.n_periods - draft.recent // 2:
            action, periods = (
                "The same days this year are forecast as open. If they are not, list them in data.events.",
                end - start,
            )
        draft.alert(by, row, start, kind, message, action, rate * periods)
