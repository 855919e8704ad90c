"""Is a series stationary, and what would make it so?"""

import warnings

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import optimize, special
from statsmodels.tsa.adfvalues import mackinnonp
from statsmodels.tsa.stattools import kpss

from shelfcast.evaluation.diagnostics.finding import TOO_REGULAR, Finding, untestable

# The thresholds of Hyndman and Khandakar's automatic ARIMA.
_STRONG_SEASON, _KPSS_LEVEL, _MOST_DIFFERENCES = 0.64, 0.05, 2


def dickey_fuller(values: np.ndarray) -> Finding:
    """Augmented, with a constant, and lags chosen by AIC. A small p-value means stationary.

    This is statsmodels' `adfuller`, which fits a model for each number of lags and is too slow for thousands of series.
    """
    if reason := untestable(values):
        return Finding(reason=reason)
    values = (values - values.mean()) / values.std()
    changes = np.diff(values)

    def factor(lags: int, level_last: bool) -> tuple[np.ndarray, int]:
        """The change's coordinates along each regressor in turn, then the length of what is left; and the rows."""
        window, level = sliding_window_view(changes, lags + 1)[:, ::-1], values[lags:-1]
        regressors = [window[:, 1:], level] if level_last else [level, window[:, 1:]]
        table = np.column_stack([np.ones(len(level)), *regressors, window[:, 0]])
        # The lags of a series that repeats exactly are collinear.
        return np.linalg.cholesky(table.T @ table + 1e-9 * np.eye(table.shape[1]))[-1], len(level)

    most = min(int(np.ceil(12 * (len(values) / 100) ** 0.25)), len(values) // 6)
    coordinates, rows = factor(most, level_last=False)
    left = np.cumsum(coordinates[::-1] ** 2)[::-1][2:]
    lags = int((rows * np.log(left) + 2 * np.arange(most + 1)).argmin())
    (*_, along_level, rest), rows = factor(lags, level_last=True)
    if rest < 1e-3:
        return Finding(reason=TOO_REGULAR)
    statistic = float(along_level / rest * np.sqrt(rows - lags - 2))
    return Finding(statistic, float(mackinnonp(statistic)))


def box_cox_lambda(values: np.ndarray) -> float:
    """The power from -1 to 2 with the greatest likelihood. A series with zeros is raised by 1 first."""
    positive = values + (values.min() <= 0)
    # With a geometric mean of 1, the likelihood depends on the variance alone.
    scaled = positive / np.exp(np.log(positive).mean())
    optimum = optimize.minimize_scalar(
        lambda power: special.boxcox(scaled, power).var(), bounds=(-1, 2), method="bounded", options={"xatol": 1e-3}
    )
    return float(optimum.x)


def differences(values: np.ndarray, season: int, seasonal_strength: float) -> tuple[int, int]:
    """How many seasonal differences the season's strength asks for, and then how many ordinary ones KPSS does."""
    seasonal = int(seasonal_strength > _STRONG_SEASON)
    if seasonal:
        values = values[season:] - values[:-season]
    for ordinary in range(_MOST_DIFFERENCES):
        if untestable(values) or _passes_kpss(values):
            return seasonal, ordinary
        values = np.diff(values)
    return seasonal, _MOST_DIFFERENCES


def _passes_kpss(values: np.ndarray) -> bool:
    # It warns whenever the p-value is outside its table, which runs from 0.01 to 0.1.
    with warnings.catch_warnings(action="ignore"):
        return bool(kpss(values, nlags=int(4 * (len(values) / 100) ** 0.25), result_object=False)[1] >= _KPSS_LEVEL)
