"""A folder that holds different tables: which are the sales, and what each of the others can add."""

import glob
import os
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from shelfcast.data.read import columns, names
from shelfcast.data.read.gather import Wanted, gather, period_columns
from shelfcast.data.read.order_headers import order_number
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.repeats import has_repeats
from shelfcast.data.read.reshape import numbered_headers, reshape_side
from shelfcast.data.read.sales import dated_rows
from shelfcast.data.read.side import read_attributes, read_events
from shelfcast.data.read.sources import list_files, loose_files, open_sales, open_sheets
from shelfcast.data.read.table import Sheet, Table, spellings
from shelfcast.data.survey.date_column import holds_dates
from shelfcast.data.survey.keys import is_named
from shelfcast.data.survey.proposal import Proposal
from shelfcast.data.survey.ranking import UNITS, by_name
from shelfcast.data.survey.roles import is_outcome, is_plannable
from shelfcast.runtime.errors import InputError
from shelfcast.runtime.places import is_remote

_MOST_LABELS = 50


@dataclass(frozen=True)
class File:
    path: Path
    sheets: list[Sheet]

    @property
    def header(self) -> list[str]:
        return self.sheets[0].header


def open_files(stated: list[str], scratch: Path, proposal: Proposal) -> tuple[list[Sheet], list[File]]:
    """The sales, and the files that are something else."""
    options = proposal.options
    reading = Reading(options)
    source = options.sales if isinstance(options.sales, str) else ""
    is_local = source and ".xls" not in source and not is_remote(source)
    paths = loose_files(source) if is_local else []
    if len(paths) < 2 or options.order_headers:
        return open_sales(reading, scratch, stated), []
    files = [File(path, open_sheets(str(path), stated, reading, scratch, options.sheet)) for path in paths]
    layouts = {_labels(file): file for file in sorted(files, key=lambda file: file.path.stat().st_size)}
    if joined := _lines_and_orders(files, reading, proposal):
        return open_sales(Reading(proposal.options), scratch, stated), [
            file for file in files if file.path not in joined
        ]
    best = max(layouts.values(), key=lambda file: _as_sales(file, stated, reading)) if len(layouts) > 1 else files[0]
    figures = {name for name in _labels(best) if by_name(name) == max(map(by_name, _labels(best)))}

    def is_alike(file: File) -> bool:
        ours = _labels(best)
        theirs = _labels(file)
        return figures <= theirs and len(ours & theirs) >= 0.6 * len(ours | theirs)

    sales = [file for file in files if is_alike(file)]
    if len(sales) < len(files):
        pattern = _pattern([file.path for file in sales])
        proposal.options = options.model_copy(update={"sales": pattern})
        proposal.reasons["sales"] = f"of the {len(files)} files, the one kind that has dates and sales"
    return [sheet for file in sales for sheet in file.sheets], [file for file in files if not is_alike(file)]


def _lines_and_orders(files: list[File], reading: Reading, proposal: Proposal) -> list[Path]:
    """Undated quantities, and a dated table with one row for each of their order numbers."""
    for orders in files:
        lines = [file for file in files if file is not orders and _line_number(file, orders.header)]
        if not lines or any(_labels(file) == _labels(orders) for file in files if file is not orders):
            continue
        lines = [file for file in lines if _labels(file) == _labels(lines[0])]
        number = order_number(lines[0].header, orders.header) or ""
        if _dates_sales(lines[0], reading) or not _dates_sales(orders, reading):
            continue
        if gather(orders.sheets, Wanted([number]), reading)[number].drop_nulls().is_unique().all():
            proposal.options = proposal.options.model_copy(update={"sales": _pattern([file.path for file in lines])})
            proposal.reasons["sales"] = "the lines of the orders, with their quantities"
            proposal.choose("order_headers", str(orders.path), f"it dates each {number}")
            return [file.path for file in (orders, *lines)]
    return []


def _dates_sales(file: File, reading: Reading) -> bool:
    """A date of shipping or payment does not."""
    header = [name if not names.says(name, "other date") else "" for name in file.header]
    return _as_sales(File(file.path, [replace(file.sheets[0], header=header)]), [], reading)[1]


def _line_number(file: File, orders: list[str]) -> str | None:
    """The column that ties a file of items or quantities to a table that has no items."""
    has_lines = any(is_named(name, "item") or by_name(name) == UNITS for name in file.header)
    number = order_number(file.header, orders)
    is_order = number is not None and names.says(number, "receipt", "document", "sales")
    return number if is_order and has_lines and not any(is_named(n, "item") for n in orders) else None


def _labels(file: File) -> frozenset[str]:
    """The headers that are not periods."""
    periods = {*(file.header[n] for n in period_columns(file.sheets[0], None)), *numbered_headers(file.sheets[0])}
    return frozenset(name.casefold() for name in file.header if name not in periods)


def _as_sales(file: File, stated: list[str], reading: Reading) -> tuple[int, bool, float, int]:
    sheet = file.sheets[0]
    single = [name for name in sheet.header if name and sheet.header.count(name) == 1]
    is_wide = len(_labels(file)) < len(set(sheet.header)) - 2
    head = gather([replace(sheet, cells=sheet.cells.head(200))], Wanted((), single[:60]), reading).frame
    has_dates = is_wide or any(holds_dates(column) or names.is_just(column.name, "year", "week") for column in head)
    best_name = 4.0 if is_wide else min(4.0, max(map(by_name, single), default=0))
    return sum(bool(names.candidates(name, single)) for name in stated), has_dates, best_name, file.path.stat().st_size


def _pattern(paths: list[Path]) -> str:
    if len(paths) == 1:
        return str(paths[0])
    texts = list(map(str, paths))
    head = os.path.commonprefix(texts)  # noqa: RUF071
    tail = os.path.commonprefix([text[len(head) :][::-1] for text in texts])[::-1]  # noqa: RUF071
    folder = Path(head + "x").parent
    pattern = f"{folder}{os.sep}{glob.escape(head[len(str(folder)) + 1 :])}*{glob.escape(tail)}"
    if not any(path.parent != folder for path in paths) and list_files(pattern) == sorted(paths):
        return pattern
    listed = ", ".join(path.name for path in paths[:5])
    raise InputError(f"{folder}: the sales ({listed}) lie among other tables. Move them to a folder of their own.")


def choose_side_files(files: list[File], sales: Table, proposal: Proposal) -> dict[str, list[str]]:
    """Runs once the keys are chosen. Gives the known and past columns that come from other files."""
    roles: dict[str, list[str]] = {role: [] for role in ("attributes", "covariates", "events", "future")}
    added: dict[str, list[str]] = {"known": [], "past": []}
    used = list(sales.frame.columns)
    for file in files:
        if any(Path(path).resolve() == file.path.resolve() for path in proposal.options.side_files):
            continue
        try:
            chosen, new = _roles(file, sales, used, proposal)
        except InputError as error:
            chosen, new = [], {}
            proposal.left_out[file.path.name] = f"it cannot be joined: {error}".rstrip(".")
        # A second plan or list of events has no setting to go to.
        is_taken = [role in ("events", "future") and bool(roles[role]) for role in chosen]
        for role, taken in zip(chosen, is_taken, strict=True):
            if not taken and not proposal.is_given(role):
                roles[role].append(str(file.path))
        for role, columns_ in new.items():
            used += columns_
            if role in added and not proposal.is_given("covariates"):
                added["past" if any(is_taken) else role] += columns_
        _warn_of_order_lines(file, sales, proposal)
        if not any(str(file.path) in paths for paths in roles.values()):
            proposal.left_out.setdefault(file.path.name, "it adds no column that joins on the keys and date")
    reasons = {
        "attributes": "a row for each store or item",
        "covariates": "more columns for each date",
        "events": "dates and their events",
        "future": "it goes on past the last sale",
    }
    for role, paths in roles.items():
        if paths:
            proposal.choose(role, paths if role in ("attributes", "covariates") else paths[0], reasons[role])
    if roles["attributes"] or roles["future"]:
        proposal.choose("new_items", False, "write true to forecast series that only those files list")
    return added


def _warn_of_order_lines(file: File, sales: Table, proposal: Proposal) -> None:
    is_joined = proposal.options.order_headers is not None
    if not is_joined and (number := _line_number(file, sales.sheets[0].header)):
        proposal.warnings.append(
            f"{file.path.name} has lines for each '{number}', which are not read. To forecast them, give that "
            "file to init, with --set data.order_headers=FILE for the one file that dates the orders."
        )


def _roles(file: File, sales: Table, used: list[str], proposal: Proposal) -> tuple[list[str], dict[str, list[str]]]:
    """The settings that should name a file, and its new columns by role."""
    options, header = proposal.options, file.header
    reading = Reading(options)
    keys = [key for key in options.keys if names.candidates(key, header)]
    new = [name for name in header if name and header.count(name) == 1 and not names.candidates(name, used)]
    if names.candidates(options.target, header):
        return [], {}
    if not keys and names.candidates("event", header) and names.candidates("date", header):
        read_events(file.sheets, reading)
        return ["events"], {}
    if not all(names.candidates(name, header) for name in options.date_parts or [options.date]):
        if not keys or not new or len(keys) + len(new) < len(list(filter(None, header))):
            return [], {}
        read_attributes(file.sheets, {key: spellings(sales[key]) for key in keys}, reading)
        return ["attributes"], {"static": new}
    table = gather(reshape_side(file.sheets, reading), Wanted([options.date, *keys], new), reading)
    table = dated_rows(table, keys, None, [], reading)
    if any(table[key].has_nulls() for key in keys) or has_repeats(table.frame, [*keys, options.date]):
        raise InputError(f"it does not have one row for each {' and '.join([*keys, options.date])}")
    last_sale = sales.frame.filter(pl.col(options.target).is_not_null())[options.date].max()
    goes_on = (table[options.date] > last_sale).any()
    goes_back = (table[options.date] <= last_sale).any()
    usable = [name for name in new if goes_back and _is_covariate(table, name, reading)]
    proposal.left_out |= {
        f"{name} of {file.path.name}": "it is no covariate" for name in new if goes_back and name not in usable
    }
    known = [name for name in usable if goes_on and is_plannable(name) and not is_outcome(name)]
    plans = goes_on and (known or any(is_plannable(name) and names.candidates(name, used) for name in header))
    chosen = [role for role, fits in (("covariates", usable), ("future", plans)) if fits]
    return chosen, {"known": known, "past": [name for name in usable if name not in known]}


def _is_covariate(table: Table, name: str, reading: Reading) -> bool:
    kind = columns.kind_of(table, name, reading)
    is_calendar = names.says(name, "date", "year", "month", "week", "weekday") and not is_plannable(name)
    if kind == "date" or is_calendar or names.says(name, "id", "row number") or not table[name].count():
        return False
    return columns.read_covariate(table, name, kind, reading).n_unique() <= _MOST_LABELS or kind != "text"
