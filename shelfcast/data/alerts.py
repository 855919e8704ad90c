"""Findings that bear on tonight's forecast: the rows of `alerts.csv`."""

from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

SETTLED = ("outlier", "stock_out", "no_data", "past_shift")
"""These kinds are over, and the run has dealt with them."""
OVERRULABLE = (
    *SETTLED,
    *("silent", "level_shift", "off_season", "recurring", "feast", "successor", "price", "empty_shelf"),
)
"""The run acts on these by a guess, which `dismissed` can call wrong."""
_FAMILIES = {"silent": "gap", "stock_out": "gap", "no_data": "gap", "level_shift": "level", "past_shift": "level"}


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
    """Without a series: the keys or attributes of the store, item or other group that it concerns."""
    # Alerts in stored models lack the fields below, so each needs a plain default.
    span: tuple[int, int] | None = None
    """Its first period, and the one after its last. None for a standing condition, such as a missing plan."""
    cause: str = ""
    """What sets it apart from other alerts of its kind, and stays the same from night to night."""
    stated: tuple[float, ...] = ()
    """For `price`: the plan's own values, by step."""


@dataclass(frozen=True)
class Overruled:
    """A finding that the user has called wrong."""

    family: str
    cause: str
    series: frozenset[str]
    """Their ids."""
    first: date | None
    last: date | None


def family(kind: str) -> str:
    """One event changes its kind as it goes on: a silence that ends was a stock-out."""
    return _FAMILIES.get(kind, kind)


def for_rows(alerts: tuple[Alert, ...], series: np.ndarray) -> tuple[Alert, ...]:
    """The alerts of a panel that keeps only these rows."""
    rows = {old: new for new, old in enumerate(np.asarray(series).tolist())} if alerts else {}
    return tuple(replace(a, series=rows.get(a.series)) for a in alerts if a.series is None or a.series in rows)
