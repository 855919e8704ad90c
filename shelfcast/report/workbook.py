"""`forecast.xlsx`: a run's tables as one workbook. Text is written as text, never as a formula or a link."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from shelfcast.data.panel import Panel
from shelfcast.forecasting.outputs import Result
from shelfcast.report.item_names import name_attribute
from shelfcast.runtime.notices import Notice

FILE = "forecast.xlsx"
EXCEL_ROWS = 1_048_576
_DATE, _AMOUNT, _WHOLE, _SHARE = "yyyy-mm-dd", "#,##0.0", "#,##0", "0%"
_NARROWEST, _WIDEST, _MEASURED_ROWS = 12, 70, 1000


@dataclass
class _Sheet:
    title: str
    source: str
    """The file that has all its rows."""
    rows: int
    columns: list[pl.Series]
    """They may be shorter than `rows`."""
    frozen: int = 0


def write_workbook(result: Result, panel: Panel) -> list[Notice]:
    """`panel` has all the series. Returns a notice for each sheet that Excel has too few rows for."""
    sheets = [_forecast_sheet(result, panel)]
    for source in ("orders.parquet", "alerts.csv", "overrides.csv"):
        if (stem := source.partition(".")[0]) in result.tables:
            rows, table = (
                result.scan(stem).select(pl.len()).collect().item(),
                result.scan(stem).head(EXCEL_ROWS).collect(),
            )
            keys = 0 if stem == "overrides" else panel.keys.width
            named = _with_names(table, panel) if keys else []
            sheets.append(_Sheet(stem.title(), source, rows, [*named, *table.get_columns()[keys:]], len(named)))
    # In memory first, as the library would report a full disk by an error of its own.
    content = io.BytesIO()
    import xlsxwriter

    with xlsxwriter.Workbook(content, {"constant_memory": True, "use_zip64": True, "nan_inf_to_errors": True}) as book:
        notices = [notice for sheet in sheets if (notice := _write_sheet(book, sheet))]
    (result.folder / FILE).write_bytes(content.getbuffer())
    return notices


def _forecast_sheet(result: Result, panel: Panel) -> _Sheet:
    long = result.scan("forecast").head(EXCEL_ROWS * panel.horizon)
    named = _with_names(long.gather_every(panel.horizon).collect(), panel)
    values = long.select("forecast").collect().to_series().to_numpy().reshape(-1, panel.horizon)
    dates = panel.calendar.dates(panel.n_periods + np.arange(panel.horizon))
    periods = [pl.Series(str(day), column) for day, column in zip(dates, values.T, strict=True)]
    return _Sheet("Forecast", "forecast.parquet", panel.n_series, [*named, *periods], len(named))


def _with_names(table: pl.DataFrame, panel: Panel) -> list[pl.Series]:
    """The table's keys, then the item's name if the attributes have one."""
    keys = pl.DataFrame(table.get_columns()[: panel.keys.width])
    if name := name_attribute(panel.attributes.to_dict()):
        keys = keys.join(panel.keys.hstack([panel.attributes[name]]), keys.columns, how="left", maintain_order="left")
    return keys.get_columns()


def _write_sheet(book: Any, sheet: _Sheet) -> Notice | None:
    page, notice, top = book.add_worksheet(sheet.title), None, 0
    heading = book.add_format({"bold": True, "bg_color": "#13263f", "font_color": "white"})
    if sheet.rows >= EXCEL_ROWS:
        top, left_out = 1, sheet.rows - (EXCEL_ROWS - 2)
        message = f"{left_out:,} rows are past Excel's limit, and not in the sheet {sheet.title} of {FILE}."
        notice = Notice("excel_rows", left_out, f"{message} All {sheet.rows:,} are in {sheet.source}.")
        page.write_string(0, 0, notice.message, book.add_format({"bold": True, "font_color": "#b53030"}))
    writers = []
    for position, column in enumerate(sheet.columns):
        is_text = column.dtype == pl.String
        longest = column[:_MEASURED_ROWS].str.len_chars().max() if is_text else 0
        width = max(_NARROWEST, len(column.name) + 4, min(_WIDEST, int(longest or 0) + 2))  # type: ignore[arg-type]
        page.set_column(position, position, width)
        _text_writer(page)(top, position, column.name, heading)
        write = _text_writer(page) if is_text else page.write_datetime if column.dtype == pl.Date else page.write_number
        writers.append((write, book.add_format({"num_format": _number_format(column)})))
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
        return _SHARE if column.name.endswith("stockout_risk") else _AMOUNT
    return _WHOLE if column.dtype.is_integer() else _DATE if column.dtype == pl.Date else "@"


def _text_writer(page: Any) -> Callable[[int, int, str, Any], None]:
    def write(row: int, column: int, text: str, style: Any) -> None:
        if text.startswith("<r>") and text.endswith("</r>"):  # Older releases of the library pass it on as XML.
            page.write_rich_string(row, column, text[0], text[1], text[2:], style)
        else:
            page.write_string(row, column, text, style)

    return write
