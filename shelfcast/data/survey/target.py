"""Which figures are the sales: one column, a column per series, or the number of rows."""

import polars as pl

from shelfcast.data.read import names
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.table import Table
from shelfcast.data.survey import values
from shelfcast.data.survey.date_column import no_such_column
from shelfcast.data.survey.keys import is_item_or_store, is_named
from shelfcast.data.survey.proposal import Proposal, free_name
from shelfcast.data.survey.ranking import MONEY, SALES, UNITS, UNKNOWN, Ranking, by_name, rank
from shelfcast.data.survey.series_columns import choose_series_columns


def choose_target(table: Table, spare: list[str], marks: list[str], proposal: Proposal) -> None:
    options, frame = proposal.options, values.sample(table.frame)
    if options.count_rows or options.from_headers:
        proposal.choose("target", free_name(table, "units", "sales"), "a name for the figures")
    if "target" in proposal.options.model_fields_set:
        return
    figures = values.figures(frame, spare, Reading(options))
    labels = [name for name in spare if name not in figures.columns or is_item_or_store(name)]
    named = [frame[name] for name in (*options.keys, *labels) if is_item_or_store(name)]
    days = [frame[options.date]] if options.date in frame.columns else []
    ranking = rank(figures, [*named, *days])
    has_marks = bool(marks) and not (days and days[0].n_unique() == frame.height)
    is_timed = has_marks or (bool(days) and _has_times(table[options.date]))
    # A table of hours has few times of day, and no receipts.
    has_receipts = has_marks and any(frame[mark].n_unique() > 24 for mark in marks)
    is_table = bool(days) and not has_receipts and not _has_times(table[options.date])
    if is_table and choose_series_columns(table, figures, labels, marks, ranking, proposal):
        return
    codes = [name for name in spare if name in labels or (names.says(name, "id") and not by_name(name))]
    has_lines = (
        bool(marks)
        or is_timed
        or any(names.says(name, "person") for name in codes)
        or _repeat(table, codes, options.date)
    )
    if has_lines and not proposal.is_given("count_rows") and _has_no_quantity(frame, figures, labels, ranking):
        proposal.choose("target", free_name(table, "units", "sales"), "a name for the count of rows")
        proposal.choose("count_rows", True, "the rows are single sales, and no column gives their quantity")
        others = [name for name, score in ranking.scores.items() if score > 1][:3]
        proposal.doubt("Are the rows counted, or does a column hold the sales?", "target", others)
        return
    if not ranking.scores or by_name(ranking.best) < UNKNOWN:
        raise no_such_column(table, "sales figures", "target")
    proposal.choose("target", ranking.best, ranking.reason)
    differing = [name for name in ranking.rivals if not figures[name].equals(figures[ranking.best])]
    if by_name(ranking.best) < UNITS:
        differing += [
            name
            for name in ranking.scores
            if name not in (ranking.best, *differing) and names.says(name, "units") and not names.says(name, "price")
        ][:2]
    proposal.doubt("Which column holds the sales to forecast?", "target", differing)
    if has_lines and by_name(ranking.best) < SALES and ranking.best not in ranking.behind.values():
        proposal.doubt("No column gives units. Count each row as one unit instead?", "count_rows", [True])


def _has_times(dates: pl.Series) -> bool:
    """More times of day than a table of hours has."""
    return dates.head(200).cast(pl.String).str.extract(r"(\d\d?:\d\d)").n_unique() > 24


def _repeat(table: Table, labels: list[str], date: str) -> bool:
    """Whether rows share their day and every label."""
    if date not in table or table.frame.is_empty():
        return False
    return table.frame.select(date, *labels).n_unique() < 0.97 * table.frame.height


def _has_no_quantity(frame: pl.DataFrame, figures: pl.DataFrame, labels: list[str], ranking: Ranking) -> bool:
    """The best column is no count, or is money that is one item's price in every row."""
    if not ranking.scores or by_name(ranking.best) < UNKNOWN:
        return True
    best = figures[ranking.best]
    if by_name(best.name) == UNITS or best.name in ranking.behind.values():
        return False
    is_price = any(values.is_nearly_fixed_by(best, frame[name]) for name in labels if not is_named(name, "store"))
    if by_name(best.name) > UNKNOWN:
        return is_price and not (values.is_whole(best) and by_name(best.name) != MONEY)
    # A number that has no name is a code if it is never small.
    return is_price or (values.is_whole(best) and (best >= 1000).all() and best.n_unique() < 0.8 * len(best))
