"""Look at a sales file and propose the `data` section of a config, with a reason for each choice."""

from dataclasses import replace

import polars as pl

from shelfcast.data.distinct import distinct_days
from shelfcast.data.options import DataOptions
from shelfcast.data.read import names, periods
from shelfcast.data.read.gather import Wanted, gather, period_columns
from shelfcast.data.read.numbers import read_numbers
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.repeats import LINE
from shelfcast.data.read.sales import dated_rows, line_marks
from shelfcast.data.read.sources import open_sales, scratch_folder
from shelfcast.data.read.strays import without_strays
from shelfcast.data.read.table import ROW, Sheet, Table
from shelfcast.data.survey.axes import choose_date, choose_target
from shelfcast.data.survey.keys import choose_keys, could_be_key
from shelfcast.data.survey.proposal import Proposal
from shelfcast.data.survey.roles import choose_roles

__all__ = ["Proposal", "survey"]

_SAMPLE_ROWS = 1_500_000


def survey(options: DataOptions) -> Proposal:
    """What `options` sets explicitly is kept, and the rest is chosen."""
    proposal = Proposal(options)
    with scratch_folder() as scratch:
        stated = [*options.keys, *(getattr(options, key) for key in ("date", "target") if proposal.is_given(key))]
        sheets = open_sales(Reading(options), scratch, stated)
        table = _all_columns(sheets, proposal, stated)
    if len(sheets) == 1 and sheets[0].name.startswith(f"{options.sales}#"):
        proposal.choose(
            "sheet", [sheets[0].name.removeprefix(f"{options.sales}#")], "the sheet that holds a table of sales"
        )
    marks = line_marks(table.frame.columns, proposal.taken())
    target = proposal.options.target if table.period_column else choose_target(table, marks, proposal)
    reading = Reading(proposal.options)
    spare = [name for name in table.frame.columns if name not in (*proposal.taken(), *marks, ROW)]
    likely = (
        options.keys if proposal.is_given("keys") else [name for name in spare if could_be_key(table, name, reading)]
    )
    table = without_strays(dated_rows(table, likely, target, marks, reading), proposal.options.date, reading)
    table = table.with_columns(read_numbers(table, target, reading, pl.Float32, lenient=False))
    calendar, _ = periods.find_calendar(table, reading, is_log=LINE in table)
    span = "{} to {}".format(*distinct_days(table[proposal.options.date])[[0, -1]])
    proposal.choose("frequency", calendar.frequency, f"the spacing of the dates, {span}; a coarser one sums them")
    table = _recent(table, proposal.options.date)
    table, is_log = choose_keys(table, likely, proposal)
    proposal.left_out |= dict.fromkeys(marks, "it tells one receipt from another")
    choose_roles(table, [name for name in spare if name not in proposal.taken()], is_log, proposal)
    _choose_missing(table, is_log, proposal)
    return proposal


def _all_columns(sheets: list[Sheet], proposal: Proposal, stated: list[str]) -> Table:
    """Also settles the date. Columns that the user has named carry the user's spelling."""
    header, options = sheets[0].header, proposal.options
    wide = period_columns(sheets[0], options.date if proposal.is_given("date") else None)
    stated = [*stated, *options.known, *options.past, *options.static, *filter(None, [options.in_stock])]
    taken = {*wide, *(n for name in stated for n in names.candidates(name, header))}
    others = [name for n, name in enumerate(header) if name and n not in taken]
    proposal.left_out |= {name: "two columns have this name" for name in others if others.count(name) > 1}
    others = [name for name in others if name not in proposal.left_out]
    if wide:
        free = [name for name in ("date", "period", "period_date") if not names.candidates(name, header)]
        proposal.choose("date", free[0], f"{len(wide):,} columns are headed by dates, from {header[wide[0]]}")
        proposal.choose("target", "sales", "the figures under those dates")
        stated += [proposal.options.date, proposal.options.target]
        others = [name for name in others if name not in stated]

    def read() -> Table:
        now = proposal.options
        required = [*stated, *filter(None, [now.from_filename])]
        wanted = Wanted(required, others, now.date, now.target if wide else None)
        return gather(sheets, wanted, Reading(now))

    table = read()
    if not wide and not proposal.is_given("date"):
        choose_date(table, proposal)
    return table if proposal.options.from_filename in (None, *table.frame.columns) else read()


def _recent(table: Table, date: str) -> Table:
    """Whole periods are kept, since the keys show in how rows repeat within one."""
    if table.frame.height <= _SAMPLE_ROWS:
        return table
    days = table[date].unique().sort()
    since = days[-min(len(days), max(60, len(days) * _SAMPLE_ROWS // table.frame.height))]
    return replace(table, frame=table.numbered().frame.filter(pl.col(date) >= since))


def _choose_missing(table: Table, is_log: bool, proposal: Proposal) -> None:
    options = proposal.options
    sales, day = table[options.target].drop_nulls(), table[options.date]
    skips_weekdays = options.frequency == "daily" and day.dt.weekday().n_unique() < 7
    if is_log or skips_weekdays or (sales == 0).sum() <= 0.005 * len(sales):
        proposal.choose("missing", "zero", "a period with no row sold nothing; write unknown if its sales were lost")
    else:
        proposal.choose("missing", "unknown", "the file writes its zeros, so a period with no row is not taken for one")
