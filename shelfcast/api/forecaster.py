"""Forecasts of frames, for notebooks and programs. Nothing is written or tracked."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import numpy as np
import polars as pl

from shelfcast.api.configs import NIXTLA, as_file, frames_replaced, with_nixtla_names
from shelfcast.api.fitting import fit_bundle
from shelfcast.api.plot import series_figure
from shelfcast.config import Config, load_config
from shelfcast.data.assemble import assemble
from shelfcast.data.description import DataOptions
from shelfcast.data.frames import FrameStyle, as_polars
from shelfcast.data.history import continued
from shelfcast.data.limits import check_horizon
from shelfcast.data.panel import Panel, rows_of
from shelfcast.data.read import inputs_from_frames, read_newer, with_side_tables
from shelfcast.forecasting.bundle import Bundle
from shelfcast.forecasting.forecaster import QuantileForecast
from shelfcast.forecasting.frames import forecast_frame
from shelfcast.nightly.metadata import forecast_notices
from shelfcast.runtime.errors import InputError, ShelfcastError
from shelfcast.runtime.files import new_name, remove
from shelfcast.runtime.notices import Notice
from shelfcast.runtime.progress import log

_MARKER = "forecaster.json"
_NOT_SAVED = {"mlflow", "database", "output", "outside_forecasts"}
"""These mean nothing to a later fit, and may hold a password."""


@dataclass
class _Fit:
    bundle: Bundle
    options: DataOptions
    """How the user's frames are read."""
    style: FrameStyle
    tables: dict[str, pl.DataFrame]
    panel: Panel | None = None
    said: tuple[Notice, ...] = ()
    """What the fit logged, and no forecast need repeat."""
    latest: tuple[Panel, QuantileForecast] | None = None


class Forecaster:
    """Fit once, then forecast from the end of those sales or of newer ones.

    Args:
        horizon: How many periods to forecast.
        settings: Any other config key, such as `metric` or `models`. Those of the `data` section, such as `keys`,
            `date`, `target` and `known`, are given in the same way.

    Example:
        model = shelfcast.Forecaster(horizon=7, keys=["store", "item"], known=["price"]).fit(sales)
        print(model.predict(future=plan), model.leaderboard)
    """

    def __init__(self, horizon: int, **settings: Any) -> None:
        self.horizon, self.settings = horizon, settings
        self._fit: _Fit | None = None

    def __repr__(self) -> str:
        settings = frames_replaced({"horizon": self.horizon, **self.settings}, lambda *_: "a frame")
        return f"Forecaster({', '.join(f'{name}={value!r}' for name, value in settings.items())})"

    def fit(self, sales: Any, *, future: Any = None, attributes: Any = None, events: Any = None) -> Self:
        """Backtest the models, learn their weights, and fit them on all the sales. Returns itself."""
        self._fit, table = None, as_polars(sales)
        with TemporaryDirectory() as scratch:
            config = self._config(sales, table, Path(scratch))
            options = config.data
            check_horizon(self.horizon)
            history = inputs_from_frames(options, table, *_side_tables(future, attributes, events))
            panel = assemble(history, options, self.horizon)
            # The plan may still come.
            said = [notice for notice in panel.notices if notice.code != "filled_horizon"]
            _log([*said, *_unused_regressors(table, options)])
            bundle, tables, notices = fit_bundle(config, history, panel)
        _log(notices)
        style = FrameStyle.of(sales, table, options.keys, options.date)
        self._fit = _Fit(bundle, options, style, tables, panel, tuple(said))
        return self

    def predict(self, sales: Any = None, *, future: Any = None, attributes: Any = None, events: Any = None) -> Any:
        """The horizon after the fit's sales, or after newer ones, with no refit. Other frames replace the fit's."""
        fit = self._fitted
        table = self._predicted(sales, future, attributes, events).rename({"date": fit.options.date})
        return fit.style.applied(table, fit.options.date)

    @property
    def leaderboard(self) -> Any:
        """The backtest's scores, with a row for each model."""
        return self._fitted.style.of_kind(self._fitted.tables["leaderboard"])

    @property
    def cross_validation(self) -> Any:
        """The forecasts behind the leaderboard, with a row for each series, cutoff and date."""
        return self._fitted.style.applied(self._fitted.tables["cross_validation"], self._fitted.options.date)

    @property
    def outside(self) -> Any:
        """How the ensemble fares against each of `outside_forecasts`."""
        return self._fitted.style.of_kind(self._fitted.tables["outside"])

    def plot(self, /, **where: Any) -> Any:
        """A plotly figure of the last forecast, for the series with these keys or attributes. Several are summed."""
        if self._fitted.latest is None:
            self._predicted()
        assert self._fitted.latest
        return series_figure(*self._fitted.latest, self._fitted.bundle.config.quantiles, where)

    def save(self, folder: str | PathLike[str]) -> None:
        """Into a new or empty folder, or over an earlier save."""
        fit, folder = self._fitted, Path(folder).resolve()
        if folder.is_file() or (any(folder.glob("*")) and not (folder / _MARKER).exists()):
            raise InputError(f"{folder} holds other files. Name a new or empty folder.")
        partial, earlier = (folder.with_name(f".{folder.name}.{new_name()}") for _ in range(2))
        try:
            fit.bundle.save(partial)
            for name, table in (fit.tables | {"sample": fit.style.sample}).items():
                with (partial / f"{name}.parquet").open("wb") as file:
                    table.write_parquet(file)
            settings = fit.bundle.config.model_dump(mode="json", exclude_defaults=True, exclude=_NOT_SAVED)
            stored = {"settings": settings, "pandas_types": fit.style.pandas_types}
            (partial / _MARKER).write_text(json.dumps(stored, indent=2), encoding="utf-8")
            if folder.exists():
                folder.rename(earlier)
            partial.rename(folder)
            remove(earlier)
        finally:
            remove(partial)

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> Self:
        """The folder may hold pickles, so it must be one that you trust."""
        folder = Path(folder)
        if not (folder / _MARKER).is_file():
            raise InputError(f"{folder} has no {_MARKER}. Name a folder that `Forecaster.save` wrote.")
        try:
            bundle = Bundle.load(folder)
            stored = json.loads((folder / _MARKER).read_bytes())
            names = "leaderboard", "cross_validation", "outside", "sample"
            tables = {name: pl.read_parquet((folder / f"{name}.parquet").read_bytes()) for name in names}
        except (OSError, ValueError, pl.exceptions.PolarsError) as error:
            raise InputError(f"{folder} is damaged: {error}. Restore it, or fit again.") from None
        options = DataOptions.model_validate(stored["settings"].pop("data"))
        model = cls(**stored["settings"], **options.model_dump(exclude_defaults=True, exclude={"sales"}))
        bundle.config = bundle.config.model_copy(update={"data": options})
        model._fit = _Fit(bundle, options, FrameStyle(tables.pop("sample"), stored["pandas_types"]), tables)
        return model

    @property
    def _fitted(self) -> _Fit:
        if self._fit is None:
            raise ShelfcastError("This Forecaster is not fitted. Call `fit` first.")
        return self._fit

    def _config(self, sales: Any, table: pl.DataFrame, scratch: Path) -> Config:
        data = {key: value for key, value in self.settings.items() if key in DataOptions.model_fields}
        if misplaced := [name for name in ("sales", "future", "attributes", "events") if name in data]:
            raise InputError(f"'{misplaced[0]}' is no setting of a Forecaster. Give it to `fit`, as a frame.")
        others = {key: value for key, value in self.settings.items() if key not in data}
        if files := others.get("outside_forecasts"):
            others["outside_forecasts"] = frames_replaced(files, lambda frame, name: str(as_file(frame, name, scratch)))
        data = with_nixtla_names(data, table.columns)
        config = load_config({"data": {**data, "sales": "frame"}, "horizon": self.horizon, **others})
        read = {"sales": "frame"}
        if FrameStyle.of(sales, table.head(0), [], config.data.date).has_periods:
            read["week_label"] = "start"
        return config.model_copy(update={"data": config.data.model_copy(update=read)})

    def _predicted(self, sales: Any = None, *frames: Any) -> pl.DataFrame:
        fit, history = self._fitted, self._fitted.bundle.history
        assert history
        if sales is not None:
            history = continued(history, read_newer(as_polars(sales), history, fit.options), fit.options)
        if any(frame is not None for frame in frames):
            history = with_side_tables(history, fit.options, *_side_tables(*frames))
        is_fit = history is fit.bundle.history
        panel = fit.panel if fit.panel and is_fit else assemble(history, fit.options, fit.bundle.config.horizon)
        parts = fit.bundle.predict(panel)
        notices = [notice for notice in panel.notices if notice not in fit.said]
        _log([*notices, *(notice for part in parts for notice in forecast_notices(*part))])
        rows = rows_of(panel.ids, among=[name for _, part in parts for name in part.panel.ids])
        ahead = QuantileForecast(
            np.concatenate([part.series.forecast for _, part in parts])[rows],
            np.concatenate([part.series.quantiles for _, part in parts])[rows],
        )
        fit.latest = panel, ahead
        return pl.concat(forecast_frame(part, fit.bundle.config.quantiles) for _, part in parts)


def forecast(
    frame: Any, *, horizon: int, future: Any = None, attributes: Any = None, events: Any = None, **settings: Any
) -> Any:
    """Forecast a pandas or polars frame. Nothing is written or tracked.

    Args:
        frame: The sales, with a row for each series and period.
        horizon: How many periods to forecast.
        future: A frame with the planned values of the `known` columns.
        attributes: A frame that describes the series, or a list of them.
        events: A frame of events and their dates.
        settings: Any other config key, such as `metric` or `models`. Those of the `data` section, such as `keys`,
            `date`, `target` and `known`, are given in the same way.

    Returns:
        A frame of the same kind as `frame`, with the keys, `date`, `forecast` and a column for each quantile.

    Example:
        sales = pandas.read_csv("sales.csv")
        print(shelfcast.forecast(sales, keys=["store", "item"], horizon=7, models=["smoothing"]))
    """
    model = Forecaster(horizon, **settings).fit(frame, future=future, attributes=attributes, events=events)
    return model._fitted.style.of_kind(model._predicted())


def _side_tables(
    future: Any, attributes: Any, events: Any
) -> tuple[pl.DataFrame | None, list[pl.DataFrame], pl.DataFrame | None]:
    tables = attributes if isinstance(attributes, list | tuple) else [attributes]
    return (
        None if future is None else as_polars(future),
        [as_polars(table) for table in tables if table is not None],
        None if events is None else as_polars(events),
    )


def _unused_regressors(table: pl.DataFrame, options: DataOptions) -> list[Notice]:
    """In Nixtla's libraries, every further column is a regressor."""
    used = {*options.keys, options.date, options.target, *options.known, *options.past, *options.static}
    unused = [name for name in table.columns if name not in used and name != options.in_stock]
    if options.date != NIXTLA["date"] or not unused:
        return []
    message = f"{len(unused)} columns are not used: {', '.join(unused)}. Name them in `known`, `past` or `static`."
    return [Notice("unused_columns", len(unused), message)]


def _log(notices: Iterable[Notice]) -> None:
    for message in dict.fromkeys(notice.message for notice in notices):
        log.warning(message)
