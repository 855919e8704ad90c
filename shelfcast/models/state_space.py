"""A level and one fading state, run for many series and many candidate parameters in one compiled loop.

With `e` the one-step error, `level += gain·e` and `fading = φ·(fading + kick·e)`. That is simple smoothing, a damped
trend, and ARIMA (0,1,1), (1,0,1) or (1,1,1), by the choice of the three (Hyndman et al. 2008, chapter 11).
"""

import numpy as np

from shelfcast.runtime.compiled import compiled
from shelfcast.runtime.threads import by_rows, stacked_by_rows

Candidate = tuple[float, float, float]
"""(gain, kick, φ)."""

_SETTLING = 3
"""Over so many first periods a state only averages, and its errors do not count."""
_EVIDENCE = 0.7
"""Tempers the likelihood. More leans towards one candidate, and less towards a plain average."""
_POOLING = 6
"""Rounds of EM for the prior. More draws every series towards the candidates that suit most."""


def damped_trend(alpha: float, beta: float, phi: float) -> Candidate:
    """ETS(A,Ad,N) in these terms: the level is where the trend ends up, and the fading state is the way there."""
    reach = beta * phi / (1 - phi)
    return alpha + reach, -reach, phi


def forecast(
    y: np.ndarray, exposure: np.ndarray, candidates: np.ndarray, weights: np.ndarray, horizon: int
) -> np.ndarray:
    """Series × step: the candidates' forecasts from the end of `y`, averaged with each series' weights.

    `exposure`, from 0 to 1, is how much each period counts.
    """

    def states(rows: slice) -> np.ndarray:
        return _states(y[rows], exposure[rows], np.full(y[rows].shape, np.nan, np.float32), candidates, 1)

    level, fading, _ = np.concatenate(by_rows(states, y), axis=1)
    path = candidates[:, 2:] ** np.arange(horizon)
    return (weights * level).sum(axis=1, keepdims=True) + (weights * fading) @ path


def candidate_weights(y: np.ndarray, exposure: np.ndarray, candidates: np.ndarray, horizon: int) -> np.ndarray:
    """Series × candidate, by how well each foretold the next period and the mean over the horizon.

    The weights are posterior probabilities, under a prior that is learned from all the series.
    """
    reach = max(1, min(horizon, y.shape[1] // 6))

    def loss(rows: slice) -> np.ndarray:
        return _states(y[rows], exposure[rows], _mean_ahead(y[rows], exposure[rows], reach), candidates, reach)[2]

    losses = stacked_by_rows(loss, y).astype(np.float64) + 1e-12
    # Errors over overlapping horizons are fewer than they seem.
    evidence = _EVIDENCE * (~np.isnan(y)).sum(axis=1, keepdims=True) / reach
    likelihood = (losses / losses.min(axis=1, keepdims=True)) ** (-evidence / 2)
    prior = np.ones(len(candidates))
    for _ in range(_POOLING):
        weights = likelihood * prior
        weights /= weights.sum(axis=1, keepdims=True)
        prior = weights.sum(axis=0) + 0.2
    return weights.astype(np.float32)


def _mean_ahead(y: np.ndarray, exposure: np.ndarray, reach: int) -> np.ndarray:
    def ahead(values: np.ndarray) -> np.ndarray:
        running = np.pad(values.cumsum(axis=1, dtype=np.float64), ((0, 0), (1, 0)))
        return running[:, reach:] - running[:, :-reach]

    seen = ~np.isnan(y)
    means = np.full(y.shape, np.nan, np.float32)
    total = ahead(exposure * seen)
    np.divide(
        ahead(np.where(seen, exposure * y, 0)),
        total,
        where=total > 1e-6,
        out=means[:, : total.shape[1]],
        casting="unsafe",
    )
    return means


def _states(y: np.ndarray, exposure: np.ndarray, ahead: np.ndarray, candidates: np.ndarray, reach: int) -> np.ndarray:
    """(level, fading state, loss) × series × candidate."""
    lasting = (candidates[:, 2:] ** np.arange(reach)).mean(axis=1)
    parameters = np.ascontiguousarray(np.vstack([candidates.T, lasting]), np.float32)
    states = np.zeros((3, len(y), len(candidates)), np.float32)
    _run(
        *(np.ascontiguousarray(values, np.float32) for values in (y, exposure, ahead)),
        parameters,
        states,
        np.float32(reach**-0.5),
    )
    return states


@compiled
def _run(
    y: np.ndarray, exposure: np.ndarray, ahead: np.ndarray, parameters: np.ndarray, states: np.ndarray, one_step: float
) -> None:
    """A gap leaves the state as it was expected to be. Until its gain takes over, the level is the mean so far."""
    gain, kick, phi, lasting = parameters[0], parameters[1], parameters[2], parameters[3]
    for series in range(y.shape[0]):
        level, fading, loss, seen = states[0, series], states[1, series], states[2, series], np.float32(0)
        for t in range(y.shape[1]):
            value, weight, target = y[series, t], exposure[series, t], ahead[series, t]
            if value != value:
                value, weight = np.float32(0), np.float32(0)
            elif target == target and seen >= _SETTLING:
                for c in range(len(gain)):
                    near, far = value - level[c] - fading[c], target - level[c] - lasting[c] * fading[c]
                    loss[c] += one_step * weight * near * near + far * far
            seen += weight
            if seen > 0:
                start, settled = np.float32(1) / seen, np.float32(seen > _SETTLING)
                for c in range(len(gain)):
                    error = weight * (value - level[c] - fading[c])
                    level[c] += max(settled * gain[c], start) * error
                    # The tiny term keeps a state that fades for long from the slow, subnormal numbers.
                    fading[c] = phi[c] * (fading[c] + settled * kick[c] * error) + np.float32(1e-15)
