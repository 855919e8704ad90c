"""Empirical Bayes: what the other series say about each series' coefficients (Efron and Morris 1973)."""

from dataclasses import dataclass

import numpy as np

from shelfcast.data.groups import membership

_PRIOR_SERIES = 1.0
"""How many series the usual variance counts for. It matters only in a tiny panel."""


@dataclass
class Prior:
    mean: np.ndarray
    """Series × coefficient."""
    variance: np.ndarray
    """Per coefficient."""


def empirical_prior(
    slopes: np.ndarray,
    information: np.ndarray,
    earlier: Prior,
    usual: np.ndarray,
    kinds: list[str],
    groups: list[np.ndarray],
    correlation: float,
) -> Prior:
    """A prior for each series from all the others, given the posterior means that the `earlier` prior led to.

    `information` is the precision that each series' own data has. `correlation` is that of the series' errors.
    """
    information = information.astype(np.float64) + 1e-6
    own_share = information / (information + 1 / earlier.variance)
    estimates = earlier.mean + (slopes - earlier.mean) / np.maximum(own_share, 1e-3)
    noise = 1 / information
    seasonal = np.array(kinds) == "season"

    def spread(deviations: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The variance of the true coefficients, by scoring. All phases of a season share one."""
        for _ in range(4):
            weights = (variance / (variance + noise)) ** 2
            excess = np.minimum(deviations**2, 16 * (variance + noise)) - noise
            sums = np.array([(weights * excess).sum(axis=0), weights.sum(axis=0)])
            sums[:, seasonal] = sums[:, seasonal].sum(axis=1, keepdims=True)
            variance = (np.maximum(sums[0], 0) + _PRIOR_SERIES * usual / 10) / (sums[1] + _PRIOR_SERIES)
        return variance

    mean = np.zeros_like(estimates)
    variance = spread(estimates, usual)
    for level, group in enumerate([np.zeros(len(slopes), np.int32), *groups]):
        members = membership(group)
        weights = 1 / (variance + noise)

        def of_others(values: np.ndarray) -> np.ndarray:
            return (members @ values)[group] - values  # noqa: B023

        total = of_others(weights) + 1e-9
        average = of_others(weights * (estimates - mean)) / total
        # What is common to all series does not average out, however many there are.
        doubt = 1 / total + (0 if level else correlation * of_others(weights * np.minimum(noise, 1e3)) / total)
        if level:
            # The covariance between a series and the rest of its group is the variance between groups.
            reliability = weights / (variance + doubt)
            between = (reliability * average * (estimates - mean)).sum(axis=0), reliability.sum(axis=0)
        else:
            between = (average**2 - doubt).mean(axis=0), np.ones(len(usual))
        sums = np.array(between)
        sums[:, seasonal] = sums[:, seasonal].sum(axis=1, keepdims=True)
        signal = np.maximum(sums[0] / sums[1], 0)
        mean += average * signal / (signal + doubt)
        variance = spread(estimates - mean, variance)
    return Prior(mean, variance)
