"""Files → Inputs."""

from pathlib import Path

import polars as pl

from shelfcast.data.inputs import Inputs
from shelfcast.data.options import DataOptions
from shelfcast.runtime.errors import InputError, suggest


def read_inputs(options: DataOptions) -> Inputs:
    wanted = [*options.keys, options.date, options.target, *options.known, *options.past, *options.static]
    wanted += [options.in_stock] if options.in_stock and options.in_stock not in wanted else []
    return Inputs(
        sales=_read(options.sales, options, wanted).select(wanted),
        future=_read(options.future, options, [options.date]) if options.future else None,
        attributes=[_read(path, options, []) for path in options.attributes],
        events=_read(options.events, options, ["date", "event"]) if options.events else None,
    )


def _read(path: str, options: DataOptions, required: list[str]) -> pl.DataFrame:
    if not Path(path).exists():
        raise InputError(f"{path}: no such file. Paths are relative to the config.")
    if path.endswith(".parquet"):
        table = pl.read_parquet(path)
    else:
        text = dict.fromkeys(options.keys, pl.String)
        table = pl.read_csv(path, schema_overrides=text, try_parse_dates=True, infer_schema_length=None)
    for name in required:
        if name not in table.columns:
            raise InputError(f"{path}: no column '{name}'. {suggest(name, table.columns)}")
    casts = {**dict.fromkeys(options.keys, pl.String), options.date: pl.Date}
    return table.with_columns(pl.col(name).cast(kind) for name, kind in casts.items() if name in table.columns)
