"""The `demand` section of a config."""

from typing import Any

from pydantic import model_validator

from shelfcast.runtime.section import Options

SWITCHES = {
    "stock_out": "stock_outs",
    "no_data": "no_data",
    "silent": "silent",
    "off_season": "seasons",
    "recurring": "recurring",
    "feast": "recurring",
    "outlier": "outliers",
    "level_shift": "level_shifts",
}
"""Kind of finding → its key."""


class DemandOptions(Options):
    enabled: bool = True
    """`demand: false` takes every recorded figure as demand. Corrections and successors still apply."""
    stock_outs: bool = True
    """Leave out an improbable run of zeros in one series that has ended."""
    no_data: bool = True
    """Leave out periods in which a whole store, group or file sold nothing."""
    silent: bool = True
    """Forecast a series that has stopped selling by the chance that it comes back."""
    seasons: bool = True
    """Forecast a pause at the time of year at which earlier years had one."""
    recurring: bool = True
    """Learn moving feasts, peaks and closures on the same days each year or month, and weekdays that are now closed."""
    outliers: bool = True
    """Cap a one-off, such as a bulk order."""
    level_shifts: bool = True
    """Follow a new level as far as such changes have lasted, and leave out a rise or dip that has passed."""
    rivals: bool = True
    """Let the promotions and prices of similar items move a forecast."""
    peers: bool = True
    """Forecast a young series partly from similar ones. A series with no history always is."""
    recorded: list[str] = ["random_forest"]
    """The members that learn from recorded sales, so that the ensemble can fall back on them. Never all members."""

    @property
    def kinds(self) -> list[str]:
        """The kinds of finding that are switched on."""
        return [kind for kind, switch in SWITCHES.items() if getattr(self, switch)]

    @model_validator(mode="before")
    @classmethod
    def _from_switch(cls, value: Any) -> Any:
        return {"enabled": value} if isinstance(value, bool) else value
