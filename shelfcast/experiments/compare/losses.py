"""One loss per period and forecast, in the units of the metric, for the tests of significance."""

import numpy as np

from shelfcast.evaluation.metrics import Scorer


def period_losses(scorer: Scorer, forecasts: list[np.ndarray], origins: list[int], metric: str) -> np.ndarray:
    """Period × forecast. The difference between two columns' means is close to that between their metrics."""
    return scorer.loss(metric).by_period(forecasts, origins)
