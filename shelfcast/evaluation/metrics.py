"""Accuracy of forecasts held as origin × series × step. A cell counts where it has an actual and a forecast."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from shelfcast.data.kinds import recent_value
from shelfcast.data.panel import Panel, since_first_sale
from shelfcast.ensemble.hierarchy import Hierarchy
from shelfcast.ensemble.loss import Loss, Totals
from shelfcast.ensemble.out_of_sample import actuals_after
from shelfcast.ensemble.rules import Metric
from shelfcast.ensemble.scales import naive_lag
from shelfcast.models.baselines import last_observed
from shelfcast.runtime.threads import stacked_by_rows

METRICS = ("rmsse", "wrmsse", "mase", "wape", "mape", "mae", "rmse", "mse", "bias", "theil_u", "pinball", "coverage")
LIVE_METRICS = ("rmsse", "wrmsse", "mase", "wape", "mape", "mae", "rmse", "mse", "bias", "coverage", "skill")
SUM, NAIVE_SUM = "sum:", "naive sum:"
"""Prefixes of the sums behind a model's scores, and behind the benchmark's on the same cells."""


@dataclass(frozen=True)
class Reference:
    """A forecast that models are set against, and the columns that say how they fare."""

    skill: str
    beats: str
    prefix: str
    """Of the columns that keep the reference's sums on a model's cells."""


OVER_BENCHMARK = Reference("skill", "beats_benchmark", NAIVE_SUM)
OVER_SIMPLE = Reference("skill_over_simple", "beats_simple", "simple sum:")
OVER_ENSEMBLE = Reference("skill_over_ensemble", "beats_ensemble", "ensemble sum:")
REFERENCES = (OVER_BENCHMARK, OVER_SIMPLE, OVER_ENSEMBLE)


def naive_errors(sales: np.ndarray, lag: int, power: int) -> np.ndarray:
    """Per series, the mean of |y[t] - y[t - lag]| to a power, since the first sale. NaN for zero or undefined."""

    def mean_change(series: slice) -> np.ndarray:
        block = sales[series]
        changes = np.abs(block[:, lag:] - block[:, :-lag]) ** power
        usable = ~np.isnan(changes) & since_first_sale(block)[:, :-lag]
        total = (np.fmax(changes, 0) * usable).sum(axis=1, dtype=np.float64)
        return total / np.maximum(np.count_nonzero(usable, axis=1), 1)

    changes = stacked_by_rows(mean_change, sales)
    return np.where(changes > 0, changes, np.nan)


@dataclass
class Scorer:
    """Actuals, with the scales and weights that the history before the first origin gives."""

    actuals: np.ndarray
    last_values: np.ndarray
    """Origin × series."""
    squared_scale: np.ndarray
    absolute_scale: np.ndarray
    value: np.ndarray
    totals: Totals | None = None
    keeps_sums: bool = False
    """Whether scores come with their sums, so that they can be pooled with other partitions'."""

    @classmethod
    def at(
        cls, panel: Panel, origins: list[int], hierarchy: Hierarchy | None = None, keeps_sums: bool = False
    ) -> "Scorer":
        history = panel.upto(origins[0])
        value, totals = recent_value(history, panel.horizon), None
        if hierarchy:
            totals = Totals(hierarchy, naive_errors(hierarchy.total(history.sales), 1, 2), hierarchy.summing @ value)
        return cls(
            actuals_after(panel.sales, origins, panel.horizon),
            np.array([last_observed(panel.sales[:, :origin]) for origin in origins]),
            naive_errors(history.sales, 1, 2),
            naive_errors(history.sales, naive_lag(panel), 1),
            value,
            totals,
            keeps_sums,
        )

    def only(self, series: np.ndarray | slice = slice(None), steps: slice = slice(None)) -> "Scorer":
        """For forecasts that are cut the same way. Totals make sense only with all series."""
        scales = self.squared_scale[series], self.absolute_scale[series], self.value[series]
        totals = self.totals if isinstance(series, slice) else None
        return Scorer(
            self.actuals[:, series, steps].copy(), self.last_values[:, series], *scales, totals, self.keeps_sums
        )

    def score(
        self, forecast: np.ndarray, quantiles: np.ndarray | None = None, levels: list[float] | None = None
    ) -> dict[str, float]:
        """Every metric; NaN where one is undefined. `series` counts those scored; `*_left_out`, those skipped."""
        sums = self._sums(forecast, quantiles, levels)
        return scores_from(sums) | {SUM + name: float(value) for name, value in sums.items() if self.keeps_sums}

    def _sums(self, forecast: np.ndarray, quantiles: np.ndarray | None, levels: list[float] | None) -> dict[str, float]:
        scored = ~np.isnan(forecast + self.actuals)
        actual = np.where(scored, self.actuals, 0)
        error = np.where(scored, forecast - self.actuals, 0)

        def per_series(values: np.ndarray) -> np.ndarray:
            return values.sum(axis=(0, 2), dtype=np.float64)

        cells = per_series(scored)
        absolute = per_series(np.abs(error))
        squared = per_series(error**2)
        positive = per_series(actual > 0)
        loss = np.zeros(len(cells))
        inside = 0
        naive = np.nan_to_num(self.last_values[:, :, None] - actual) * scored
        levels = levels if quantiles is not None and levels else []
        if quantiles is not None and levels:
            for position, level in enumerate(levels):
                miss = np.where(scored, actual - quantiles[..., position], 0)
                loss += per_series(miss * (np.float32(level) - (miss < 0))) / len(levels)
            inside = (scored & (quantiles[..., 0] <= actual) & (actual <= quantiles[..., -1])).sum()
        with np.errstate(all="ignore"):
            rmsse = np.sqrt(squared / cells / self.squared_scale)
            mase = absolute / cells / self.absolute_scale
            relative = np.divide(np.abs(error), actual, where=actual > 0, out=np.zeros_like(error))
            scaled_loss = np.nansum(2 * loss / cells / self.absolute_scale)
        wrmsse = self.loss("wrmsse")(forecast)
        value = self.value[~np.isnan(rmsse)].sum() if np.isfinite(wrmsse) else 0.0
        undefined = {"rmsse": np.isnan(rmsse), "mase": np.isnan(mase), "mape": positive == 0}
        return {
            "series": (cells > 0).sum(),
            **{f"{name}_left_out": (lacking & (cells > 0)).sum() for name, lacking in undefined.items()},
            "cells": cells.sum(),
            "sold": actual.sum(dtype=np.float64),
            "positive": positive.sum(),
            "value": value,
            "error": per_series(error).sum(),
            "absolute": absolute.sum(),
            "squared": squared.sum(),
            "relative": per_series(relative).sum(),
            "last_value_squared": per_series(naive**2).sum(),
            "rmsse": np.nansum(rmsse),
            "mase": np.nansum(mase),
            "wrmsse": wrmsse * value if value else 0.0,
            "pinball": loss.sum(),
            "scaled_pinball": scaled_loss,
            "inside": inside,
            "quantile_cells": cells.sum() * bool(levels),
            "quantile_series": (~np.isnan(mase)).sum() * bool(levels),
            "band_cells": cells.sum() * (len(levels) > 1),
        }

    def loss(self, metric: str) -> Loss:
        """One metric alone, with its gradient and its losses by period."""
        scales = self.squared_scale, self.absolute_scale
        return Loss(cast(Metric, metric), self.actuals, *scales, self.value, self.totals)


def sums_in(scores: dict[str, float], prefix: str = SUM) -> dict[str, float]:
    return {name.removeprefix(prefix): value for name, value in scores.items() if name.startswith(prefix)}


def scores_from(sums: dict[str, float]) -> dict[str, float]:
    s = {name: np.float64(value) for name, value in sums.items()}
    with np.errstate(all="ignore"):
        scores = {
            "rmsse": s["rmsse"] / (s["series"] - s["rmsse_left_out"]),
            "wrmsse": s["wrmsse"] / s["value"],
            "mase": s["mase"] / (s["series"] - s["mase_left_out"]),
            "wape": s["absolute"] / s["sold"],
            "mape": 100 * s["relative"] / s["positive"],
            "mae": s["absolute"] / s["cells"],
            "rmse": np.sqrt(s["squared"] / s["cells"]),
            "mse": s["squared"] / s["cells"],
            "bias": s["error"] / s["sold"],
            "theil_u": np.sqrt(s["squared"] / s["last_value_squared"]),
            "pinball": s["pinball"] / s["quantile_cells"],
            "scaled_pinball": s["scaled_pinball"] / s["quantile_series"],
            "coverage": s["inside"] / s["band_cells"],
        }
    counts = {name: int(value) for name, value in s.items() if name == "series" or name.endswith("_left_out")}
    return {name: float(value) if np.isfinite(value) else np.nan for name, value in scores.items()} | counts


def against(
    scores: dict[str, float], theirs: dict[str, float], metric: str, reference: Reference = OVER_BENCHMARK
) -> dict[str, float]:
    """The scores with their skill: the share of the reference's error on the same cells that they remove."""
    sums = {reference.prefix + name: value for name, value in sums_in(theirs).items()}
    return scores | sums | {reference.skill: 1 - scores[metric] / theirs[metric] if theirs[metric] else np.nan}
