"""Sales on their own lags, and on regressors and their lags; with moving-average terms, ARMAX.

statsmodels' ARDL class cannot pass over a gap, so the lags are laid out here and handed to its least squares.
"""

from typing import Any, Literal

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveInt
from scipy import linalg, optimize, signal

from shelfcast.data.calendar import Calendar
from shelfcast.models.arima_filter import forecast_arima
from shelfcast.models.design import RegressionModel, Scales, design_matrix, learn_scales
from shelfcast.models.local import LocalOptions, Parameters, Series, without_gaps

_LONGEST_SEASON = 24
_MOST_LAGS = {"daily": 14, "weekly": 6, "monthly": 4, "quarterly": 4}
_FEWEST_FREE = 4


class Ardl(RegressionModel):
    """A regression of each series on its own earlier sales, and on the known columns and their earlier values."""

    class Options(LocalOptions):
        lags: NonNegativeInt | list[PositiveInt] | None = None
        """How many lags of sales, or a list of which. By default `criterion` chooses how many."""
        criterion: Literal["aic", "bic"] = "aic"
        """What chooses the number of lags."""
        regressors: bool = True
        """Use the known columns, events, and Fourier terms for the long seasons."""
        regressor_lags: NonNegativeInt = 1
        """How many earlier values of each known column to add to the current one."""
        ma: int = Field(0, ge=0, le=14)
        """How many moving-average terms. Above 0 the model is ARMAX."""
        seasonal: bool = True
        """A dummy for each weekday, month or quarter."""
        trend: bool = False
        """A straight line in time."""

    fewest_periods = 16

    def default_budget(self, calendar: Calendar) -> int:
        return (300 if calendar.frequency == "daily" else 1500) // (1 + 2 * bool(self.options.ma))

    def fit_series(self, series: Series) -> Parameters:
        calendar, seen = series.calendar, ~np.isnan(series.y)
        seasonal = self.options.seasonal and calendar.season <= _LONGEST_SEASON and seen.sum() >= 3 * calendar.season
        parameters: Parameters = {
            "season": calendar.season if seasonal else 1,
            "scales": learn_scales(series, yearly_waves=True),
        }
        # Lags multiply the regressors, and a short series cannot pay for them all.
        while (x := self._design(parameters["scales"], parameters["season"], series)).shape[1] > seen.sum() / 2:
            if not parameters["scales"]:
                break
            parameters["scales"].popitem()
        y = without_gaps(series.y, parameters["season"])
        lags = self._lags(y, x, seen, calendar)
        parameters |= _estimate(y, x, seen, lags, self.options.ma)
        if len(gaps := np.flatnonzero(~seen)):
            # As a lag, a gap must hold what it will hold when forecasting: the model's own expectation.
            y[gaps] = np.clip(_forecast(parameters, series.y, x, gaps, 1)[:, 0], 0, np.nanmax(series.y))
            parameters |= _estimate(y, x, seen, lags, self.options.ma)
            parameters["slopes"] = _slopes_across_gaps(parameters, series.y, x)
        return parameters

    def forecast_series(self, parameters: Parameters, series: Series, origins: np.ndarray) -> np.ndarray:
        x = self._design(parameters["scales"], parameters["season"], series)
        return _forecast(parameters, series.y, x, origins, series.horizon)

    def _design(self, scales: Scales, season: int, series: Series) -> np.ndarray:
        """Regressors, lags of the known ones, the season's dummies, a constant, and the trend."""
        x = design_matrix(scales, series)
        time = np.arange(len(x))
        known = x[:, [name.startswith("known.") for name in scales]]
        earlier = [known[np.maximum(time - lag, 0)] for lag in range(1, self.options.regressor_lags + 1)]
        dummies = time[:, None] % season == np.arange(1, season)
        trend = [time / series.calendar.per_year] * self.options.trend
        return np.column_stack([x, *earlier, dummies, np.ones(len(x)), *trend])

    def _lags(self, y: np.ndarray, x: np.ndarray, seen: np.ndarray, calendar: Calendar) -> list[int]:
        if isinstance(self.options.lags, list):
            return sorted(set(self.options.lags))
        if self.options.lags is not None:
            return list(range(1, self.options.lags + 1))
        most = min(_MOST_LAGS[calendar.frequency], int(seen.sum()) // 8)
        rows = most + np.flatnonzero(seen[most:])
        # One factorisation serves every number of lags: each adds the square of its own coordinate to the fit.
        table = np.column_stack([*(y[rows - lag] for lag in range(1, most + 1)), y[rows]])
        table -= x[rows] @ np.linalg.lstsq(x[rows], table, rcond=1e-8)[0]
        left = np.cumsum(linalg.qr(table, mode="economic")[1][::-1, -1] ** 2)[::-1]
        price = 2 if self.options.criterion == "aic" else np.log(len(rows))
        scores = len(rows) * np.log(left + 1e-12 * (y @ y)) + price * np.arange(most + 1)
        return list(range(1, int(scores.argmin()) + 1))


def _estimate(y: np.ndarray, x: np.ndarray, seen: np.ndarray, lags: list[int], terms: int) -> Parameters:
    """Conditional least squares. Given the moving-average terms, the rest is a regression on filtered columns."""
    from statsmodels.regression.linear_model import OLS

    rows = np.arange(max(lags, default=0), len(y))
    table = np.column_stack([y[rows], *(y[rows - lag] for lag in lags), x[rows]]) * seen[rows, None]
    if seen[rows].sum() < table.shape[1] + terms + _FEWEST_FREE:
        raise ValueError(f"{seen[rows].sum()} periods are too few for {table.shape[1] - 1 + terms} coefficients")

    def regress(ma: np.ndarray) -> Any:
        filtered = signal.lfilter([1], np.r_[1, ma], table, axis=0)[seen[rows]]
        return OLS(filtered[:, 0], filtered[:, 1:], hasconst=True).fit()

    ma = np.zeros(0)
    if terms:
        solution = optimize.least_squares(
            lambda free: regress(_invertible(free)).resid / y.std(), np.zeros(terms), max_nfev=20, ftol=1e-6
        )
        ma = _invertible(solution.x)
    coefficients = regress(ma).params
    ar = np.zeros(max(lags, default=0))
    ar[np.array(lags, dtype=int) - 1] = coefficients[: len(lags)]
    return {"ar": ar.tolist(), "ma": ma.tolist(), "slopes": coefficients[len(lags) :].tolist()}


def _slopes_across_gaps(parameters: Parameters, y: np.ndarray, x: np.ndarray) -> list[float]:
    """The slopes that minimise the forecasting filter's own errors, so that no period after a gap is biased."""
    ar, ma, seen = parameters["ar"], parameters["ma"], ~np.isnan(y)
    rows = np.flatnonzero(seen)[max(len(ar), len(ma) + 1) :]
    driven = signal.lfilter([1], np.r_[1, np.negative(ar)], x[: len(y)], axis=0)
    columns = np.where(seen, [y, *driven.T], np.nan)
    errors = np.column_stack([column[rows] - forecast_arima(column, ar, ma, rows, 1)[:, 0] for column in columns])
    # What the gaps hide, such as the effect of a weekday that is always closed, keeps its value.
    slopes = np.array(parameters["slopes"])
    return (slopes + np.linalg.lstsq(errors[:, 1:], errors[:, 0] - errors[:, 1:] @ slopes, rcond=1e-3)[0]).tolist()


def _invertible(free: np.ndarray) -> np.ndarray:
    from statsmodels.tsa.statespace.tools import constrain_stationary_univariate

    return -constrain_stationary_univariate(free)


def _forecast(parameters: Parameters, y: np.ndarray, x: np.ndarray, origins: np.ndarray, horizon: int) -> np.ndarray:
    """What the regressors add, carried on by the lags, plus an ARMA forecast of the rest."""
    ar = np.array(parameters["ar"])
    driven = signal.lfilter([1], np.r_[1, -ar], x @ parameters["slopes"])
    rest = forecast_arima(y - driven[: len(y)], parameters["ar"], parameters["ma"], origins, horizon)
    return rest + driven[origins[:, None] + np.arange(horizon)]
