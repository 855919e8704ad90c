"""What the user says about past periods: their right sales, or that they are to be left out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from shelfcast.data.alerts import Alert
from shelfcast.data.amendments import Correction, matching
from shelfcast.data.panel import Panel
from shelfcast.demand.spans import quarter


def corrected(panel: Panel) -> Panel:
    """Later lines of the file overrule earlier ones."""
    if not panel.corrections:
        return panel
    sales = panel.sales.copy()
    for correction, series, periods in _placed(panel):
        sales[series, periods] = np.nan if correction.sales is None else correction.sales
    return replace(panel, sales=sales, corrections=())


def correction_alerts(panel: Panel) -> list[Alert]:
    alerts = []
    for correction, series, periods in _placed(panel):
        if periods.stop > panel.n_periods - quarter(panel.calendar):
            recorded = panel.sales[series, periods]
            message = f"Line {correction.line} of data.corrections covers {correction.first} to {correction.last}."
            action = (
                "Left out."
                if correction.sales is None
                else f"Sales are taken as {correction.sales:g} a {panel.calendar.unit}."
            )
            impact = float(np.nansum(np.abs(recorded - (correction.sales or 0))))
            alone = int(series[0]) if len(series) == 1 else None
            alerts.append(Alert(alone, periods.start, "correction", message, action, impact, correction.keys))
    return alerts


def _placed(panel: Panel) -> Iterator[tuple[Correction, np.ndarray, slice]]:
    for correction in panel.corrections:
        first, end = (
            max(panel.period_of(correction.first), 0),
            min(panel.period_of(correction.last) + 1, panel.n_periods),
        )
        if first < end and len(series := matching(panel.keys, correction.keys)):
            yield correction, series, slice(first, end)
