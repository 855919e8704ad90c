"""The partitions' folders → one folder like that of a job without partitions. Large tables are streamed."""

from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from shelfcast.data.partitions import PartitionedData, partition_names
from shelfcast.data.write import stream_csv
from shelfcast.evaluation.pooling import pooled, pooled_leaderboard
from shelfcast.forecasting.job import Job
from shelfcast.forecasting.outputs import Result, Tables, read_info, write_tables
from shelfcast.forecasting.scored import SCORED_FILE, merge_scored
from shelfcast.nightly.live import no_live_scores
from shelfcast.nightly.metadata import add_notices
from shelfcast.nightly.past_plans import PLAN
from shelfcast.nightly.run_folder import write_alerts
from shelfcast.pipeline.partitions.metadata import describe_nights, describe_partitions
from shelfcast.planning import alert_log
from shelfcast.planning.files import PlanningFiles
from shelfcast.planning.override_scores import added_up
from shelfcast.report.workbook import write_workbook
from shelfcast.report.writing import write_merged_report

_BY = {"by_step": ["model", "step"], "by_attribute": ["model", "attribute", "value"]}


def merge_runs(
    job: Job,
    data: PartitionedData,
    runs: list[Path],
    folder: Path,
    run_id: str,
    planning: PlanningFiles,
    reasons: list[str] | None,
) -> Result:
    infos = [read_info(run) for run in runs]
    tables = Tables(folder)
    with job.watch.stage("merge"):
        for stem in ("forecast", "series", "lead_time", "totals", "orders", "order_plan", "breakdown", "findings"):
            if not (paths := [path for run in runs if (path := run / f"{stem}.parquet").exists()]):
                continue
            parts = [_added_up(paths)] if stem == "totals" else map(_read, paths)
            _write_parquet(folder / f"{stem}.parquet", parts)
            tables.on_disk.append(stem)
            if job.config.csv:
                stream_csv(tables.scan(stem), folder / f"{stem}.csv")
        if job.config.data.known:
            _write_parquet(folder / PLAN, (_read(run / PLAN) for run in runs))
        board, tables.loaded = _scores(job, data, runs, infos, ["by_step"])
        tables.loaded["live"] = _live(job, [_read(run / "live.parquet") for run in runs])
        if job.config.overrides:
            tables.loaded["overrides"] = added_up(pl.concat(_read(run / "overrides.parquet") for run in runs))
        write_tables(folder, {"leaderboard": board, **tables.loaded}, parquet=False, csv=True)
    info = {"run_id": run_id, **describe_nights(data, infos), **describe_partitions(job, data, infos)}
    info["refit_reasons"] = reasons or info["refit_reasons"]
    found = pl.concat([_alerts(job, data, runs), alert_log.found_table(data.catalogue, planning.findings.alerts)])
    tables.loaded |= write_alerts(folder, found, planning.dismissed, job.config.data.keys, info)
    result = Result(folder, info, board, tables)
    if job.config.excel:
        with job.watch.stage("write"):
            add_notices(info, write_workbook(result, data.catalogue))
    return _reported(job, data, runs, result)


def merge_backtests(job: Job, data: PartitionedData, runs: list[Path], folder: Path, report: bool) -> Result:
    infos = [read_info(run) for run in runs]
    with job.watch.stage("merge"):
        board, tables = _scores(job, data, runs, infos, list(_BY))
        write_tables(folder, {"leaderboard": board, **tables}, parquet=False, csv=True)
        merge_scored([run / SCORED_FILE for run in runs], folder / SCORED_FILE)
        on_disk = ["cross_validation"] if report else []
        for stem in on_disk:
            _write_parquet(folder / f"{stem}.parquet", (_read(run / f"{stem}.parquet") for run in runs))
    result = Result(folder, describe_partitions(job, data, infos), board, Tables(folder, tables, on_disk))
    return _reported(job, data, runs, result) if report else result


def _alerts(job: Job, data: PartitionedData, runs: list[Path]) -> pl.DataFrame:
    by = job.config.partition_by
    names = partition_names(data.catalogue, by)
    described = alert_log.descriptions(data.catalogue)
    about = {names[row]: {column: described[column][row] for column in by} for row in names.arg_unique()}
    own = {part.name: _read(run / "alerts.parquet") for part, run in zip(data.partitions, runs, strict=True)}
    return alert_log.merged(own, about)


def _reported(job: Job, data: PartitionedData, runs: list[Path], result: Result) -> Result:
    parts = dict(zip((partition.name for partition in data.partitions), runs, strict=True))
    write_merged_report(job, result, parts, data.catalogue)
    return result


def _scores(
    job: Job, data: PartitionedData, runs: list[Path], infos: list[dict[str, Any]], stems: list[str]
) -> tuple[pl.DataFrame, dict[str, pl.DataFrame]]:
    boards = [
        (data.catalogue.period_of(date.fromisoformat(info["scored_origins"][0])), _read(run / "leaderboard.parquet"))
        for run, info in zip(runs, infos, strict=True)
        if info["scored_origins"]
    ]
    tables = {}
    for stem in stems:
        if parts := [_read(path) for run in runs if (path := run / f"{stem}.parquet").exists()]:
            tables[stem] = pooled(parts, _BY[stem], job.config.metric)
    return pooled_leaderboard(boards, job.config.metric, job.config.horizon), tables


def _live(job: Job, tables: list[pl.DataFrame]) -> pl.DataFrame:
    if not (tables := [table for table in tables if table.height]):
        return no_live_scores()
    periods = pl.concat(table.select("as_of", "periods") for table in tables).group_by("as_of").max()
    scores = pooled(tables, ["as_of"], job.config.metric).join(periods, on="as_of").sort("as_of")
    return scores.select(no_live_scores().columns).cast(no_live_scores().schema)


def _added_up(paths: list[Path]) -> pl.DataFrame:
    """A total's quantiles are the sums of its partitions', as if they all erred together."""
    table = pl.concat(map(_read, paths))
    by = [name for name, kind in table.schema.items() if not kind.is_float()]
    levels = table[by[0]].unique(maintain_order=True)
    return table.group_by(by).sum().sort(pl.col(by[0]).cast(pl.Enum(levels)), *by[1:]).select(table.columns)


def _write_parquet(path: Path, parts: Iterable[pl.DataFrame]) -> None:
    tables = (part.to_arrow(compat_level=pl.CompatLevel.oldest()) for part in parts)
    first = next(tables)
    import pyarrow.parquet as pq

    with path.open("wb") as file, pq.ParquetWriter(file, first.schema, compression="zstd") as writer:
        writer.write_table(first)
        del first
        for table in tables:
            writer.write_table(table)


def _read(path: Path) -> pl.DataFrame:
    return pl.read_parquet(path.read_bytes())
