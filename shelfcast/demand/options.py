"""The `demand` section of a config."""

from typing import Any

from pydantic import model_validator

from shelfcast.runtime.options import Options


class DemandOptions(Options):
    enabled: bool = True
    """`demand: false` takes every recorded figure as demand. Corrections and successors still apply."""
    stock_outs: bool = True
    """Leave out an improbable run of zeros in one series that has ended."""
    no_data: bool = True
    """Leave out periods in which a whole store, group or file sold nothing."""
    silent: bool = True
    """Fade the forecast of a series that has stopped selling."""
    seasons: bool = True
    """Forecast zero outside the season, for a series that stops and starts at the same time each year."""
    recurring: bool = True
    """Learn peaks and closures that fall on the same days each year, and weekdays that are now closed."""
    outliers: bool = True
    """Cap a one-off, such as a bulk order."""
    level_shifts: bool = True
    """Follow a new level at once."""
    rivals: bool = True
    """Let the promotions and prices of similar items move a forecast."""

    @model_validator(mode="before")
    @classmethod
    def _from_switch(cls, value: Any) -> Any:
        return {"enabled": value} if isinstance(value, bool) else value
