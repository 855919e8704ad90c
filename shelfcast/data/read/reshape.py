"""Sheets as a system exports them → Sheets with a column for each key, the date and the target.

Every step is lazy and keeps each row's place in its file, so that whole files and partitions are read alike.
"""

import re
from collections import Counter
from dataclasses import replace
from datetime import date

import polars as pl

from shelfcast.data.description import DataOptions
from shelfcast.data.read import names, period_labels
from shelfcast.data.read.date_text import is_month_name
from shelfcast.data.read.gather import collect, no_column, period_columns
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.row_filters import fill_dates_down, filter_rows
from shelfcast.data.read.table import OVERFLOW, ROW, Sheet, plain
from shelfcast.runtime.errors import InputError, suggest

_HEAD = 200
# Fewer numbered headers, such as `P1` and `P2`, are as likely to be products.
_LEAST_NUMBERED = 5
_PARTS = ("day", "week", "quarter", "month", "period", "year")


def reshape_sales(sheets: list[Sheet], reading: Reading) -> list[Sheet]:
    options = reading.options
    sheets = [one_measure(name_columns(sheet), options.target) for sheet in sheets]
    if options.undated_rows == "fill_down":
        sheets = fill_dates_down(sheets, reading)
    sheets = filter_rows(sheets, reading)
    if options.count_rows:
        sheets = [sheet.with_column(options.target, pl.lit(1, pl.UInt8)) for sheet in sheets]
    if options.from_headers:
        sheets = [_unpivot_series(sheet, options) for sheet in sheets]
    if options.date_parts:
        sheets = [_join_date_parts(sheet, options) for sheet in sheets]
    return date_numbered_periods(sheets, reading)


def reshape_side(sheets: list[Sheet], reading: Reading) -> list[Sheet]:
    """A file beside the sales may give its dates as they do, or as plain dates."""
    options = reading.options
    if options.date_parts and all(names.candidates(part, sheets[0].header) for part in options.date_parts):
        sheets = [_join_date_parts(sheet, options) for sheet in sheets]
    return date_numbered_periods(sheets, reading) if reading.numbering else sheets


def name_columns(sheet: Sheet) -> Sheet:
    """By its place, where its header does not tell it apart: `column_1` if blank, `Plant (2)` if repeated."""
    header = list(sheet.header)
    uses = Counter(sheet.header)
    if all(header) and len(uses) == len(header):
        return sheet
    for n, cell in enumerate(header[: min(period_columns(sheet, None), default=len(header))]):
        if not cell or (uses[cell] > 1 and not any(sheet.measures[n : n + 1])):
            header[n] = f"{cell} ({n + 1})" if cell else f"column_{n + 1}"
    return replace(sheet, header=header)


def one_measure(sheet: Sheet, target: str) -> Sheet:
    """Under two header rows, only the target's columns keep their period."""
    measures = [name for name in dict.fromkeys(sheet.measures) if name]
    if len(measures) < 2:
        return sheet
    if not (chosen := names.candidates(target, measures)):
        hint = suggest(target, measures)
        raise InputError(f"{sheet.name}: each period has several figures, but no '{target}' (data.target). {hint}")
    kept = ("", measures[chosen[0]])
    header = [cell if measure in kept else "" for cell, measure in zip(sheet.header, sheet.measures, strict=True)]
    return replace(sheet, header=header, measures=[])


def series_columns(sheet: Sheet, options: DataOptions) -> list[int]:
    """With `from_headers`: the columns that have no other role."""
    roles = [*options.keys, options.date, *options.date_parts, *options.known, *options.past, *options.static]
    roles += [*options.ignore, *options.only_rows, *options.skip_rows, *options.return_rows, options.in_stock or ""]
    taken = {n for name in roles if name for n in names.candidates(name, sheet.header)}
    return [
        n
        for n, cell in enumerate(sheet.header)
        if n not in taken and cell.isprintable() and cell and not re.search(names.BARE_TOTAL, cell)
    ]


def _unpivot_series(sheet: Sheet, options: DataOptions) -> Sheet:
    positions = series_columns(sheet, options)
    sheet = sheet.numbered()
    if not positions:
        raise InputError(f"{sheet.name}: every column has a role, so none is left for data.from_headers. Remove it.")
    labels = [sheet.header[n] for n in positions]
    others = [n for n in range(len(sheet.header)) if n not in positions]
    index = {ROW: pl.col(ROW)} | {str(place): sheet.column(n) for place, n in enumerate(others)}
    overflow = [OVERFLOW] if OVERFLOW in sheet.cells.collect_schema() else []
    values = {f"v{n}": column for n, column in zip(positions, sheet.alike(positions), strict=True)}
    key = str(len(others))
    figure = str(len(others) + 1)
    long = sheet.cells.select(*overflow, **index, **values).unpivot(
        list(values), index=[*index, *overflow], variable_name=key, value_name=figure
    )
    named = pl.col(key).replace_strict(list(values), labels, return_dtype=pl.String)
    cells = long.filter(pl.col(figure).is_not_null()).select(*index, named, figure, *overflow)
    header = [*(sheet.header[n] for n in others), str(options.from_headers), options.target]
    return replace(sheet, header=header, cells=cells.sort(ROW, maintain_order=True))


def part_kind(name: str) -> str | None:
    """`month` for `Month` and `MONTH_ID`; `week` for `Week of year`."""
    return None if names.says(name, "weekday") else next((kind for kind in _PARTS if names.says(name, kind)), None)


def _join_date_parts(sheet: Sheet, options: DataOptions) -> Sheet:
    cells: dict[str, pl.Expr] = {}
    for name, usual in zip(options.date_parts, ("year", "month", "day"), strict=False):
        if (position := names.find(name, sheet.header, sheet.name)) is None:
            raise no_column(sheet, name)
        text = plain(sheet.column(position)).replace("", None)
        cells[part_kind(name) or usual] = text.forward_fill() if options.blank_keys == "fill_down" else text
    if "year" not in cells or len(cells) < len(options.date_parts) or cells.keys() == {"year", "day"}:
        raise InputError("data.date: give the year's column, then the month's, week's or quarter's, then any day's.")

    def number(kind: str) -> pl.Expr:
        return pl.coalesce(cells[kind].str.extract(r"(\d+)\D*$"), cells[kind])

    year = pl.coalesce(cells["year"].str.extract(r"(\d{4})"), "20" + cells["year"].str.extract(r"^\D*(\d\d)\b"))
    says_fiscal = any(names.says(name, "fiscal") for name in options.date_parts)
    is_fiscal = cells["year"].str.contains("(?i)fy") | says_fiscal
    prefix = pl.when(is_fiscal).then(pl.lit("FY")).otherwise(pl.lit(""))
    if "week" in cells:
        label = pl.format("{}{}-W{}", prefix, year, number("week"))
    elif "month" not in cells and "period" not in cells:
        label = pl.format("{}-Q{}", year, number("quarter"))
    else:
        kind = "month" if "month" in cells else "period"
        month = pl.coalesce(cells[kind].str.extract(r"(\d+)"), cells[kind])
        label = pl.format("{}-{}", year, month)
        if "day" in cells:
            label = pl.format("{}-{}", label, number("day"))
        else:
            is_period = is_fiscal | cells[kind].str.contains(r"(?i)^p\D*\d")
            label = pl.when(is_period).then(pl.format("{}{}-P{}", prefix, year, month)).otherwise(label)
    # What is not a date stays as it is written, for a message to quote or a total to be known by.
    written = pl.concat_str(list(cells.values()), separator=" ", ignore_nulls=True)
    return sheet.with_column(options.date, pl.coalesce(label, written))


def date_numbered_periods(sheets: list[Sheet], reading: Reading) -> list[Sheet]:
    """Labels such as `d_1` and `202213` become dates, in the date column or in the header."""
    name = reading.options.date
    if not all(names.candidates(name, sheet.header) for sheet in sheets):
        sheets = [_months_counted(sheet) for sheet in sheets]
        labels = {cell for sheet in sheets for cell in numbered_headers(sheet)}
        dates = period_labels.dates_of(labels, "", f"the header of {sheets[0].name}", reading)
        return [replace(sheet, header=[str(dates.get(cell, cell)) for cell in sheet.header]) for sheet in sheets]
    position = [names.find(name, sheet.header, sheet.name) or 0 for sheet in sheets]
    if not _may_be_numbered(sheets[0], position[0]):
        return sheets
    columns = [plain(sheet.column(n)) for sheet, n in zip(sheets, position, strict=True)]
    distinct = [collect(s, s.cells.select(column.unique())) for s, column in zip(sheets, columns, strict=True)]
    labels = {text for frame in distinct for text in frame.to_series().drop_nulls()}
    dates = period_labels.dates_of(labels, name, f"'{name}' of {sheets[0].name}", reading)
    if not dates:
        return sheets
    spelled = {text: date.isoformat(day) for text, day in dates.items()}
    return [
        sheet.with_column(sheet.header[n], column.replace(spelled))
        for sheet, n, column in zip(sheets, position, columns, strict=True)
    ]


def _months_counted(sheet: Sheet) -> Sheet:
    """Months with no year count on from the first, since a fiscal year runs past December."""
    places = [n for n, cell in enumerate(sheet.header) if is_month_name(cell) or re.fullmatch(r"\d\d? ?[月월]", cell)]
    counted = {n: f"month {number}" for number, n in enumerate(places, 1) if len(places) >= _LEAST_NUMBERED}
    return replace(sheet, header=[counted.get(n, cell) for n, cell in enumerate(sheet.header)])


def numbered_headers(sheet: Sheet) -> list[str]:
    sheet = _months_counted(sheet)
    labels = [cell for cell in sheet.header if period_labels.is_label(cell)]
    bare = [cell for cell in sheet.header if re.fullmatch(r"\d{1,4}", cell)]
    if len(labels) >= _LEAST_NUMBERED or (len(labels) > 1 and re.search(r"\d{4}|(?i:fy)", labels[0])):
        return labels
    return bare if len(bare) >= _LEAST_NUMBERED and int(bare[-1]) - int(bare[0]) == len(bare) - 1 else []


def _may_be_numbered(sheet: Sheet, position: int) -> bool:
    """The first rows tell, so that a column of plain dates is not read twice."""
    head = collect(sheet, sheet.cells.head(_HEAD).select(sheet.column(position))).to_series()
    if head.dtype.is_temporal() or head.dtype.is_nested() or head.dtype in (pl.Binary, pl.Object):
        return False
    texts = head.to_frame("text").select(plain(pl.col("text")).unique().drop_nulls()).to_series()
    return any(period_labels.is_label(text) or re.fullmatch(r"\d{1,4}", text) for text in texts)
