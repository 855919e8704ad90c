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
    """What `shelfcast run` does. `config` is a path or a mapping; `overrides` are `key.path=value`."""
    return runs.run(load_config(config, overrides), _day(as_of), refit)


def backtest(
    config: ConfigSource, *, as_of: date | str | None = None, replay: bool = False, overrides: Sequence[str] = ()
) -> Result:
    """What `shelfcast backtest` does."""
    return backtests.backtest(load_config(config, overrides), _day(as_of), replay)


def forecast(
    frame: Any, *, horizon: int, future: Any = None, attributes: Any = None, events: Any = None, **settings: Any
) -> Any:
    """Forecast a pandas or polars frame, and return the same kind. Nothing is written or tracked.

    `settings` are config keys, with those of the `data` section (`keys`, `date`, `target`, `known`, …) beside the
    others (`metric`, `quantiles`, `models`, …). Every fallback and filled value is logged as a warning.
    """
    data = {key: settings.pop(key) for key in list(settings) if key in DataOptions.model_fields}
    config = load_config({"data": {**data, "sales": "frame"}, "horizon": horizon, **settings})
    tables = [] if attributes is None else attributes if isinstance(attributes, list | tuple) else [attributes]
    panel = panel_from_frames(
        config.data.model_copy(update={"sales": "frame"}),
        horizon,
        _polars(frame),
        None if future is None else _polars(future),
        [_polars(table) for table in tables],
        None if events is None else _polars(events),
    )
    notices, parts = list(panel.notices), []
    with started(config) as job:
        for part in split(panel, config.partition_by):
            forecaster, _ = train(job, part)
            issued = forecaster.predict(part)
            notices += forecast_notices(forecaster, issued)
            parts.append(forecast_frame(issued, config.quantiles))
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
