"""`forecast.xlsx`: a run's tables as one workbook."""

import numpy as np
import polars as pl

from shelfcast.data.panel import Panel
from shelfcast.forecasting.outputs import Result
from shelfcast.report.item_names import name_attribute
from shelfcast.report.orders import by_supplier
from shelfcast.report.sheets import EXCEL_ROWS, Sheet, write_sheets
from shelfcast.runtime.notices import Notice

FILE = "forecast.xlsx"
_SOURCES = ("orders.parquet", "alerts.csv", "overrides.csv", "order_plan.parquet", "alert_series.csv")
"""A new sheet goes last, for the programs that read sheets by their position."""
_FORMATS = {"stockout_risk": "0%", "_stockout_risk": "0%", "value": "#,##0.00"}


def write_workbook(result: Result, panel: Panel) -> list[Notice]:
    """`panel` has all the series. The notices say what the workbook lacks."""
    sheets, summaries = [_forecast_sheet(result, panel)], []
    for source in _SOURCES:
        if (stem := source.partition(".")[0]) not in result.tables:
            continue
        whole = result.scan(stem)
        is_by_supplier = stem == "orders" and "supplier" in whole.collect_schema() and "order" not in panel.keys
        if is_by_supplier:
            suppliers = by_supplier(whole.collect(), "_value" if "value" in panel.keys else "value")
            summaries.append(Sheet("Suppliers", source, suppliers.height, suppliers.get_columns(), 1, _FORMATS))
            whole = whole.sort(pl.col("order") == 0, "supplier", nulls_last=True, maintain_order=True)
        table = whole.head(EXCEL_ROWS).collect()
        keys = 0 if stem == "overrides" else panel.keys.width
        named = _with_names(table, panel) if keys else []
        rows = whole.select(pl.len()).collect().item()
        title = stem.replace("_", " ").capitalize()
        sheets.append(Sheet(title, source, rows, [*named, *table.get_columns()[keys:]], len(named), _FORMATS))
    try:
        return write_sheets(result.folder / FILE, [*sheets, *summaries])
    except OSError as error:
        # Its rows take far more room while it is written than the night's other files need.
        return [Notice("no_workbook", 1, f"{FILE} could not be written, and the rest is published: {error.strerror}.")]


def _forecast_sheet(result: Result, panel: Panel) -> Sheet:
    long = result.scan("forecast").head(EXCEL_ROWS * panel.horizon)
    named = _with_names(long.gather_every(panel.horizon).collect(), panel)
    values = long.select("forecast").collect().to_series().to_numpy().reshape(-1, panel.horizon)
    dates = panel.calendar.dates(panel.n_periods + np.arange(panel.horizon))
    periods = [pl.Series(str(day), column) for day, column in zip(dates, values.T, strict=True)]
    return Sheet("Forecast", "forecast.parquet", panel.n_series, [*named, *periods], len(named))


def _with_names(table: pl.DataFrame, panel: Panel) -> list[pl.Series]:
    """The table's keys, then the item's name if the attributes have one."""
    keys = pl.DataFrame(table.get_columns()[: panel.keys.width])
    if name := name_attribute(panel.attributes.to_dict()):
        keys = keys.join(panel.keys.hstack([panel.attributes[name]]), keys.columns, how="left", maintain_order="left")
    return keys.get_columns()
