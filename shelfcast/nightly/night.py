"""Tonight's forecast for one panel: from the stored models, or from new ones. It publishes nothing."""

from shelfcast.config.fit_settings import fit_settings
from shelfcast.data.outside import OutsideForecast
from shelfcast.data.panel import Panel
from shelfcast.ensemble.hierarchy import Hierarchy
from shelfcast.evaluation.leaderboard import empty_leaderboard
from shelfcast.forecasting.checkpoints import Checkpoints
from shelfcast.forecasting.cross_validation import fitting_panel
from shelfcast.forecasting.forecaster import FittedPipeline
from shelfcast.forecasting.outside import read_outside_forecasts
from shelfcast.forecasting.totals import totals_of
from shelfcast.forecasting.training import train
from shelfcast.nightly.changes import change_notices, damage_notice
from shelfcast.nightly.inputs import RunInputs
from shelfcast.nightly.live import score_live, score_outside_live
from shelfcast.nightly.manifest import Fit, columns_of, pickling_libraries
from shelfcast.nightly.refit import reasons_to_refit, with_reference_error
from shelfcast.nightly.result import RunResult
from shelfcast.runtime.errors import ModelError, ShelfcastError
from shelfcast.runtime.notices import Notice
from shelfcast.runtime.progress import log
from shelfcast.runtime.threads import serial_if_few


def forecast_or_refit(inputs: RunInputs, run: str, refit: bool = False) -> RunResult:
    """Forecast from the stored models where they will do, and otherwise from new ones."""
    job, stored, night = inputs.job, inputs.stored, None
    outside = read_outside_forecasts(job, inputs.panel)
    if not (why := reasons_to_refit(inputs, refit)):
        try:
            night = _from_stored(inputs, run)
        except _Unusable as error:
            why = [str(error)]
    notices = change_notices(inputs)
    if stored.damaged:
        notices.insert(0, damage_notice(stored))
        log.warning(notices[0].message)
    if night is None:
        log.info("Fitting, because %s.", "; ".join(why))
        night = _from_scratch(inputs, run, why, outside)
    night.notices += [*night.fit.notices, *notices]
    if inputs.rerun:
        night.notices.insert(0, inputs.rerun.notice)
    if inputs.last:
        with job.watch.stage("score live"):
            closures = night.forecaster.members.closures
            night.live = score_live(stored.live(), inputs.pasts, night.forecast, closures, job)
            night.outside, unscored = score_outside_live(job, night.forecast, outside)
            night.notices += unscored
    night.notices += [notice for one in outside for notice in one.notices]
    return night


class _Unusable(Exception):
    """The stored models cannot forecast this panel."""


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
    if gone := sorted({*fit.events, *forecaster.members.closures.events} - set(panel.events)):
        raise _Unusable(f"holidays or events that the models know by name are gone or renamed: {', '.join(gone[:5])}")
    if unusable:
        _refit_members(forecaster, unusable, panel, fit)
        fit = fit.model_copy(update={"folder": run, "libraries": pickling_libraries()})
    try:
        forecast = forecaster.predict(panel, explain=True)
    except ModelError as error:
        raise _Unusable(f"no stored model could forecast: {error.__cause__!r}"[:300]) from error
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
    return RunResult(inputs, forecaster, forecast, fit, board, by_step, refitted_caches=unusable, notices=notices)


def _refit_members(forecaster: FittedPipeline, unusable: dict[str, str], panel: Panel, fit: Fit) -> None:
    """On the history that the other members were fitted on."""
    cutoff = panel.period_of(fit.as_of) + 1
    history = fitting_panel(panel, cutoff if cutoff > 0 else panel.n_periods, forecaster.job.config.backtest.window)
    members, of_totals = forecaster.members, forecaster.of_totals
    demand = members.fit(history, [name for name in members.models if members.label(name) in unusable])
    if of_totals and (names := [name for name in of_totals.models if of_totals.label(name) in unusable]):
        of_totals.fit(totals_of(demand, Hierarchy.of(history, forecaster.levels)), names)


def _from_scratch(inputs: RunInputs, run: str, why: list[str], outside: list[OutsideForecast]) -> RunResult:
    job, panel = inputs.job, inputs.panel
    settings = fit_settings(job.config)
    libraries = pickling_libraries()
    overruled = inputs.planning.dismissed.overruled["id"].to_list()
    checkpoints = Checkpoints(
        inputs.stored.folder / "checkpoints", [settings, libraries, inputs.fingerprint, *overruled]
    )
    forecaster, evaluation = train(job, panel, checkpoints, outside)
    origins = [panel.calendar.date(origin - 1) for origin in (evaluation.origins if evaluation else [])]
    fit = Fit(
        folder=run,
        as_of=inputs.as_of,
        periods=panel.n_periods,
        settings=settings,
        columns=columns_of(panel),
        libraries=libraries,
        scored_origins=origins,
        events=sorted(panel.events),
        notices=evaluation.notices if evaluation else [],
        outside_names=list(job.config.outside_forecasts),
        outside=evaluation.outside if evaluation else [],
    )
    forecast = forecaster.predict(panel, explain=True)
    night = RunResult(inputs, forecaster, forecast, fit, empty_leaderboard(), None, evaluation, why)
    if reused := checkpoints.reused:
        message = f"{len(reused)} fits were reused from an interrupted run: {', '.join(dict.fromkeys(reused))}."
        night.notices.append(Notice("reused_fits", len(reused), message))
    if evaluation is None:
        return night
    with job.watch.stage("score"), serial_if_few(panel.n_series):
        night.leaderboard, night.by_step = evaluation.leaderboard, evaluation.by_step
        fit.launch_test = evaluation.launch_test
    night.fit = with_reference_error(fit, night.leaderboard, inputs)
    return night
