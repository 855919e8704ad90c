"""Which (series, origin, step) triples a table holds. Cost follows the sample, not the history."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from shelfcast.data.panel import Panel

_HALF_LIFE = {"daily": 546, "weekly": 60, "monthly": 54, "quarterly": 24}


@dataclass(frozen=True)
class Rows:
    """Sorted by series, then origin. Step 1 is the first period that the origin has not seen."""

    series: np.ndarray
    origin: np.ndarray
    step: np.ndarray

    def __len__(self) -> int:
        return len(self.series)

    def __getitem__(self, which: slice | np.ndarray) -> "Rows":
        return Rows(self.series[which], self.origin[which], self.step[which])

    @property
    def target(self) -> np.ndarray:
        return self.origin + self.step - 1


def forecast_rows(n_series: int, origins: Sequence[int], horizon: int) -> Rows:
    """Every step of every series from each origin, so that a column reshapes to series × origin × step."""
    axes = np.arange(n_series), np.asarray(origins), np.arange(1, horizon + 1)
    return Rows(*(axis.ravel() for axis in np.meshgrid(*(a.astype(np.int32) for a in axes), indexing="ij")))


def training_rows(panel: Panel, size: int, seed: int, half_life: float | None = None) -> Rows:
    """At most about `size` triples with an observed target, favouring recent ones. `half_life` counts periods."""
    random, horizon = np.random.default_rng(seed), panel.horizon
    half_life = half_life or _HALF_LIFE[panel.calendar.frequency]
    first = max(1, panel.n_periods - int(3 * half_life))
    periods = np.arange(first, panel.n_periods, dtype=np.int32)
    usable = ~np.isnan(panel.sales[:, first:]) & (periods > panel.launch[:, None])
    recency = 0.5 ** ((panel.n_periods - periods) / half_life)
    # More steps per target add little: they share its noise.
    copies = np.minimum(size * recency / max(recency @ usable.sum(axis=0), 1e-9), min(horizon, 6))
    series, target = [], []
    for start in range(0, panel.n_series, 2048):
        block = usable[start : start + 2048]
        counts = (copies.astype(np.float32) + random.random(block.shape, dtype=np.float32)).astype(np.int8) * block
        row, column = np.nonzero(counts)
        series.append(np.repeat(row + start, counts[row, column]))
        target.append(np.repeat(periods[column], counts[row, column]))
    which = np.concatenate(series).astype(np.int32)
    when = np.concatenate(target)
    step = random.integers(1, np.minimum(horizon, when - panel.launch[which]) + 1).astype(np.int32)
    origin = when - step + 1
    return Rows(which, origin, step)[np.argsort(which.astype(np.int64) * (panel.n_periods + 1) + origin, kind="stable")]
