"""What a night starts from: tonight's sales, and what the last night stored."""

from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from shelfcast.data.panel import Panel
from shelfcast.demand.corrections import corrected
from shelfcast.forecasting.job import Job
from shelfcast.nightly.live import PastForecast, aligned
from shelfcast.nightly.manifest import Manifest, subject_of
from shelfcast.nightly.sales_digest import Restated, flags, restated
from shelfcast.nightly.state import Stored
from shelfcast.planning.files import PlanningFiles
from shelfcast.runtime.notices import Notice


@dataclass(frozen=True)
class Rerun:
    """A night before the stored one. It is fitted afresh, meets no gate, and is kept apart from all that is stored."""

    reason: str
    notice: Notice

    @classmethod
    def of(cls, output: Path, as_of: date, newest: str) -> "Rerun":
        message = f"--as-of {as_of} is before the stored night of {newest}, so `latest` stays. See {output / 'rerun'}."
        return cls(f"--as-of {as_of} is before the stored state", Notice("rerun", 1, message))


@dataclass
class RunInputs:
    """Tonight's sales beside what the last night knew. Gates look at it before anything is fitted."""

    job: Job
    panel: Panel
    stored: Stored
    lenient: bool = False
    """Whether a gate that fails only says so, as in a partition that is too small to stop the night alone."""
    rerun: Rerun | None = None
    planning: PlanningFiles = field(default_factory=PlanningFiles)

    @cached_property
    def as_of(self) -> date:
        return self.panel.calendar.date(self.panel.n_periods - 1)

    @cached_property
    def fingerprint(self) -> str:
        return self.panel.fingerprint()

    @cached_property
    def repaired(self) -> Panel:
        """As the gates see it: with the user's corrections. What these leave out need not sell, like a stock-out."""
        panel = self.panel
        if not panel.corrections:
            return panel
        left_out = np.isnan(corrected(replace(panel, sales=np.zeros_like(panel.sales))).sales)
        out_of_stock = left_out if panel.out_of_stock is None else left_out | panel.out_of_stock
        return replace(corrected(panel), out_of_stock=out_of_stock)

    @cached_property
    def last(self) -> Manifest | None:
        """The last night, if it forecast the same thing."""
        manifest = self.stored.manifest
        return manifest if manifest and manifest.subject == subject_of(self.job.config, self.panel) else None

    @cached_property
    def digest(self) -> pl.DataFrame | None:
        return self.stored.digest() if self.last else None

    @cached_property
    def restated(self) -> Restated | None:
        if self.last is None or self.digest is None:
            return None
        return restated(self.digest, self.last.first_date, self.last.as_of, self.panel)

    @cached_property
    def pasts(self) -> list[PastForecast]:
        """The forecasts that tonight's sales may score, oldest first."""
        if self.last is None:
            return []
        tables = self.stored.past_forecasts()
        pasts = [aligned(day, table, self.panel) for day, table in tables.items() if day <= self.as_of]
        # One that was complete stays until new sales come, so that a repeated night scores the same ones.
        seen = self.panel.period_of(self.last.as_of) + 1 if self.as_of > self.last.as_of else -np.inf
        return [past for past in pasts if past.origin + past.forecast.shape[1] > seen]

    @cached_property
    def stored_leaderboard(self) -> pl.DataFrame | None:
        return self.stored.table(self.stored.fit_folder / "leaderboard.parquet") if self.stored.manifest else None

    def flags(self, column: str) -> np.ndarray:
        if self.digest is None:
            return np.zeros(self.panel.n_series, dtype=bool)
        return flags(self.digest, column, self.panel)
