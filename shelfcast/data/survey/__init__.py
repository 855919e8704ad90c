"""Look at a sales file and propose the `data` section of a config, with a reason for each choice.

The order is: files, date, target, rows that are not sales, keys, and the roles of the other columns.
"""

from dataclasses import dataclass, replace

import polars as pl

from shelfcast.data.description import DataOptions
from shelfcast.data.distinct import distinct_days
from shelfcast.data.read import names, periods
from shelfcast.data.read.gather import Wanted, gather, period_columns
from shelfcast.data.read.numbers import read_numbers, rough
from shelfcast.data.read.outlier_dates import without_outlier_dates
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.reshape import name_columns, numbered_headers, reshape_sales
from shelfcast.data.read.sales import is_elsewhere, is_log, line_marks
from shelfcast.data.read.sources import scratch_folder
from shelfcast.data.read.table import OURS, ROW, Sheet, Table
from shelfcast.data.survey import rows
from shelfcast.data.survey.date_column import choose_date, holds_dates, year_columns
from shelfcast.data.survey.files import File, choose_side_files, open_files
from shelfcast.data.survey.keys import choose_keys, could_be_key
from shelfcast.data.survey.measures import choose_header_measure, choose_row_measure
from shelfcast.data.survey.proposal import Doubt, Proposal
from shelfcast.data.survey.roles import choose_roles
from shelfcast.data.survey.row_kinds import choose_row_kinds, choose_sign
from shelfcast.data.survey.target import choose_target

__all__ = ["Doubt", "Proposal", "survey"]

# More rows find rarer keys, and slow `init` on a large file.
_SAMPLE_ROWS = 1_500_000


def survey(options: DataOptions) -> Proposal:
    """What `options` sets explicitly is kept, and the rest is chosen."""
    proposal = Proposal(options)
    named = [getattr(options, key) for key in ("date", "target") if proposal.is_given(key)]
    with scratch_folder() as scratch:
        sheets, others = open_files([*options.keys, *options.date_parts, *named], scratch, proposal)
        if len(sheets) == 1 and sheets[0].name.startswith(prefix := f"{proposal.options.sales}#"):
            proposal.choose("sheet", [sheets[0].name.removeprefix(prefix)], "the sheet that holds a table of sales")
        table = _choose_date_and_target(_Source([name_columns(sheet) for sheet in sheets], proposal))
        _choose_series(table, others, proposal)
    return proposal


@dataclass
class _Source:
    """All the columns of the sales, as the choices so far shape them."""

    sheets: list[Sheet]
    proposal: Proposal
    _last: Table | None = None

    def read(self, is_shaped: bool = True) -> Table:
        """The files are read again only if their shape has changed. Columns that have a role carry its spelling."""
        options = self.proposal.options
        sheets = reshape_sales(self.sheets, Reading(options)) if is_shaped else self.sheets
        header = sheets[0].header
        wide = period_columns(sheets[0], options.date) if is_shaped else []
        stated = [name for name in self.proposal.taken() if names.candidates(name, header)]
        if is_shaped:
            needed = [*options.keys, options.date, *filter(None, [options.from_filename])]
            stated += [name for name in needed if name != options.from_subtotals]
            stated += [options.target] if "target" in options.model_fields_set else []
            stated += [name for name in (*options.known, *options.past) if not is_elsewhere(name, sheets, options)]
        taken = {*wide, *(n for name in stated for n in names.candidates(name, header))}
        others = [name for n, name in enumerate(header) if name and n not in taken and not name.startswith(OURS)]
        self.proposal.left_out |= {name: "two columns have this name" for name in others if others.count(name) > 1}
        others = [name for name in others if others.count(name) == 1 and name not in stated]
        last = self._last
        if not (last and set(stated) <= set(last.frame.columns) and all(map(_is_same, sheets, last.sheets))):
            wanted = Wanted(stated, others, options.date, options.target if wide else None)
            self._last = last = gather(sheets, wanted, Reading(options))
        return last


def _is_same(one: Sheet, other: Sheet) -> bool:
    return one.cells is other.cells and one.header == other.header


def _choose_date_and_target(source: _Source) -> Table:
    proposal, sheet = source.proposal, source.sheets[0]
    if any(sheet.measures):
        choose_header_measure(sheet, proposal)
    if headers := _period_headers(sheet, proposal):
        free = [name for name in ("date", "period", "period_date") if not names.candidates(name, sheet.header)]
        proposal.choose("date", free[0], f"{len(set(headers)):,} columns are headed by periods, from {headers[0]}")
        if "target" not in proposal.reasons:
            proposal.choose("target", "sales", "the figures under those periods")
    elif not proposal.is_given("date"):
        choose_date(source.read(is_shaped=False), proposal)
    # Until the target has a name, the rows can be neither counted nor stacked under it.
    is_made = proposal.options.count_rows or proposal.options.from_headers
    table = source.read(is_shaped=not is_made)
    marks = line_marks(table.frame.columns, proposal.taken(), proposal.options)
    choose_target(table, _spare(table, marks, proposal), marks, proposal)
    rows.choose_dates_filled_down(source.read(), proposal)
    table = source.read()
    choose_row_measure(table, _spare(table, marks, proposal), proposal)
    choose_row_kinds(table, _spare(table, marks, proposal), proposal)
    table = source.read() if "only_rows" in proposal.reasons else table
    choose_sign(table, proposal)
    return table


def _period_headers(sheet: Sheet, proposal: Proposal) -> list[str]:
    options = proposal.options
    if options.date_parts or (proposal.is_given("date") and names.candidates(options.date, sheet.header)):
        return []
    headers = numbered_headers(sheet) or [sheet.header[n] for n in period_columns(sheet, None)]
    if not headers or not all(len(cell) < 6 or cell.isdigit() or cell not in sheet.header for cell in headers):
        return headers
    # Short codes head the items of a table that has a row per date.
    labels = [name for name in sheet.header if name and name not in headers and sheet.header.count(name) == 1]
    head = gather([replace(sheet, cells=sheet.cells.head(200))], Wanted((), labels[:3]), Reading(options)).frame
    is_dated = any(holds_dates(column) and not names.says(column.name, "other date") for column in head)
    return [] if is_dated or (headers[0] not in sheet.header and year_columns(head)) else headers


def _spare(table: Table, marks: list[str], proposal: Proposal) -> list[str]:
    taken = (*proposal.taken(), *marks)
    return [name for name in table.frame.columns if name not in taken and not name.startswith(OURS)]


def _choose_series(table: Table, others: list[File], proposal: Proposal) -> None:
    options = proposal.options
    marks = line_marks(table.frame.columns, proposal.taken(), proposal.options)
    reading = Reading(options)
    kinds = [name for name in options.only_rows if name in table and name != options.target]
    rows.choose_refunds(table, [*_spare(table, marks, proposal), *kinds], proposal)
    spare = _spare(table, marks, proposal)
    has_keys = proposal.is_given("keys") or options.from_headers
    likely = (
        [key for key in options.keys if key in table]
        if has_keys
        else [name for name in spare if could_be_key(table, name, reading) and not _sums_up_row(table, name, options)]
    )
    table = without_outlier_dates(rows.with_dates(table, likely, marks, proposal), options.date, reading)
    table = table.with_columns(read_numbers(table, options.target, reading, pl.Float32, lenient=False))
    span = "{} to {}".format(*distinct_days(table[options.date])[[0, -1]])
    whole = table
    table, headings = rows.without_subtotals(_recent(table, options.date), likely, proposal)
    table, are_lines = choose_keys(table, likely, headings, proposal)
    # Whether each series has one row a month shows only once the keys are known.
    dated = (
        whole
        if set(proposal.options.keys) <= set(whole.frame.columns) and "subtotals" not in proposal.reasons
        else table
    )
    calendar, _ = periods.find_calendar(dated, Reading(proposal.options), is_log(whole, proposal.options))
    proposal.choose("frequency", calendar.frequency, f"the spacing of the dates, {span}; a coarser one sums them")
    if proposal.options.duplicates == "error":
        proposal.left_out |= dict.fromkeys(marks, "it is a time or a receipt's number")
    else:
        proposal.choose("line_id", marks, "the columns that tell one receipt from another")
    elsewhere = choose_side_files(others, table, proposal)
    choose_roles(table, [name for name in spare if name not in proposal.taken()], are_lines, proposal)
    for role, columns in elsewhere.items():
        if columns:
            reason = proposal.reasons.get(role, "from the files in covariates")
            proposal.choose(role, [*getattr(proposal.options, role), *columns], reason)
    if proposal.options.past:
        proposal.choose("summed", periods.summed_columns(proposal.options), "the other past columns are averaged")
    _choose_missing(table, are_lines, proposal)


def _sums_up_row(table: Table, name: str, options: DataOptions) -> bool:
    """A wide table's totals and averages tell its rows apart as well as any key does."""
    if not table.period_column or names.says(name, "id", "item", "store"):
        return False
    figures, sheet = rough(table[name]), table.sheets[0]
    if figures.count() < 0.9 * table[name].count():
        return False
    if min(names.candidates(name, sheet.header), default=0) > max(period_columns(sheet, options.date), default=0):
        return True
    sums = pl.DataFrame([rough(table[options.target]), table[ROW]]).select(pl.first().sum().over(ROW)).to_series()
    return ((sums - figures).abs() <= 0.01 * sums.abs()).sum() > 0.9 * figures.count()


def _recent(table: Table, date: str) -> Table:
    """Whole periods are kept, since the keys show in how rows repeat within one."""
    if table.frame.height <= _SAMPLE_ROWS:
        return table
    days = table[date].unique().sort()
    since = days[-min(len(days), max(60, len(days) * _SAMPLE_ROWS // table.frame.height))]
    return replace(table, frame=table.numbered().frame.filter(pl.col(date) >= since))


def _choose_missing(table: Table, are_lines: bool, proposal: Proposal) -> None:
    options = proposal.options
    sales, day = table[options.target].drop_nulls(), table[options.date]
    skips_weekdays = options.frequency == "daily" and day.dt.weekday().n_unique() < 7
    if are_lines or skips_weekdays or (sales == 0).sum() <= 0.005 * len(sales):
        proposal.choose("missing", "zero", "a period with no row sold nothing; write unknown if its sales were lost")
    else:
        proposal.choose("missing", "unknown", "the file writes its zeros, so a period with no row is not taken for one")
