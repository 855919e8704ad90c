"""Accuracy of forecasts held as origin × series × step. A cell counts where it has an actual and a forecast."""

from dataclasses import dataclass

import numpy as np

from shelfcast.data.kinds import recent_value
from shelfcast.data.panel import Panel, since_first_sale
from shelfcast.ensemble.hierarchy import Hierarchy
from shelfcast.ensemble.out_of_sample import actuals_after
from shelfcast.ensemble.scales import naive_lag
from shelfcast.models.baselines import last_observed
from shelfcast.runtime.threads import across_cores, spans

METRICS = ("rmsse", "wrmsse", "mase", "wape", "mape", "mae", "rmse", "mse", "bias", "theil_u", "pinball", "coverage")
LIVE_METRICS = ("rmsse", "wrmsse", "mase", "wape", "mape", "mae", "rmse", "mse", "bias", "coverage", "skill")
SUM, NAIVE_SUM = "sum:", "naive sum:"
"""Prefixes of the sums behind a model's scores, and behind the benchmark's on the same cells."""


def naive_errors(sales: np.ndarray, lag: int, power: int) -> np.ndarray:
    """Per series, the mean of |y[t] - y[t - lag]| to a power, since the first sale. NaN for zero or undefined."""

    def mean_change(series: slice) -> np.ndarray:
        block = sales[series]
        changes = np.abs(block[:, lag:] - block[:, :-lag]) ** power
        usable = ~np.isnan(changes) & since_first_sale(block)[:, :-lag]
        return changes.sum(axis=1, where=usable, dtype=np.float64) / np.maximum(usable.sum(axis=1), 1)

    found = np.concatenate(across_cores(mean_change, spans(len(sales), 1024)))
    return np.where(found > 0, found, np.nan)


@dataclass
class Totals:
    hierarchy: Hierarchy
    squared_scale: np.ndarray
    value: np.ndarray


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
        return Scorer(self.actuals[:, series, steps], self.last_values[:, series], *scales, totals, self.keeps_sums)

    def score(
        self, forecast: np.ndarray, quantiles: np.ndarray | None = None, levels: list[float] | None = None
    ) -> dict[str, float]:
        """Every metric; NaN where one is undefined. `series` counts those scored; `*_left_out`, those skipped."""
        sums = self._sums(forecast, quantiles, levels)
        return scores_from(sums) | {SUM + name: float(value) for name, value in sums.items() if self.keeps_sums}

    def _sums(self, forecast: np.ndarray, quantiles: np.ndarray | None, levels: list[float] | None) -> dict[str, float]:
        scored = ~np.isnan(forecast + self.actuals)
        actual, error = np.where(scored, self.actuals, 0), np.where(scored, forecast - self.actuals, 0)

        def per_series(values: np.ndarray) -> np.ndarray:
            return values.sum(axis=(0, 2), dtype=np.float64)

        cells, absolute, squared = per_series(scored), per_series(np.abs(error)), per_series(error**2)
        positive, loss, inside = per_series(actual > 0), np.zeros(len(cells)), 0
        naive = np.nan_to_num(self.last_values[:, :, None] - actual) * scored
        levels = levels if quantiles is not None and levels else []
        if quantiles is not None and levels:
            for position, level in enumerate(levels):
                miss = np.where(scored, actual - quantiles[..., position], 0)
                loss += per_series(miss * (np.float32(level) - (miss < 0))) / len(levels)
            inside = (scored & (quantiles[..., 0] <= actual) & (actual <= quantiles[..., -1])).sum()
        with np.errstate(all="ignore"):
            rmsse, mase = np.sqrt(squared / cells / self.squared_scale), absolute / cells / self.absolute_scale
            relative = np.divide(np.abs(error), actual, where=actual > 0, out=np.zeros_like(error))
            wrmsse = np.mean([_mean(rmsse, self.value), *self._rmsse_of_totals(error, scored)])
            scaled_loss = np.nansum(2 * loss / cells / self.absolute_scale)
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

    def cell_losses(self, forecast: np.ndarray, metric: str) -> np.ndarray:
        """Each cell's loss in the metric's own scaling, squared where the metric squares; NaN where undefined."""
        error = np.abs(forecast - self.actuals)
        if metric == "mape":
            return 100 * error / np.where(self.actuals > 0, self.actuals, np.nan)
        if metric in ("rmsse", "wrmsse"):
            return error**2 / self.squared_scale[:, None]
        return (
            error / self.absolute_scale[:, None]
            if metric == "mase"
            else error ** (2 if metric in ("rmse", "mse") else 1)
        )

    def _rmsse_of_totals(self, error: np.ndarray, scored: np.ndarray) -> list[float]:
        if self.totals is None:
            return []
        hierarchy = self.totals.hierarchy
        cells = (hierarchy.total(scored.astype(np.float32)) > 0).sum(axis=(0, 2))
        rmsse = np.sqrt(
            (hierarchy.total(error) ** 2).sum(axis=(0, 2), dtype=np.float64) / cells / self.totals.squared_scale
        )
        ends = np.cumsum([group.max() + 1 for group in hierarchy.groups])[:-1]
        return [_mean(*level) for level in zip(np.split(rmsse, ends), np.split(self.totals.value, ends), strict=True)]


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


def against(scores: dict[str, float], naive: dict[str, float], metric: str) -> dict[str, float]:
    """The scores with `skill`: the share of the benchmark's error on the same cells that they remove."""
    sums = {NAIVE_SUM + name.removeprefix(SUM): value for name, value in naive.items() if name.startswith(SUM)}
    return scores | sums | {"skill": 1 - scores[metric] / naive[metric] if naive[metric] else np.nan}


def losses_by_period(losses: np.ndarray, origins: list[int]) -> np.ndarray:
    """Origin × series × step → one mean per target period, from the first origin on; NaN for a period with none.

    Series share shocks, so tests of significance run over these and never over cells.
    """
    with np.errstate(invalid="ignore"):
        return np.divide(*sums_by_period(losses, origins))


def sums_by_period(losses: np.ndarray, origins: list[int]) -> np.ndarray:
    """Two rows: each target period's total loss, and its number of cells."""
    period = (np.array(origins)[:, None] - origins[0] + np.arange(losses.shape[2])).ravel()
    totals, counts = np.nansum(losses, axis=1, dtype=np.float64).ravel(), (~np.isnan(losses)).sum(axis=1).ravel()
    return np.array([np.bincount(period, totals), np.bincount(period, counts)])


def _mean(values: np.ndarray, weights: np.ndarray | None = None) -> float:
    defined = ~np.isnan(values)
    weights = np.ones(len(values)) if weights is None else weights
    return float(values[defined] @ weights[defined] / weights[defined].sum())
