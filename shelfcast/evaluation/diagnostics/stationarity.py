"""Is a series stationary, and what would make it so?"""

import warnings

import numpy as np
from arch.unitroot import ADF, KPSS
from arch.utility.exceptions import InfeasibleTestException
from scipy import optimize, special

from shelfcast.evaluation.diagnostics.finding import TOO_FLAT, Finding, untestable

# The thresholds of Hyndman and Khandakar's automatic ARIMA.
_STRONG_SEASON, _KPSS_LEVEL, _MOST_DIFFERENCES = 0.64, 0.05, 2


def dickey_fuller(values: np.ndarray) -> Finding:
    """Augmented, with a constant, and lags chosen by AIC. A small p-value means stationary."""
    if reason := untestable(values):
        return Finding(reason=reason)
    most_lags = min(int(np.ceil(12 * (len(values) / 100) ** 0.25)), len(values) // 6)
    # A series that repeats exactly, or hardly moves, has lags that are collinear.
    for lags in (most_lags, 0):
        try:
            with warnings.catch_warnings(action="ignore"):
                test = ADF(values / values.std(), max_lags=lags)
                if np.isfinite(test.stat):
                    return Finding(float(test.stat), float(test.pvalue))
        except (InfeasibleTestException, np.linalg.LinAlgError):
            continue
    return Finding(reason=TOO_FLAT)


def box_cox_lambda(values: np.ndarray) -> float:
    """The power from -1 to 2 with the greatest likelihood. A series with zeros is raised by 1 first."""
    positive = values + (values.min() <= 0)
    # With a geometric mean of 1, the likelihood depends on the variance alone.
    scaled = positive / np.exp(np.log(positive).mean())
    found = optimize.minimize_scalar(
        lambda power: special.boxcox(scaled, power).var(), bounds=(-1, 2), method="bounded", options={"xatol": 1e-3}
    )
    return float(found.x)


def differences(values: np.ndarray, season: int, seasonal_strength: float) -> tuple[int, int]:
    """How many seasonal differences the season's strength asks for, and then how many ordinary ones KPSS does."""
    seasonal = int(seasonal_strength > _STRONG_SEASON)
    if seasonal:
        values = values[season:] - values[:-season]
    for ordinary in range(_MOST_DIFFERENCES):
        if untestable(values) or KPSS(values, lags=int(4 * (len(values) / 100) ** 0.25)).pvalue >= _KPSS_LEVEL:
            return seasonal, ordinary
        values = np.diff(values)
    return seasonal, _MOST_DIFFERENCES
