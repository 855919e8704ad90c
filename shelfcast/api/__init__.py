"""The Python interface: thin layers over the pipeline that the commands use."""

from shelfcast.api.forecaster import Forecaster, forecast
from shelfcast.api.jobs import backtest, compare, run, tune, what_if

__all__ = ["Forecaster", "backtest", "compare", "forecast", "run", "tune", "what_if"]
