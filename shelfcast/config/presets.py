"""How much computing a run spends."""

from typing import Any, Literal, NamedTuple

PresetName = Literal["fast", "default", "best"]


class Preset(NamedTuple):
    effort: float
    """Multiplies training rows, trees, per-series budgets and backtest origins."""
    models: tuple[str, ...]


PRESETS: dict[PresetName, Preset] = {
    "fast": Preset(0.2, ("lightgbm", "moving_average")),
    "default": Preset(1.0, ("lightgbm", "random_forest", "ets", "arima")),
    "best": Preset(3.0, ("lightgbm", "random_forest", "linear", "ets", "arima")),
}

# Totals are few and smooth, so a small table is enough.
TOTALS_MODELS: tuple[dict[str, Any], ...] = (
    {"name": "lightgbm", "rows": 40_000},
    {"name": "linear", "rows": 40_000},
)

# Where pooled weights start, and stay if the backtest is too short to say otherwise. Other models count 1.
PRIOR_WEIGHTS = {"lightgbm": 5.0, "random_forest": 0.5, "ets": 1.25, "arima": 1.25}


def prior_weight(model: str) -> float:
    return PRIOR_WEIGHTS.get(model, 1.0)
