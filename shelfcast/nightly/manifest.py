"""`state.json`: what the stored state is, and the checksum of each of its files. docs/state.md describes it."""

import json
import re
from datetime import date, datetime
from importlib import metadata
from pathlib import Path
from platform import python_version
from typing import Annotated, Any

from pydantic import BaseModel, StringConstraints

from shelfcast import __version__
from shelfcast.config.schema import Config
from shelfcast.data.panel import Panel
from shelfcast.evaluation.head_to_head import HeadToHead
from shelfcast.forecasting.launch_backtest import LaunchScore
from shelfcast.nightly.finding import Finding
from shelfcast.runtime.errors import InputError
from shelfcast.runtime.notices import Notice

FORMAT_VERSION = 3
CURRENT = "state.json"
_PICKLED_BY = ("numpy", "scikit-learn", "scipy", "statsforecast", "statsmodels")

Name = Annotated[str, StringConstraints(pattern=r"^[\w-]+$")]


class Fit(BaseModel):
    """The stored models."""

    folder: Name
    as_of: date
    periods: int
    settings: dict[str, Any]
    columns: dict[str, Any]
    libraries: dict[str, str]
    """The versions that wrote its pickles."""
    scored_origins: list[date]
    events: list[str] = []
    """The holidays and events that the models know by name."""
    notices: list[Notice] = []
    """The limits of its backtest."""
    launch_test: list[LaunchScore] = []
    outside_names: list[str] = []
    outside: list[HeadToHead] = []
    """Its backtest against those of these outside forecasts that it could score."""
    reference_error: float | None = None
    """The mean absolute error that decay is judged by, where it is an earlier backtest's."""
    reference_since: date | None = None
    """The first refit whose backtest did worse than that."""


class Manifest(BaseModel):
    format_version: int = FORMAT_VERSION
    shelfcast_version: str = __version__
    run: Name
    as_of: date
    first_date: date
    advanced_at: datetime
    """When sales up to `as_of` were first seen."""
    fingerprint: str
    subject: dict[str, Any]
    fit: Fit
    issued: dict[date, Name]
    """As-of date → the run whose forecast is still being scored."""
    findings: list[Finding] = []
    """What the gates let through in these sales."""
    files: dict[str, str | None] = {}


def read_manifest(path: Path) -> Manifest:
    """Raises ValueError for a damaged one."""
    raw = json.loads(path.read_bytes())
    if not isinstance(raw, dict):
        raise ValueError("it is not a JSON object")
    version = raw.get("format_version")
    release = str(raw.get("shelfcast_version"))
    if (isinstance(version, int) and version > FORMAT_VERSION) or _numbers(release) > _numbers(__version__):
        raise InputError(
            f"{path} was written by a newer release: shelfcast {release}, state format {version}. This is shelfcast "
            f"{__version__}, which reads format {FORMAT_VERSION}. Nothing was changed. Upgrade shelfcast, or move "
            f"{path.parent} away to start afresh."
        )
    return Manifest.model_validate(raw)


def readable_manifest(path: Path) -> Manifest | None:
    try:
        return read_manifest(path)
    except (FileNotFoundError, ValueError):
        return None


def subject_of(config: Config, panel: Panel) -> dict[str, Any]:
    """What is forecast. Nights with different subjects have nothing to say about each other."""
    calendar = panel.calendar
    weekday = calendar.start.weekday() if calendar.frequency == "weekly" else None
    periods = {"frequency": calendar.frequency, "label": calendar.label, "weekday": weekday}
    return {"keys": config.data.keys, "target": config.data.target, **periods}


def columns_of(panel: Panel) -> dict[str, Any]:
    return {
        "attributes": {
            name: "number" if kind.is_numeric() else "text" for name, kind in panel.attributes.schema.items()
        },
        "text": sorted(panel.labels),
        "events": bool(panel.events),
    }


def pickling_libraries() -> dict[str, str]:
    return {"python": python_version().rpartition(".")[0], **{name: metadata.version(name) for name in _PICKLED_BY}}


def _numbers(release: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", release)[:2]]
