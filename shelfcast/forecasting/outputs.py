"""Writing a run's folder, and making it the latest in one step."""

import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import polars as pl

from shelfcast.data.write import write_csv
from shelfcast.runtime.files import new_name, write_whole


@dataclass
class Tables(Mapping[str, pl.DataFrame]):
    """By file stem. Those of a job in partitions are read only when asked for, as they may be large."""

    folder: Path
    loaded: dict[str, pl.DataFrame] = field(default_factory=dict)
    on_disk: list[str] = field(default_factory=list)

    def __getitem__(self, stem: str) -> pl.DataFrame:
        if stem not in self.loaded and stem in self.on_disk:
            self.loaded[stem] = self.scan(stem).collect()
        return self.loaded[stem]

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*self.on_disk, *self.loaded]))

    def __contains__(self, stem: object) -> bool:
        return stem in self.loaded or stem in self.on_disk

    def __len__(self) -> int:
        return len({*self.on_disk, *self.loaded})

    def scan(self, stem: str) -> pl.LazyFrame:
        if stem in self.loaded:
            return self.loaded[stem].lazy()
        return pl.scan_parquet(self.folder / f"{stem}.parquet", glob=False, hive_partitioning=False)


@dataclass(frozen=True)
class Result:
    """What a run or a backtest produced."""

    folder: Path
    info: dict[str, Any]
    """The content of `run.json`."""
    leaderboard: pl.DataFrame
    tables: Mapping[str, pl.DataFrame]
    """Every other table in the folder, by file stem."""

    def __repr__(self) -> str:
        series = self.info.get("data", {}).get("series")
        warnings = len(self.info.get("warnings", []))
        about = f"as_of={self.info.get('as_of')}, series={series}, warnings={warnings}"
        return f"Result({about}, tables={list(self.tables)}, folder='{self.folder}')"

    @property
    def forecast(self) -> pl.DataFrame:
        return self.tables["forecast"]

    @property
    def orders(self) -> pl.DataFrame | None:
        return self.tables.get("orders")

    def scan(self, stem: str) -> pl.LazyFrame:
        """A table, without reading it into memory."""
        return self.tables.scan(stem) if isinstance(self.tables, Tables) else self.tables[stem].lazy()

    def moved(self, folder: Path) -> "Result":
        tables = replace(self.tables, folder=folder) if isinstance(self.tables, Tables) else self.tables
        return replace(self, folder=folder, tables=tables)


def new_folder(parent: Path) -> Path:
    folder = parent / new_name()
    folder.mkdir(parents=True)
    return folder


def write_tables(folder: Path, tables: dict[str, pl.DataFrame], parquet: bool, csv: bool) -> None:
    for stem, table in tables.items():
        if parquet:
            table.write_parquet(folder / f"{stem}.parquet")
        if csv:
            write_csv(table, folder / f"{stem}.csv")


def write_info(folder: Path, info: dict[str, Any]) -> None:
    write_whole(folder / "run.json", json.dumps(info, indent=2, ensure_ascii=False))


def published_info(output: Path) -> dict[str, Any]:
    return read_info(output / "latest")


def read_info(folder: Path) -> dict[str, Any]:
    """The folder's `run.json`; empty where there is none to read."""
    try:
        info = json.loads((folder / "run.json").read_bytes())
    except (OSError, ValueError):
        return {}
    return info if isinstance(info, dict) else {}


def point_at(link: Path, folder: Path) -> None:
    """A reader of `link` sees the old folder or the new one, never a mixture."""
    temporary = link.with_name(f".{link.name}-{os.getpid()}")
    temporary.unlink(missing_ok=True)
    temporary.symlink_to(folder.relative_to(link.parent), target_is_directory=True)
    if link.is_dir() and not link.is_symlink():
        # A copy of the output folder may have turned the link into a folder.
        link.rename(folder.with_name(f"{link.name}-before-{folder.name}"))
    temporary.replace(link)
