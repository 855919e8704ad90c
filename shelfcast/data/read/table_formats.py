"""Folders in which a log says which files count. Read as loose Parquet, their overwritten rows would count too."""

import re
from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path

import polars as pl

from shelfcast.runtime.errors import InputError
from shelfcast.runtime.places import is_remote

LOGS = {"_delta_log": "Delta", ".hoodie": "Hudi", "metadata": "Iceberg"}
_IN_LOG = re.compile(r"(.*?)/(_delta_log(?=/)|\.hoodie(?=/)|metadata(?=/[^/]*\.metadata\.json))")


def logs_on_disk(files: list[Path]) -> list[str]:
    folders = {folder for file in files for folder in file.absolute().parents}
    return [file.as_posix() for folder in folders for name in LOGS for file in (folder / name).glob("*")]


def is_delta(source: str, files: list[str], logs: Iterable[str]) -> bool:
    """Whether `source` is a whole Delta table. Files of any other table with a log are refused."""
    tables = {found[1]: LOGS[found[2]] for found in map(_IN_LOG.match, logs) if found}
    if tables.get(source.rstrip("/")) == "Delta":
        return True
    for folder, kind in sorted(tables.items()):
        if any(file.startswith(f"{folder}/") and not file.lower().endswith((".csv", ".xlsx")) for file in files):
            fix = (
                f"Name the table's own folder, {folder}" if kind == "Delta" else "Export it to Parquet, or use a query"
            )
            raise InputError(
                f"{source}: holds files of a table in {kind} format, whose old rows would count too. {fix}."
            )
    return False


def copy_delta(source: str, copy: Path) -> Path:
    """The table's present version, as one Parquet file."""
    try:
        from deltalake.exceptions import DeltaError
    except ImportError:
        raise InputError(
            f"{source}: is a Delta table. To read it, run pip install '.[delta]' in the checkout."
        ) from None
    from shelfcast.data.read.object_store import reaching

    errors = (DeltaError, pl.exceptions.PolarsError)
    try:
        with reaching(source, *errors) if is_remote(source) else nullcontext():
            pl.scan_delta(source).sink_parquet(copy, compression="lz4")
    except (DeltaError, pl.exceptions.PolarsError, FileNotFoundError) as error:
        raise InputError(
            f"{source}: the Delta table cannot be read ({str(error).splitlines()[0]}). Restore it."
        ) from None
    return copy
