"""Findings that bear on tonight's forecast: the rows of `alerts.csv`."""

from dataclasses import dataclass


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
