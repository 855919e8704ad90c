"""Excel and OpenDocument workbooks → Sheets. Every cell is read as text, so that none is lost to a guessed type."""

import re
import zipfile
from collections.abc import Sequence
from pathlib import Path

import fastexcel
import polars as pl

from shelfcast.data import limits
from shelfcast.data.read import names
from shelfcast.data.read.date_text import looks_like_dates
from shelfcast.data.read.header import HEAD_ROWS, find_header
from shelfcast.data.read.numbers import is_number
from shelfcast.data.read.period_labels import is_label
from shelfcast.data.read.reading import SettingNeeded
from shelfcast.data.read.table import Sheet, exact
from shelfcast.runtime.errors import InputError, suggest

_DIMENSION = re.compile(rb'<dimension ref="(?:\w+:)?([A-Z]+)(\d+)"')


def open_workbook(path: Path, name: str, expected: Sequence[str], chosen: Sequence[str]) -> list[Sheet]:
    """The chosen sheets, or else the only one that can be meant."""
    if zipfile.is_zipfile(path):
        _check_size(path, name)
    try:
        # From bytes, since a path would be opened by its extension.
        book = fastexcel.read_excel(path.read_bytes())
        titles = [_title(title, book.sheet_names, name) for title in chosen] or book.sheet_names
        sheets = {title: _sheet(book, title, name, expected, bool(chosen)) for title in titles}
    except fastexcel.FastExcelError as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"{name}: is damaged or has a password ({reason}). Save it again as xlsx or CSV.") from None
    filled = {title: sheet for title, sheet in sheets.items() if sheet is not None}
    if not filled:
        raise InputError(f"{name}: is empty from row 1. Export it again.")
    return list(filled.values()) if chosen else [_likeliest(filled, name, expected)]


def _title(wanted: str, titles: list[str], name: str) -> str:
    if not (positions := names.candidates(wanted, titles)):
        raise InputError(f"{name}: has no sheet '{wanted}' (data.sheet). {suggest(wanted, titles)}")
    return titles[positions[0]]


def _sheet(book: fastexcel.ExcelReader, title: str, name: str, expected: Sequence[str], chosen: bool) -> Sheet | None:
    loaded = book.load_sheet(title, header_row=None, skip_rows=0, dtypes="string")
    if not loaded.width or not (chosen or loaded.visible == "visible"):
        return None
    batch, errors = loaded.to_arrow_with_errors()
    cells = pl.DataFrame(batch)
    cells.columns = [str(n) for n in range(cells.width)]
    # A formula's error arrives as an empty cell, which would pass for an unknown value.
    failed: dict[int, dict[int, str]] = {}
    for error in errors.errors if errors else []:
        row, column = error.offset_position
        failed.setdefault(column, {})[row] = "#N/A" if "(NA)" in error.detail else "#ERROR!"
    cells = cells.with_columns(
        cells[str(column)].scatter(list(rows), list(rows.values())) for column, rows in failed.items()
    )
    if cells.select(pl.any_horizontal(pl.all().str.contains(r"\d[.,]\d{3}\D*$").any())).item():
        cells = _with_exact_numbers(cells, book, title)
    head = cells.head(HEAD_ROWS).rows()
    if not any(cell and cell.strip() for row in head for cell in row):
        return None
    source = f"{name}#{title}" if len(book.sheet_names) > 1 else name
    top = find_header(source, head, expected)
    return Sheet(source, top.names, cells.slice(top.position + 1).lazy(), top.position + 2, measures=top.measures)


def _with_exact_numbers(cells: pl.DataFrame, book: fastexcel.ExcelReader, title: str) -> pl.DataFrame:
    """The number 1.125 and the text 1.125 read alike as text. As booleans, only the number reads at all."""
    typed = pl.DataFrame(book.load_sheet(title, header_row=None, skip_rows=0, dtypes="boolean").to_arrow())
    return cells.with_columns(
        pl.when(flags.is_not_null()).then(exact(pl.col(name))).otherwise(pl.col(name)).alias(name)
        for name, flags in zip(cells.columns, typed, strict=True)
    )


def _likeliest(sheets: dict[str, Sheet], name: str, expected: Sequence[str]) -> Sheet:
    def merit(sheet: Sheet) -> tuple[int, bool, bool, bool, bool]:
        n_expected = sum(bool(names.candidates(column, sheet.header)) for column in expected)
        head = sheet.cells.head(HEAD_ROWS).collect()
        if n_expected:
            return n_expected, head.width > 1 and head.height > 0, False, False, False
        columns = [column.drop_nulls() for column in head]
        is_wide = _dates(pl.Series(sheet.header, dtype=pl.String)) > 2
        has_dates = is_wide or any(_dates(column) > max(2, len(column) / 2) for column in columns)
        has_dates |= any(names.is_just(cell, "year", "week", "month") for cell in sheet.header)
        has_figures = any(is_number(column).sum() > len(column) / 2 for column in columns)
        says_sales = is_wide or any(names.says(cell, "units", "sales", "money") for cell in sheet.header)
        return 0, head.width > 1 and head.height > 0, has_dates, has_figures, says_sales

    merits = {title: merit(sheet) for title, sheet in sheets.items()}
    best = [title for title in sheets if merits[title] == max(merits.values())]
    if len(best) > 1:
        best.sort(key=lambda title: -sheets[title].cells.select(pl.len()).collect().item())
        raise SettingNeeded(
            f"{name}: the sheets {', '.join(best)} could each be meant. For sales, set data.sheet to one or to a "
            f"list, as in --set 'data.sheet={best[0]}'. For another file, write '{Path(name).name}#{best[0]}'.",
            "sheet",
            best,
        )
    return sheets[best[0]]


def _dates(cells: pl.Series) -> int:
    """How many cells are dates. A workbook spells its real dates out, so five digits are an id or an amount."""
    cells = cells.filter(~cells.str.contains(r"^\d{5}([.,]|$)"))
    return sum(is_date or is_label(cell) for cell, is_date in zip(cells, looks_like_dates(cells), strict=True))


def _check_size(path: Path, name: str) -> None:
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        limits.check_unpacked(name, path.stat().st_size, sum(part.file_size for part in members), limits.WORKBOOK_BYTES)
        for member in members:
            if member.filename.startswith("xl/worksheets/") and member.filename.endswith(".xml"):
                with archive.open(member) as file:
                    _check_extent(file.read(2048), name)


def _check_extent(head: bytes, name: str) -> None:
    """A sheet is held as a full grid, so one value in a far corner would fill the memory."""
    if corner := _DIMENSION.search(head):
        width = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(corner[1])))
        if width * int(corner[2]) > limits.WORKBOOK_CELLS:
            raise InputError(
                f"{name}: a sheet reaches cell {(corner[1] + corner[2]).decode()}, past the limit of "
                f"{limits.WORKBOOK_CELLS:,} cells. Delete the rows and columns beyond the table, or save it as CSV."
            )
