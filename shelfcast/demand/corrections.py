"""What the user says about past periods: their right sales, or that they are to be left out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from shelfcast.data.amendments import Correction, matching
from shelfcast.data.panel import Panel


def corrected(panel: Panel) -> Panel:
    """Later lines of the file overrule earlier ones."""
    if not panel.corrections:
        return panel
    sales = panel.sales.copy()
    for correction, series, periods in _placed(panel):
        sales[series, periods] = np.nan if correction.sales is None else correction.sales
    return replace(panel, sales=sales, corrections=())


def _placed(panel: Panel) -> Iterator[tuple[Correction, np.ndarray, slice]]:
    for correction in panel.corrections:
        first = max(panel.period_of(correction.first), 0)
        end = min(panel.period_of(correction.last) + 1, panel.n_periods)
        if first < end and len(series := matching(panel.keys, correction.keys)):
            yield correction, series, slice(first, end)
