"""Where `--out` may put a table."""

from pathlib import Path

import polars as pl

from shelfcast.config.schema import PLANNING_FILES, Config
from shelfcast.data.write import write_csv
from shelfcast.forecasting.reading import PARTITIONS
from shelfcast.nightly.earlier_states import EARLIER
from shelfcast.nightly.past_plans import PLANS
from shelfcast.runtime.errors import InputError

_STORES = ("state", "archive", PLANS, EARLIER, PARTITIONS)
"""The folders of `output` in which a later run would read any file."""
_RESULTS = ("runs", "reruns", "backtests")
"""Those in which a further file does no harm."""


def check_destination(out: Path, config: Config, plan: Path | None = None) -> None:
    """For a file that the user names. `plan` is one more input."""
    if out.suffix not in (".csv", ".parquet") or not out.parent.is_dir():
        raise InputError(f"--out {out}: give a .csv or .parquet file in a folder that exists.")
    check_unread(out, config, plan)
    is_result = any(out.resolve().is_relative_to(Path(config.output, name).resolve()) for name in _RESULTS)
    if is_result and out.exists():
        raise InputError(f"--out {out} is already there, and belongs to a stored run. Name another file.")


def check_unread(out: Path, config: Config, plan: Path | None = None) -> None:
    """Refuse a file that the job would read: by its name, its folder or a glob."""
    stock_files = (config.orders.stock, config.orders.on_order) if config.orders else ()
    planning = [getattr(config, name) for name in PLANNING_FILES]
    inputs = config.data.sales, *config.data.side_files, *planning, *stock_files, *config.outside_forecasts.values()
    stored = [Path(config.output, name) for name in _STORES]
    target = out.resolve()
    for name in filter(None, (*inputs, plan, *stored)):
        place = Path(str(name)).resolve()
        if target.is_relative_to(place) or target.match(str(place)):
            raise InputError(f"{out} is an input, or belongs to a stored run. Name another place with --out.")


def write_table(table: pl.DataFrame, out: Path) -> None:
    if out.suffix == ".csv":
        write_csv(table, out)
    else:
        table.write_parquet(out)
