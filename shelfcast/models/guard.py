"""No member's forecast is used unchecked: what is not finite, or wild, is dropped for that series."""

import numpy as np

from shelfcast.data.panel import Panel
from shelfcast.models.base import Forecast

WILDEST = 5


def highest_sales(panel: Panel, origin: int) -> np.ndarray:
    """Per series, the most sold in one period before the origin; NaN for a series with no history."""
    return np.fmax.reduce(panel.sales[:, :origin], axis=1)


def checked(forecast: Forecast, highest: np.ndarray, horizon: int) -> Forecast:
    """A forecast in which every row is usable and non-negative, or else NaN with a reason."""
    with np.errstate(over="ignore"):
        values = np.array(forecast.values, dtype=np.float32)
    if values.shape != (len(highest), horizon):
        raise ValueError(f"it returned the shape {values.shape}, not series × horizon {(len(highest), horizon)}")
    skipped = dict(forecast.skipped)
    failed = dict(forecast.failed)
    for series in np.flatnonzero(np.isnan(highest)).tolist():
        failed.pop(series, None)
        skipped[series] = "no history"
    problems = {
        "returned NaN or infinity": ~np.isfinite(values).all(axis=1),
        f"exploded: over {WILDEST} times its highest sales": np.abs(values).max(axis=1) > WILDEST * highest + 1e-6,
    }
    for reason, affected in problems.items():
        for series in np.flatnonzero(affected).tolist():
            if series not in skipped:
                failed.setdefault(series, reason)
    values[[*skipped, *failed]] = np.nan
    return Forecast(np.maximum(values, 0), skipped, failed)
