"""Reading a series × period matrix at many places at once. NaN is skipped; a place outside it gives NaN."""

import numpy as np

from shelfcast.runtime.compiled import as_floats, as_ints, compiled


class Sums:
    """Cumulative sums, from which any window's mean costs two look-ups.

    With a `stride`, a window holds every `stride`-th period, counted back from its last one. The values may
    begin at a period `first`, where no window reaches back further.
    """

    def __init__(self, values: np.ndarray, stride: int = 1, first: int = 0) -> None:
        self.stride, self.first = stride, first
        self.running = _accumulate(as_floats(values), stride)

    def mean(self, series: np.ndarray, end: np.ndarray, length: int | np.ndarray, least: int = 1) -> np.ndarray:
        """The mean of the `length` periods before `end`; NaN where fewer than `least` are observed."""
        lengths = as_ints(np.atleast_1d(length))
        return _window(self.running, self.stride, self.first, as_ints(series), as_ints(end), lengths, least)

    def count(self, series: np.ndarray, end: np.ndarray) -> np.ndarray:
        """How many periods from `first` to before `end` are observed."""
        return self.running[series, end - self.first + self.stride - 1, 1]


def at(values: np.ndarray, series: np.ndarray, period: np.ndarray, end: np.ndarray) -> np.ndarray:
    """`values[series, period]`, or NaN where the period is negative or not before `end`."""
    inside = (period >= 0) & (period < end)
    return np.where(inside, values[series, period * inside], np.float32(np.nan))


def smoothed(values: np.ndarray, half_life: float) -> np.ndarray:
    """Column `o` holds the exponentially weighted mean of the observed periods before `o`."""
    return _smooth(as_floats(values), 0.5 ** (1 / half_life))


def periods_since(happened: np.ndarray) -> np.ndarray:
    """For each period, how long ago something last happened: 0 for now, NaN for never."""
    return _since(np.require(happened, np.bool_, ["C", "W"]))


@compiled
def _accumulate(values: np.ndarray, stride: int) -> np.ndarray:
    running = np.empty((values.shape[0], values.shape[1] + stride, 2))
    for i in range(values.shape[0]):
        for phase in range(stride):
            total = count = running[i, phase, 0] = running[i, phase, 1] = 0.0
            for t in range(phase, values.shape[1], stride):
                seen = not np.isnan(values[i, t])
                total, count = total + (values[i, t] if seen else 0.0), count + seen
                running[i, t + stride, 0], running[i, t + stride, 1] = total, count
    return running


@compiled
def _window(
    running: np.ndarray, stride: int, first: int, series: np.ndarray, end: np.ndarray, lengths: np.ndarray, least: int
) -> np.ndarray:
    """`lengths` has one for each row, or one for all. Unsigned positions need no test for a negative index."""
    means = np.empty(len(series), np.float32)
    for row in range(len(series)):
        i = np.uint64(series[row])
        last = end[row] - first + stride - 1
        high = np.uint64(max(last, 0))
        low = np.uint64(max(last - stride * lengths[min(row, len(lengths) - 1)], 0))
        count = running[i, high, 1] - running[i, low, 1]
        means[row] = (running[i, high, 0] - running[i, low, 0]) / count if count >= least else np.nan
    return means


@compiled
def _since(happened: np.ndarray) -> np.ndarray:
    ages = np.empty(happened.shape, np.float32)
    for i in range(happened.shape[0]):
        last = -1
        for t in range(happened.shape[1]):
            last = t if happened[i, t] else last
            ages[i, t] = t - last if last >= 0 else np.nan
    return ages


@compiled
def _smooth(values: np.ndarray, keep: float) -> np.ndarray:
    means = np.empty((values.shape[0], values.shape[1] + 1), np.float32)
    for i in range(values.shape[0]):
        total, weight = 0.0, 0.0
        means[i, 0] = np.nan
        for t in range(values.shape[1]):
            if not np.isnan(values[i, t]):
                total, weight = keep * total + values[i, t], keep * weight + 1
            means[i, t + 1] = total / weight
    return means
