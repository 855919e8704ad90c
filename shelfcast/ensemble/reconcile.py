"""Moving the series' forecasts towards separate forecasts of their totals, so that every level adds up."""

import numpy as np
from scipy import sparse

# Aggregates² × series. Below this, the overhead of sparse matrices outweighs the arithmetic that they save.
_LARGEST_DENSE = 5_000_000


def reconcile(
    bottom: np.ndarray,
    totals: np.ndarray,
    summing: sparse.csr_array,
    reconciliation_weight: float,
    limit: float = np.inf,
) -> np.ndarray:
    """Series × step, never negative. Summing the result gives the reconciled totals.

    This is minimum trace (MinT) reconciliation with a diagonal covariance, or weighted least squares: Wickramasuriya,
    Athanasopoulos and Hyndman 2019, doi:10.1080/01621459.2018.1448825. The variances are our own choice: each is
    proportional to its forecast, so a gap is shared in proportion and a zero stays zero. With a single total,
    `reconciliation_weight` is the share of the gap that is closed. A NaN total is ignored. Totals may move
    sales between periods, but multiply or divide no series' sum over the horizon by more than 1 + `limit`.
    """
    if reconciliation_weight == 0:
        return bottom
    small = summing.shape[0] ** 2 * summing.shape[1] < _LARGEST_DENSE
    matrix = summing.toarray().astype(np.float64) if small else summing
    reconciled = bottom.copy()
    for step in range(bottom.shape[1]):
        forecast = np.nan_to_num(bottom[:, step]).astype(np.float64)
        sums = matrix @ forecast
        usable = np.flatnonzero((sums > 0) & ~np.isnan(totals[:, step]))
        if not len(usable):
            continue
        rows = matrix[usable]
        # Totals that cover the same series repeat one piece of evidence, so they share its weight.
        repeats = (rows @ (forecast * rows.sum(axis=0))) / sums[usable]
        variance = sums[usable] * repeats * max((1 - reconciliation_weight) / reconciliation_weight, 1e-9)
        multiplier = _solve((rows * forecast) @ rows.T, variance, totals[usable, step] - sums[usable])
        reconciled[:, step] *= np.maximum(1 + rows.T @ multiplier, 0)
    before = bottom.sum(axis=1, keepdims=True)
    after = reconciled.sum(axis=1, keepdims=True)
    pull = np.divide(after, before, out=np.ones_like(after), where=before > 0)
    allowed = np.clip(pull, 1 / (1 + limit), 1 + limit)
    return np.where(pull > 0, reconciled * (allowed / np.where(pull > 0, pull, 1)), bottom * allowed)


def _solve(covariance: np.ndarray | sparse.sparray, variance: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    if isinstance(covariance, np.ndarray):
        return np.linalg.solve(covariance + np.diag(variance), gaps)
    from scipy.sparse.linalg import spsolve

    return np.atleast_1d(spsolve(sparse.csc_array(covariance + sparse.diags_array(variance)), gaps))
