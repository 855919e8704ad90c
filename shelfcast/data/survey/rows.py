"""Rows that are not plain sales: undated ones, subtotals, refunds and cancelled orders."""

from dataclasses import replace

import polars as pl

from shelfcast.data.read import ids, names
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.refunds import find_refunds, labels_saying
from shelfcast.data.read.sales import dated_rows, is_undated
from shelfcast.data.read.subtotals import find_subtotals
from shelfcast.data.read.table import ROW, Table
from shelfcast.data.survey import values
from shelfcast.data.survey.keys import is_named
from shelfcast.data.survey.proposal import Proposal, free_name

# More undated rows than this share are no accident of the export, and the user should look at them.
_FEW_UNDATED = 0.05


def choose_dates_filled_down(table: Table, proposal: Proposal) -> None:
    """A shop platform may date only an order's first line, and a report only the first row of each day."""
    date, target = table[proposal.options.date], table[proposal.options.target]
    undated = is_undated(date)
    if table.period_column or not (blank := undated & target.is_not_null()).any() or undated[0]:
        return
    written = date.filter(~undated)
    is_merged = blank.sum() >= 0.3 * len(date) and (written != written.shift()).fill_null(True).all()
    # A column that changes with nearly every dated row, and never with an undated one, numbers the orders.
    orders = [column for column in table.frame if column.n_unique() > 0.8 * len(written)]
    if is_merged or any((column == column.shift()).filter(blank).fill_null(False).all() for column in orders):
        proposal.choose("undated_rows", "fill_down", "the date is written only in the first row of its group")


def with_dates(table: Table, likely: list[str], marks: list[str], proposal: Proposal) -> Table:
    options = proposal.options
    is_settled = "undated_rows" in options.model_fields_set
    lenient = options if is_settled else options.model_copy(update={"undated_rows": "drop"})
    reading = Reading(lenient)
    dated = dated_rows(table, likely, options.target, marks, reading)
    count = sum(notice.count for notice in reading.notices if notice.code == "undated_rows")
    if count and not is_settled:
        if count > max(2, _FEW_UNDATED * table.frame.height):
            return dated_rows(table, likely, options.target, marks, Reading(options))
        proposal.choose("undated_rows", "drop", f"{count:,} rows have no date")
    return dated


def without_subtotals(table: Table, likely: list[str], proposal: Proposal) -> tuple[Table, list[str]]:
    """Also gives the key that only the subtotal rows name, if the other rows need one."""
    options, table = proposal.options, table.numbered()
    labels = [name for name in likely if name in table and table[name].n_unique() < table.frame.height / 2]
    if not labels or (proposal.is_given("subtotals") and options.subtotals != "drop"):
        return table, []
    subtotals = find_subtotals(table, labels, options.date, options.target)
    if not subtotals.rows.any():
        return table, []
    count, first = subtotals.describe(table, labels)
    proposal.choose("subtotals", "drop", f"{count:,} rows are the sum of other rows, such as {first}")
    headings = [name for name in labels if table[name].filter(~subtotals.rows).count() == 0]
    table = table.with_columns(subtotals.groups.cast(pl.Categorical), subtotals.rows.alias(ROW + "sum"))
    frame = table.in_file_order().frame.with_columns(pl.col(headings).forward_fill()).filter(~pl.col(ROW + "sum"))
    if any(frame[name].n_unique() > 1 for name in headings):
        proposal.choose("blank_keys", "fill_down", "a key is written only in the row that heads its group")
    groups, frame = frame[subtotals.groups.name], frame.drop(subtotals.groups.name, ROW + "sum")
    if (
        not table.period_column
        or groups.n_unique() < 2
        or frame.select(*labels, options.date).n_unique() == frame.height
    ):
        return replace(table, frame=frame), []
    key = free_name(table, "group", "heading")
    if not proposal.is_given("keys"):
        proposal.choose("from_subtotals", key, "the same labels come back under each subtotal")
    return replace(table, frame=frame.with_columns(groups.fill_null(ids.BLANK).alias(key))), [key]


def choose_refunds(table: Table, spare: list[str], proposal: Proposal) -> None:
    if table.period_column or proposal.options.from_headers:
        return
    if refunds := find_refunds(table.frame, proposal.options.target, spare):
        proposal.choose("return_rows", refunds, "these lines undo a sale, though their quantity is positive")
        proposal.doubt("Are these rows refunds, to be subtracted from sales?", "return_rows", [{}])
        if not proposal.options.return_rows:
            proposal.choose("ignore", list(refunds), "its rows are not refunds")
    statuses = [name for name in spare if name not in refunds]
    unsold = {name: labels for name in statuses if (labels := _never_sold(table, name))}
    # A status that only an order's first line has would take out that line alone.
    most_blank = table.frame.height * (1 if proposal.options.undated_rows == "fill_down" else 0.02)
    whole = {name: labels for name, labels in unsold.items() if table[name].null_count() <= most_blank}
    undone = {name: labels for name in statuses if (labels := labels_saying(table[name], "undone"))}
    if whole:
        proposal.choose("skip_rows", whole, "these orders did not become sales")
        proposal.doubt("Leave out the orders that did not become sales?", "skip_rows", [{}])
    elif unsold or undone:
        question = "Orders that were cancelled or returned count as demand. Leave them out?"
        proposal.doubt(question, "skip_rows", [undone | unsold])


def _never_sold(table: Table, name: str) -> list[str]:
    """Draft is also a kind of beer, which then goes with the item."""
    column, drafts = table[name], labels_saying(table[name], "unsold")
    items = [table[other] for other in table.frame.columns if drafts and is_named(other, "item")]
    is_group = names.says(name, "group") and not names.says(name, "kind")
    is_product = is_group or any(values.is_fixed_by(column, item) for item in items)
    return [*labels_saying(column, "cancelled"), *([] if is_product else drafts)]
