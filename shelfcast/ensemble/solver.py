"""The exact solution of `min wᵀAw + λ‖w - w₀‖²` with `Σw = 1`, and optionally `w ≥ 0`."""

import numpy as np

from shelfcast.runtime.compiled import called_by_loops, compiled


@compiled
def adapt(
    weights: np.ndarray, memory: np.ndarray, errors: np.ndarray, beta: float, penalty: float, monotone: bool
) -> None:
    """Take in one period's series × member errors, in place. A member whose error is NaN keeps its weight.

    `memory` is series × member × member; with `beta` = 0 it is not read, and may be empty.
    """
    k = weights.shape[1]
    present, free = np.empty(k, np.int64), np.empty(k, np.bool_)
    matrix, scratch, start, solution = np.empty((k, k)), np.empty((k + 3, k)), np.empty(k), np.empty(k)
    for i in range(len(weights)):
        size, mass = np.int64(0), 0.0  # A literal 0 would have numba compile the solver twice.
        for j in range(k):
            if not np.isnan(errors[i, j]):
                present[size] = j
                size += 1
                mass += weights[i, j]
        if size < 2 or abs(mass) < 1e-9:
            continue
        trace = 0.0
        for a in range(size):
            start[a] = weights[i, present[a]] / mass
            for b in range(size):
                matrix[a, b] = float(errors[i, present[a]]) * float(errors[i, present[b]])
                if beta > 0:
                    matrix[a, b] += beta * memory[i, present[a], present[b]]
                    memory[i, present[a], present[b]] = matrix[a, b]
            trace += matrix[a, a]
        if trace > 0:
            # As λ falls to zero the answer tends to the minimiser nearest the last weights.
            _minimise(matrix, start, max(penalty, 1e-9 * trace), monotone, size, free, scratch, solution)
            for a in range(size):
                weights[i, present[a]] = mass * solution[a]


@called_by_loops
def _minimise(
    matrix: np.ndarray,
    start: np.ndarray,
    penalty: float,
    monotone: bool,
    size: int,
    free: np.ndarray,
    scratch: np.ndarray,
    w: np.ndarray,
) -> None:
    """The primal active-set method, from `start`, which is feasible."""
    aim = scratch[-1]
    for a in range(size):
        w[a], free[a] = start[a], start[a] > 0 or not monotone
    for _ in range(20 * size):
        multiplier = _on_face(matrix, start, penalty, size, free, scratch)
        reach, blocking = 1.0, -1
        for a in range(size):
            if monotone and aim[a] < 0 and w[a] / (w[a] - aim[a]) < reach:
                reach, blocking = w[a] / (w[a] - aim[a]), a
        for a in range(size):
            w[a] += reach * (aim[a] - w[a])
        if blocking >= 0:
            w[blocking], free[blocking] = 0.0, False
            continue
        steepest, entering = -1e-6 * penalty, -1
        for a in range(size):
            if not free[a]:
                slope = -penalty * start[a] - multiplier
                for b in range(size):
                    slope += matrix[a, b] * w[b]
                if slope < steepest:
                    steepest, entering = slope, a
        if entering < 0:
            return
        free[entering] = True


@called_by_loops
def _on_face(
    matrix: np.ndarray, start: np.ndarray, penalty: float, size: int, free: np.ndarray, scratch: np.ndarray
) -> float:
    """The minimum over the free weights, into the last row of `scratch`. Returns the multiplier of `Σw = 1`."""
    pulled, ones, aim = scratch[-3], scratch[-2], scratch[-1]
    for a in range(size):
        pulled[a], ones[a] = (penalty * start[a], 1.0) if free[a] else (0.0, 0.0)
        for b in range(a + 1):
            total = (matrix[a, b] if free[a] and free[b] else 0.0) + (penalty if a == b else 0.0)
            for c in range(b):
                total -= scratch[a, c] * scratch[b, c]
            scratch[a, b] = np.sqrt(max(total, penalty)) if a == b else total / scratch[b, b]
        for c in range(a):
            pulled[a] -= scratch[a, c] * pulled[c]
            ones[a] -= scratch[a, c] * ones[c]
        pulled[a] /= scratch[a, a]
        ones[a] /= scratch[a, a]
    sum_pulled, sum_ones = 0.0, 0.0
    for a in range(size - 1, -1, -1):
        for c in range(a + 1, size):
            pulled[a] -= scratch[c, a] * pulled[c]
            ones[a] -= scratch[c, a] * ones[c]
        pulled[a] /= scratch[a, a]
        ones[a] /= scratch[a, a]
        sum_pulled += pulled[a]
        sum_ones += ones[a]
    multiplier = (1 - sum_pulled) / sum_ones
    for a in range(size):
        aim[a] = pulled[a] + multiplier * ones[a]
    return multiplier
