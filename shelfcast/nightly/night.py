"""One night for one panel: from the stored state to a forecast and the next state. It publishes nothing."""

from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from shelfcast.config.fit_settings import fit_settings
from shelfcast.data.panel import Panel
from shelfcast.ensemble.hierarchy import Hierarchy
from shelfcast.evaluation.leaderboard import empty_leaderboard
from shelfcast.forecasting.checkpoints import Checkpoints
from shelfcast.forecasting.cross_validation import fitting_panel
from shelfcast.forecasting.evaluation import Evaluation
from shelfcast.forecasting.forecaster import EnsembleForecast, Forecaster
from shelfcast.forecasting.job import Job
from shelfcast.forecasting.storage import save_ensemble, save_models
from shelfcast.forecasting.training import train
from shelfcast.nightly import refit as reasons
from shelfcast.nightly.live import PastForecast, aligned, issued_table, no_live_scores, score_live
from shelfcast.nightly.manifest import Fit, Manifest, columns_of, pickling_libraries, subject_of
from shelfcast.nightly.sales_digest import Restated, digest_of, flags, restated
from shelfcast.nightly.state import Stored, prepare
from shelfcast.runtime.errors import ShelfcastError
from shelfcast.runtime.notices import Notice
from shelfcast.runtime.progress import log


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

    @cached_property
    def as_of(self) -> date:
        return self.panel.calendar.date(self.panel.n_periods - 1)

    @cached_property
    def fingerprint(self) -> str:
        return self.panel.fingerprint()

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
        pasts = [aligned(day, table, self.panel) for day, table in self.stored.issued().items() if day <= self.as_of]
        # One that was complete stays until new sales come, so that a repeated night scores the same ones.
        seen = self.panel.period_of(self.last.as_of) + 1 if self.as_of > self.last.as_of else -np.inf
        return [past for past in pasts if past.origin + past.forecast.shape[1] > seen]

    def flags(self, column: str) -> np.ndarray:
        if self.digest is None:
            return np.zeros(self.panel.n_series, dtype=bool)
        return flags(self.digest, column, self.panel)


@dataclass
class RunResult:
    inputs: RunInputs
    forecaster: Forecaster
    issued: EnsembleForecast
    fit: Fit
    leaderboard: pl.DataFrame
    by_step: pl.DataFrame | None
    """Both are from the backtest of the last refit."""
    evaluation: Evaluation | None = None
    """Only on the night of a refit."""
    reasons: list[str] = field(default_factory=list)
    """Why everything was refitted; empty where the stored models served."""
    refitted_caches: dict[str, str] = field(default_factory=dict)
    """Members that were fitted again because their cache was unusable, and why."""
    notices: list[Notice] = field(default_factory=list)
    live: pl.DataFrame = field(default_factory=no_live_scores)


def forecast_or_refit(inputs: RunInputs, run: str, refit: bool = False) -> RunResult:
    """Forecast from the stored models where they will do, and otherwise from new ones."""
    job, stored, night = inputs.job, inputs.stored, None
    if not (why := _reasons_to_refit(inputs, refit)):
        try:
            night = _from_stored(inputs, run)
        except _Unusable as error:
            why = [str(error)]
    notices = _changes(inputs)
    if stored.damaged:
        notices.insert(0, _damage(stored))
        log.warning(notices[0].message)
    if night is None:
        log.info("Fitting, because %s.", "; ".join(why))
        night = _from_scratch(inputs, run, why)
    night.notices += notices
    if inputs.rerun:
        night.notices.insert(0, inputs.rerun.notice)
    if inputs.last:
        with job.watch.stage("score live"):
            night.live = score_live(stored.live(), inputs.pasts, night.issued, job.config.metric, job.is_partition)
    return night


def save(night: RunResult, run: str, absent: np.ndarray) -> None:
    """Write the next state beside the present one. `absent` marks the series that have left the export."""
    inputs, panel, last = night.inputs, night.inputs.panel, night.inputs.last
    folder = inputs.stored.folder
    if night.fit.folder == run:
        save_models(night.forecaster, folder / "fits" / run)
        night.leaderboard.write_parquet(folder / "fits" / run / "leaderboard.parquet")
        if night.by_step is not None:
            night.by_step.write_parquet(folder / "fits" / run / "by_step.parquet")
    save_ensemble(night.forecaster, folder / "nights" / run)
    fitted = panel.launch < panel.n_periods if night.reasons else inputs.flags("fitted")
    digest_of(panel, fitted, absent).write_parquet(folder / "nights" / run / "ledger.parquet")
    night.live.write_parquet(folder / "nights" / run / "live.parquet")
    (folder / "issued" / run).mkdir(parents=True)
    issued_table(night.issued).write_parquet(folder / "issued" / run / "forecast.parquet")
    still_open = {past.as_of: last.issued[past.as_of] for past in inputs.pasts} if last else {}
    manifest = Manifest(
        run=run,
        as_of=inputs.as_of,
        first_date=panel.calendar.start,
        advanced_at=last.advanced_at if last and last.as_of == inputs.as_of else datetime.now(UTC),
        fingerprint=inputs.fingerprint,
        subject=subject_of(inputs.job.config, panel),
        fit=night.fit,
        issued=still_open | {inputs.as_of: run},
    )
    prepare(inputs.stored, manifest)


class _Unusable(Exception):
    """The stored models cannot forecast this panel."""


def _reasons_to_refit(inputs: RunInputs, asked: bool) -> list[str]:
    config, panel, stored, last = inputs.job.config, inputs.panel, inputs.stored, inputs.last
    if inputs.rerun:
        return [inputs.rerun.reason]
    if stored.needs_rebuild:
        return ["the stored state is damaged"]
    if stored.manifest is None:
        return ["there are no stored models"]
    why = ["--refit asks for it"] if asked else []
    why += reasons.changed_setup(config, panel, stored.manifest.fit)
    if last is None:
        return why or ["the periods of the data changed"]
    if inputs.as_of < last.as_of:
        return [*why, f"the stored state has seen sales up to {last.as_of}, which the data no longer holds"]
    why += [*reasons.aged(config, panel, last.fit), *reasons.outgrown(config, panel, inputs.flags("fitted"))]
    limit, changed = config.nightly.refit_on_restated, inputs.restated
    if changed and limit is not False and changed.share > limit:
        why.append(f"{changed.share:.0%} of the earlier sales were restated (nightly.refit_on_restated)")
    board = stored.table(stored.fit_folder / "leaderboard.parquet")
    if board is not None and inputs.as_of > last.as_of:
        why += reasons.decayed(config, panel, last.fit, board, inputs.pasts)
    return why


def _from_stored(inputs: RunInputs, run: str) -> RunResult:
    job, panel, stored = inputs.job, inputs.panel, inputs.stored
    assert inputs.last
    fit = inputs.last.fit
    with job.watch.stage("load"):
        try:
            forecaster, unusable = stored.forecaster(job)
        except (ShelfcastError, MemoryError):
            raise
        except Exception as error:
            stored.damaged[stored.night_folder.relative_to(stored.folder).as_posix()] = "cannot be read"
            raise _Unusable(f"the stored state is damaged ({type(error).__name__})") from error
    if job.common and forecaster.levels != job.common.levels:
        raise _Unusable("the levels of the hierarchy changed")
    if unusable:
        _refit_members(forecaster, unusable, panel, fit)
        fit = fit.model_copy(update={"folder": run, "libraries": pickling_libraries()})
    try:
        issued = forecaster.predict(panel, explain=True)
    except (ShelfcastError, MemoryError):
        raise
    except Exception as error:  # Otherwise every night would fail until someone passed --refit.
        raise _Unusable(f"the stored ensemble could not forecast: {type(error).__name__}: {error}"[:300]) from error
    if forecaster.members.predict_failed:
        name, reason = next(iter(forecaster.members.predict_failed.items()))
        raise _Unusable(f"the stored {name} could not forecast: {reason}")
    board, by_step = (stored.table(stored.fit_folder / f"{name}.parquet") for name in ("leaderboard", "by_step"))
    notices = [Notice("cache", 1, f"{name} was fitted again, as {why}.") for name, why in unusable.items()]
    board = empty_leaderboard() if board is None else board
    return RunResult(inputs, forecaster, issued, fit, board, by_step, refitted_caches=unusable, notices=notices)


def _refit_members(forecaster: Forecaster, unusable: dict[str, str], panel: Panel, fit: Fit) -> None:
    """On the history that the other members were fitted on."""
    cutoff = panel.period_of(fit.as_of) + 1
    history = fitting_panel(panel, cutoff if cutoff > 0 else panel.n_periods, forecaster.job.config.backtest.window)
    for members in filter(None, (forecaster.members, forecaster.of_totals)):
        if names := [name for name in members.models if members.label(name) in unusable]:
            members.fit(
                Hierarchy.of(history, forecaster.levels).panel(history) if members.of_totals else history, names
            )


def _from_scratch(inputs: RunInputs, run: str, why: list[str]) -> RunResult:
    job, panel = inputs.job, inputs.panel
    settings, libraries = fit_settings(job.config), pickling_libraries()
    checkpoints = Checkpoints(inputs.stored.folder / "checkpoints", [settings, libraries, inputs.fingerprint])
    forecaster, evaluation = train(job, panel, checkpoints)
    origins = [panel.calendar.date(origin - 1) for origin in (evaluation.origins if evaluation else [])]
    fit = Fit(
        folder=run,
        as_of=inputs.as_of,
        periods=panel.n_periods,
        settings=settings,
        columns=columns_of(panel),
        libraries=libraries,
        scored_origins=origins,
    )
    issued = forecaster.predict(panel, explain=True)
    night = RunResult(inputs, forecaster, issued, fit, empty_leaderboard(), None, evaluation, why)
    if reused := checkpoints.reused:
        message = f"{len(reused)} fits were reused from an interrupted run: {', '.join(dict.fromkeys(reused))}."
        night.notices.append(Notice("reused_fits", len(reused), message))
    if evaluation is None:
        return night
    night.notices += evaluation.notices
    with job.watch.stage("score"):
        return replace(night, leaderboard=evaluation.leaderboard, by_step=evaluation.by_step)


def _damage(stored: Stored) -> Notice:
    why = "; ".join(f"{name} {problem}" for name, problem in list(stored.damaged.items())[:3])
    message = (
        f"The stored state is damaged and is rebuilt. Files affected: {len(stored.damaged)} ({why}). "
        f"A copy is kept in {stored.keep_damaged()}."
    )
    return Notice("damaged_state", len(stored.damaged), message)


def _changes(inputs: RunInputs) -> list[Notice]:
    """What differs from the last night, other than its new sales."""
    panel, notices = inputs.panel, []
    if changed := inputs.restated:
        message = f"{changed.series:,} series have restated history, by {changed.share:.2%} of the sales read before."
        notices.append(Notice("restated", changed.series, message))
    if inputs.digest is not None:
        before, now = set(inputs.digest["series"].to_list()), set(panel.ids)
        if count := len(now - before):
            notices.append(Notice("series_added", count, f"{count:,} series were not in the last night's data."))
        if count := len(before - now):
            message = f"{count:,} series of the last night are no longer in the data, and get no forecast."
            notices.append(Notice("series_removed", count, message))
    return notices
