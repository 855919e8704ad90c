"""A set of models fitted and asked together. One that breaks is recorded and left out, if others can go on."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from shelfcast.config.presets import prior_weight
from shelfcast.data.known import known_at
from shelfcast.data.panel import Panel
from shelfcast.demand.closures import Closures
from shelfcast.demand.corrections import corrected
from shelfcast.demand.estimate import Demand, DemandModel
from shelfcast.demand.switches import DemandOptions
from shelfcast.demand.views import View
from shelfcast.ensemble.scales import scales_at
from shelfcast.features.cache import forget
from shelfcast.forecasting.checkpoints import Checkpoints, save_if_possible
from shelfcast.forecasting.forecast_rows import ForecastRows, explainable
from shelfcast.forecasting.member_forecasts import MemberForecasts
from shelfcast.forecasting.passes import Pass, Sheet
from shelfcast.launches.forecast import Launches, forecast_launches
from shelfcast.models.base import Forecast, Task
from shelfcast.models.baselines import MovingAverage
from shelfcast.models.guard import checked, highest_sales
from shelfcast.models.local import LocalModel
from shelfcast.models.registry import ModelSpec
from shelfcast.runtime.deadline import deadline
from shelfcast.runtime.errors import ModelError, ShelfcastError
from shelfcast.runtime.files import lack_of_room
from shelfcast.runtime.memory import release_freed_memory
from shelfcast.runtime.progress import Stopwatch, log

_LARGE_PANEL = 2_000_000
_UNSERVED = "its recorded sales hold a recent one-off or gap"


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
        self.prior_weights = {spec.title: prior_weight(spec.name) for spec in specs}
        self.running_own_code = {spec.title for spec in specs if task.features.custom or not spec.is_built_in}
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
        demand = self.demand_at(panel, alerts=True)
        self._at_cutoff = panel, demand
        # Per-series models go first, so that their workers can be gone before a large table is built.
        names = sorted(
            self.models if only is None else only, key=lambda name: not isinstance(self.models[name], LocalModel)
        )
        history = demand.panel
        self.fit_failed = {name: why for name, why in self.fit_failed.items() if name not in names}
        for name in names:
            if self._view(demand, name).panel is not history:
                forget(history)
            if panel.sales.size > _LARGE_PANEL and not isinstance(self.models[name], LocalModel):
                self.runner.close()
            release_freed_memory()
            model, history = self.models[name], self._view(demand, name).panel
            with self._attempt("fit", name, self.fit_failed):
                if self.checkpoints:
                    self.checkpoints.fit_once(model, self.label(name), history, again=name in self._fitted)
                elif name in self._fitted:
                    model.refit(history)
                else:
                    model.fit(history)
        self._fitted = set(self.models) - set(self.fit_failed)
        forget(history)
        return demand

    def predict(self, panel: Panel, origins: list[int], explain: int | None = None) -> MemberForecasts:
        """`explain` is an origin whose feature rows to keep, for the first LightGBM member."""
        return self.predict_from((self.demand_at(known_at(panel, origin)) for origin in origins), explain)

    def predict_from(
        self, demands: Iterable[Demand], explain: int | None = None, with_new: bool = False
    ) -> MemberForecasts:
        """Each origin has its own views of the history. Those that agree on a view share one pass over it."""
        sheet = Sheet({name: [] for name in self.models}, dict(self.fit_failed), explain, with_new)
        main = Pass(self.readers(recorded=False), True)
        second = Pass(self.readers(recorded=True), False)
        for demand in demands:
            sheet.add_origin(demand)
            for waiting, view in ((main, demand.view), (second, demand.recorded)):
                if not waiting.admits(view):
                    self._predict(waiting, sheet)
                waiting.add(view)
            # In a large panel, the next origin revises some finding. Two views at once would only take memory.
            if demand.panel.sales.size > _LARGE_PANEL and demand.changed:
                self._predict(main, sheet)
                self._predict(second, sheet)
            del demand, view
        self._predict(main, sheet)
        self._predict(second, sheet)
        known = {*self.fit_failed, *self._cannot_predict}
        self.predict_failed = {name: why for name, why in sheet.failed.items() if name not in known}
        return sheet.forecasts()

    def demand_at(self, panel: Panel, alerts: bool = False) -> Demand:
        """The first forecast after a fit is often from its cutoff, whose demand is known."""
        last, self._at_cutoff = self._at_cutoff, None
        if last and last[0].is_view_like(panel):
            return last[1]
        del last
        with self.watch.stage("demand"):
            if panel.sales.size > _LARGE_PANEL:
                release_freed_memory()
            self.demand_model = self.demand_model or DemandModel.learn(panel, self.demand_options, self.closures)
            return self.demand_model.estimate(
                panel, self.demand_options, self.closures, alerts, self.task.point == "mean"
            )

    def readers(self, recorded: bool) -> list[str]:
        """The members that read recorded sales, or the others."""
        chosen = set(self.demand_options.recorded) & set(self.models)
        chosen = chosen if len(chosen) < len(self.models) else set()
        return [name for name in self.models if (name in chosen) == recorded]

    def _view(self, demand: Demand, name: str) -> View:
        return demand.recorded if name in self.readers(recorded=True) else demand.view

    def _predict(self, waiting: Pass, sheet: Sheet) -> None:
        origins, views = waiting.take()
        if not origins:
            return
        panel, factor = views[-1].panel, np.array([view.factor for view in views])
        highest = [highest_sales(panel, origin) for origin in origins]
        unserved = dict.fromkeys(np.flatnonzero(np.isnan(factor[-1, :, 0])).tolist(), _UNSERVED)
        on_sale = {}
        for name in waiting.names:
            model, values = self.models[name], np.full(factor.shape, np.nan, dtype=np.float32)
            if name not in sheet.failed:
                with self._attempt("forecast", name, sheet.failed):
                    pairs = zip(model.predict_many(panel, origins), highest, strict=True)
                    forecasts = [checked(forecast, most, panel.horizon) for forecast, most in pairs]
                    values[:] = [forecast.values for forecast in forecasts]
                    sheet.latest[name] = replace(forecasts[-1], skipped=unserved | forecasts[-1].skipped)
                    if sheet.explain in origins and sheet.rows is None and (booster := explainable(model)):
                        sheet.rows = ForecastRows.of(name, booster, panel, origins, sheet.explain)
            if name in sheet.failed:
                sheet.latest[name] = Forecast(
                    values[-1], failed=dict.fromkeys(range(panel.n_series), sheet.failed[name])
                )
            sheet.values[name] += list(values * factor)
            on_sale[name] = values
        forget(panel)
        if waiting.is_main:
            fallback = np.array([forecast.values for forecast in MovingAverage().predict_many(panel, origins)])
            sheet.fallback += list(fallback * factor)
            sheet.scales.append(scales_at(panel, origins))
            for k, origin in enumerate(origins):
                forecast = self._prior_mean({name: values[k] for name, values in on_sale.items()}, fallback[k])
                sheet.launches.append(self._launches(panel.upto(origin), forecast, factor[k], sheet.with_new))

    def _prior_mean(self, forecasts: dict[str, np.ndarray], fallback: np.ndarray) -> np.ndarray:
        """Series × step. Peers are averaged over many series, so each one's own weights would add little."""
        weights = {name: self.prior_weights[name] * ~np.isnan(values[:, :1]) for name, values in forecasts.items()}
        total = sum(weights[name] * np.fmax(forecasts[name], 0) for name in forecasts)
        weight = sum(weights.values())
        return np.where(weight > 0, total / np.maximum(weight, 1e-9), fallback).astype(np.float32)

    def _launches(self, panel: Panel, forecast: np.ndarray, factor: np.ndarray, with_new: bool) -> Launches:
        if self.of_totals or self.demand_model is None:
            return Launches()
        # A sheet with a column for every item has zeros before a launch, too.
        new = with_new & (np.isnan(forecast[:, 0]) | panel.has_like)
        options, effects = self.demand_options, self.demand_model.effects
        with_young = options.enabled and options.peers
        with self.watch.stage("launches"):
            return forecast_launches(panel, forecast, factor, effects, self.task.point == "mean", new, with_young)

    def save(self, folder: Path) -> list[str]:
        """Returns the members that could not be stored."""
        folder.mkdir(parents=True, exist_ok=True)
        stored = _Stored(
            closures=self.closures,
            demand=self.demand_model,
            fit_failed=self.fit_failed,
            cannot_predict=sorted({*self._cannot_predict, *self.predict_failed}),
        )
        (folder / "members.json").write_text(stored.model_dump_json(), encoding="utf-8")
        unsaved = []
        # Folders go by position: a label is the user's text.
        for position, (name, model) in enumerate(self.models.items()):
            if name not in self.fit_failed:
                (folder / str(position)).mkdir(exist_ok=True)
                if not save_if_possible(model, name, folder / str(position)):
                    unsaved.append(self.label(name))
        return unsaved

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
    def _attempt(self, verb: str, name: str, failed: dict[str, str]) -> Iterator[None]:
        with self.watch.stage(f"{verb} {self.label(name)}"):
            try:
                with deadline(self.watch.limit):
                    yield
            except (ShelfcastError, MemoryError):
                raise
            except Exception as error:
                if lack_of_room(error):
                    raise
                reason = f"{type(error).__name__}: {error}"
                failed[name] = reason[:300]
                is_last = not self.of_totals and failed.keys() >= self.models.keys()
                is_own_bug = name in self.running_own_code and not isinstance(error, TimeoutError)
                outcome = "" if is_last else " and is left out"
                log.warning("%s could not %s%s: %s", self.label(name), verb, outcome, reason, exc_info=is_own_bug)
                if is_last:
                    reasons = "; ".join(f"{member}: {why}" for member, why in failed.items())
                    raise ModelError(f"No model is left to forecast with. {reasons}") from error


def _for_totals(options: DemandOptions) -> DemandOptions:
    """A total has no rivals, and its series' one-offs are already capped."""
    return options.model_copy(update={"rivals": False, "outliers": False})
