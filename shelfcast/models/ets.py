"""Exponential smoothing. statsforecast fits a named form; its recursion runs here, because it must pass over gaps."""

import re
from typing import Any, Literal

import numpy as np
from pydantic import PositiveInt, field_validator

from shelfcast.data.calendar import Calendar
from shelfcast.models.batch import BatchModel
from shelfcast.models.effects import LONGEST_SEASON
from shelfcast.models.local import LocalOptions, Parameters, Series, Summary, without_gaps
from shelfcast.models.state_space import Candidate, damped_trend
from shelfcast.models.targets import inverse_boxcox
from shelfcast.runtime.compiled import compiled

# The candidates' α. A finer or wider grid costs time, and gives chance more to choose from.
_ALPHAS = {
    "daily": (0.008, 0.015, 0.03, 0.05, 0.09, 0.15, 0.25, 0.45),
    "weekly": (0.025, 0.05, 0.08, 0.12, 0.2, 0.3, 0.5, 0.8),
    "monthly": (0.04, 0.07, 0.11, 0.17, 0.25, 0.35, 0.55, 0.85),
    "quarterly": (0.08, 0.13, 0.2, 0.3, 0.4, 0.55, 0.75, 0.95),
}
# φ. Nearer to 1 carries a trend further.
_DAMPING = {"daily": 0.95, "weekly": 0.9, "monthly": 0.9, "quarterly": 0.85}
_BETA_SHARE = 0.15
"""β over α. More follows a turn sooner, and takes noise for one more often."""
_DAILY_MEMORY = 120
"""Days that choose its speeds. Fewer than ARIMA's, so that one member follows a change sooner, and more noise."""
_CODE = re.compile(r"[AMZ](N|[AMZ]d?)[NAMZ]")
_NAMED_FORMS = {
    "auto": "ZZZ",
    "simple": "ANN",
    "holt": "AAN",
    "damped": "AAdN",
    "exponential": "MMN",
    "damped_exponential": "MMdN",
    "additive_holt_winters": "AAA",
    "multiplicative_holt_winters": "MAM",
}


class Ets(BatchModel):
    """By default an average of simple and damped smoothing, with a pooled season and the known columns taken out."""

    class Options(LocalOptions):
        form: str | None = None
        """One form for every series: `auto`, `simple`, `holt`, `damped`, `exponential`, `damped_exponential`,
        `additive_holt_winters`, `multiplicative_holt_winters`, or letters for error, trend and season, such as `MAdM`.
        """
        criterion: Literal["aicc", "aic", "bic"] = "aicc"
        """What a search chooses between forms by."""
        season: PositiveInt | None = None
        """By default 7 days, 12 months or 4 quarters; 52 weeks only for a form that has a season."""

        @field_validator("form")
        @classmethod
        def _as_letters(cls, form: str | None) -> str | None:
            if form is not None and not _CODE.fullmatch(form := _NAMED_FORMS.get(form, form)):
                raise ValueError(
                    f"'{form}' is not a form. Choose from {', '.join(_NAMED_FORMS)}; or give error (A, M), "
                    "trend (N, A, Ad, M, Md) and season (N, A, M), with Z to search, such as AAdZ"
                )
            return form

    families = frozenset({"season", "wave", "days"})

    def in_batch(self) -> bool:
        return self.options.form is None

    def candidates(self, calendar: Calendar) -> list[Candidate]:
        alphas, phi = _ALPHAS[calendar.frequency], _DAMPING[calendar.frequency]
        return [damped_trend(alpha, share * alpha, phi) for share in (0, _BETA_SHARE) for alpha in alphas]

    def memory(self, calendar: Calendar) -> int:
        return _DAILY_MEMORY if calendar.frequency == "daily" else super().memory(calendar)

    def takes_logs(self) -> bool:
        return self.task.point != "mean"

    def default_budget(self, calendar: Calendar) -> int:
        return 100 if "Z" in (self.options.form or "Z") or self._season(calendar) > LONGEST_SEASON else 1000

    def unsuitable(self, recent: np.ndarray) -> dict[str, np.ndarray]:
        if self.options.form is None:
            return {"nearly all zeros": (recent > 0).sum(axis=1) < 0.05 * (~np.isnan(recent)).sum(axis=1)}
        return {
            "has zeros, which a multiplicative form cannot take": (recent == 0).any(axis=1) & ("M" in self.options.form)
        }

    def fit_series(self, series: Series) -> Parameters:
        fit = self._estimate(series)
        return {**stored_ets(fit, fit["states"][0]), "skip": 0, "logged": False}

    def forecast_series(self, parameters: Parameters, series: Series, origins: np.ndarray) -> np.ndarray:
        # Only default fits stored by version 0.1.0 skip periods or take logs.
        y = series.y[parameters["skip"] :]
        if parameters["logged"]:
            y = np.log(np.where(y > 0, y, np.nan))
        forecasts = forecast_ets(parameters, y, origins - parameters["skip"], series.horizon)
        return (
            inverse_boxcox(forecasts, 0, parameters["variance"], self.task.point) if parameters["logged"] else forecasts
        )

    def summarise(self, series: Series) -> Summary:
        fit = self._estimate(series)
        error, trend, season, damped = fit["components"]
        form = f"ETS({error},{trend}{'d' if damped == 'D' else ''},{season})"
        residuals = np.where(np.isnan(series.y), np.nan, -fit["residuals"])
        terms = 1 + sum(part != "N" for part in (trend, season, damped))
        return Summary(form, (fit["aic"], fit["aicc"], fit["bic"]), residuals, terms)

    def _season(self, calendar: Calendar) -> int:
        asked = (self.options.form or "Z")[-1]
        if asked == "N":
            return 1
        return self.options.season or (calendar.season if calendar.season <= LONGEST_SEASON or asked != "Z" else 1)

    def _estimate(self, series: Series) -> dict[str, Any]:
        from statsforecast.ets import ets_f

        form = self.options.form or "ZZZ"
        season = self._season(series.calendar)
        if (observed := int((~np.isnan(series.y)).sum())) < 2 * season:
            if form[-1] != "Z":
                raise ValueError(f"a seasonal form needs two seasons, {2 * season} periods, and it has {observed}")
            season = 1
        letters = form.replace("d", "")
        damped = True if "d" in form else None if form[1] == "Z" else False
        # A search leaves out the unstable mixtures, such as additive errors with a multiplicative season.
        restrict = "Z" in (form[0], form[-1]) and "M" not in form[1:]
        y = without_gaps(series.y, season)
        return ets_f(y, season, letters, damped, ic=self.options.criterion, restrict=restrict)


def stored_ets(fit: dict[str, Any], state: np.ndarray) -> Parameters:
    """What `forecast_ets` needs of statsforecast's fit, to run on from one of its states."""
    smoothing = np.nan_to_num(fit["par"][:4], nan=0.0).tolist()
    return {"form": fit["components"], "smoothing": smoothing, "state": state.tolist()}


def forecast_ets(parameters: Parameters, y: np.ndarray, origins: np.ndarray, horizon: int) -> np.ndarray:
    """Origin × step. `y` begins where the stored state stands."""
    _, trend, season, damped = parameters["form"]
    alpha, beta, gamma, phi = parameters["smoothing"]
    state = parameters["state"]
    # statsforecast lists the first season's terms last period first.
    terms = np.array(state[1 + (trend != "N") :][::-1] if season != "N" else [0.0])
    return _run(
        y,
        origins.astype(np.int64),
        horizon,
        (alpha, beta, gamma, phi if damped == "D" else 1.0),
        (state[0], state[1] if trend != "N" else 0.0),
        terms,
        trend == "M",
        season == "M",
    )


@compiled
def _run(
    y: np.ndarray,
    origins: np.ndarray,
    horizon: int,
    smoothing: tuple[float, float, float, float],
    start: tuple[float, float],
    terms: np.ndarray,
    exponential: bool,
    multiplied: bool,
) -> np.ndarray:
    """Forecasts from each of the ascending origins. A gap leaves the state as it was expected to be."""
    (alpha, beta, gamma, phi), (level, slope) = smoothing, start
    forecasts, t = np.empty((len(origins), horizon)), 0
    for row in range(len(origins)):
        while t < origins[row]:
            slope = slope**phi if exponential else phi * slope
            expected = level * slope if exponential else level + slope
            change, phase = 0.0, t % len(terms)
            if not np.isnan(y[t]):
                change = (y[t] / terms[phase] if multiplied else y[t] - terms[phase]) - expected
                terms[phase] += gamma * ((y[t] / expected if multiplied else y[t] - expected) - terms[phase])
            slope += beta * (change / level if exponential else change)
            level = expected + alpha * change
            t += 1
        reach = 0.0
        for step in range(horizon):
            reach += phi ** (step + 1)
            base, term = level * slope**reach if exponential else level + reach * slope, terms[(t + step) % len(terms)]
            forecasts[row, step] = base * term if multiplied else base + term
    return forecasts
