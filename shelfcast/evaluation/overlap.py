"""How uncertain is the mean of a short series whose periods share errors for up to a horizon?

Three horizons of periods may hold as few as three independent observations, too few to estimate a long-run variance
and then treat it as known. So we weigh a family of autocorrelations, from none to fully overlapping steps, by how
well each explains the series' slow movements, and average every answer over them.

The slow movements are cosine-weighted averages, and with no overlap the result is the cosine estimate of the long-run
variance with its Student's t (Müller and Watson 2015, "Low-Frequency Econometrics", NBER working paper 21564). The
family of autocorrelations and its prior are our own; benchmarks/significance.py measures their false alarms.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy  # Loads `fft` when it is first used.
from scipy import special

# Long-run variance of the shared errors over that of the independent ones.
_SHARED_TO_OWN = (0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 64.0, 1e4)
# More finds smaller gaps where errors are independent, and raises more false alarms where they are not.
_PRIOR_ON_NO_OVERLAP = 0.25


@dataclass(frozen=True)
class MeanError:
    """The error of a sample mean: a mixture of Student's t, one for each candidate autocorrelation."""

    weights: np.ndarray
    scales: np.ndarray
    freedom: int

    def exceeds(self, size: float) -> float:
        """The chance that the error is above `size`."""
        return float(self.weights @ special.stdtr(self.freedom, -size / self.scales))

    def margin(self, tail: float) -> float:
        """The size that the error exceeds with chance `tail`."""
        from scipy.optimize import brentq

        unit = self.scales.max()
        widest = -2 * special.stdtrit(self.freedom, tail)
        return unit * brentq(lambda size: self.exceeds(size * unit) - tail, 0, widest)

    def draw_scales(self, normals: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Standard errors that, times further standard normal draws, follow this distribution.

        `normals` is row × draw, with two rows or more. Series that are alike must be given rows that are alike, as
        their standard errors err together.
        """
        order = np.argsort(self.scales)
        rank = np.searchsorted(self.weights[order].cumsum()[:-1], special.ndtr(normals[0]))
        cosines = normals[1 : self.freedom + 1]
        squares = (cosines**2).sum(axis=0) + 2 * random.gamma((self.freedom - len(cosines)) / 2, size=len(rank))
        return self.scales[order][rank] * np.sqrt(self.freedom / squares)


def mean_error(values: np.ndarray, horizon: int) -> MeanError:
    """With a horizon of 1 this is the t distribution of the ordinary t test. `values` must not be constant."""
    periods = len(values)
    prior, variances = _candidates(periods, horizon)
    freedom = variances.shape[1] - 1
    # Cosine coefficients ignore the mean, and are nearly independent whatever the autocorrelation.
    power = scipy.fft.dct(values - values.mean(), norm="ortho")[1 : freedom + 1] ** 2
    noise = np.maximum((power / variances[:, 1:]).mean(axis=1), 1e-12 * values.var())
    evidence = np.log(prior) - 0.5 * np.log(variances[:, 1:]).sum(axis=1) - 0.5 * freedom * np.log(noise)
    return MeanError(special.softmax(evidence), np.sqrt(noise * variances[:, 0] / periods), freedom)


@lru_cache(maxsize=16)
def _candidates(periods: int, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """Prior weights of the autocorrelations, and the variance that each gives to the mean and to each slow cosine."""
    lags = np.arange(1, horizon)
    fading = 1 - lags / horizon
    shapes = [fading, fading**3, _smooth_fading(lags / horizon)] if horizon > 1 else []
    shared = [shape * ratio / (ratio + 1 + 2 * shape.sum()) for shape in shapes for ratio in _SHARED_TO_OWN]
    correlations = np.array([np.zeros(horizon - 1), *shared])
    prior = np.array([_PRIOR_ON_NO_OVERLAP, *[(1 - _PRIOR_ON_NO_OVERLAP) / len(shared) for _ in shared]])

    # Movements faster than two horizons say little of the mean, and trusting them raises false alarms.
    cosines = min(periods - 1, round(periods / horizon))
    angles = np.pi * np.arange(1, cosines + 1) / periods
    turned = np.outer(lags, angles)
    products = ((periods - lags)[:, None] * np.cos(turned) - np.sin(turned) / np.sin(angles)) / periods
    variances = 1 + 2 * correlations @ np.column_stack([1 - lags / periods, products])
    # Leaning towards much overlap keeps false alarms near their level in the worst case, not only on average.
    return prior * variances[:, 0], variances


def _smooth_fading(share: np.ndarray) -> np.ndarray:
    """Parzen's window: errors that are shared by neighbouring origins as well as by neighbouring steps."""
    return np.where(share <= 0.5, 1 - 6 * share**2 + 6 * share**3, 2 * (1 - share) ** 3)
