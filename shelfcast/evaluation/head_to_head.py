"""The ensemble against an outside forecast, from the same cutoffs and on the cells that both have."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from datetime import date
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel

from shelfcast.data.calendar import Calendar
from shelfcast.data.outside import OutsideForecast
from shelfcast.evaluation.metrics import Scorer, scores_from, sums_in
from shelfcast.evaluation.significance import diebold_mariano, p_value_text

Source = Literal["backtest", "live"]


class HeadToHead(BaseModel):
    """Sums, so that those of partitions add up."""

    name: str
    source: Source
    rows: int
    """In the outside forecast's file."""
    cutoffs: list[date]
    steps: int
    ours: dict[str, float]
    theirs: dict[str, float]
    losses: dict[date, tuple[float, float, float]]
    """Period → our weighted loss, theirs, and the weight."""

    @classmethod
    def of(
        cls,
        outside: OutsideForecast,
        source: Source,
        forecasts: tuple[np.ndarray, np.ndarray],
        scorer: Scorer,
        origins: list[int],
        calendar: Calendar,
        metric: str,
    ) -> Self | None:
        """`forecasts` are ours and theirs, each origin × series × step. None where no cell can be scored."""
        is_shared = ~np.isnan(forecasts[0] + forecasts[1] + scorer.actuals)
        if not is_shared.any():
            return None
        shared = [np.where(is_shared, forecast, np.float32(np.nan)) for forecast in forecasts]
        scores = map(replace(scorer, keeps_sums=True).score, shared)
        ours, theirs = map(sums_in, scores)
        (lost, weights), (lost_by_them, _) = scorer.loss(metric).sums_by_period(shared, origins)
        periods = np.flatnonzero(weights).tolist()
        losses = {calendar.date(origins[0] + k): (lost[k], lost_by_them[k], weights[k]) for k in periods}
        return cls(
            name=outside.name,
            source=source,
            rows=outside.rows,
            cutoffs=[calendar.date(origins[k] - 1) for k in np.flatnonzero(is_shared.any(axis=(1, 2)))],
            steps=int(np.flatnonzero(is_shared.any(axis=(0, 1)))[-1]) + 1,
            ours=ours,
            theirs=theirs,
            losses=losses,
        )

    def __add__(self, other: Self) -> Self:
        ours = Counter(self.ours)
        theirs = Counter(self.theirs)
        ours.update(other.ours)
        theirs.update(other.theirs)
        both = {day: tuple(np.add(sums, other.losses[day])) for day, sums in self.losses.items() if day in other.losses}
        added = {
            "cutoffs": sorted({*self.cutoffs, *other.cutoffs}),
            "steps": max(self.steps, other.steps),
            "ours": dict(ours),
            "theirs": dict(theirs),
            "losses": self.losses | other.losses | both,
        }
        return self.model_copy(update=added)

    def summary(self, metric: str) -> dict[str, Any]:
        """As in `run.json`."""
        ours = scores_from(self.ours)
        theirs = scores_from(self.theirs)
        outcome, p_value, finding = self._judged(ours[metric], theirs[metric], metric)
        when = "In the backtest" if self.source == "backtest" else "In the forecasts that were published"
        cells = int(self.ours["cells"])
        count = len(self.cutoffs)
        cutoffs = f"{count} cutoffs, {self.cutoffs[0]} to" if count > 1 else "the cutoff"
        basis = f"Scored on {cells:,} of its {self.rows:,} forecasts, from {cutoffs} {self.cutoffs[-1]}."
        return {
            "name": self.name,
            "source": self.source,
            "cutoffs": [day.isoformat() for day in self.cutoffs],
            "series": ours["series"],
            "cells": cells,
            "error": None if np.isnan(theirs[metric]) else theirs[metric],
            "ensemble_error": None if np.isnan(ours[metric]) else ours[metric],
            "p_value": p_value,
            "outcome": outcome,
            "verdict": f"{when}, {finding} {basis}",
        }

    def _judged(self, ours: float, theirs: float, metric: str) -> tuple[str, float | None, str]:
        """How the ensemble fares, the p-value, and both in words."""
        if np.isnan(ours + theirs) or not self.losses:
            return "untestable", None, f"{metric.upper()} is undefined on the sales that {self.name} forecast."
        figures = f"{metric.upper()} {ours:.4g} against {theirs:.4g}"
        if np.isclose(ours, theirs, rtol=1e-6, atol=0):
            return "same", 1.0, f"shelfcast made as much error as {self.name} ({figures})."
        size = f"{abs(ours / theirs - 1):.1%} " if theirs else ""
        made = f"shelfcast made {size}{'less' if ours < theirs else 'more'} error than {self.name} ({figures})"
        lost, lost_by_them, weights = np.array([self.losses[day] for day in sorted(self.losses)]).T
        test = diebold_mariano(lost / weights, lost_by_them / weights, self.steps)
        if test.p_value is None or test.statistic is None:
            return "untestable", None, f"{made}. That cannot be tested yet, as there are {test.reason}."
        chance = p_value_text(test.p_value)
        if not test.significant():
            return "unclear", test.p_value, f"{made}, which may be chance ({chance})."
        if test.statistic * (ours - theirs) < 0:
            return "unclear", test.p_value, f"{made}, but period by period it points the other way."
        outcome = "better" if ours < theirs else "worse"
        return outcome, test.p_value, f"{made}, which is unlikely to be chance ({chance})."


def added_up(parts: Iterable[HeadToHead]) -> list[HeadToHead]:
    """One for each outside forecast and source."""
    totals: dict[tuple[str, str], HeadToHead] = {}
    for part in parts:
        key = part.name, part.source
        totals[key] = totals[key] + part if key in totals else part
    return list(totals.values())
