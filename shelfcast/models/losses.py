"""What the boosters minimise, as first and second derivatives with respect to the score."""

from dataclasses import dataclass

import numpy as np

from shelfcast.models.base import Point
from shelfcast.models.tabular import Training
from shelfcast.models.targets import SHIFT

_TWEEDIE_POWER = 1.2


@dataclass
class Loss:
    """With a `point`, scores are logs of scaled sales. Without, they are the labels, under squared error."""

    training: Training
    point: Point | None

    def __post_init__(self) -> None:
        self.logs = np.log(np.maximum(self.training.labels, 0) + np.float32(SHIFT))
        self.softness = (np.float32(0.3) * np.minimum(self.training.noise, np.float32(0.5))) ** 2

    def __call__(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scores, labels, weights = scores.astype(np.float32, copy=False), self.training.labels, self.training.weights
        if self.point is None:
            return weights * (scores - labels), weights
        if self.point == "mean":
            pull = weights * np.exp(np.float32(1 - _TWEEDIE_POWER) * scores)
            curvature = pull * np.exp(scores)
            return curvature - pull * labels, curvature
        # A softened absolute error by reweighted least squares: far cheaper than LightGBM's own `l1`.
        error = scores - self.logs
        curvature = weights / np.sqrt(error * error + self.softness)
        if self.point == "mape":
            curvature *= np.exp(np.clip(error, -2, 1.5)) * (labels > 0) + np.float32(1e-6)
        curvature /= curvature.mean()
        return curvature * error, curvature
