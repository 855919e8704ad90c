"""Quantiles from out-of-sample errors.

A small booster learns how large an error to expect in each cell. Errors over that scale then give the quantiles,
separately for forecasts that are small or large against their scale: the small ones are skewed and often zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from pydantic import BaseModel

from shelfcast.ensemble.scales import SeriesScales
from shelfcast.ensemble.shocks import Dependence
from shelfcast.models.booster import Booster
from shelfcast.runtime.environment import brief_spinning

# More rows give the booster little, and cost time.
_MOST_ROWS = 120_000
# With fewer errors than these, an assumed scale or shape does better than a learned one.
_FEWEST_FOR_TREES = 400
_FEWEST_FOR_SHAPE = 20
# The distinct errors at which the booster and the first guess count the same. Fewer let it learn chance patterns.
_ROWS_FOR_HALF_CREDIBILITY = 3000
# Powers of the step: how errors usually grow, and how they are taken to grow where no backtest reached.
_USUAL_GROWTH, _UNTESTED_GROWTH = 0.15, 0.25
# More bins follow the skew of small counts more closely, and each has noisier tails.
_ROWS_PER_BIN = 600
_MOST_BINS = 16
# Beyond this many periods, age says nothing more about a series' errors.
_MATURE_AGE = 52
_STEP, _AGE = 0, 1
_FAR_BELOW = -1e9


@dataclass
class Cells:
    """Forecasts as origin × series × step, with what was known when they were made."""

    forecast: np.ndarray
    members: np.ndarray
    """Origin × member × series × step."""
    scales: SeriesScales
    doubt: np.ndarray | float = 0.0
    """The variance that findings leave in the forecast, over its square."""
    unit: np.ndarray = field(init=False)
    """A first guess at the size of the error."""

    def __post_init__(self) -> None:
        # The noise of two whole years, not of the last weeks: those may be a peak season that the horizon is not.
        scales = self.scales
        size = np.maximum(np.nan_to_num(self.forecast), np.nan_to_num(scales.level)[:, :, None] / 4)
        growth = (size + 1e-9) / (np.nan_to_num(scales.long_level)[:, :, None] + 1e-9)
        own = np.nan_to_num(scales.mae)[:, :, None] * np.minimum(growth, 16) ** 0.6
        # Until a series has shown its own noise, assume that half of its sales are unpredictable.
        proven = (scales.age / (scales.age + 4) * ~np.isnan(scales.mae))[:, :, None]
        noise = proven * own + (1 - proven) * 0.5 * size + 0.002 * size + 1e-9
        self.unit = np.hypot(noise, np.nan_to_num(self.forecast) * np.sqrt(self.doubt)).astype(np.float32)

    def describe(self, which: np.ndarray) -> np.ndarray:
        """Features of the cells at these flat positions."""
        origin, series, step = np.unravel_index(which, self.forecast.shape)
        forecast = self.forecast.ravel()[which]
        unit = self.unit.ravel()[which]
        scales = self.scales
        members, horizon = self.members[origin, :, series, step], self.forecast.shape[2]

        def against_neighbours(lag: int) -> np.ndarray:
            before = np.where(step >= lag, step - lag, step + lag)
            after = np.where(step + lag < horizon, step + lag, step - lag)
            return np.abs(forecast - self.forecast[origin, series, np.array([before, after]) % horizon]).sum(axis=0)

        with np.errstate(all="ignore"):
            apart = np.nansum(np.abs(members - forecast[:, None]), axis=1) / (~np.isnan(members)).sum(axis=1)
            # A forecast that stands out from the periods around it, other than by its weekday, marks an occasion.
            standing_out = np.min([against_neighbours(lag) for lag in (1, 7)[: 1 + (horizon >= 14)]], axis=0)
            columns = (
                step,
                np.minimum(scales.age[origin, series], _MATURE_AGE),
                forecast / unit,
                forecast / scales.level[origin, series],
                np.log(unit),
                apart / unit,
                scales.zero_share[origin, series],
                standing_out / unit,
            )
        return np.array(columns, np.float32).T


class ErrorScale(BaseModel):
    """The expected absolute error of each cell."""

    booster: str | None = None
    """In LightGBM's text format; absent where there were too few errors."""
    last_step: int = 1
    """The furthest step that was tested. Beyond it the scale grows with the fourth root."""
    credibility: float = 1.0
    """The booster's share in a geometric mean with the first guess."""

    @classmethod
    def fit(cls, cells: Cells, actuals: np.ndarray, threads: int = 1, overlap: float = 1.0) -> "ErrorScale":
        """`overlap` is how many of the errors share one actual."""
        usable = np.flatnonzero(~np.isnan(actuals + cells.forecast) & (cells.unit > 1e-6))
        which = np.sort(np.random.default_rng(0).permutation(usable)[:_MOST_ROWS])
        distinct = len(usable) / overlap
        if len(which) < _FEWEST_FOR_TREES:
            return cls()
        with brief_spinning():
            import lightgbm

        sizes = np.abs(actuals - cells.forecast).ravel()[which] / cells.unit.ravel()[which]
        features = cells.describe(which)
        constraints = np.zeros(features.shape[1], dtype=int)
        constraints[[_STEP, _AGE]] = 1, -1
        params = {
            "objective": "tweedie",
            "tweedie_variance_power": 1.6,
            "num_leaves": 12,
            "learning_rate": 0.12,
            "min_data_in_leaf": max(round(60 * len(which) / distinct), 60, len(which) // 300),
            "monotone_constraints": constraints.tolist(),
            "max_bin": 63,
            "deterministic": True,
            "force_col_wise": True,
            "num_threads": threads,
            "verbose": -1,
        }
        labels = np.clip(sizes, 1e-4, max(np.quantile(sizes, 0.99), 1e-3))
        booster = lightgbm.train(params, lightgbm.Dataset(features, labels), 40)
        return cls(
            booster=booster.model_to_string(),
            last_step=int(features[:, _STEP].max()) + 1,
            credibility=distinct / (distinct + _ROWS_FOR_HALF_CREDIBILITY),
        )

    def of(self, cells: Cells, threads: int = 1) -> np.ndarray:
        steps = np.arange(1, cells.forecast.shape[2] + 1)
        beyond = np.maximum(steps / self.last_step, 1) ** _UNTESTED_GROWTH
        spread = cells.unit * (beyond * steps ** (_USUAL_GROWTH * (1 - self.credibility))).astype(np.float32)
        if self.booster:
            booster = Booster(self.booster)
            for which in np.array_split(np.arange(spread.size), spread.size // 500_000 + 1):
                factors = np.exp(booster.scores(cells.describe(which), threads))
                spread.reshape(-1)[which] *= factors**self.credibility
        return spread


class ResidualQuantiles(BaseModel):
    """Quantiles of the error over its scale, per bin of the forecast over that scale."""

    levels: list[float]
    edges: list[float] = []
    offsets: list[list[float]]
    zero_shares: list[float] = [0.0]

    @classmethod
    def assumed(cls, levels: Sequence[float]) -> "ResidualQuantiles":
        """A logistic curve whose mean absolute value is one."""
        return cls(levels=list(levels), offsets=[[0.72 * float(np.log(q / (1 - q))) for q in levels]])

    @classmethod
    def fit(
        cls,
        forecast: np.ndarray,
        spread: np.ndarray,
        actuals: np.ndarray,
        levels: Sequence[float],
        dependence: Dependence | None = None,
        usual: np.ndarray | None = None,
    ) -> "ResidualQuantiles":
        """Without `dependence`, errors count as independent. `usual` is the actuals as they would be without shocks."""
        which = np.flatnonzero(~np.isnan(actuals + forecast) & (spread > 1e-6))
        if len(which) < _FEWEST_FOR_SHAPE:
            return cls.assumed(levels)
        scale = np.where(spread > 1e-6, spread, np.nan)
        errors = (actuals - forecast) / scale
        if dependence:
            errors = dependence.both_ways(errors, None if usual is None else (usual - forecast) / scale)
        errors = errors.reshape(-1, forecast.size)[:, which]
        size = (forecast / scale).ravel()[which]
        actuals = actuals.ravel()[which]
        distinct = len(which) / (dependence.overlap if dependence else 1)
        count = int(np.clip(distinct // _ROWS_PER_BIN, 1, _MOST_BINS))
        edges = np.unique(np.quantile(size, np.arange(1, count) / count, method="lower"))
        edges = edges[edges < size.max()]
        bins = np.searchsorted(edges, size)
        inside = [bins == number for number in range(len(edges) + 1)]
        return cls(
            levels=list(levels),
            edges=edges.tolist(),
            offsets=[np.quantile(errors[:, cells], levels).tolist() for cells in inside],
            zero_shares=[float((actuals[cells] == 0).mean()) for cells in inside],
        )

    def quantiles(self, forecast: np.ndarray, spread: np.ndarray, whole: bool) -> np.ndarray:
        """The forecast's axes, then the level. Sales that are whole numbers get whole quantiles."""
        bins = np.searchsorted(self.edges, np.nan_to_num(forecast / np.maximum(spread, 1e-12)))
        offsets = np.array(self.offsets, dtype=np.float32)
        offsets[np.array(self.zero_shares)[:, None] > np.array(self.levels)] = _FAR_BELOW
        quantiles = np.maximum(forecast[..., None] + spread[..., None] * offsets[bins], 0)
        return np.round(quantiles) if whole else quantiles


def column_name(level: float) -> str:
    """0.1 → `q10`; 0.975 → `q97.5`."""
    return f"q{round(100 * level, 6):g}"
