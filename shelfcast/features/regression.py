"""A ridge regression per series that is updated period by period, and forgets slowly.

Series are the innermost axis, the *lanes*, and no step branches on one, so that the processor works on several at once.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shelfcast.runtime.compiled import as_floats, as_ints, called_by_loops, compiled

_SOLVE_EVERY = 14
_RIDGE = 1.0
_LARGEST_CHANGE, _LARGEST_EFFECT = 3.0, 4.0
_LANES = 32
"""The sums of so many series stay in the processor's cache."""
_LEVELS = 3
_CACHE_LINE = 64


class Equations(NamedTuple):
    """The normal equations of each lane. Sales follow the regressors in every sum, as number `p`."""

    gram: np.ndarray
    """Column × regressor × lane: the lower triangle, without the periods that wait."""
    changes: np.ndarray
    """Column × period × lane: the periods that wait. Adding them together spares a pass over `gram` for each."""
    decay: np.ndarray
    """Period × lane: the weight that each of them leaves to the past."""
    factor: np.ndarray
    beta: np.ndarray
    """Regressor × lane: the slopes. One more row is room to work in."""

    @classmethod
    def empty(cls, p: int) -> "Equations":
        shapes = (p + 1, p), (p + 1, _SOLVE_EVERY), (_SOLVE_EVERY,), (p + 1, p), (p + 1,)
        return cls(*map(_in_lanes, shapes))


class LaneDesign(NamedTuple):
    shared: np.ndarray
    """Period × regressor, for those that all series share."""
    own: np.ndarray
    """The others, each period × lane."""
    place: np.ndarray
    """Each regressor's position in `own`, or -1."""

    @classmethod
    def of(cls, regressors: Sequence[np.ndarray]) -> "LaneDesign":
        """`own` is still to be filled."""
        length = regressors[0].shape[-1]
        is_own = np.array([values.ndim == 2 for values in regressors])
        shared = np.column_stack([values if values.ndim == 1 else np.zeros(length) for values in regressors])
        own = np.zeros((is_own.sum(), length, _LANES), np.float32)
        return cls(as_floats(shared), own, np.where(is_own, is_own.cumsum() - 1, -1))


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
    design = LaneDesign.of(regressors)
    for first in range(0, len(y), _LANES):
        part = slice(first, first + _LANES)
        width = min(_LANES, len(y) - first)
        sales[:, width:] = np.nan
        _transpose(as_floats(y[part]), sales)
        for place, values in zip(design.place, regressors, strict=True):
            if place >= 0:
                _transpose(as_floats(values[part]), design.own[place])
        rows = slice(*np.searchsorted(series, [part.start, part.stop]))
        lane = series[rows] - first
        # An anchor is a distinct origin and lane. The rows of its steps share its fit.
        places, anchor = np.unique(origin[rows] * _LANES + lane, return_inverse=True)
        anchors = as_ints(np.column_stack(np.divmod(places, _LANES)))
        means = np.empty((len(anchors), _LEVELS, p + 1))
        fits = np.empty((len(anchors), p + 2))
        errors = np.full(sales.shape, np.nan, np.float32)
        state = _in_lanes((_LEVELS + 2, p + 1)), _in_lanes((2 * _LEVELS + 4,))
        _follow(sales, design, anchors, keep, Equations.empty(p), Equations.empty(p), *state, means, fits, errors)
        asked = as_ints(np.column_stack([anchor, lane, target[rows]]))
        estimates[:, rows] = _estimate(design, asked, means, fits).T
        surprises[part] = errors.T[:width]
    return estimates, surprises


def _in_lanes(shape: tuple[int, ...]) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two and slows the loop.

    Single precision would be faster, but loses the ridge beside a column that grows a thousandfold.
    """
    size = math.prod(shape) * _LANES
    padded = np.zeros(size + _CACHE_LINE)
    start = -padded.ctypes.data % _CACHE_LINE // padded.itemsize
    return padded[start : start + size].reshape(*shape, _LANES)


@compiled
def _transpose(values: np.ndarray, into: np.ndarray) -> None:
    """Into the first lanes. NumPy is slow to copy rows as short as these."""
    for t in range(values.shape[1]):
        for i in range(len(values)):
            into[t, i] = values[i, t]


@compiled
def _follow(
    y: np.ndarray,
    design: LaneDesign,
    anchors: np.ndarray,
    keep: np.ndarray,
    running: Equations,
    held: Equations,
    vectors: np.ndarray,
    numbers: np.ndarray,
    means: np.ndarray,
    fits: np.ndarray,
    surprises: np.ndarray,
) -> None:
    """`anchors` holds (origin, lane), by origin. Each gets its `means`, and its row of `fits`.

    That row is the slopes, the unexplained sum of squares and the weight of the periods. An anchor's equations are
    `held` until they fill the lanes, as solving one costs as much as solving all.
    """
    p, lanes, slow, waiting = len(design.place), y.shape[1], keep[_LEVELS], 0
    changes, decay = running.changes, running.decay
    mean, x, slopes = vectors, vectors[_LEVELS], vectors[_LEVELS + 1]
    weight, rate = numbers, numbers[_LEVELS:]
    learns, square, count, surprise = numbers[6], numbers[7], numbers[8], numbers[9]
    for t in range(len(y) + 1):
        k = t % _SOLVE_EVERY
        if k == 0:
            _solve(running)
        while waiting < len(anchors) and anchors[waiting, 0] == t:
            lane, slot = anchors[waiting, 1], waiting % lanes
            for level in range(_LEVELS):
                for a in range(p + 1):
                    means[waiting, level, a] = mean[level, a, lane]
                if weight[0, lane] == 0:
                    means[waiting, level, p] = np.nan
            fits[waiting, p], fits[waiting, p + 1] = square[lane], count[lane]
            _hold(running, lane, k, held, slot)
            waiting += 1
            if slot == lanes - 1 or waiting == len(anchors):
                _release(held, fits[waiting - slot - 1 : waiting])
        if waiting == len(anchors) or t == len(y):
            break

        for i in range(lanes):
            learns[i] = (y[t, i] >= 0) & (weight[0, i] > 0)
            x[p, i] = y[t, i] if y[t, i] >= 0 else 0.0
        for i in range(lanes):
            changes[p, k, i] = learns[i] * min(max(x[p, i] - mean[1, p, i], -_LARGEST_CHANGE), _LARGEST_CHANGE)
        for i in range(lanes):
            decay[k, i] = slow if learns[i] else 1.0
            surprise[i] = x[p, i] - mean[2, p, i]
        for i in range(lanes):
            square[i] = decay[k, i] * square[i] + changes[p, k, i] * changes[p, k, i]
            count[i] = decay[k, i] * count[i] + learns[i]
        for a in range(p):
            if k == 0:
                for i in range(lanes):
                    slopes[a, i] = running.beta[a, i] if learns[i] else slopes[a, i]
            place, shared = design.place[a], design.shared[t, a]
            for i in range(lanes):
                usual = mean[1, a, i]
                value = shared if place < 0 else design.own[place, t, i]
                x[a, i] = np.float32(usual) if np.isnan(value) else value
                changes[a, k, i] = learns[i] * (x[a, i] - usual)
            for i in range(lanes):
                surprise[i] -= slopes[a, i] * (x[a, i] - mean[2, a, i])
        for i in range(lanes):
            surprises[t, i] = min(max(surprise[i], -_LARGEST_CHANGE), _LARGEST_CHANGE) if learns[i] else np.nan
        for level in range(_LEVELS):
            for i in range(lanes):
                # Zeros before the first sale say nothing about a response.
                counts = (x[p, i] > 0) | (learns[i] > 0)
                weight[level, i] = keep[level] * weight[level, i] + 1.0 if counts else weight[level, i]
                rate[level, i] = 1.0 / weight[level, i] if counts else 0.0
            for a in range(p + 1):
                for i in range(lanes):
                    mean[level, a, i] += rate[level, i] * (x[a, i] - mean[level, a, i])


@called_by_loops
def _hold(running: Equations, lane: int, periods: int, held: Equations, slot: int) -> None:
    """Copy a lane's equations, in which so many periods wait."""
    p = running.gram.shape[1]
    for a in range(p + 1):
        for b in range(a + (a < p)):
            held.gram[a, b, slot] = running.gram[a, b, lane]
        for k in range(_SOLVE_EVERY):
            held.changes[a, k, slot] = running.changes[a, k, lane] if k < periods else 0.0
    for k in range(_SOLVE_EVERY):
        held.decay[k, slot] = running.decay[k, lane] if k < periods else 1.0


@called_by_loops
def _release(held: Equations, fits: np.ndarray) -> None:
    p = held.gram.shape[1]
    _solve(held)
    for slot in range(len(fits)):
        for a in range(p):
            fits[slot, a] = held.beta[a, slot]
            fits[slot, p] -= held.beta[a, slot] * held.gram[p, a, slot]


@called_by_loops
def _solve(equations: Equations) -> None:
    """Add the periods that wait, and set `beta`."""
    gram, changes, decay, factor, beta = equations
    p, lanes, rest = gram.shape[1], gram.shape[2], beta[-1]
    for a in range(p + 1):
        for b in range(a + (a < p)):
            for i in range(lanes):
                total = gram[a, b, i]
                for k in range(_SOLVE_EVERY):
                    total = decay[k, i] * total + changes[a, k, i] * changes[b, k, i]
                gram[a, b, i] = total
    # Cholesky, which also carries the right-hand side along as its last row. LAPACK is slower at this size.
    for a in range(p + 1):
        for b in range(a + (a < p)):
            for i in range(lanes):
                rest[i] = gram[a, b, i] + (_RIDGE if a == b else 0.0)
            for c in range(b):
                for i in range(lanes):
                    rest[i] -= factor[a, c, i] * factor[b, c, i]
            for i in range(lanes):
                rest[i] = np.sqrt(max(rest[i], _RIDGE)) if a == b else rest[i] / factor[b, b, i]
            for i in range(lanes):
                factor[a, b, i] = rest[i]
    for a in range(p - 1, -1, -1):
        for c in range(a + 1, p):
            for i in range(lanes):
                factor[p, a, i] -= factor[c, a, i] * beta[c, i]
        for i in range(lanes):
            beta[a, i] = factor[p, a, i] / factor[a, a, i]


@compiled
def _estimate(design: LaneDesign, asked: np.ndarray, means: np.ndarray, fits: np.ndarray) -> np.ndarray:
    """`asked` holds each row's (anchor, lane, target)."""
    p = len(design.place)
    estimates = np.empty((len(asked), _LEVELS + 2), np.float32)
    for row in range(len(asked)):
        anchor, lane, target = asked[row, 0], asked[row, 1], asked[row, 2]
        for level in range(_LEVELS):
            effect = 0.0
            for a in range(p):
                place = design.place[a]
                value = design.shared[target, a] if place < 0 else design.own[place, target, lane]
                if not np.isnan(value):
                    effect += fits[anchor, a] * (value - means[anchor, level, a])
            effect = min(max(effect, -_LARGEST_EFFECT), _LARGEST_EFFECT)
            estimates[row, level] = means[anchor, level, p] + effect
            estimates[row, _LEVELS] = effect
        estimates[row, _LEVELS + 1] = np.sqrt(max(fits[anchor, p], 0.0) / fits[anchor, p + 1])
    return estimates
