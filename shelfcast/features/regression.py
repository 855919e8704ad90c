"""A ridge regression per series that is updated period by period, and forgets slowly.

Series are the innermost axis and no step branches on one, so that the processor works on several at once.
"""

import math
from collections.abc import Sequence

import numpy as np

from shelfcast.runtime.compiled import as_ints, compiled

_SOLVE_EVERY = 14
_RIDGE = 1.0
_LARGEST_CHANGE, _LARGEST_EFFECT = 3.0, 4.0
_LANES = 32
"""The sums of so many series stay in the processor's cache."""
_LEVELS = 3
_CACHE_LINE = 64


def regress(
    y: np.ndarray,
    regressors: Sequence[np.ndarray],
    series: np.ndarray,
    origin: np.ndarray,
    target: np.ndarray,
    keep: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Per row: the forecast from each of three moving levels, the target's effect, and the typical error.

    Per series and period, at least up to its last origin: the error of the forecast from the slowest level.
    Rows are sorted by series. A regressor has a value per period, or per series and period. `keep` is the weight that
    a period leaves to the past, for each level and then for the slopes.
    """
    estimates = np.empty((_LEVELS + 2, len(series)), np.float32)
    surprises = np.empty(y.shape, np.float32)
    p = len(regressors)
    sales = np.empty((y.shape[1], _LANES), np.float32)
    design = np.zeros((regressors[0].shape[-1], p, _LANES), np.float32)
    for position, values in enumerate(regressors):
        if values.ndim == 1:
            design[:, position] = values[:, None]
    for first in range(0, len(y), _LANES):
        part = slice(first, first + _LANES)
        width = min(_LANES, len(y) - first)
        sales[:, :width], sales[:, width:] = y[part].T, np.nan
        for position, values in enumerate(regressors):
            if values.ndim == 2:
                design[:, position, :width] = values[part].T
        start, stop = np.searchsorted(series, [part.start, part.stop])
        rows = start + np.argsort(origin[start:stop], kind="stable")
        asked = as_ints(np.column_stack([rows, series[rows] - first, origin[rows], target[rows]]))
        errors = np.full(sales.shape, np.nan, np.float32)
        shapes = (2, p + 1, p), (_LEVELS + 4, p + 1), (2 * _LEVELS + 5,)
        # Single precision would be faster, but loses the ridge beside a column that grows a thousandfold.
        sums = (_aligned_zeros((*shape, _LANES)) for shape in shapes)
        _follow(sales, design, asked, keep, *sums, estimates, errors)
        surprises[part] = errors.T[:width]
    return estimates, surprises


def _aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """Starting on a cache line, so that no vector straddles two. That saves a fifth of the loop's time."""
    padded = np.zeros(math.prod(shape) + _CACHE_LINE)
    return padded[-padded.ctypes.data % _CACHE_LINE // padded.itemsize :][: math.prod(shape)].reshape(shape)


@compiled
def _follow(
    y: np.ndarray,
    design: np.ndarray,
    asked: np.ndarray,
    keep: np.ndarray,
    matrices: np.ndarray,
    vectors: np.ndarray,
    numbers: np.ndarray,
    estimates: np.ndarray,
    surprises: np.ndarray,
) -> None:
    """`asked` holds (row, lane, origin, target), by origin. Sales follow the regressors in every sum, as number `p`."""
    p, lanes, slow, waiting = design.shape[1], design.shape[2], keep[_LEVELS], 0
    gram, factor, mean = matrices[0], matrices[1], vectors
    x, change, beta, slopes = vectors[_LEVELS], vectors[_LEVELS + 1], vectors[_LEVELS + 2], vectors[_LEVELS + 3]
    weight, rate = numbers, numbers[_LEVELS:]
    learns, decay, square, count, surprise = numbers[6], numbers[7], numbers[8], numbers[9], numbers[10]
    for t in range(len(y) + 1):
        if waiting == len(asked):
            break
        if t % _SOLVE_EVERY == 0 or asked[waiting, 2] == t:
            # Cholesky, which also carries the right-hand side along as its last row. LAPACK is slower at this size.
            for a in range(p + 1):
                for b in range(a + (a < p)):
                    for i in range(lanes):
                        x[0, i] = gram[a, b, i] + (_RIDGE if a == b else 0.0)
                    for c in range(b):
                        for i in range(lanes):
                            x[0, i] -= factor[a, c, i] * factor[b, c, i]
                    for i in range(lanes):
                        factor[a, b, i] = np.sqrt(max(x[0, i], _RIDGE)) if a == b else x[0, i] / factor[b, b, i]
            for a in range(p - 1, -1, -1):
                for c in range(a + 1, p):
                    for i in range(lanes):
                        factor[p, a, i] -= factor[c, a, i] * beta[c, i]
                for i in range(lanes):
                    beta[a, i] = factor[p, a, i] / factor[a, a, i]

        while waiting < len(asked) and asked[waiting, 2] == t:
            row, lane, target = asked[waiting, 0], asked[waiting, 1], asked[waiting, 3]
            for level in range(_LEVELS):
                effect = 0.0
                for a in range(p):
                    if not np.isnan(design[target, a, lane]):
                        effect += beta[a, lane] * (design[target, a, lane] - mean[level, a, lane])
                effect = min(max(effect, -_LARGEST_EFFECT), _LARGEST_EFFECT)
                estimates[level, row] = mean[level, p, lane] + effect if weight[0, lane] > 0 else np.nan
                estimates[_LEVELS, row] = effect
            unexplained = square[lane]
            for a in range(p):
                unexplained -= beta[a, lane] * gram[p, a, lane]
            estimates[_LEVELS + 1, row] = np.sqrt(max(unexplained, 0.0) / count[lane])
            waiting += 1
        if t == len(y):
            break

        for i in range(lanes):
            learns[i] = (y[t, i] >= 0) & (weight[0, i] > 0)
            x[p, i] = y[t, i] if y[t, i] >= 0 else 0.0
            change[p, i] = learns[i] * min(max(x[p, i] - mean[1, p, i], -_LARGEST_CHANGE), _LARGEST_CHANGE)
            decay[i], surprise[i] = slow if learns[i] else 1.0, x[p, i] - mean[2, p, i]
            square[i] = decay[i] * square[i] + change[p, i] * change[p, i]
            count[i] = decay[i] * count[i] + learns[i]
        for a in range(p):
            if t % _SOLVE_EVERY == 0:
                for i in range(lanes):
                    slopes[a, i] = beta[a, i] if learns[i] else slopes[a, i]
            for i in range(lanes):
                usual, value = mean[1, a, i], design[t, a, i]
                x[a, i] = np.float32(usual) if np.isnan(value) else value
                change[a, i] = learns[i] * (x[a, i] - usual)
            for i in range(lanes):
                surprise[i] -= slopes[a, i] * (x[a, i] - mean[2, a, i])
        for i in range(lanes):
            surprises[t, i] = min(max(surprise[i], -_LARGEST_CHANGE), _LARGEST_CHANGE) if learns[i] else np.nan
        for a in range(p + 1):
            for b in range(a + (a < p)):
                for i in range(lanes):
                    gram[a, b, i] = decay[i] * gram[a, b, i] + change[a, i] * change[b, i]
        for level in range(_LEVELS):
            for i in range(lanes):
                # Zeros before the first sale say nothing about a response.
                counts = (x[p, i] > 0) | (learns[i] > 0)
                weight[level, i] = keep[level] * weight[level, i] + 1.0 if counts else weight[level, i]
                rate[level, i] = 1.0 / weight[level, i] if counts else 0.0
            for a in range(p + 1):
                for i in range(lanes):
                    mean[level, a, i] += rate[level, i] * (x[a, i] - mean[level, a, i])
