"""The Python interface."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import polars as pl

from shelfcast.config import ConfigSource, load_config
from shelfcast.data.load import panel_from_frames
from shelfcast.data.options import DataOptions
from shelfcast.data.partitions import split
from shelfcast.forecasting.frames import forecast_frame
from shelfcast.forecasting.job import started
from shelfcast.forecasting.outputs import Result
from shelfcast.forecasting.training import train
from shelfcast.nightly.metadata import forecast_notices
from shelfcast.pipeline import backtest as backtests
from shelfcast.pipeline import run as runs
from shelfcast.runtime.errors import InputError
from shelfcast.runtime.progress import log


def run(
    config: ConfigSource, *, as_of: date | str | None = None, refit: bool = False, overrides: Sequence[str] = ()
) -> Result:
    """Forecast every series and publish the result in `OUTPUT/latest`, as `shelfcast run` does.

    Args:
        config: The path of a config file, or its content as a mapping.
        as_of: Ignore sales after this date. Give a date, or text such as `2024-01-31`.
        refit: Fit the models again, even if the stored ones would do.
        overrides: Changes to the config, each written as `key.path=value`.

    Returns:
        A `Result` with the run's folder and tables.

    Example:
        result = shelfcast.run("config.yaml", overrides=["horizon=7"])
        print(result.forecast, result.info["warnings"])
    """
    return runs.run(load_config(config, overrides), _day(as_of), refit)


def backtest(
    config: ConfigSource, *, as_of: date | str | None = None, replay: bool = False, overrides: Sequence[str] = ()
) -> Result:
    """Score the models on past origins and write `OUTPUT/backtest`, as `shelfcast backtest` does.

    Args:
        config: The path of a config file, or its content as a mapping.
        as_of: Ignore sales after this date. Give a date, or text such as `2024-01-31`.
        replay: Also compare ways to combine the models, in the table `replay`.
        overrides: Changes to the config, each written as `key.path=value`.

    Returns:
        A `Result` with the backtest's folder and tables. It holds no forecast.

    Example:
        result = shelfcast.backtest("config.yaml", as_of="2024-03-31")
        print(result.leaderboard.select("model", "rmsse", "bias"))
    """
    return backtests.backtest(load_config(config, overrides), _day(as_of), replay)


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
    data = {key: settings.pop(key) for key in list(settings) if key in DataOptions.model_fields}
    config = load_config({"data": {**data, "sales": "frame"}, "horizon": horizon, **settings})
    tables = attributes if isinstance(attributes, list | tuple) else [attributes]
    panel = panel_from_frames(
        config.data.model_copy(update={"sales": "frame"}),
        horizon,
        _polars(frame),
        None if future is None else _polars(future),
        [_polars(table) for table in tables if table is not None],
        None if events is None else _polars(events),
    )
    notices, parts = list(panel.notices), []
    with started(config) as job:
        for part in split(panel, config.partition_by):
            forecaster, _ = train(job, part)
            predicted = forecaster.predict(part)
            notices += forecast_notices(forecaster, predicted)
            parts.append(forecast_frame(predicted, config.quantiles))
    for notice in notices:
        log.warning(notice.message)
    result = pl.concat(parts)
    return result if isinstance(frame, pl.DataFrame | pl.LazyFrame) else result.to_pandas()


def _polars(frame: Any) -> pl.DataFrame:
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return frame.lazy().collect()
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"Expected a pandas or polars DataFrame, not {type(frame).__name__}.")
    return pl.from_pandas(frame.reset_index() if any(frame.index.names) else frame)


def _day(value: date | str | None) -> date | None:
    try:
        return None if value is None else date.fromisoformat(str(value)[:10])
    except ValueError:
        raise InputError(f"as_of: '{value}' is not a date. Write it as 2024-01-31.") from None
