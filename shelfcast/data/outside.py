"""Forecasts that were made elsewhere, such as an ERP's, laid on a panel's series and periods."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.data.calendar import Calendar
from shelfcast.data.catalogue import positions
from shelfcast.data.description import DataOptions
from shelfcast.data.panel import Panel
from shelfcast.data.read import read_table
from shelfcast.runtime.errors import InputError
from shelfcast.runtime.notices import Notice


@dataclass(frozen=True)
class OutsideForecast:
    name: str
    cells: pl.DataFrame
    """`origin`, `series`, `step` (from 0) and `forecast`, for the panel's series and horizon."""
    rows: int
    """In the file."""
    notices: list[Notice]

    def origins(self, panel: Panel) -> list[int]:
        """Those with a forecast whose sales have arrived."""
        arrived = (pl.col("origin") > 0) & (pl.col("origin") + pl.col("step") < panel.n_periods)
        return self.cells.filter(arrived)["origin"].unique().sort().to_list()

    def at(self, origins: list[int], panel: Panel) -> np.ndarray:
        """Origin × series × step; NaN where it has no forecast. The origins must be in order."""
        cells = self.cells.filter(pl.col("origin").is_in(origins))
        forecast = np.full((len(origins), panel.n_series, panel.horizon), np.nan, dtype=np.float32)
        forecast[np.searchsorted(origins, cells["origin"]), cells["series"], cells["step"]] = cells["forecast"]
        return forecast


def read_outside(name: str, path: str, options: DataOptions, panel: Panel, is_whole: bool = True) -> OutsideForecast:
    """`is_whole` is false for a partition, which is not meant to have all the file's series."""
    keys = options.keys
    table = read_table(
        path,
        options,
        keys=keys,
        dates=["cutoff", "date"],
        numbers=["forecast"],
        required=[*keys, "cutoff", "date"],
        aliases={"date": [options.date], "forecast": [name], "cutoff": ["as_of"]},
        spelled_like=panel.keys,
    )
    frame, notices = table.frame, list(table.notices)
    if "forecast" not in frame.columns:
        raise InputError(f"{table.name}: no column 'forecast'. Call the one with the figures so, or '{name}'.")
    period = panel.calendar.periods(frame["date"].to_numpy())
    origin, is_run_date = _origins(frame["cutoff"].to_numpy(), period, panel.calendar)
    cells = pl.DataFrame({"origin": origin, "series": positions(frame, panel.keys), "step": period - origin})
    unit = panel.calendar.unit
    if (repeated := ~cells.select(pl.struct(pl.all()).is_first_distinct()).to_series() & (cells["series"] >= 0)).any():
        problem = f"repeats the series, the {unit} and the cutoff's {unit} of an earlier row. Keep one row for each."
        table.refuse(repeated, problem)
    if count := int(is_run_date.sum()):
        message = f"{count:,} rows of {name} have a cutoff in their first {unit}, which counts as not yet known."
        notices.append(Notice("outside_cutoff", count, message))
    cells = cells.with_columns(frame["forecast"])
    reasons = {
        "are for series that have no sales": pl.col("series") < 0,
        "have no figure": pl.col("forecast").is_null(),
        "are not after their cutoff": pl.col("step") < 0,
        f"look more than {panel.horizon} {unit}s ahead": pl.col("step") >= panel.horizon,
    }
    for number, (reason, is_left_out) in enumerate(reasons.items()):
        if (count := cells.filter(is_left_out).height) and (is_whole or number):
            notices.append(Notice("outside_left_out", count, f"{count:,} rows of {name} {reason}, and are not scored."))
        cells = cells.filter(~is_left_out)
    return OutsideForecast(name, cells, frame.height, notices)


def _origins(cutoffs: np.ndarray, periods: np.ndarray, calendar: Calendar) -> tuple[np.ndarray, np.ndarray]:
    """Per row, how many periods were known; and whether its cutoff turned out to be the day of the forecast's run."""
    own = calendar.periods(cutoffs)
    is_over = (cutoffs == calendar.dates(own)) | (cutoffs == calendar.first_days(own + 1) - 1)
    first = pl.DataFrame({"cutoff": cutoffs, "period": periods}).select(pl.min("period").over("cutoff"))["period"]
    # We must not be handed a period that the other side still had to forecast.
    is_run_date = is_over & (first.to_numpy() == own)
    return own + (is_over & ~is_run_date), is_run_date
