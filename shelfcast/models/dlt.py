"""Damped local trend: smoothing with a global trend, regressors and heavy-tailed noise, at its posterior mode."""

import copy
from collections.abc import Sequence
from dataclasses import asdict
from typing import Literal

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from shelfcast.data.calendar import Calendar
from shelfcast.data.panel import Panel
from shelfcast.models import dlt_equations
from shelfcast.models.design import RegressionModel, Scales, design_matrix, learn_scales
from shelfcast.models.local import LocalOptions, Parameters, Series
from shelfcast.runtime.errors import InputError, suggest
from shelfcast.runtime.section import Options

_LONGEST_SEASON = 24
_TREND_PRIOR = 10.0


class Prior(Options):
    mean: float = 0.0
    """The effect to expect."""
    sd: PositiveFloat = 1.0
    """How far from that it may be."""


class Dlt(RegressionModel):
    """A damped local trend around a global one, with a season, the known columns and noise that allows for outliers."""

    class Options(LocalOptions):
        trend: Literal["flat", "linear", "loglinear"] = "flat"
        """The global trend, which is never damped: none, `t`, or `log(1 + t / season)`."""
        damping: float | None = Field(0.8, ge=0, le=1)
        """φ, by which the local trend fades each period. Null fits it."""
        degrees_of_freedom: float | None = Field(None, gt=2)
        """Of the Student-t noise. By default the likeliest from 3 to 40."""
        season: PositiveInt | None = None
        """By default 7 days, 12 months or 4 quarters. Weekly data leaves its year to the regressors."""
        regressors: bool = True
        """Use the known columns, events, and Fourier terms for the long seasons."""
        priors: dict[str, Prior] = {}
        """Known column or event → `{mean, sd}` of its effect, in standard deviations of both. By default N(0, 1)."""
        season_prior: PositiveFloat = 1.0
        """The standard deviation of the first season's terms."""
        noise_prior: PositiveFloat = 1.0
        """The scale of the half-Cauchy prior on the noise."""
        quantile: float | None = Field(None, gt=0, lt=1)
        """Forecast this quantile of simulated paths instead of their centre."""
        paths: PositiveInt = 1000
        """How many paths to simulate for a quantile."""

    fewest_periods = 12

    def default_budget(self, calendar: Calendar) -> int:
        return 200 if calendar.frequency == "daily" else 500

    def fit(self, panel: Panel) -> None:
        for name in self.options.priors:
            if name not in (names := [*panel.known, *panel.events]):
                hint = suggest(name, names) if names else "The config has none."
                raise InputError(f"dlt: priors: '{name}' is not a known column or an event. {hint}")
        super().fit(panel)

    def fit_series(self, series: Series) -> Parameters:
        options, calendar, periods = self.options, series.calendar, len(series.y)
        season = options.season or (calendar.season if calendar.season <= _LONGEST_SEASON else 1)
        season = season if periods >= 2 * season else 1
        scales = learn_scales(series, yearly_waves=season < calendar.year)
        unit = float(np.nanstd(series.y))
        priors = [self._prior(name) for name in scales] + [Prior(sd=_TREND_PRIOR)] * (options.trend != "flat")
        means = np.array([prior.mean for prior in priors])
        deviations = np.array([prior.sd for prior in priors])
        mode = dlt_equations.posterior_mode(
            series.y / unit,
            self._design(scales, series, periods, season)[:periods],
            season,
            dlt_equations.Priors(means, deviations, options.season_prior, options.noise_prior),
            options.damping,
            options.degrees_of_freedom,
        )
        values = {name: np.asarray(value).tolist() for name, value in asdict(mode).items()}
        return {"unit": unit, "periods": periods, "scales": scales, "mode": values}

    def forecast_series(self, parameters: Parameters, series: Series, origins: np.ndarray) -> np.ndarray:
        stored, quantile = parameters["mode"], self.options.quantile
        arrays = {name: np.array(value) for name, value in stored.items() if isinstance(value, list)}
        mode = dlt_equations.Mode(**stored | arrays)
        x = self._design(parameters["scales"], series, parameters["periods"], len(mode.first_season))
        shocks = np.zeros((series.horizon, 1))
        if quantile is not None:
            random = np.random.default_rng(self.task.seed)
            shocks = mode.noise * random.standard_t(mode.freedom, (series.horizon, self.options.paths))
        y = series.y / parameters["unit"]
        simulated = np.array([dlt_equations.paths(mode, y[:origin], x, shocks) for origin in origins])
        return parameters["unit"] * (
            simulated[..., 0] if quantile is None else np.quantile(simulated, quantile, axis=2)
        )

    def predict_quantiles(self, panel: Panel, origin: int, levels: Sequence[float]) -> np.ndarray:
        """Series × step × level, all from the same simulated paths, so that they never cross."""
        twin, quantiles = copy.copy(self), []
        for level in levels:
            twin.options = self.Options(**self.options.model_dump() | {"quantile": level})
            quantiles.append(twin.predict(panel, origin).values)
        return np.maximum(np.stack(quantiles, axis=2), 0)

    def _prior(self, regressor: str) -> Prior:
        family, _, name = regressor.partition(".")
        given = self.options.priors if family in ("known", "event") else {}
        return given.get(name) or given.get(name.partition("=")[0]) or Prior()

    def _design(self, scales: Scales, series: Series, periods: int, season: int) -> np.ndarray:
        """The regressors, then the global trend, which runs from 0 to 1 over the fitted periods."""
        x = design_matrix(scales, series)
        time = np.arange(len(series.y) + series.horizon)
        if self.options.trend == "flat":
            return x
        trend = (
            time / periods if self.options.trend == "linear" else np.log1p(time / season) / np.log1p(periods / season)
        )
        return np.column_stack([x, trend])
