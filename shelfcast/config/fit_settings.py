"""Which settings shape a fit, so that a change to one calls for a new fit."""

from typing import Any

from shelfcast.config.schema import Config
from shelfcast.data.description import SIDE_FILES

FIT_SETTINGS = {
    *("data", "horizon", "metric", "quantiles", "lead_time", "preset", "models"),
    *("demand", "features", "ensemble", "hierarchy", "reconcile", "backtest", "seed"),
}
DATA_FILES = ("sales", "attributes", "covariates", *SIDE_FILES)


def fit_settings(config: Config) -> dict[str, Any]:
    """The settings that shape a fit. Where the files are does not, and neither does an option that a release adds."""
    spelled = config.model_copy(update={"models": config.members})
    settings = spelled.model_dump(mode="json", include=FIT_SETTINGS, exclude_defaults=True)
    if "backtest" in settings:
        settings["backtest"].pop("demand_gain", None)
        settings = {key: value for key, value in settings.items() if key != "backtest" or value}
    settings["data"] = {key: value for key, value in settings["data"].items() if key not in DATA_FILES}
    return settings
