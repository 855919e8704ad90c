"""Excel and OpenDocument workbooks → Sheets. Every cell is read as text, so that none is lost to a guessed type."""

import re
import zipfile
from collections.abc import Sequence
from pathlib import Path

import fastexcel
import polars as pl

from shelfcast.data import limits
from shelfcast.data.read import names
from shelfcast.data.read.header import HEAD_ROWS, find_header
from shelfcast.data.read.table import Sheet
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
    found = {title: sheet for title, sheet in sheets.items() if sheet is not None}
    if not found:
        raise InputError(f"{name}: is empty from row 1. Export it again.")
    return list(found.values()) if chosen else [_likeliest(found, name, expected)]


def _title(wanted: str, titles: list[str], name: str) -> str:
    if not (found := names.candidates(wanted, titles)):
        raise InputError(f"{name}: has no sheet '{wanted}' (data.sheet). {suggest(wanted, titles)}")
    return titles[found[0]]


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
    head = cells.head(HEAD_ROWS).rows()
    if not any(cell and cell.strip() for row in head for cell in row):
        return None
    source = f"{name}#{title}" if len(book.sheet_names) > 1 else name
    position, header = find_header(source, head, expected)
    return Sheet(source, header, cells.slice(position + 1).lazy(), first_row=position + 2)


def _likeliest(sheets: dict[str, Sheet], name: str, expected: Sequence[str]) -> Sheet:
    def merit(sheet: Sheet) -> tuple[int, bool, bool]:
        found = sum(bool(names.candidates(column, sheet.header)) for column in expected)
        head = sheet.cells.head(HEAD_ROWS).collect()
        cells = [*sheet.header, *(cell for row in head.rows() for cell in row if cell)]
        has_dates = sum(bool(re.search(r"\d[-/.]\d+[-/.]\d|\d{4}-?[WQ]?\d", cell)) for cell in cells) > 2
        return found, head.width > 1 and head.height > 0, has_dates and not found

    merits = {title: merit(sheet) for title, sheet in sheets.items()}
    best = [title for title in sheets if merits[title] == max(merits.values())]
    if len(best) > 1:
        raise InputError(
            f"{name}: the sheets {', '.join(best)} could each be meant. For sales, set data.sheet to one or to a "
            f"list, as in --set 'data.sheet={best[0]}'. For another file, write '{Path(name).name}#{best[0]}'."
        )
    return sheets[best[0]]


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
