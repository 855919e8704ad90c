"""What per-series models share: routing, a budget, batches on workers, and parameters stored as plain data."""

import json
import traceback
import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np
import polars as pl
from pydantic import Field, PositiveInt

from shelfcast.data.calendar import Calendar
from shelfcast.data.kinds import recent_value
from shelfcast.data.panel import Panel, since_first_sale
from shelfcast.models.base import Forecast, Model, Task
from shelfcast.models.regressors import Regressors
from shelfcast.models.yearly import week_of_year, yearly_profiles
from shelfcast.runtime.progress import bar, log
from shelfcast.runtime.section import Options
from shelfcast.runtime.workers import Lost

Parameters = dict[str, Any]
"""What a fit learned about one series, as JSON. The keys `start`, `year`, `skipped` and `failed` are taken."""


@dataclass(frozen=True)
class Summary:
    """What a fitted ETS or ARIMA tells a person about one series."""

    form: str
    criteria: tuple[float, float, float]
    """AIC, AICc and BIC."""
    residuals: np.ndarray
    """Fitted minus actual, on the scale of the fit; NaN where unobserved."""
    fitted_terms: int
    """The smoothing or ARMA coefficients, which the Ljung-Box test pays for."""


class LocalOptions(Options):
    history: int | None = Field(None, ge=4)
    """How many of the latest periods to fit on. By default it follows the frequency."""
    budget: PositiveInt | Literal["all"] | None = None
    """How many series to fit, the most valuable first. By default it follows the preset."""


@dataclass
class Series:
    y: np.ndarray
    """float64, NaN where unobserved. Element 0 is the same period in the fit and in every later forecast."""
    x: dict[str, np.ndarray]
    """Regressors by name, `horizon` longer than `y`. Empty unless the model asks for them."""
    calendar: Calendar
    """Its period 0 is element 0."""
    horizon: int
    rank: int = 0
    """In a fit: how many of the series being fitted are more valuable."""


class LocalModel(Model):
    Options: ClassVar[type[Options]] = LocalOptions
    fewest_periods: ClassVar[int] = 8
    forecasts_on_workers: ClassVar[bool] = False
    """Set where `forecast_series` is slow enough to be worth sending to other processes."""

    @abstractmethod
    def fit_series(self, series: Series) -> Parameters:
        """May raise: the reason is recorded for that series alone."""

    @abstractmethod
    def forecast_series(self, parameters: Parameters, series: Series, origins: np.ndarray) -> np.ndarray:
        """Origin × step. Row `k` may read only `series.y[: origins[k]]`."""

    @abstractmethod
    def default_budget(self, calendar: Calendar) -> int:
        """How many series to fit at an effort of 1."""

    def default_history(self, calendar: Calendar) -> int:
        return {"daily": 364, "weekly": 208, "monthly": 144, "quarterly": 60}[calendar.frequency]

    def unsuitable(self, recent: np.ndarray) -> dict[str, np.ndarray]:
        """Reason → which rows of the series × period matrix to skip for it."""
        return {}

    def wants_regressors(self) -> bool:
        return False

    def wants_yearly_profile(self) -> bool:
        """Whether to divide each series by its yearly profile before the model sees it, and multiply back after."""
        return False

    def fit(self, panel: Panel) -> None:
        self.fitted: dict[str, Parameters] = {}
        self.regressors = Regressors.learn(panel) if self.wants_regressors() else None
        self._fit(panel, keep=False)

    def refit(self, panel: Panel) -> None:
        """Parameters change slowly, so a large, long panel keeps them and fits only the series that have none."""
        self._fit(panel, keep=panel.n_series > 500 * self.task.effort and panel.n_periods > 2 * panel.calendar.year)

    def predict(self, panel: Panel, origin: int) -> Forecast:
        return self.predict_many(panel, [origin])[0]

    def predict_many(self, panel: Panel, origins: Sequence[int]) -> list[Forecast]:
        values = np.full((len(origins), panel.n_series, panel.horizon), np.nan, dtype=np.float32)
        reasons: dict[str, dict[int, str]] = {"skipped": {}, "failed": {}}
        ready = []
        for position, name in enumerate(panel.ids):
            parameters = self.fitted.get(name, {"skipped": "new since the last fit"})
            if "start" in parameters:
                ready.append((position, parameters))
            else:
                (kind, reason), *_ = parameters.items()
                reasons[kind][position] = reason
        starts = {day: panel.period_of(date.fromisoformat(day)) for day in {p["start"] for _, p in ready}}
        cut = self._cutter(panel)
        ends = np.asarray(origins)
        jobs = ((p, cut(row, starts[p["start"]], p.get("year")), ends - starts[p["start"]]) for row, p in ready)
        weeks = week_of_year(panel.calendar, ends[:, None] + np.arange(panel.horizon))
        if self.forecasts_on_workers:
            results = self._on_workers("forecast_series", list(jobs))
        else:
            results = self._traced(_attempts(self.forecast_series, jobs))
        with np.errstate(over="ignore"):
            for (position, parameters), result in zip(ready, results, strict=True):
                if isinstance(result, Lost):
                    reasons["failed"][position] = result.reason
                else:
                    values[:, position] = result * (np.array(parameters["year"])[weeks] if "year" in parameters else 1)
        return [Forecast(rows, dict(reasons["skipped"]), dict(reasons["failed"])) for rows in values]

    def save(self, folder: Path) -> None:
        parameters = [json.dumps(learned) for learned in self.fitted.values()]
        pl.DataFrame({"series": list(self.fitted), "parameters": parameters}).write_parquet(folder / "series.parquet")
        if self.regressors:
            (folder / "regressors.json").write_text(self.regressors.model_dump_json(), encoding="utf-8")

    def load(self, folder: Path) -> None:
        stored = pl.read_parquet((folder / "series.parquet").read_bytes())
        self.fitted = {name: json.loads(text) for name, text in stored.iter_rows()}
        path = folder / "regressors.json"
        self.regressors = Regressors.model_validate_json(path.read_bytes()) if self.wants_regressors() else None

    def _route(self, panel: Panel, budget: int | Literal["all"]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The series to fit, most valuable first; why each other is skipped; and recent sales since the first one."""
        recent = panel.sales[:, -(self.options.history or self.default_history(panel.calendar)) :]
        recent = np.where(since_first_sale(recent), recent, np.float32(np.nan))
        periods = (~np.isnan(recent)).sum(axis=1)
        skips = {"no recent sales": periods == 0, "too short": periods < self.fewest_periods} | self.unsuitable(recent)
        reason = np.select(list(skips.values()), list(skips), "").astype(object)
        ranked = np.argsort(-recent_value(panel, panel.calendar.year // 2), kind="stable")
        ranked = ranked[reason[ranked] == ""]
        chosen = ranked if budget == "all" else ranked[:budget]
        reason[ranked[len(chosen) :]] = "outside the budget"
        return chosen, reason, recent

    def _fit(self, panel: Panel, keep: bool) -> None:
        budget = self.options.budget or max(1, round(self.default_budget(panel.calendar) * self.task.effort))
        chosen, reason, recent = self._route(panel, budget)
        starts = panel.n_periods - recent.shape[1] + (~np.isnan(recent)).argmax(axis=1)
        earlier = self.fitted if keep else {}
        self.fitted = {name: {"skipped": why} for name, why in zip(panel.ids, reason, strict=True)}
        cut, todo, jobs = self._cutter(panel), [], []
        profiles = yearly_profiles(panel) if self.wants_yearly_profile() else None
        for rank, position in enumerate(chosen.tolist()):
            if "start" in earlier.get(panel.ids[position], {}):
                self.fitted[panel.ids[position]] = earlier[panel.ids[position]]
            else:
                year = {} if profiles is None else {"year": profiles[position].round(3).tolist()}
                series = cut(position, int(starts[position]), year.get("year"))
                todo.append((panel.ids[position], {"start": series.calendar.start.isoformat(), **year}))
                jobs.append((replace(series, rank=rank),))
        for (name, setting), result in zip(todo, self._on_workers("fit_series", jobs), strict=True):
            self.fitted[name] = {"failed": result.reason} if isinstance(result, Lost) else result | setting

    def _cutter(self, panel: Panel) -> Callable[[int, int, list[float] | None], Series]:
        """A function of (position, first period, yearly profile). Periods before the panel's start are unobserved."""
        regressors = self.regressors.reader(panel) if self.regressors else lambda _: {}
        calendars: dict[int, Calendar] = {}
        weeks = week_of_year(panel.calendar, np.arange(panel.n_periods))

        def cut(position: int, start: int, year: list[float] | None) -> Series:
            def since(values: np.ndarray) -> np.ndarray:
                kept = values[max(start, 0) :].astype(np.float64)
                return kept if start >= 0 else np.append(np.full(-start, np.nan), kept)

            if start not in calendars:
                calendars[start] = replace(panel.calendar, start=panel.calendar.date(start))
            x = {name: since(values) for name, values in regressors(position).items()}
            sales = panel.sales[position] / (1 if year is None else np.array(year)[weeks])
            return Series(since(sales), x, calendars[start], panel.horizon)

        return cut

    def _on_workers(self, method: str, jobs: list[tuple]) -> Iterator[Any]:
        size = int(np.clip(len(jobs) // 16, 8, 100))
        batches = [jobs[start : start + size] for start in range(0, len(jobs), size)]
        task = Task(self.task.point, effort=self.task.effort, seed=self.task.seed)
        work = partial(_run_batch, getattr(type(self)(task, **self.options.model_dump(by_alias=True)), method))
        outcomes: list[Any] = []
        with bar(type(self).__name__.lower(), len(batches)) as advance:
            for batch, results in zip(batches, self.task.runner.map(work, batches), strict=True):
                outcomes += [None] * len(batch) if isinstance(results, Lost) else results
                advance()
        # A lost batch is tried again series by series, so that only the one to blame falls back.
        lost = [position for position, result in enumerate(outcomes) if result is None]
        for position, results in zip(lost, self.task.runner.map(work, [[jobs[k]] for k in lost]), strict=True):
            outcomes[position] = results if isinstance(results, Lost) else results[0]
        return self._traced(iter(outcomes))

    def _traced(self, results: Iterator[Any]) -> Iterator[Any]:
        """Passes the results on, and shows the first traceback of a user's own model."""
        is_wanted = not type(self).__module__.startswith("shelfcast.")
        for result in results:
            if is_wanted and isinstance(result, Lost) and result.traceback:
                log.warning("%s failed on a series:\n%s", type(self).__name__, result.traceback.strip())
                is_wanted = False
            yield result


def _run_batch(function: Callable[..., Any], jobs: list[tuple]) -> list[Any]:
    return list(_attempts(function, iter(jobs)))


def _attempts(function: Callable[..., Any], jobs: Iterator[tuple]) -> Iterator[Any]:
    for job in jobs:
        try:
            # Optimisers warn on most real series. What comes out is checked instead.
            with warnings.catch_warnings(action="ignore"):
                result = function(*job)
        except Exception as error:
            result = Lost(f"{type(error).__name__}: {error}"[:200], traceback.format_exc())
        yield result


def without_gaps(y: np.ndarray, season: int) -> np.ndarray:
    """For libraries that refuse NaN: each gap takes the level around it plus its phase's usual offset."""
    seen = ~np.isnan(y)
    t = np.arange(len(y))
    if seen.all():
        return y
    phase = t % (season if len(y) >= 2 * season else 1)
    counts = np.bincount(phase, seen)
    offset = (np.bincount(phase, np.nan_to_num(y - y[seen].mean())) / np.maximum(counts, 1))[phase]
    filled = np.interp(t, t[seen], (y - offset)[seen]) + offset
    return np.where(seen, y, np.clip(filled, y[seen].min(), y[seen].max()))
