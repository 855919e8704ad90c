"""Single earlier values, over the scale."""

import numpy as np

from shelfcast.features.sums import at
from shelfcast.features.view import Column, Columns, View


def columns(view: View) -> Columns:
    options, sales, season = view.options.lags, view.sales.values, view.calendar.season
    series, origin = view.anchors

    def lag(periods: int) -> np.ndarray:
        return at(sales, series, origin - periods, origin) / view.anchor_scale

    for periods in options.nearest or []:
        yield Column(f"lag_{periods}", "ratio", lag(periods))
    for near, far in options.differences:
        yield Column(f"lag_{near}_minus_{far}", "number", lag(near) - lag(far))
    for seasons in options.seasonal or []:
        period = view.latest_in_phase(season) - season * (seasons - 1)
        yield Column(f"seasonal_lag_{seasons}", "ratio", at(sales, view.series, period, view.origin) / view.scale)
