"""Regression with seasonal ARIMA errors, in two steps: the regression first, then ARIMA on what is left.

Two steps let dozens of regressors learn from years of history while the search over orders stays short.
"""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveInt, StrictBool, model_validator
from scipy import special

from shelfcast.data.calendar import Calendar
from shelfcast.models.arima_filter import error_growth, forecast_arima, polynomials
from shelfcast.models.batch import BatchModel
from shelfcast.models.design import sparse_or_constant
from shelfcast.models.effects import LONGEST_SEASON
from shelfcast.models.local import LocalOptions, Parameters, Series, Summary, without_gaps
from shelfcast.models.regressors import independent
from shelfcast.models.state_space import Candidate
from shelfcast.models.targets import inverse_boxcox

# The default's candidates: the share of an error that lasts, and the share that fades with its AR coefficient.
_LASTING = {
    "daily": (0.0, 0.01, 0.03, 0.07, 0.15, 0.3),
    "weekly": (0.0, 0.03, 0.06, 0.12, 0.25, 0.5),
    "monthly": (0.0, 0.05, 0.1, 0.2, 0.35, 0.6),
    "quarterly": (0.0, 0.1, 0.2, 0.35, 0.5, 0.7),
}
_FADING = ((0.0, 0.0), (0.4, 0.5), (0.15, 0.85), (0.4, 0.85))
_ERROR_HISTORY = {"daily": 273, "weekly": 156, "monthly": 144, "quarterly": 60}
_SHORTLIST = ((0, 1, 1), (1, 1, 1), (1, 0, 1))
_PENALTY = {"known": 2.0, "event": 0.7, "year": 3.0, "month": 10.0}


Order = Annotated[list[NonNegativeInt], Field(min_length=3, max_length=3)]


@dataclass(frozen=True)
class _Prepared:
    """One series after its transform and its regression."""

    power: float | None
    shift: float
    season: int
    effects: dict[str, list[float]]
    errors: np.ndarray
    """What the ARIMA is fitted to, in multiples of `unit`."""
    unit: float
    first: int
    """The period of the first of `errors`."""


class Arima(BatchModel):
    """By default an average of three small orders, with a pooled season, events and the known columns taken out."""

    class Options(LocalOptions):
        regressors: bool = True
        """Use the known columns, events, and Fourier terms for the long seasons."""
        order: Order | Literal["auto"] | None = None
        """`[p, d, q]`, or `auto` for statsforecast's stepwise search. By default an average of three usual orders."""
        seasonal_order: Order = [0, 0, 0]
        """`[P, D, Q]`, beside a fixed `order`."""
        season: PositiveInt | None = None
        """By default 7 days, 12 months or 4 quarters; 52 weeks only with a `seasonal_order`."""
        drift: bool = False
        """A straight trend, beside a fixed `order` with at most one difference."""
        criterion: Literal["aicc", "aic", "bic"] = "aicc"
        """What `order: auto` chooses by."""
        box_cox: StrictBool | Annotated[float, Field(ge=-1, le=2)] | None = None
        """λ, or true to fit it, or false. By default logs of positive sales, unless `order` is fixed."""

        @model_validator(mode="after")
        def _orders_agree(self) -> Self:
            if not isinstance(self.order, list):
                if any(self.seasonal_order) or self.drift:
                    raise ValueError("seasonal_order and drift need a fixed order, such as order: [0, 1, 1]")
            elif self.drift and self.order[1] + self.seasonal_order[1] > 1:
                raise ValueError("two differences remove a drift: leave out drift, or one difference")
            return self

    fewest_periods = 16
    families = frozenset({"season", "wave", "days", "event", "month", "year"})
    drifts = True

    def in_batch(self) -> bool:
        return self.options.order is None and (self.options.box_cox is None or self.options.box_cox is False)

    def candidates(self, calendar: Calendar) -> list[Candidate]:
        return [(gain, kick, phi) for gain in _LASTING[calendar.frequency] for kick, phi in _FADING]

    def takes_logs(self) -> bool:
        return self.options.box_cox is None

    def default_budget(self, calendar: Calendar) -> int:
        usual = {"daily": 100, "weekly": 150, "monthly": 200, "quarterly": 400}[calendar.frequency]
        return usual // 5 if self.options.order == "auto" else usual

    def default_history(self, calendar: Calendar) -> int:
        return 3 * 364 if calendar.frequency == "daily" else super().default_history(calendar)

    def unsuitable(self, recent: np.ndarray) -> dict[str, np.ndarray]:
        return sparse_or_constant(recent)

    def wants_yearly_profile(self) -> bool:
        return self.options.order is None and self.options.season is None

    def wants_regressors(self) -> bool:
        return self.options.regressors

    def fit_series(self, series: Series) -> Parameters:
        prepared = self._prepare(series)
        fit, unit = self._estimate(prepared, series.calendar), prepared.unit
        ar, ma = polynomials(fit["coef"], fit["arma"])
        drift = unit * float(fit["coef"].get("drift", 0.0))
        return {
            "power": prepared.power,
            "shift": prepared.shift,
            "effects": prepared.effects,
            "order": list(fit["arma"]),
            "ar": ar.tolist(),
            "ma": ma.tolist(),
            # statsforecast counts the drift from 1 at the first period that it sees.
            "constant": unit * float(fit["coef"].get("intercept", 0.0)) + drift * (1 - prepared.first),
            "drift": drift,
            "variance": unit**2 * float(fit["sigma2"]),
        }

    def forecast_series(self, parameters: Parameters, series: Series, origins: np.ndarray) -> np.ndarray:
        power, variance = parameters["power"], parameters["variance"]
        y = _transformed(series.y, power, parameters["shift"])
        explained = _effect(parameters["effects"], series) + parameters["constant"]
        explained += parameters["drift"] * np.arange(len(explained))
        errors = forecast_arima(y - explained[: len(y)], parameters["ar"], parameters["ma"], origins, series.horizon)
        forecasts = errors + explained[origins[:, None] + np.arange(series.horizon)]
        if power is None:
            return forecasts
        if self.options.box_cox is not None:
            variance *= error_growth(parameters["ar"], parameters["ma"], series.horizon)
        return inverse_boxcox(forecasts, power, variance, self.task.point) - parameters["shift"]

    def summarise(self, series: Series) -> Summary:
        """The chosen orders are fitted again by exact likelihood, which the criteria need."""
        prepared = self._prepare(series)
        chosen = self._estimate(prepared, series.calendar)
        p, q, seasonal_p, seasonal_q, season, d, seasonal_d = chosen["arma"]
        seasonal, drift = (seasonal_p, seasonal_d, seasonal_q), "drift" in chosen["coef"]
        fit = _fixed(prepared.errors * prepared.unit, (p, d, q), seasonal, season, drift, "intercept" in chosen["coef"])
        form = f"ARIMA({p},{d},{q})"
        if any(seasonal):
            form += f"({seasonal_p},{seasonal_d},{seasonal_q})[{season}]"
        if prepared.power is not None:
            form += f", Box-Cox λ = {prepared.power:.2f}" if prepared.power else " of logs"
        if drift:
            form += ", drift"
        if prepared.effects:
            form += f", regressors: {len(prepared.effects)}"
        seen = ~np.isnan(series.y[prepared.first :][: len(prepared.errors)])
        residuals = np.where(seen, -fit["residuals"], np.nan)[d + season * seasonal_d :]
        return Summary(form, (fit["aic"], fit["aicc"], fit["bic"]), residuals, p + q + seasonal_p + seasonal_q)

    def _prepare(self, series: Series) -> _Prepared:
        calendar, options = series.calendar, self.options
        season = options.season or calendar.season
        observed = int(np.isfinite(series.y).sum())
        if any(options.seasonal_order):
            if observed < (needed := season * (options.seasonal_order[1] + 1) + 2):
                raise ValueError(f"this seasonal order needs {needed} periods, and it has {observed}")
        elif (season > LONGEST_SEASON and not options.season) or observed < 3 * season:
            season = 1
        power, shift = self._box_cox(series.y, season)
        y = _transformed(series.y, power, shift)
        effects = _regress(y, series, season)
        errors = (y - _effect(effects, series)[: len(y)])[: np.flatnonzero(np.isfinite(y))[-1] + 1]
        first = max(0, len(errors) - (options.history or _ERROR_HISTORY[calendar.frequency]))
        errors = without_gaps(errors, season)[first:]
        unit = float(errors.std()) or 1.0
        return _Prepared(power, shift, season, effects, errors / unit, unit, first)

    def _box_cox(self, y: np.ndarray, season: int) -> tuple[float | None, float]:
        """λ, or None for no transform; and what to add first, so that zeros can be transformed."""
        asked, positive = self.options.box_cox, bool(np.nanmin(y) > 0)
        if asked is None or asked is False:
            return 0.0 if asked is None and positive and not isinstance(self.options.order, list) else None, 0.0
        shift = float(not positive)
        if asked is True:
            from statsmodels.base.transform import BoxCox

            # Guerrero's λ evens out the spread across seasons; the likelihood's would be swayed by the trend.
            window = season if season > 2 else 4
            filled = without_gaps(y, season) + shift
            asked = BoxCox().transform_boxcox(filled, method="guerrero", bounds=(0, 1), window_length=window)[1]
        return float(asked), shift

    def _estimate(self, prepared: _Prepared, calendar: Calendar) -> dict[str, Any]:
        from statsforecast.models import AutoARIMA

        options, y, season = self.options, prepared.errors, prepared.season
        if options.order is None:
            return _best_of_shortlist(y, season, drifts=calendar.frequency in ("monthly", "quarterly"))
        if options.order == "auto":
            return AutoARIMA(season_length=season, ic=options.criterion, approximation=True).fit(y).model_
        return _fixed(y, tuple(options.order), tuple(options.seasonal_order), season, options.drift)


def _transformed(y: np.ndarray, power: float | None, shift: float) -> np.ndarray:
    return y if power is None else special.boxcox(np.where(y + shift > 0, y + shift, np.nan), power)


def _fixed(y: np.ndarray, order: tuple, seasonal: tuple, season: int, drift: bool, mean: bool = True) -> dict[str, Any]:
    """By exact likelihood, from the least-squares estimate unless that is not stationary."""
    from statsforecast.models import ARIMA

    try:
        return ARIMA(order, season, seasonal, mean, drift, method="CSS-ML").fit(y).model_
    except ValueError:
        return ARIMA(order, season, seasonal, mean, drift, method="ML").fit(y).model_


def _best_of_shortlist(y: np.ndarray, season: int, drifts: bool) -> dict[str, Any]:
    """By AIC on the periods that all candidates explain, so that their differencing may differ.

    statsforecast's own search takes ten times as long, and rejects the steady seasons that retail sales have.
    """
    from statsforecast.models import ARIMA

    seasonal, best, least = (0, 1, 1) if season > 1 else (0, 0, 0), None, np.inf
    for order in _SHORTLIST:
        drift = drifts and order[1] + seasonal[1] == 1
        try:
            fit = ARIMA(order, season, seasonal, include_drift=drift, method="CSS").fit(y).model_
        except (ValueError, np.linalg.LinAlgError):
            continue
        residuals = fit["residuals"][season + 2 :]
        aic = len(residuals) * np.log(np.mean(residuals**2) + 1e-12) + 2 * len(fit["coef"])
        if aic < least and abs(fit["coef"].get("ar1", 0)) < 1:
            best, least = fit, aic
    if best is None:
        raise ValueError("no ARIMA could be fitted")
    return best


def _regress(y: np.ndarray, series: Series, season: int) -> dict[str, list[float]]:
    """Name → (coefficient, mean, lowest, highest). A bending trend and the short season stand in for the ARIMA."""
    seen = ~np.isnan(y)
    t = np.arange(len(y))
    per_year = series.calendar.per_year
    # In under two years a yearly wave cannot be told from the trend.
    usable = {name: x for name, x in series.x.items() if not name.startswith("year.") or len(y) > 1.9 * per_year}
    names = independent(usable, seen)[: int(seen.sum()) // 3]
    if not names:
        return {}
    x = np.column_stack([series.x[name][: len(y)][seen] for name in names])
    centre = np.nanmean(x, axis=0)
    low = np.nanmin(x, axis=0)
    high = np.nanmax(x, axis=0)
    knots = np.linspace(0, len(y) - 1, max(2, round(len(y) / per_year * 4) + 1))
    trend = np.maximum(0, 1 - np.abs(t[:, None] - knots) / (knots[1] - knots[0]))
    phases = t[:, None] % season == np.arange(1, season)
    design = np.hstack([np.nan_to_num(x - centre) / (high - low), trend[seen], phases[seen]])
    penalty = np.diag(
        [_PENALTY[name.partition(".")[0]] / 4 for name in names] + [1e-6] * (design.shape[1] - len(names))
    )
    bends = np.diff(np.eye(len(knots)), 2, axis=0)
    span = slice(len(names), len(names) + len(knots))
    penalty[span, span] += per_year / 20 * bends.T @ bends
    weights = np.ones(len(design))
    for _ in range(3):
        slopes = np.linalg.solve(design.T * weights @ design + penalty, design.T * weights @ y[seen])
        misses = np.abs(y[seen] - design @ slopes)
        weights = np.minimum(1, (3 * np.median(misses) + 1e-9) / (misses + 1e-9))
    effects = np.column_stack([slopes[: len(names)] / (high - low), centre, low, high])
    return dict(zip(names, effects.tolist(), strict=True))


def _effect(effects: dict[str, list[float]], series: Series) -> np.ndarray:
    """What the regressors add in each period. None is followed far beyond the range that the fit saw."""
    total = np.zeros(len(series.y) + series.horizon)
    for name, (slope, centre, low, high) in effects.items():
        values = np.clip(series.x[name], 1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low)
        total += slope * np.where(np.isnan(values), 0, values - centre)
    return total
