"""The `backtest` section of a config."""

from pydantic import Field, PositiveInt

from shelfcast.data.options import Names
from shelfcast.runtime.options import Options


class BacktestOptions(Options):
    span: PositiveInt | None = None
    """How many of the latest periods to hold out. By default three horizons or more, within 30% of the history."""
    origins: int | None = Field(None, ge=2, le=1000)
    """How many origins to spread over the span. By default it follows the size of the data."""
    folds: PositiveInt = 1
    """How many times to fit the models over the span."""
    window: int | None = Field(None, ge=4)
    """Fit on only this many of the latest periods (a sliding window). By default the window expands."""
    by: Names = []
    """Keys or attributes to break the scores down by. By default, those with at most 30 values."""
    demand_gain: bool = True
    """Let `shelfcast backtest` say what the demand stage gains or costs. It then takes up to twice as long."""
