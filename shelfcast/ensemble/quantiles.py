"""Quantiles from out-of-sample errors.

A small booster learns how large an error to expect in each cell. Errors over that spread then give the shape,
separately for forecasts that are small or large against their spread: the small ones are skewed and often zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from pydantic import BaseModel

from shelfcast.ensemble.scales import SeriesScales

_MOST_ROWS = 120_000
_FEWEST_FOR_TREES = 400
_FEWEST_FOR_SHAPE = 20
_ROWS_PER_BIN = 600
_MOST_BINS = 16
_MATURE_AGE = 52
_STEP, _AGE = 0, 1


@dataclass
class Cells:
    """Forecasts as origin × series × step, with what was known when they were made."""

    forecast: np.ndarray
    members: np.ndarray
    """Origin × member × series × step."""
    scales: SeriesScales
    unit: np.ndarray = field(init=False)
    """A first guess at the size of the error."""

    def __post_init__(self) -> None:
        # The noise of two whole years, not of the last weeks: those may be a peak season that the horizon is not.
        scales = self.scales
        size = np.maximum(np.nan_to_num(self.forecast), np.nan_to_num(scales.level)[:, :, None] / 4)
        growth = (size + 1e-9) / (np.nan_to_num(scales.long_level)[:, :, None] + 1e-9)
        own = np.nan_to_num(scales.mae)[:, :, None] * np.minimum(growth, 16) ** 0.6
        # Until a series has shown its own noise, assume that half of its sales are unpredictable.
        trust = (scales.age / (scales.age + 4) * ~np.isnan(scales.mae))[:, :, None]
        self.unit = (trust * own + (1 - trust) * 0.5 * size + 0.002 * size + 1e-9).astype(np.float32)

    def describe(self, which: np.ndarray) -> np.ndarray:
        """Features of the cells at these flat positions."""
        origin, series, step = np.unravel_index(which, self.forecast.shape)
        forecast, unit, scales = self.forecast.ravel()[which], self.unit.ravel()[which], self.scales
        members, horizon = self.members[origin, :, series, step], self.forecast.shape[2]

        def against_neighbours(lag: int) -> np.ndarray:
            before, after = (
                np.where(step >= lag, step - lag, step + lag),
                np.where(step + lag < horizon, step + lag, step - lag),
            )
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
        return np.column_stack(columns).astype(np.float32)


class ErrorScale(BaseModel):
    """The expected absolute error of each cell."""

    booster: str | None = None
    """In LightGBM's text format; absent where there were too few errors."""
    last_step: int = 1
    """The furthest step with errors to learn from. Beyond it the spread grows with the fourth root."""

    @classmethod
    def fit(cls, cells: Cells, actuals: np.ndarray, threads: int = 1) -> "ErrorScale":
        which = _usable(cells, actuals)
        if len(which) < _FEWEST_FOR_TREES:
            return cls()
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
            "min_data_in_leaf": max(60, len(which) // 300),
            "monotone_constraints": constraints.tolist(),
            "max_bin": 63,
            "deterministic": True,
            "force_col_wise": True,
            "num_threads": threads,
            "verbose": -1,
        }
        labels = np.clip(sizes, 1e-4, max(np.quantile(sizes, 0.99), 1e-3))
        booster = lightgbm.train(params, lightgbm.Dataset(features, labels), 40)
        return cls(booster=booster.model_to_string(), last_step=int(features[:, _STEP].max()) + 1)

    def of(self, cells: Cells, threads: int = 1) -> np.ndarray:
        beyond = np.maximum(np.arange(1, cells.forecast.shape[2] + 1) / self.last_step, 1) ** 0.25
        spread = cells.unit * beyond.astype(np.float32)
        if self.booster:
            import lightgbm

            booster = lightgbm.Booster(model_str=self.booster)
            for which in np.array_split(np.arange(spread.size), spread.size // 500_000 + 1):
                spread.reshape(-1)[which] *= booster.predict(cells.describe(which), num_threads=threads)
        return spread


class ResidualQuantiles(BaseModel):
    """Quantiles of the error over the spread, per bin of the forecast over the spread."""

    levels: list[float]
    edges: list[float] = []
    offsets: list[list[float]]
    zero_shares: list[float] = [0.0]

    @classmethod
    def fit(
        cls, forecast: np.ndarray, spread: np.ndarray, actuals: np.ndarray, levels: Sequence[float]
    ) -> "ResidualQuantiles":
        which = np.flatnonzero(~np.isnan(actuals + forecast) & (spread > 1e-6))
        if len(which) < _FEWEST_FOR_SHAPE:
            # A logistic curve whose mean absolute value is one.
            return cls(levels=list(levels), offsets=[[0.72 * float(np.log(q / (1 - q))) for q in levels]])
        forecast, spread, actuals = (values.ravel()[which] for values in (forecast, spread, actuals))
        size, errors = forecast / spread, (actuals - forecast) / spread
        count = int(np.clip(len(which) // _ROWS_PER_BIN, 1, _MOST_BINS))
        edges = np.unique(np.quantile(size, np.arange(1, count) / count, method="lower"))
        edges = edges[edges < size.max()]
        bins = np.searchsorted(edges, size)
        inside = [bins == number for number in range(len(edges) + 1)]
        return cls(
            levels=list(levels),
            edges=edges.tolist(),
            offsets=[np.quantile(errors[cells], levels).tolist() for cells in inside],
            zero_shares=[float((actuals[cells] == 0).mean()) for cells in inside],
        )

    def quantiles(self, forecast: np.ndarray, spread: np.ndarray, whole: bool) -> np.ndarray:
        """The forecast's axes, then the level. Sales that are whole numbers get whole quantiles."""
        bins = np.searchsorted(self.edges, np.nan_to_num(forecast / spread))
        offsets = np.array(self.offsets, dtype=np.float32)
        offsets[np.array(self.zero_shares)[:, None] > np.array(self.levels)] = -np.inf
        found = np.maximum(forecast[..., None] + spread[..., None] * offsets[bins], 0)
        return np.round(found) if whole else found


def _usable(cells: Cells, actuals: np.ndarray) -> np.ndarray:
    which = np.flatnonzero(~np.isnan(actuals + cells.forecast) & (cells.unit > 1e-6))
    return np.sort(np.random.default_rng(0).permutation(which)[:_MOST_ROWS])


def column_name(level: float) -> str:
    """0.1 → `q10`; 0.975 → `q97.5`."""
    return f"q{round(100 * level, 6):g}"
