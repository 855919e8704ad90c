"""Diagnostics for all series, or for a few in depth. They read no stored run and never touch `latest`."""

import hashlib
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from shelfcast.data.panel import Panel
from shelfcast.data.write import write_csv
from shelfcast.demand.closures import Closures
from shelfcast.demand.corrections import corrected
from shelfcast.demand.estimate import demand_of
from shelfcast.evaluation.diagnostics.forecasts import choose, one_step, pooled, window_of
from shelfcast.evaluation.diagnostics.screen import screen
from shelfcast.evaluation.diagnostics.selection import matching, one_series, relatives
from shelfcast.evaluation.diagnostics.study import ChosenModel, study
from shelfcast.forecasting.job import Job
from shelfcast.models.arima import Arima
from shelfcast.models.base import Forecast, Model
from shelfcast.models.batch import BatchModel
from shelfcast.models.ets import Ets
from shelfcast.models.local import LocalModel
from shelfcast.models.registry import ModelSpec
from shelfcast.pipeline.destination import check_unread
from shelfcast.report.diagnosis import write_diagnosis
from shelfcast.runtime.errors import InputError, ShelfcastError, suggest

_RELATIVES, _MOST_IN_GRAPH = 3, 12
"""More series show more links, but the pairs grow with the square and the graph gets hard to read."""
_TABLE = "diagnostics.csv"
_BENCHMARK = "seasonal_naive"
_LONGEST_FILE_NAME = 80


@dataclass(frozen=True)
class Screening:
    table: pl.DataFrame
    """Those that need attention come first."""
    names: list[str]
    """Of the table's rows."""
    member: str
    window: int
    path: Path


class Diagnosis:
    def __init__(self, job: Job, as_of: date | None = None, folder: Path | None = None) -> None:
        # Only a forecast of the mean is meant to be unbiased.
        self.job, self.options = replace(job, task=replace(job.task, point="mean")), job.config.diagnose
        self.members = self._members()
        self.folder = folder or Path(job.config.output) / "diagnostics"
        if folder:
            check_unread(folder / _TABLE, job.config)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self.folder}: {error.strerror}. Choose another folder with --out.") from None
        recorded = job.read(as_of)
        self.recorded, panel = recorded, corrected(recorded)
        closures = Closures.learn(panel)
        self.panel = closures.hide(panel)
        self.window = window_of(panel, self.options.window)
        self.notes = [notice.message for notice in panel.notices]
        if count := len(recorded.corrections):
            self.notes.append(f"The {count:,} lines of data.corrections are applied.")
        if signs := closures.describe():
            self.notes.append(f"Periods with {', '.join(signs)} never had sales, and are left out as closed.")
        first = panel.calendar.date(0)
        last = panel.calendar.date(panel.n_periods - 1)
        day = self.options.break_date
        if day and not first < day <= last:
            raise InputError(f"diagnose.break_date: {day} is outside the sales, which run from {first} to {last}.")

    def all_series(self) -> Screening:
        """Test every series, and write the table."""
        panel, member = self.panel, self.members[0]
        forecast = self._forecast(member, panel)
        for reason, count in Counter((forecast.skipped | forecast.failed).values()).items():
            self.notes.append(f"{member.title} lacks forecasts for {count:,} series: {reason}.")
        with self.job.watch.stage("test"):
            tests = screen(panel, forecast.values, self.options, self.job.task.runner)
        order = tests.select(pl.arg_sort_by("rank", nulls_last=True, maintain_order=True)).to_series()
        keys = [key.alias(f"key_{key.name}") if key.name in tests.columns else key for key in panel.keys.get_columns()]
        table = pl.DataFrame([*keys, *tests.get_columns()])[order]
        path = self.folder / _TABLE
        _replace_csv(table, path)
        return Screening(table, [panel.name(series) for series in order], member.title, self.window, path)

    def pages(self, selectors: Sequence[str], beside: Sequence[str] = ()) -> list[Path]:
        """Write a page for each series. All of them, and those that `beside` selects, are in each page's graph."""
        chosen = list(dict.fromkeys(one_series(self.panel, selector) for selector in selectors))
        added = [int(series) for selector in beside for series in matching(self.panel, selector, "--with")]
        in_graph = list(dict.fromkeys([*chosen, *added]))
        if len(in_graph) > _MOST_IN_GRAPH:
            self.notes.append(
                f"Of the {len(in_graph):,} series chosen, a graph holds the {_MOST_IN_GRAPH} best sellers."
            )
            in_graph.sort(key=lambda series: -np.nansum(self.panel.sales[series, -self.panel.calendar.year :]))
        forecasts = {member.title: self._forecast(member, self.panel, np.array(chosen)) for member in self.members}
        paths, alerts = [], demand_of(self.recorded, self.job.config.demand).alerts
        for row, series in enumerate(chosen):
            others = [other for other in in_graph if other != series][: _MOST_IN_GRAPH - 1]
            reasons = {member: (own.skipped | own.failed).get(row) for member, own in forecasts.items()}
            notes = [f"{member} lacks forecasts for this series: {why}." for member, why in reasons.items() if why]
            notes += [
                f"{alert.message} These tests keep it in. A run says: {alert.action}"
                for alert in alerts
                if alert.series == series
            ]
            own = {member: forecast.values[row] for member, forecast in forecasts.items()}
            with self.job.watch.stage("study"):
                results = study(
                    self.panel,
                    series,
                    others or relatives(self.panel, series, _RELATIVES),
                    own,
                    self._chosen_models(series, own),
                    self.options,
                    self.job.config.data.target,
                )
                paths.append(self.folder / f"{_file_name(self.panel, series)}.html")
                write_diagnosis(paths[-1], results, self.job.config.data.target, [*notes, *self.notes])
        return paths

    def _members(self) -> list[ModelSpec]:
        """The one whose errors are tested, the others, and the benchmark."""
        members = {spec.title: spec for spec in self.job.config.members}
        members.setdefault(_BENCHMARK, ModelSpec(name=_BENCHMARK))
        first = self.options.model or next(iter(members))
        if first not in members:
            raise InputError(f"diagnose.model: '{first}' is not in `models`. {suggest(first, members)}")
        return [members.pop(first), *members.values()]

    def _forecast(self, member: ModelSpec, panel: Panel, only: np.ndarray | None = None) -> Forecast:
        """One step ahead over the window. A model that learns from all series does so even for a few of them."""
        model = member.build(self.job.task)
        if only is not None and isinstance(model, LocalModel) and not _is_pooled(model):
            panel, only = panel.select(only), None
        with self.job.watch.stage(f"forecast with {member.title}"):
            try:
                forecast = one_step(model, panel, self.window)
            except (ShelfcastError, MemoryError):
                raise
            except Exception as error:
                failed = dict.fromkeys(range(panel.n_series), f"{type(error).__name__}: {error}"[:300])
                forecast = Forecast(np.full((panel.n_series, self.window), np.nan), failed=failed)
        if only is None:
            return forecast
        skipped, failed = (
            {row: reasons[series] for row, series in enumerate(only.tolist()) if series in reasons}
            for reasons in (forecast.skipped, forecast.failed)
        )
        return Forecast(forecast.values[only], skipped, failed)

    def _chosen_models(self, series: int, forecasts: dict[str, np.ndarray]) -> list[ChosenModel]:
        """The config's ETS and ARIMA, each followed by the choice of a search over all forms."""
        task = self.job.task
        models: dict[str, Ets | Arima] = {}
        for name, kind, search in (("ets", Ets, {"form": "auto"}), ("arima", Arima, {"order": "auto"})):
            models |= {spec.title: kind(task, **spec.options) for spec in self.members if spec.name == name}
            models[f"full {name.upper()} search"] = kind(task, **search)
        distinct: dict[tuple, ChosenModel] = {}
        for title, model in models.items():
            if _is_pooled(model):
                choice = pooled(title, model, self.panel, series, forecasts[title])
            else:
                choice = choose(title, model, self.panel, series)
            key = (type(model), choice.form, choice.periods, choice.reason)
            earlier = distinct.setdefault(key, choice)
            if earlier is not choice:
                distinct[key] = replace(earlier, member=f"{earlier.member}; {title}")
        return list(distinct.values())


def _is_pooled(model: Model) -> bool:
    return isinstance(model, BatchModel) and model.in_batch()


def _file_name(panel: Panel, series: int) -> str:
    """The series' name where any file system can hold it; else what is safe of it, and a digest to tell it apart."""
    name = panel.name(series)
    safe = re.sub(r"[^A-Za-z0-9=,._-]+", "_", name).lstrip(".-")[:_LONGEST_FILE_NAME]
    alike = sum(other.casefold() == panel.ids[series].casefold() for other in panel.ids)
    return safe if safe == name and alike == 1 else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def _replace_csv(table: pl.DataFrame, path: Path) -> None:
    draft = path.with_name(f".{os.getpid()}.draft")
    try:
        write_csv(table.with_columns(pl.col(pl.Float64).round_sig_figs(5)), draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
