"""The main job: sales in, a published forecast out."""

from datetime import date
from pathlib import Path

from shelfcast.evaluation.leaderboard import empty_leaderboard
from shelfcast.pipeline.account import describe_ensemble, describe_job, forecast_notices, too_short_notice
from shelfcast.pipeline.frames import output_frames
from shelfcast.pipeline.job import started
from shelfcast.pipeline.outputs import Result, new_folder, point_at, write_info, write_tables
from shelfcast.pipeline.settings import Config
from shelfcast.pipeline.tracking import log_result
from shelfcast.pipeline.training import train


def run(config: Config, as_of: date | None = None, refit: bool = False) -> Result:
    with started(config) as job:
        panel = job.read(as_of)
        forecaster, evaluation = train(job, panel)
        issued = forecaster.issue(panel)
    with job.watch.stage("write"):
        notices = forecast_notices(forecaster, issued) + ([] if evaluation else [too_short_notice(panel)])
        info = {
            "refitted": True,
            **describe_job(job, panel, evaluation, notices),
            **describe_ensemble(forecaster, issued),
        }
        board = evaluation.leaderboard if evaluation else empty_leaderboard()
        result = Result(new_folder(Path(config.output) / "runs"), info, board, output_frames(issued, config))
        write_tables(result.folder, result.tables, parquet=True, csv=config.csv)
        write_tables(result.folder, {"leaderboard": board}, parquet=False, csv=True)
    write_info(result.folder, info)
    if config.mlflow.enabled:
        with job.watch.stage("track"):
            log_result(config, result, "run")
    point_at(Path(config.output) / "latest", result.folder)
    return result
