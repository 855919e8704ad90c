"""Tables as the sheets of a workbook. Text is written as text, never as a formula or a link."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from shelfcast.runtime.notices import Notice

EXCEL_ROWS = 1_048_576
_DATE, _AMOUNT, _WHOLE = "yyyy-mm-dd", "#,##0.0", "#,##0"
_NARROWEST, _WIDEST, _MEASURED_ROWS = 14, 90, 1000
_HEADING = {"bold": True, "bg_color": "#13263f", "font_color": "white"}


@dataclass
class Sheet:
    title: str
    source: str
    """The file that has all its rows."""
    rows: int
    columns: list[pl.Series]
    """They may be shorter than `rows`."""
    frozen: int = 0
    formats: dict[str, str] = field(default_factory=dict)
    """By column, where the format that its type suggests will not do."""


def write_sheets(path: Path, sheets: list[Sheet]) -> list[Notice]:
    """Returns a notice for each sheet that Excel has too few rows for. Raises OSError for a full disk."""
    import xlsxwriter

    # The library keeps its rows in files. They go beside the workbook, as the system's temporary folder may be full.
    with TemporaryDirectory(dir=path.parent, prefix=".") as scratch:
        options = {"constant_memory": True, "use_zip64": True, "nan_inf_to_errors": True, "tmpdir": scratch}
        book = xlsxwriter.Workbook(draft := Path(scratch, path.name), options)
        notices = [notice for sheet in sheets if (notice := _write_sheet(book, sheet, path.name))]
        try:
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None
        draft.replace(path)
    return notices


def _write_sheet(book: Any, sheet: Sheet, file: str) -> Notice | None:
    page, notice, top = book.add_worksheet(sheet.title), None, 0
    if sheet.rows >= EXCEL_ROWS:
        top, left_out = 1, sheet.rows - (EXCEL_ROWS - 2)
        message = f"{left_out:,} rows are past Excel's limit, and not in the sheet {sheet.title} of {file}."
        notice = Notice("excel_rows", left_out, f"{message} All {sheet.rows:,} are in {sheet.source}.")
        page.write_string(0, 0, notice.message, book.add_format({"bold": True, "font_color": "#b53030"}))
    writers = []
    for position, column in enumerate(sheet.columns):
        is_text = column.dtype == pl.String
        longest = column[:_MEASURED_ROWS].str.len_chars().max() if is_text else 0
        needed = int(longest or 0) + 2  # type: ignore[arg-type]
        page.set_column(position, position, max(_NARROWEST, len(column.name) + 6, min(_WIDEST, needed)))
        # On the right, the indent leaves room for the filter's button.
        layout = {"align": "left"} if is_text else {"align": "right", "indent": 2}
        _text_writer(page)(top, position, column.name, book.add_format(_HEADING | layout))
        write = _text_writer(page) if is_text else page.write_datetime if column.dtype == pl.Date else page.write_number
        style = {"num_format": sheet.formats.get(column.name) or _number_format(column), "text_wrap": needed > _WIDEST}
        writers.append((write, book.add_format(style | layout)))
    shown = pl.DataFrame([column.alias(str(n)) for n, column in enumerate(sheet.columns)]).head(EXCEL_ROWS - 1 - top)
    for row, values in enumerate(shown.iter_rows(), top + 1):
        for position, (value, (write, style)) in enumerate(zip(values, writers, strict=True)):
            if value is not None:
                write(row, position, value, style)
    page.freeze_panes(top + 1, sheet.frozen)
    page.autofilter(top, 0, top + shown.height, shown.width - 1)
    return notice


def _number_format(column: pl.Series) -> str:
    if column.dtype.is_float():
        return _AMOUNT
    return _WHOLE if column.dtype.is_integer() else _DATE if column.dtype == pl.Date else "@"


def _text_writer(page: Any) -> Callable[[int, int, str, Any], None]:
    def write(row: int, column: int, text: str, style: Any) -> None:
        if text.startswith("<r>") and text.endswith("</r>"):  # Older releases of the library pass it on as XML.
            page.write_rich_string(row, column, text[0], text[1], text[2:], style)
        else:
            page.write_string(row, column, text, style)

    return write
