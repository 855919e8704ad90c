"""Exponential smoothing. statsforecast fits it; the recursion runs here, because it must pass over gaps."""

import re
from typing import Any, Literal

import numpy as np
from pydantic import PositiveInt, field_validator

from shelfcast.data.calendar import Calendar
from shelfcast.models.local import LocalModel, LocalOptions, Parameters, Series, without_gaps
from shelfcast.models.summary import Summary
from shelfcast.models.targets import inverse_boxcox
from shelfcast.runtime.compiled import compiled

_LONGEST_SEASON = 24
_SMOOTH = 0.1
_SPARSE_MEMORY_DAYS = 150
_SEARCHED = {"daily": 30, "weekly": 400, "monthly": 400, "quarterly": 1000}
_SHORT_HISTORY = {"daily": 182}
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


class Ets(LocalModel):
    """The most valuable series get a search over forms. The rest get a level, and a season unless they are sparse."""

    class Options(LocalOptions):
        form: str | None = None
        """One form for every series: `auto`, `simple`, `holt`, `damped`, `exponential`, `damped_exponential`,
        `additive_holt_winters`, `multiplicative_holt_winters`, or letters for error, trend and season, such as `MAdM`.
        """
        criterion: Literal["aicc", "aic", "bic"] = "aicc"
        """What chooses between forms."""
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

    def default_budget(self, calendar: Calendar) -> int:
        if self.options.form is None:
            return 10_000
        return 100 if "Z" in self.options.form or self._season(calendar) > _LONGEST_SEASON else 1000

    def wants_yearly_profile(self) -> bool:
        return self.options.form is None and self.options.season is None

    def unsuitable(self, recent: np.ndarray) -> dict[str, np.ndarray]:
        if self.options.form is None:
            return {"nearly all zeros": (recent > 0).sum(axis=1) < 0.05 * (~np.isnan(recent)).sum(axis=1)}
        return {
            "has zeros, which a multiplicative form cannot take": (recent == 0).any(axis=1) & ("M" in self.options.form)
        }

    def fit_series(self, series: Series) -> Parameters:
        fit, y, skip, logged = self._estimate(series)
        variance = float(np.nan_to_num(np.var(y - fit["fitted"])))
        stored = stored_ets(fit, fit["states"][0])
        if self.options.form is None and (y == 0).mean() > 0.5:
            # A few scattered sales cannot show that their rate drifts, so the fit never forgets. Demand does drift.
            stored["smoothing"][0] = max(
                stored["smoothing"][0], 1 - 0.5 ** (1 / series.calendar.periods_in(_SPARSE_MEMORY_DAYS))
            )
        return {**stored, "skip": skip, "logged": logged, "variance": variance}

    def forecast_series(self, parameters: Parameters, series: Series, origins: np.ndarray) -> np.ndarray:
        y = series.y[parameters["skip"] :]
        if parameters["logged"]:
            y = np.log(np.where(y > 0, y, np.nan))
        forecasts = forecast_ets(parameters, y, origins - parameters["skip"], series.horizon)
        return (
            inverse_boxcox(forecasts, 0, parameters["variance"], self.task.point) if parameters["logged"] else forecasts
        )

    def summarise(self, series: Series) -> Summary:
        fit, _, skip, logged = self._estimate(series)
        error, trend, season, damped = fit["components"]
        form = f"ETS({error},{trend}{'d' * (damped == 'D')},{season}){' of logs' * logged}"
        residuals = np.where(np.isnan(series.y[skip:]), np.nan, -fit["residuals"])
        terms = 1 + sum(part != "N" for part in (trend, season, damped))
        return Summary(form, (fit["aic"], fit["aicc"], fit["bic"]), residuals, terms)

    def _season(self, calendar: Calendar) -> int:
        asked = (self.options.form or "Z")[-1]
        if asked == "N":
            return 1
        return self.options.season or (calendar.season if calendar.season <= _LONGEST_SEASON or asked != "Z" else 1)

    def _estimate(self, series: Series) -> tuple[dict[str, Any], np.ndarray, int, bool]:
        """statsforecast's fit, what it was fitted to, how many early periods it left out, and whether it took logs."""
        calendar, observed, season = series.calendar, series.y[~np.isnan(series.y)], self._season(series.calendar)
        if self.options.form:
            if len(observed) < 2 * season and self.options.form[-1] != "Z":
                raise ValueError(f"a seasonal form needs two seasons, {2 * season} periods, and it has {len(observed)}")
            season = season if len(observed) >= 2 * season else 1
            y = without_gaps(series.y, season)
            return self._best(y, season, [self.options.form]), y, 0, False
        sparse = (observed == 0).mean() > 0.5
        searched = series.rank < _SEARCHED[calendar.frequency] * self.task.effort and not sparse
        if calendar.frequency == "weekly":
            # With the year already taken out only a trend is left to find, and in a noisy series it is mostly luck.
            searched &= bool(np.abs(np.diff(observed)).mean() < _SMOOTH * observed.mean())
        skip = (
            0 if searched or sparse else max(0, len(series.y) - _SHORT_HISTORY.get(calendar.frequency, len(series.y)))
        )
        skip = skip if np.isfinite(series.y[skip:]).sum() >= self.fewest_periods else 0
        season = season if len(observed) >= 2 * season + 4 and not sparse else 1
        # A model of logs gives the median, and from it the least percentage error.
        logged = self.task.point != "mean" and bool(observed.min() > 0)
        y = without_gaps(series.y[skip:], season)
        y = np.log(y) if logged else y
        if searched:
            # An undamped trend is rarely right for long.
            trends = ["N", "Ad"][: 1 + (len(y) > season + 12)]
            forms = [f"{'A' if logged else 'Z'}{trend}{'Z' if season > 1 else 'N'}" for trend in trends]
        else:
            forms = ["ANA" if season > 1 else "ANN"]
        return self._best(y, season, forms), y, skip, logged

    def _best(self, y: np.ndarray, season: int, forms: list[str]) -> dict[str, Any]:
        from statsforecast.ets import ets_f

        fits = []
        for form in forms:
            letters, damped = form.replace("d", ""), True if "d" in form else None if form[1] == "Z" else False
            # A search leaves out the unstable mixtures, such as additive errors with a multiplicative season.
            restrict = "Z" in (form[0], form[-1]) and "M" not in form[1:]
            fits.append(ets_f(y, season, letters, damped, ic=self.options.criterion, restrict=restrict))
        return min(fits, key=lambda fit: fit[self.options.criterion])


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
