"""A proposal as the commented YAML of a config."""

import json
import os
import re
import shlex
from datetime import date
from pathlib import Path
from typing import Any

from shelfcast.data.description import SIDE_FILES
from shelfcast.data.survey.proposal import Doubt, Proposal
from shelfcast.runtime.places import is_remote

_FIRST = (
    "sales",
    "order_headers",
    "sheet",
    "from_filename",
    "from_headers",
    "from_subtotals",
    "keys",
    "date",
    "first_date",
    "target",
    "count_rows",
    "frequency",
    "known",
    "past",
    "static",
)
_MORE_DATA = {
    "future": ("plan.csv", "keys, date and the known columns, for the periods to forecast"),
    "attributes": ("items.csv", "more about each item or store, joined on the keys"),
    "events": ("events.csv", "your own events, in the columns date and event"),
    "holidays": ("US", "the public holidays of a country, or of a part of one such as DE-BY"),
}


def data_section(proposal: Proposal, folder: Path) -> dict[str, Any]:
    def relative(path: Any) -> Any:
        if not isinstance(path, str) or is_remote(path):
            return [relative(item) for item in path] if isinstance(path, list) else path
        # A path that climbs to the root survives a move of the config no better than an absolute one.
        short = Path(os.path.relpath(Path(path).parent.resolve() / Path(path).name, folder.resolve()))
        return path if short.parts.count("..") > 2 else short.as_posix()

    chosen = proposal.options.model_dump(exclude_unset=True)
    chosen |= {
        key: relative(chosen[key]) for key in ("sales", "attributes", "covariates", *SIDE_FILES) if key in chosen
    }
    if chosen.get("date_parts") and chosen.get("date", "date") == "date":
        chosen["date"] = chosen.pop("date_parts")
    return {key: chosen[key] for key in (*_FIRST, *chosen) if key in chosen}


def render(proposal: Proposal, data: dict[str, Any], horizon: str, rest: dict[str, Any]) -> str:
    lines = ["# Written by `shelfcast init`. Paths are relative to this file.", "data:"]
    lines += ["  " + line(key, value, proposal.reasons.get(key, "")) for key, value in data.items()]
    lines += ["  # " + line(key, *example) for key, example in _MORE_DATA.items() if key not in data]
    lines += [f"  # Left out: {as_yaml(name)}, as {reason}." for name, reason in proposal.left_out.items()]
    lines += [f"  # Unsure: {describe(doubt)}" for doubt in proposal.doubts]
    lines += [horizon, *(line(key, value, "") for key, value in rest.items())]
    # Users' names reach the comments, where a line break would end them.
    return "\n".join("".join(c if c.isprintable() else " " for c in text) for text in lines) + "\n"


def describe(doubt: Doubt) -> str:
    return f"{doubt.question} Taken: {doubt.setting}: {as_yaml(doubt.taken)}"


def argument(setting: str, value: Any) -> str:
    return f"--set {shlex.quote(f'data.{setting}={as_yaml(value)}')}"


def line(key: str, value: Any, comment: str) -> str:
    setting = f"{key}: {as_yaml(value)}"
    return f"{setting:<32}  # {comment}" if comment else setting


def as_yaml(value: Any) -> str:
    """Plain where that is safe, and otherwise as JSON, which is valid YAML."""
    if isinstance(value, list):
        return f"[{', '.join(map(as_yaml, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{as_yaml(key)}: {as_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, date):
        return value.isoformat()
    is_plain = isinstance(value, str) and re.fullmatch(r"(?:[^\W\d]|/|\.\./)[\w./-]*(?: [\w./-]+)*", value)
    if is_plain and value.lower() not in ("true", "false", "null", "yes", "no", "on", "off", "y", "n"):
        return value
    text = json.dumps(value, ensure_ascii=False, default=str)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)
