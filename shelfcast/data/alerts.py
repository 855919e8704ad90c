"""Findings that bear on tonight's forecast: the rows of `alerts.csv`."""

from dataclasses import dataclass, field, replace

import numpy as np


@dataclass(frozen=True)
class Alert:
    series: int | None
    """Its row in the panel; None where it concerns all series."""
    period: int
    """The period that it is about, or the first of several."""
    kind: str
    message: str
    """What was found, as a sentence for a planner. It does not name the series."""
    action: str
    """What the run did about it."""
    impact: float
    """About how many units of the horizon's forecast are at stake. Never negative."""
    keys: dict[str, str] = field(default_factory=dict)
    """Without a series: the store, item or other group that it concerns."""


def for_rows(alerts: tuple[Alert, ...], series: np.ndarray) -> tuple[Alert, ...]:
    """The alerts of a panel that keeps only these rows."""
    rows = {old: new for new, old in enumerate(np.asarray(series).tolist())} if alerts else {}
    return tuple(replace(a, series=rows.get(a.series)) for a in alerts if a.series is None or a.series in rows)
