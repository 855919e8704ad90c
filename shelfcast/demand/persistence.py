"""What follows a change or a silence: what followed those like it in this history, drawn towards a prior."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from shelfcast.demand.episodes import Episodes, window_sums
from shelfcast.demand.expectation import Expectation

Precedents = Callable[[int, list[tuple[int, int]]], tuple[np.ndarray, np.ndarray]]
"""An age, and spans of steps → each precedent's origin at that age, and span × precedent: what followed, or NaN."""


class Prior(NamedTuple):
    shares: np.ndarray
    """Episode × step."""
    weight: float = 4
    """It counts as so many precedents. More is steadier, and slower to learn a trade's own ways."""


def share_left(expected: Expectation, going: Episodes, earlier: Episodes, prior: Prior) -> np.ndarray:
    """Episode × step: how much is left of those that are `going` on. The `earlier` ones are of the same kind."""

    def precedents(age: int, spans: list[tuple[int, int]]) -> tuple[np.ndarray, np.ndarray]:
        alike = earlier[(earlier.noticed - earlier.start <= age) & (earlier.length >= age)]
        # Those of this age today are not their own precedents.
        alike = alike[alike.start + 1.25 * age < expected.sales.shape[1]]
        origin = alike.start + age

        def change(start: np.ndarray, end: np.ndarray) -> np.ndarray:
            sums = window_sums(expected.sales, expected.pattern, alike.row, start, end)
            return sums.values / np.where(sums.weights > 0, sums.weights * alike.rate, np.nan) - 1

        later = np.array([change(origin + first, origin + last) for first, last in spans])
        with np.errstate(divide="ignore", invalid="ignore"):
            return origin, np.clip(later / change(alike.start, origin), -1, 2)

    return _learned(going.length, prior, precedents)


def relapse(expected: Expectation, runs: Episodes, latest: Episodes, horizon: int) -> np.ndarray:
    """Run × step: the chance that a row is silent again, by how long ago its `latest` run ended."""
    now = expected.sales.shape[1]
    following = np.minimum(np.arange(1, len(runs) + 1), len(runs) - 1)
    sells_until = np.where(runs.row[following] == runs.row, runs.start[following], now)
    sells_until[-1] = now
    silent = np.where(np.isnan(expected.sales), np.float32(np.nan), runs.cells(expected.sales.shape))

    def precedents(age: int, spans: list[tuple[int, int]]) -> tuple[np.ndarray, np.ndarray]:
        alike = runs[sells_until - runs.end >= age]
        origin = alike.end + age
        sums = [window_sums(silent, silent, alike.row, origin + first, origin + last) for first, last in spans]
        return origin, np.array([part.values / np.where(part.cells > 0, part.cells, np.nan) for part in sums])

    return _learned(now - latest.end, Prior(np.zeros((len(latest), horizon))), precedents)


def _learned(ages: np.ndarray, prior: Prior, precedents: Precedents) -> np.ndarray:
    """Ages and steps go in classes that grow in proportion, so that each class has precedents."""
    horizon = prior.shares.shape[1]
    edges = np.unique(np.minimum(np.append(0, 2 ** np.arange(horizon.bit_length() + 1)), horizon))
    middles = (edges[:-1] + edges[1:] - 1) / 2
    steps = np.arange(horizon)
    classes = np.round(2 ** (np.round(2 * np.log2(ages)) / 2)).astype(np.int64)
    shares = prior.shares.copy()
    for age in np.unique(classes).tolist():
        origins, outcomes = precedents(age, list(pairwise(edges.tolist())))
        # Precedents of the same date are less evidence than their number.
        _, date, sharing = np.unique(origins, return_inverse=True, return_counts=True)
        weights = ~np.isnan(outcomes) / np.sqrt(sharing[date])
        evidence = weights.sum(axis=1) + prior.weight
        shares[classes == age] *= np.interp(steps, middles, prior.weight / evidence)
        shares[classes == age] += np.interp(steps, middles, (np.nan_to_num(outcomes) * weights).sum(axis=1) / evidence)
    return np.clip(shares, 0, 1)
