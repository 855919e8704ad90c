"""The result of one test, and the correction for making many."""

from dataclasses import dataclass

import numpy as np

TOO_SHORT, TOO_FLAT, NO_FORECASTS = "too short", "too flat", "without forecasts"
TOO_REGULAR = "too regular"
"""An exact line or cycle, which leaves no noise to test against."""
FEWEST_PERIODS = 12
"""Fewer would test more new series, with p-values that hold only for long ones."""


@dataclass(frozen=True)
class Finding:
    statistic: float | None = None
    p_value: float | None = None
    reason: str | None = None
    """Why the test was not made."""


def untestable(values: np.ndarray, needed: int = FEWEST_PERIODS) -> str | None:
    """Too short, or too flat: all but a few values are the same, so that those few would decide any test."""
    values = values[~np.isnan(values)]
    if len(values) < needed:
        return TOO_SHORT
    unusual = np.abs(values - np.median(values)) > 1e-6 * np.abs(values).max()
    return TOO_FLAT if unusual.sum() < min(10, len(values) / 3) else None


def benjamini_hochberg(p_values: np.ndarray) -> np.ndarray:
    """The false discovery rate at which each finding would be reported. NaN stays NaN and is not counted."""
    from scipy.stats import false_discovery_control

    adjusted = np.full(p_values.shape, np.nan)
    tested = ~np.isnan(p_values)
    if tested.any():
        adjusted[tested] = false_discovery_control(p_values[tested])
    return adjusted
