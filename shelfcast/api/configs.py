"""A config as Python gives it, which may hold frames in place of files."""

import hashlib
import io
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from shelfcast.config import Config, ConfigSource, load_config
from shelfcast.data.frames import as_polars, is_frame
from shelfcast.runtime.files import new_name, remove

NIXTLA = {"keys": "unique_id", "date": "ds", "target": "y"}
_KEPT_SECONDS = 7 * 86_400


def loaded(source: ConfigSource, overrides: Sequence[str] = ()) -> Config:
    """Frames are written to `OUTPUT/frames`, where workers and later commands can read them like any file."""
    if isinstance(source, Mapping):
        if isinstance(data := source.get("data"), Mapping) and is_frame(sales := data.get("sales")):
            sales = as_polars(sales)
            source = {**source, "data": with_nixtla_names({**data, "sales": sales}, sales.columns)}
        output = Path(load_config(frames_replaced(source, lambda _, name: name), overrides).output)
        source = frames_replaced(source, lambda frame, name: str(as_file(frame, name, output / "frames")))
    return load_config(source, overrides)


def with_nixtla_names(data: dict[str, Any], columns: Collection[str]) -> dict[str, Any]:
    """`unique_id`, `ds` and `y` need no naming, in a frame that has no column `date`."""
    if "ds" not in columns or data.get("date", "date" if "date" in columns else "ds") != "ds":
        return data
    usual = {
        role: name for role, name in NIXTLA.items() if name in columns and (role != "target" or "sales" not in columns)
    }
    return usual | data


def frames_replaced(value: Any, replacement: Callable[[Any, str], str], key: str = "") -> Any:
    """`replacement` gets each frame, and the key that it stands under."""
    if isinstance(value, Mapping):
        return {name: frames_replaced(inner, replacement, str(name)) for name, inner in value.items()}
    if isinstance(value, list):
        return [frames_replaced(inner, replacement, key) for inner in value]
    return replacement(value, key) if is_frame(value) else value


def as_file(frame: Any, name: str, folder: Path) -> Path:
    """Named after its content, so that calls side by side cannot mix theirs up. Files unused for a week go."""
    content = io.BytesIO()
    as_polars(frame).select(pl.exclude(pl.Object)).write_parquet(content)
    stem = "".join(filter(str.isalnum, name))
    path = folder / f"{stem}-{hashlib.sha256(content.getbuffer()).hexdigest()[:12]}.parquet"
    folder.mkdir(parents=True, exist_ok=True)
    for old in [old for old in folder.glob("*.parquet") if old.stat().st_mtime < time.time() - _KEPT_SECONDS]:
        remove(old)
    partial = folder / f".{new_name()}.partial"
    try:
        partial.write_bytes(content.getbuffer())
        return partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
