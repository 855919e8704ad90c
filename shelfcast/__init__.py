"""Retail sales forecasts for thousands of series, with evidence of how good they are."""

import importlib
from typing import TYPE_CHECKING, Any

from shelfcast.released import forward_moved_modules
from shelfcast.runtime.errors import InputError, ShelfcastError

if TYPE_CHECKING:
    from shelfcast.api import Forecaster, backtest, compare, forecast, run, tune, what_if
    from shelfcast.models.base import Forecast, Model

__version__ = "0.3.0"
__all__ = [
    "Forecast",
    "Forecaster",
    "InputError",
    "Model",
    "ShelfcastError",
    "backtest",
    "compare",
    "forecast",
    "run",
    "tune",
    "what_if",
]

forward_moved_modules()


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts at once."""
    if name not in __all__:
        raise AttributeError(f"module 'shelfcast' has no attribute '{name}'")
    from shelfcast.runtime.memory import check_limits

    check_limits()
    module = "shelfcast.models.base" if name in ("Forecast", "Model") else "shelfcast.api"
    return getattr(importlib.import_module(module), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
