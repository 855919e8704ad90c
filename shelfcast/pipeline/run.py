"""The main job: sales in, a published forecast out."""

from datetime import date

from shelfcast.config.schema import Config
from shelfcast.forecasting.job import started
from shelfcast.forecasting.outputs import Result
from shelfcast.forecasting.precompile import compiling_ahead
from shelfcast.nightly import gates
from shelfcast.nightly.decisions import explain, order, override
from shelfcast.nightly.inputs import RunInputs
from shelfcast.nightly.night import forecast_or_refit
from shelfcast.nightly.output_folder import opened_output
from shelfcast.nightly.result import RunResult, save_state
from shelfcast.nightly.run_folder import write_night
from shelfcast.pipeline.partitions.nights import run_partitions
from shelfcast.planning.dismissed import with_overruled
from shelfcast.planning.files import read_planning_files
from shelfcast.tracking.champion import followed
from shelfcast.tracking.registry import register_run
from shelfcast.tracking.tracker import Tracker


def run(config: Config, as_of: date | None = None, refit: bool = False) -> Result:
    with opened_output(config, as_of) as output, compiling_ahead(), Tracker(config) as tracker:
        config, notices = followed(config)
        with started(config, notices=notices) as job:
            if config.partition_by:
                night, result = None, run_partitions(job, output, run_night, as_of, refit)
            else:
                panel = job.read(as_of)
                planning = read_planning_files(config, panel)
                panel = with_overruled(panel, planning.dismissed.overruled)
                inputs = RunInputs(job, panel, output.stored, rerun=output.rerun, planning=planning)
                night, result = run_night(inputs, output.run_id, as_of, refit)
            result = output.publish(job, result)
            tracker.log(result, "run")
            if config.registry.publish and night:
                register_run(night.forecaster, night.inputs.panel, result)
    return result


def run_night(inputs: RunInputs, run_id: str, as_of: date | None, refit: bool) -> tuple[RunResult, Result]:
    """One panel of sales → a complete run folder that is not yet published."""
    with inputs.job.watch.stage("gates"):
        passed = gates.check_sales(inputs, as_of, refit)
    night = forecast_or_refit(inputs, run_id, refit)  # demand → features → members → combined forecast
    inputs.job.task.runner.close()
    night.findings = [*passed.findings, *gates.check_forecast(night)]
    override(night)
    order(night)
    with inputs.job.watch.stage("store"):
        save_state(night, run_id, passed)
    explain(night)
    return night, write_night(night, run_id)
