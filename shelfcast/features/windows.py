"""Rolling, expanding, same-season and exponentially weighted statistics, over the scale."""

import numpy as np

from shelfcast.features.options import Statistic
from shelfcast.features.sums import Sums, smoothed
from shelfcast.features.view import Column, Columns, View

_CELLS_AT_ONCE = 4_000_000


def columns(view: View) -> Columns:
    options, sales, scale = view.options.windows, view.sales, view.anchor_scale

    def length(window: int | str) -> int:
        return min(window, view.panel.n_periods) if isinstance(window, int) else view.panel.n_periods

    for window in options.means or []:
        yield Column(f"mean_{window}", "ratio", sales.sums.mean(*view.anchors, length(window)) / scale)
    for window in (options.spans or []) if options.statistics else []:
        statistics = _statistics(sales.values, *view.anchors, length(window), scale)
        for name in options.statistics:
            yield Column(f"{name}_{window}", "ratio" if name == "median" else "number", statistics[name])
    for half_life in options.half_lives or []:
        yield Column(f"weighted_mean_{half_life:g}", "ratio", smoothed(sales.values, half_life)[view.anchors] / scale)
    if options.same_season:
        season = view.calendar.season
        first = view.reach(season * max(options.same_season))
        sums = Sums(sales.values[:, first:], season, first)
        end = view.latest_in_phase(season) + 1
        for seasons in options.same_season:
            yield Column(f"same_season_{seasons}", "ratio", sums.mean(view.series, end, seasons) / view.scale)


def _statistics(
    sales: np.ndarray, series: np.ndarray, origin: np.ndarray, length: int, scale: np.ndarray
) -> dict[Statistic, np.ndarray]:
    padded = np.pad(sales, ((0, 0), (length, 0)), constant_values=np.nan)
    windows = np.lib.stride_tricks.sliding_window_view(padded, length, axis=1)
    statistics = np.empty((4, len(series)), dtype=np.float32)
    for part in np.array_split(np.arange(len(series)), len(series) * length // _CELLS_AT_ONCE + 1):
        ordered = np.sort(windows[series[part], origin[part]], axis=1) / scale[part, None]
        count = (~np.isnan(ordered)).sum(axis=1)
        row = np.arange(len(part))
        median = (ordered[row, (count - 1) // 2] + ordered[row, count // 2]) / 2
        centred = np.nan_to_num(ordered - (np.nansum(ordered, axis=1, dtype=np.float64) / count)[:, None])
        variance = np.einsum("ij,ij->i", centred, centred) / count
        statistics[:, part] = ordered[:, 0], ordered[row, count - 1], median, variance
    low, high, median, variance = statistics
    return {"min": low, "max": high, "median": median, "range": high - low, "var": variance, "std": np.sqrt(variance)}
