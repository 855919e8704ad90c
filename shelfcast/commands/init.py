"""`shelfcast init`."""

import json
import os
import re
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from shelfcast.commands.check import print_topic
from shelfcast.commands.common import Overrides
from shelfcast.runtime.errors import InputError

if TYPE_CHECKING:
    from shelfcast.data.survey import Proposal

_HORIZONS = {"daily": 28, "weekly": 13, "monthly": 6, "quarterly": 4}
_FIRST = ("sales", "sheet", "from_filename", "keys", "date", "target", "frequency", "known", "past", "static")
_MORE_DATA = {
    "future": ("plan.csv", "keys, date and the known columns, for the periods to forecast"),
    "attributes": ("items.csv", "more about each item or store, joined on the keys"),
    "events": ("events.csv", "your own events, in the columns date and event"),
    "holidays": ("US", "the public holidays of a country, or of a part of one such as DE-BY"),
}


def init(
    file: Annotated[str, typer.Argument(help="The sales file, a folder, or a glob in quotes.", show_default=False)],
    out: Annotated[Path, typer.Option(metavar="PATH", help="Where to write the config.")] = Path("config.yaml"),
    force: Annotated[bool, typer.Option("--force", help="Replace a config that is already there.")] = False,
    overrides: Overrides = None,
) -> None:
    """Look at a sales file, say what was found, and write a commented config."""
    from shelfcast.config import apply_overrides, load_config
    from shelfcast.data.load import load_panel
    from shelfcast.data.survey import survey

    out = out / "config.yaml" if out.is_dir() else out
    given: dict[str, Any] = {"data": {"sales": file}}
    apply_overrides(given, overrides)
    config = load_config({"horizon": 1, **given})
    # Making paths absolute marks them as set.
    stated = {key: getattr(config.data, key) for key in given["data"]}
    proposal = survey(type(config.data)(**stated))
    panel = load_panel(proposal.options, config.horizon)
    horizon = given.get("horizon") or max(1, min(_HORIZONS[panel.calendar.frequency], panel.n_periods // 3))

    data = _data_section(proposal, out.absolute().parent)
    rest = {key: value for key, value in given.items() if key not in ("data", "horizon")}
    _write(out, _render(proposal, data, _line("horizon", horizon, f"{panel.calendar.unit}s to forecast"), rest), force)

    print_topic("Found", [f"{panel.n_series:,} series over {panel.n_periods:,} {panel.calendar.unit}s in {file}"])
    for key, value in data.items():
        if key in proposal.reasons:
            shown = ", ".join(value) or "none" if isinstance(value, list) else value
            print_topic(key, [f"{shown} ({proposal.reasons[key]})"])
    print_topic("horizon", [f"{horizon} {panel.calendar.unit}s"])
    print_topic("Left out", [f"{name} ({reason})" for name, reason in proposal.left_out.items()])
    notes = [notice.message for notice in panel.notices if notice.code != "filled_horizon"]
    if any(notice.code == "filled_horizon" for notice in panel.notices):
        notes.append("The known columns have no plan for the horizon, so they are filled. Give one in data.future.")
    print_topic("Notes", notes)
    print(f"\nWrote {out}. Next: shelfcast run {shlex.quote(str(out))}")


def _data_section(proposal: "Proposal", folder: Path) -> dict[str, Any]:
    from shelfcast.data.options import SIDE_FILES

    def relative(path: Any) -> Any:
        if not isinstance(path, str):
            return [relative(item) for item in path] if isinstance(path, list) else path
        # A path that climbs to the root survives a move of the config no better than an absolute one.
        short = Path(os.path.relpath(Path(path).parent.resolve() / Path(path).name, folder.resolve()))
        return path if short.parts.count("..") > 2 else short.as_posix()

    chosen = proposal.options.model_dump(exclude_unset=True)
    chosen |= {key: relative(chosen[key]) for key in ("sales", "attributes", *SIDE_FILES) if key in chosen}
    return {key: chosen[key] for key in (*_FIRST, *chosen) if key in chosen}


def _render(proposal: "Proposal", data: dict[str, Any], horizon: str, rest: dict[str, Any]) -> str:
    lines = ["# Written by `shelfcast init`. Paths are relative to this file.", "data:"]
    lines += ["  " + _line(key, value, proposal.reasons.get(key, "")) for key, value in data.items()]
    lines += ["  # " + _line(key, *example) for key, example in _MORE_DATA.items() if key not in data]
    lines += [f"  # Left out: {_yaml(name)}, as {reason}." for name, reason in proposal.left_out.items()]
    lines += [horizon, *(_line(key, value, "") for key, value in rest.items())]
    # Users' names reach the comments, where a line break would end them.
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines) + "\n"


def _line(key: str, value: Any, comment: str) -> str:
    setting = f"{key}: {_yaml(value)}"
    return f"{setting:<32}  # {comment}" if comment else setting


def _yaml(value: Any) -> str:
    """Plain where that is safe, and otherwise as JSON, which is valid YAML."""
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    is_plain = isinstance(value, str) and re.fullmatch(r"(?:[^\W\d]|/|\.\./)[\w./-]*(?: [\w./-]+)*", value)
    if is_plain and value.lower() not in ("true", "false", "null", "yes", "no", "on", "off", "y", "n"):
        return value
    text = json.dumps(value, ensure_ascii=False, default=str)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)


def _write(out: Path, text: str, force: bool) -> None:
    try:
        if out.exists() and not force and out.read_bytes() != text.encode():
            raise InputError(f"{out}: is already there. Give another --out, or --force to replace it.")
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_bytes(text.encode())
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror}. Give another --out.") from None
