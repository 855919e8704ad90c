"""The file that `--out` names for a table."""

from pathlib import Path

import polars as pl

from shelfcast.config.schema import PLANNING_FILES, Config
from shelfcast.data.write import write_csv
from shelfcast.forecasting.reading import PARTITIONS
from shelfcast.nightly.earlier_states import EARLIER
from shelfcast.nightly.past_plans import PLANS
from shelfcast.runtime.errors import InputError

_STORED = ("runs", "reruns", "backtests", "state", "archive", PLANS, EARLIER, PARTITIONS)
"""The folders of `output` that later runs and commands read."""


def check_destination(out: Path, config: Config, plan: Path | None = None) -> None:
    """Refuse a file that the job reads: by its name, its folder or a glob. `plan` is one more input."""
    if out.suffix not in (".csv", ".parquet") or not out.parent.is_dir():
        raise InputError(f"--out {out}: give a .csv or .parquet file in a folder that exists.")
    stock_files = (config.orders.stock, config.orders.on_order) if config.orders else ()
    planning = [getattr(config, name) for name in PLANNING_FILES]
    inputs = config.data.sales, *config.data.side_files, *planning, *stock_files, *config.outside_forecasts.values()
    stored = [Path(config.output, name) for name in _STORED]
    target = out.resolve()
    for name in filter(None, (*inputs, plan, *stored)):
        place = Path(str(name)).resolve()
        if target.is_relative_to(place) or target.match(str(place)):
            raise InputError(f"--out {out} is an input, or belongs to a stored run. Name a file elsewhere.")


def write_table(table: pl.DataFrame, out: Path) -> None:
    if out.suffix == ".csv":
        write_csv(table, out)
    else:
        table.write_parquet(out)
