"""A set of models fitted and asked together. One that breaks is recorded and left out; the others go on."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from shelfcast.data.panel import Panel
from shelfcast.demand.closures import Closures
from shelfcast.demand.corrections import corrected
from shelfcast.demand.estimate import Demand, DemandModel
from shelfcast.demand.options import DemandOptions
from shelfcast.ensemble.scales import SeriesScales, scales_at
from shelfcast.features.cache import forget
from shelfcast.forecasting.checkpoints import Checkpoints, save_if_possible
from shelfcast.forecasting.forecast_rows import ForecastRows, explainable
from shelfcast.models.base import Forecast, Task
from shelfcast.models.baselines import MovingAverage
from shelfcast.models.guard import checked, highest_sales
from shelfcast.models.local import LocalModel
from shelfcast.models.registry import ModelSpec
from shelfcast.runtime.deadline import deadline
from shelfcast.runtime.errors import ShelfcastError
from shelfcast.runtime.files import lack_of_room
from shelfcast.runtime.memory import release_freed_memory
from shelfcast.runtime.progress import Stopwatch, log

_LARGE_PANEL = 2_000_000


@dataclass
class MemberForecasts:
    values: np.ndarray
    """Origin × member × series × step; NaN where a member is absent, zero where the series is closed."""
    closed: np.ndarray
    """Origin × series × step."""
    fallback: np.ndarray
    """Origin × series × step: a moving average, for series that no member covers."""
    scales: SeriesScales
    latest: dict[str, Forecast]
    """Each member's forecast from the last origin, with its reasons."""
    rows: ForecastRows | None = None
    """What the report works out drivers from, where that was asked for."""

    @classmethod
    def joined(cls, parts: list["MemberForecasts"]) -> "MemberForecasts":
        values, closed, fallback = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("values", "closed", "fallback")
        )
        rows = next((part.rows for part in parts if part.rows), None)
        return cls(
            values, closed, fallback, SeriesScales.joined([part.scales for part in parts]), parts[-1].latest, rows
        )


class _Stored(BaseModel):
    model_config = ConfigDict(populate_by_name=True, serialize_by_alias=True)

    closures: Closures
    fit_failed: dict[str, str] = Field(alias="broken")
    cannot_predict: list[str] = Field([], alias="mute")
    """Members that were fitted but could not forecast."""
    demand: DemandModel | None = None
    """Absent in state format 1."""


class Members:
    _at_cutoff: tuple[Panel, Demand] | None = None

    def __init__(
        self,
        specs: list[ModelSpec],
        task: Task,
        watch: Stopwatch,
        of_totals: bool = False,
        checkpoints: Checkpoints | None = None,
    ) -> None:
        self.models = {spec.title: spec.build(task) for spec in specs}
        self.watch, self.runner, self.of_totals, self.checkpoints = watch, task.runner, of_totals, checkpoints
        self.closures, self.task = Closures(), task
        self.demand_options = _for_totals(task.demand) if of_totals else task.demand
        self.demand_model: DemandModel | None = None
        self.fit_failed: dict[str, str] = {}
        """Member → why its fit failed."""
        self.predict_failed: dict[str, str] = {}
        """Member → why it could not give the last forecast, though it had given one when it was stored."""
        self._fitted: set[str] = set()
        self._cannot_predict: set[str] = set()

    def label(self, name: str) -> str:
        """A member's name in messages and timings."""
        return f"{name} of totals" if self.of_totals else name

    def fit(self, panel: Panel, only: list[str] | None = None) -> Demand:
        """Fit on the demand behind a panel that ends at the cutoff. A member may reuse what it learned before."""
        if only is None:
            self.closures, self.demand_model = Closures.learn(corrected(panel)), None
        self._at_cutoff = None
        demand = self._demand(panel, alerts=True)
        self._at_cutoff = panel, demand
        panel = self.closures.hide(demand.panel)
        # Per-series models go first, so that their workers can be gone before a large table is built.
        names = sorted(
            self.models if only is None else only, key=lambda name: not isinstance(self.models[name], LocalModel)
        )
        for name in names:
            if panel.sales.size > _LARGE_PANEL and not isinstance(self.models[name], LocalModel):
                self.runner.close()
            release_freed_memory()
            model = self.models[name]
            self.fit_failed.pop(name, None)
            with self._attempt("fit", name, self.fit_failed.__setitem__):
                if self.checkpoints:
                    self.checkpoints.fit_once(model, self.label(name), panel, again=name in self._fitted)
                elif name in self._fitted:
                    model.refit(panel)
                else:
                    model.fit(panel)
        self._fitted = set(self.models) - set(self.fit_failed)
        forget(panel)
        return demand

    def predict(self, panel: Panel, origins: list[int], explain: int | None = None) -> MemberForecasts:
        """`explain` is an origin whose feature rows to keep, for the first LightGBM member."""
        return MemberForecasts.joined([forecasts for forecasts, _ in self.predict_each(panel, origins, explain)])

    def predict_each(
        self, panel: Panel, origins: list[int], explain: int | None = None, alerts: bool = False
    ) -> Iterator[tuple[MemberForecasts, Demand]]:
        """Each origin has its own view of past demand. Those whose views agree share a pass, and come together."""
        batch: list[Demand] = []
        for origin in origins:
            demand = self._demand(panel.upto(origin), alerts)
            if batch and not demand.continues(batch[-1]):
                yield self._predict(batch, explain), batch[-1]
                batch = []
            batch = [*(replace(earlier, panel=demand.panel, for_totals=demand.for_totals) for earlier in batch), demand]
            # In a large panel, the next origin revises some finding. Two views at once would only take memory.
            is_last = origin == origins[-1] or (panel.sales.size > _LARGE_PANEL and bool(demand.changed))
            del demand
            if is_last:
                yield self._predict(batch, explain), batch[-1]
                batch = []

    def _demand(self, panel: Panel, alerts: bool = False) -> Demand:
        """The first forecast after a fit is often from its cutoff, whose demand is known."""
        last, self._at_cutoff = self._at_cutoff, None
        if last and last[0].is_view_like(panel):
            return last[1]
        del last
        with self.watch.stage("demand"):
            if panel.sales.size > _LARGE_PANEL:
                release_freed_memory()
            self.demand_model = self.demand_model or DemandModel.learn(panel, self.demand_options, self.closures)
            return self.demand_model.estimate(panel, self.demand_options, self.closures, alerts)

    def _predict(self, batch: list[Demand], explain: int | None) -> MemberForecasts:
        panel, origins = batch[-1].panel, [demand.origin for demand in batch]
        closures, horizon = self.closures.closed(panel), panel.horizon
        # Only the mean of sales holds the one-offs that a trade regularly has.
        factor = np.array([d.factor * (1 + d.one_offs if self.task.point == "mean" else 1) for d in batch])
        factor[np.array([closures[:, origin : origin + horizon] for origin in origins])] = 0
        ceiling, panel = np.array([demand.ceiling for demand in batch]), self.closures.hide(panel)
        highest = [highest_sales(panel, origin) for origin in origins]
        values = np.full((len(origins), len(self.models), panel.n_series, horizon), np.nan, dtype=np.float32)
        latest, failed, rows = {}, dict(self.fit_failed), None
        for position, (name, model) in enumerate(self.models.items()):
            if name not in failed:
                with self._attempt("forecast", name, failed.__setitem__):
                    pairs = zip(model.predict_many(panel, origins), highest, strict=True)
                    forecasts = [checked(forecast, most, horizon) for forecast, most in pairs]
                    values[:, position] = [forecast.values for forecast in forecasts]
                    latest[name] = forecasts[-1]
                    if explain in origins and rows is None and (booster := explainable(model)):
                        rows = ForecastRows.of(name, booster, panel, origins, explain)
            if name in failed:
                latest[name] = Forecast(values[-1, position], failed=dict.fromkeys(range(panel.n_series), failed[name]))
        self.predict_failed = {
            name: why for name, why in failed.items() if name not in {*self.fit_failed, *self._cannot_predict}
        }
        forget(panel)
        fallback = np.array([forecast.values for forecast in MovingAverage().predict_many(panel, origins)])
        values, fallback = (
            np.minimum(values * factor[:, None], ceiling[:, None]),
            np.minimum(fallback * factor, ceiling),
        )
        return MemberForecasts(values, factor == 0, fallback, scales_at(panel, origins), latest, rows)

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        stored = _Stored(
            closures=self.closures,
            demand=self.demand_model,
            fit_failed=self.fit_failed,
            cannot_predict=sorted({*self._cannot_predict, *self.predict_failed}),
        )
        (folder / "members.json").write_text(stored.model_dump_json(), encoding="utf-8")
        # Folders go by position: a label is the user's text.
        for position, (name, model) in enumerate(self.models.items()):
            if name not in self.fit_failed:
                (folder / str(position)).mkdir(exist_ok=True)
                save_if_possible(model, name, folder / str(position))

    def load(self, folder: Path, distrusted: Mapping[Path, str] | None = None) -> dict[str, str]:
        """Returns the members whose files are unusable, with the reason. Fit those again.

        `distrusted` gives members' folders that must not be opened, and why.
        """
        stored = _Stored.model_validate_json((folder / "members.json").read_bytes())
        self.closures, self.fit_failed, unusable = stored.closures, stored.fit_failed, {}
        self._cannot_predict, self.demand_model = set(stored.cannot_predict), stored.demand
        for position, (name, model) in enumerate(self.models.items()):
            if reason := (distrusted or {}).get(folder / str(position)):
                unusable[name] = self.fit_failed[name] = reason
            try:
                if name not in self.fit_failed:
                    model.load(folder / str(position))
            except Exception as error:
                unusable[name] = self.fit_failed[name] = f"its stored fit is unusable: {type(error).__name__}: {error}"
        self._fitted = set(self.models) - set(self.fit_failed)
        return unusable

    @contextmanager
    def _attempt(self, verb: str, name: str, record: Callable[[str, str], None]) -> Iterator[None]:
        with self.watch.stage(f"{verb} {self.label(name)}"):
            try:
                with deadline(self.watch.limit):
                    yield
            except (ShelfcastError, MemoryError):
                raise
            except Exception as error:
                if lack_of_room(error):
                    raise
                record(name, f"{type(error).__name__}: {error}"[:300])
                log.warning(
                    "%s could not %s and is left out: %s: %s", self.label(name), verb, type(error).__name__, error
                )


def _for_totals(options: DemandOptions) -> DemandOptions:
    """Totals are summed from series that are already cleaned, with only what recurs left in."""
    kept = options.model_dump(include={"enabled", "recurring", "no_data"})
    return DemandOptions(**dict.fromkeys(DemandOptions.model_fields, False) | kept)
