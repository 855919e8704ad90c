"""Exponential smoothing. statsforecast fits it; the recursion runs here, because it must pass over gaps."""

import numpy as np

from shelfcast.data.calendar import Calendar
from shelfcast.models.local import LocalModel, LocalOptions, Parameters, Series, without_gaps
from shelfcast.models.targets import inverse_boxcox
from shelfcast.runtime.compiled import compiled

_LONGEST_SEASON = 24
_SEARCHED = {"daily": 40, "weekly": 600, "monthly": 400, "quarterly": 1000}
_SHORT_HISTORY = {"daily": 182}


class Ets(LocalModel):
    """The most valuable series get a search over forms. The rest get a level, and a season unless they are sparse."""

    class Options(LocalOptions):
        pass

    def default_budget(self, calendar: Calendar) -> int:
        return 10_000

    def unsuitable(self, recent: np.ndarray) -> dict[str, np.ndarray]:
        return {"nearly all zeros": (recent > 0).sum(axis=1) < 0.05 * (~np.isnan(recent)).sum(axis=1)}

    def fit_series(self, series: Series) -> Parameters:
        from statsforecast.models import AutoETS

        calendar, observed = series.calendar, series.y[~np.isnan(series.y)]
        sparse = (observed == 0).mean() > 0.5
        searched = series.rank < _SEARCHED[calendar.frequency] * self.task.effort and not sparse
        skip = (
            0 if searched or sparse else max(0, len(series.y) - _SHORT_HISTORY.get(calendar.frequency, len(series.y)))
        )
        skip = skip if np.isfinite(series.y[skip:]).sum() >= self.fewest_periods else 0
        seasonal = calendar.season <= _LONGEST_SEASON and len(observed) >= 2 * calendar.season + 4 and not sparse
        season = calendar.season if seasonal else 1
        # A model of logs gives the median, and from it the least percentage error.
        logged = self.task.point != "mean" and bool(observed.min() > 0)
        y = without_gaps(series.y[skip:], season)
        y = np.log(y) if logged else y
        if searched:
            # An undamped trend is rarely right for long.
            forms = [AutoETS(season, f"{'A' if logged else 'Z'}N{'Z' if seasonal else 'N'}")]
            forms.append(AutoETS(season, f"{'A' if logged else 'Z'}A{'Z' if seasonal else 'N'}", damped=True))
            forms = forms[: 1 + (len(y) > season + 12)]
        else:
            forms = [AutoETS(season, "ANA" if seasonal else "ANN")]
        fit = min((form.fit(y).model_ for form in forms), key=lambda found: found["aicc"])
        return {
            "form": fit["components"],
            "skip": skip,
            "logged": logged,
            "smoothing": np.nan_to_num(fit["par"][:4], nan=0.0).tolist(),
            "state": fit["states"][0].tolist(),
            "variance": float(np.nan_to_num(np.var(y - fit["fitted"]))),
        }

    def forecast_series(self, parameters: Parameters, series: Series, origins: np.ndarray) -> np.ndarray:
        _, trend, season, damped = parameters["form"]
        alpha, beta, gamma, phi = parameters["smoothing"]
        state, y = parameters["state"], series.y[parameters["skip"] :]
        if parameters["logged"]:
            y = np.log(np.where(y > 0, y, np.nan))
        # statsforecast lists the first season's terms last period first.
        terms = np.array(state[1 + (trend != "N") :][::-1] if season != "N" else [0.0])
        forecasts = _run(
            y,
            (origins - parameters["skip"]).astype(np.int64),
            series.horizon,
            (alpha, beta, gamma, phi if damped == "D" else 1.0),
            (state[0], state[1] if trend != "N" else 0.0),
            terms,
            trend == "M",
            season == "M",
        )
        return (
            inverse_boxcox(forecasts, 0, parameters["variance"], self.task.point) if parameters["logged"] else forecasts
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
