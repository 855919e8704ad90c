"""A fitted pipeline as an MLflow pyfunc model. Registered models name this module, so its path must go on working."""

import gzip
import pickle
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
from mlflow.exceptions import MlflowException
from mlflow.protos.databricks_pb2 import BAD_REQUEST

from shelfcast.data.assemble import assemble
from shelfcast.data.frames import as_polars
from shelfcast.data.history import continued
from shelfcast.data.panel import Panel
from shelfcast.data.plans import cells_of, horizon_dates, with_plan
from shelfcast.data.read import ids, read_newer
from shelfcast.forecasting.bundle import Bundle
from shelfcast.forecasting.frames import forecast_frame
from shelfcast.runtime.errors import InputError
from shelfcast.runtime.progress import log


class Refused(InputError, MlflowException):
    """A model server passes on the message only of MLflow's own errors."""

    def __init__(self, message: str) -> None:
        MlflowException.__init__(self, message, BAD_REQUEST)


class Pipeline:
    """Holds the history that it was registered with, and forecasts the horizon after it, or after newer sales."""

    def __init__(self, folder: Path) -> None:
        self.bundle = Bundle.load(folder)
        self.config, self.options = self.bundle.config, self.bundle.config.data
        if self.bundle.history:
            self.panel: Panel = assemble(self.bundle.history, self.options, self.config.horizon)
        else:
            with gzip.open(folder / "panel.pickle.gz") as file:
                self.panel = pickle.load(file)

    def predict(self, model_input: Any, params: dict[str, Any] | None = None) -> Any:
        """Rows with a figure for sales are newer history. Each other row gets its forecast, under its own plan."""
        try:
            return self._predict(pd.DataFrame(model_input))
        except InputError as error:
            raise Refused(str(error)) from None

    def _predict(self, frame: pd.DataFrame) -> pd.DataFrame:
        rows, panel = self._typed(frame), self.panel
        is_sale = rows.get_column(self.options.target, default=pl.Series([None] * rows.height)).is_not_null()
        # A test set, with every row in the horizon and its outcome beside it, asks for those rows.
        if is_sale.all() and len(cells_of(panel, rows, self.options.date)[0]) == rows.height:
            is_sale = ~is_sale
        if is_sale.any():
            panel = self._after(rows.filter(is_sale))
            if is_sale.all():
                return self._forecast(panel).to_pandas()
        answers = self._answers(panel, rows.filter(~is_sale))
        return answers.to_pandas().set_index(frame.index[~is_sale.to_numpy()])

    def _after(self, sales: pl.DataFrame) -> Panel:
        assert self.bundle.history
        options = self.options.of_tidy_rows("the input")
        optional = {*options.past, *options.static, options.in_stock} - {None, *sales.columns}
        sales = sales.with_columns(pl.lit(None, pl.Float32).alias(str(name)) for name in optional)
        history = continued(self.bundle.history, read_newer(sales, self.bundle.history, options), options)
        panel = assemble(history, options, self.config.horizon)
        for notice in panel.notices:
            log.warning(notice.message)
        return panel

    def _answers(self, panel: Panel, asked: pl.DataFrame) -> pl.DataFrame:
        date = self.options.date
        rows, series, steps = cells_of(panel, asked, date)
        if len(unknown := np.setdiff1d(np.arange(asked.height), rows)):
            first = asked.row(int(unknown[0]), named=True)
            days = horizon_dates(panel)
            shown = ", ".join(f"{key}={first[key]}" for key in (*self.options.keys, date))
            raise InputError(
                f"{len(unknown):,} rows, such as {shown}, are not for a series of this model and one of its dates, "
                f"{days[0]} to {days[-1]}."
            )
        if asked.is_empty():
            return self._forecast(panel).clear()
        cells, answers, order = series * panel.horizon + steps, [], []
        for is_planned, is_answered in _scenarios(asked.select(set(asked.columns) & {date, *panel.known}), cells):
            table = self._forecast(with_plan(panel, asked.filter(is_planned), date, "the input")[0])
            answers.append(table[cells[is_answered]])
            order.append(np.flatnonzero(is_answered))
        return pl.concat(answers)[np.argsort(np.concatenate(order))]

    def _forecast(self, panel: Panel) -> pl.DataFrame:
        return forecast_frame(self.bundle.predict(panel)[0][1], self.config.quantiles)

    def _typed(self, frame: pd.DataFrame) -> pl.DataFrame:
        """CSV and JSON bring dates as text, keys as numbers, and numbers as whole ones, booleans or text."""
        options, labels = self.options, self.panel.labels
        if absent := [name for name in (*options.keys, options.date) if name not in frame.columns]:
            raise InputError(f"The input has no column '{absent[0]}'.")
        frame = frame.reset_index(drop=True)
        for name in sorted(set(frame.columns) & {options.target, *options.known, *options.past} - set(labels)):
            try:
                frame[name] = frame[name].astype(object).where(frame[name].notna(), np.nan).astype(float)
            except (TypeError, ValueError) as error:
                raise InputError(f"The input's column '{name}' must hold numbers: {error}.") from None
        days = pd.to_datetime(frame[options.date].astype(str).str[:10], format="%Y-%m-%d", errors="coerce")
        if days.isna().any():
            raise InputError(f"The input's '{frame[options.date][days.isna()].iloc[0]}' is not a date like 2024-01-31.")
        rows = as_polars(frame.assign(**{options.date: days})).cast({options.date: pl.Date})
        texts = [ids.labels(rows[name]).cast(pl.String) for name in labels if name in rows.columns]
        return rows.with_columns(*texts, *(_spelled(rows[key.name], key.unique()) for key in self.panel.keys))


def _spelled(given: pl.Series, known: pl.Series) -> pl.Series:
    """Keys as the model spells them. Reading CSV, MLflow turns 0870 into the number 870."""
    text = ids.labels(given).cast(pl.String)
    if not given.dtype.is_numeric():
        return text
    numbers = known.cast(pl.Float64, strict=False)
    if (is_unclear := given.cast(pl.Float64).is_in(numbers.filter(numbers.is_duplicated()).implode())).any():
        raise InputError(f"The number {text.filter(is_unclear)[0]} fits several of '{given.name}'. Send it as text.")
    return ids.like(text, known)


def _scenarios(plans: pl.DataFrame, cells: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Per forecast to make: the rows that give its plan, and those that it answers.

    Where rows for one cell differ, each cell's first row is one scenario, its second row another, and so on.
    """
    every = np.ones(len(cells), dtype=bool)
    cell = pl.Series("\x00cell", cells)
    if plans.with_columns(cell).n_unique() == cell.n_unique():
        return [(every, every)]
    turn = cell.to_frame().select(pl.int_range(pl.len()).over(cell.name)).to_series().to_numpy()
    return [((turn == k) | cell.is_unique().to_numpy(), turn == k) for k in range(turn.max() + 1)]


def _load_pyfunc(path: str) -> Pipeline:
    return Pipeline(Path(path))
