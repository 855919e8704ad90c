"""`shelfcast features`."""

from pathlib import Path
from typing import Annotated

import typer

from shelfcast.commands.common import AsOf, ConfigPath, Overrides


def features(
    config: ConfigPath,
    out: Annotated[Path, typer.Option(help="A .parquet or .csv file.")] = Path("features.parquet"),
    rows: Annotated[int, typer.Option(min=1, help="About how many training rows to sample.")] = 200_000,
    as_of: AsOf = None,
    overrides: Overrides = None,
) -> None:
    """Export the feature table for your own experiments."""
    from shelfcast.config import load_config
    from shelfcast.demand.estimate import demand_of
    from shelfcast.features.export import feature_frame
    from shelfcast.forecasting.job import started
    from shelfcast.pipeline.destination import check_destination, write_table
    from shelfcast.report.terminal import say

    settings = load_config(config, overrides)
    check_destination(out, settings)
    with started(settings) as job:
        panel, task = job.read(as_of.date() if as_of else None), job.task
        table = feature_frame(demand_of(panel, task.demand).panel, task.features, rows, task.seed, task.threads)
    write_table(table, out)
    say(
        f"Wrote {table.height:,} rows and {table.width} columns to {out}. Rows without target.value are to be forecast."
    )
