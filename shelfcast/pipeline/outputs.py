"""Writing a run's folder, and making it the latest in one step."""

import json
import os
import uuid
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import polars as pl

from shelfcast.data.write import write_csv


@dataclass(frozen=True)
class Result:
    """What a run or a backtest produced."""

    folder: Path
    info: dict[str, Any]
    """The content of `run.json`."""
    leaderboard: pl.DataFrame
    tables: dict[str, pl.DataFrame]
    """Every other table in the folder, by file stem."""

    @property
    def forecast(self) -> pl.DataFrame:
        return self.tables["forecast"]


def new_folder(parent: Path) -> Path:
    folder = parent / f"{datetime.now(UTC):%Y%m%dT%H%M%S}-{uuid.uuid4().hex[:6]}"
    folder.mkdir(parents=True)
    return folder


def write_tables(folder: Path, tables: dict[str, pl.DataFrame], parquet: bool, csv: bool) -> None:
    for stem, table in tables.items():
        if parquet:
            table.write_parquet(folder / f"{stem}.parquet")
        if csv:
            write_csv(table, folder / f"{stem}.csv")


def write_info(folder: Path, info: dict[str, Any]) -> None:
    (folder / "run.json").write_text(json.dumps(info, indent=2, ensure_ascii=False), encoding="utf-8")


def point_at(link: Path, folder: Path) -> None:
    """A reader of `link` sees the old folder or the new one, never a mixture."""
    temporary = link.with_name(f".{link.name}-{os.getpid()}")
    temporary.unlink(missing_ok=True)
    temporary.symlink_to(folder.relative_to(link.parent), target_is_directory=True)
    temporary.replace(link)
