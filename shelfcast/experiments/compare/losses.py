"""One loss per period and forecast, in the units of the metric, for the tests of significance."""

import numpy as np

from shelfcast.evaluation.metrics import Scorer, losses_by_period


def period_losses(scorer: Scorer, forecasts: list[np.ndarray], origins: list[int], metric: str) -> np.ndarray:
    """Period × forecast. The difference between two columns' means is close to that between their metrics."""
    if metric in ("rmsse", "wrmsse"):
        errors = np.array([forecast - scorer.actuals for forecast in forecasts], dtype=np.float64)
        levels = [_rooted(errors, scorer.squared_scale, scorer.value if metric == "wrmsse" else None)]
        if metric == "wrmsse" and (totals := scorer.totals):
            scored = totals.hierarchy.total((~np.isnan(errors[0])).astype(np.float32)) > 0
            summed = np.where(scored, totals.hierarchy.total(errors), np.nan)
            ends = np.cumsum([0, *(group.max() + 1 for group in totals.hierarchy.groups)])
            for level in map(slice, ends[:-1], ends[1:]):
                levels.append(_rooted(summed[:, :, level], totals.squared_scale[level], totals.value[level]))
        return np.mean([[losses_by_period(cells, origins) for cells in level] for level in levels], axis=0).T
    losses = np.column_stack([losses_by_period(scorer.cell_losses(found, metric), origins) for found in forecasts])
    if metric == "rmse":
        return losses / (2 * np.mean([scorer.score(found)["rmse"] for found in forecasts]) or 1)
    return losses / (float(np.nanmean(scorer.actuals)) or 1) if metric == "wape" else losses


def _rooted(errors: np.ndarray, scale: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """Squared errors that add up as their roots do, since √a - √b = (a - b) / (√a + √b).

    Plain squares would let the few worst series decide a test, which they do not in the metric.
    """
    squares = errors**2 / scale[:, None]
    counts = (~np.isnan(squares[0])).sum(axis=(0, 2))
    roots = np.sqrt(np.nansum(squares, axis=(1, 3)) / np.maximum(counts, 1)).mean(axis=0)
    weights = np.ones(len(scale)) if weights is None else weights
    typical = weights[counts > 0].sum() / max((counts > 0).sum(), 1)
    return squares * (weights / (typical or 1) / np.where(roots > 0, 2 * roots, 1))[:, None]
