"""`shelfcast init`."""

import shlex
import sys
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from shelfcast.commands.check import print_topic
from shelfcast.commands.common import Overrides
from shelfcast.runtime.errors import InputError

if TYPE_CHECKING:
    from shelfcast.data.panel import Panel
    from shelfcast.data.read.reading import SettingNeeded
    from shelfcast.data.survey import Doubt, Proposal

_HORIZONS = {"daily": 28, "weekly": 13, "monthly": 6, "quarterly": 4}
_ROWS_SHOWN = 5


def init(
    file: Annotated[str, typer.Argument(help="The sales file, a folder, or a glob in quotes.", show_default=False)],
    out: Annotated[Path, typer.Option(metavar="PATH", help="Where to write the config.")] = Path("config.yaml"),
    force: Annotated[bool, typer.Option("--force", help="Replace a config that is already there.")] = False,
    overrides: Overrides = None,
) -> None:
    """Look at a sales file, say what was found, and write a commented config."""
    from shelfcast.commands.readings import other_readings
    from shelfcast.config import apply_overrides
    from shelfcast.data.checkup import WARNINGS
    from shelfcast.data.survey.config_text import data_section, line, render
    from shelfcast.nightly.gates.stores import store_key

    out = out / "config.yaml" if out.is_dir() else out
    given: dict[str, Any] = {"data": {"sales": file}}
    apply_overrides(given, overrides)
    proposal, panel = _read_with_answers(given) if _can_ask() else _read_or_advise(given)
    unit = panel.calendar.unit
    horizon = given.get("horizon") or max(1, min(_HORIZONS[panel.calendar.frequency], panel.n_periods // 3))

    if panel.price:
        proposal.choose("price", panel.price, "named like a unit price")
    data = data_section(proposal, out.absolute().parent)
    rest = {key: value for key, value in given.items() if key not in ("data", "horizon")}
    if isinstance(gates := rest.get("gates", {}), dict) and (store := store_key(panel, None)):
        rest["gates"] = {"store_key": store} | gates
    _write(out, render(proposal, data, line("horizon", horizon, f"{unit}s to forecast"), rest), force)

    print_topic("Found", [f"{panel.n_series:,} series over {panel.n_periods:,} {unit}s in {file}"])
    for key, value in data.items():
        if key in proposal.reasons:
            print_topic(key, [f"{_shown(value)} ({proposal.reasons[key]})"])
    print_topic("horizon", [f"{horizon} {unit}s"])
    print_topic("Left out", [f"{name} ({reason})" for name, reason in proposal.left_out.items()])
    lacks_plan = not data.get("future") and any(notice.code == "filled_horizon" for notice in panel.notices)
    unsaid = ("filled_horizon", *WARNINGS) if lacks_plan else WARNINGS
    notes = [notice.message for notice in panel.notices if notice.code not in unsaid]
    if lacks_plan:
        notes.append("The known columns have no plan for the horizon, so they are filled. Give one in data.future.")
    print_topic("Notes", notes)
    warnings = [notice.message for notice in panel.notices if notice.code in WARNINGS]
    print_topic("Unsure", [*proposal.warnings, *warnings, *other_readings(proposal, panel, partial(_read_as, given))])
    print(f"\nWrote {out}. Next: shelfcast run {shlex.quote(str(out))}")


def _can_ask() -> bool:
    return sys.stdin.isatty() and sys.stdout.isatty()


def _read(given: dict[str, Any]) -> tuple["Proposal", "Panel"]:
    """Loading the data proves the config."""
    from shelfcast.config import load_config
    from shelfcast.data.load import load_panel
    from shelfcast.data.survey import survey

    config = load_config({"horizon": 1, **given})
    # Making paths absolute marks them as set.
    keys = [*given["data"], *(["date_parts"] if config.data.date_parts else [])]
    proposal = survey(type(config.data)(**{key: getattr(config.data, key) for key in keys}))
    return proposal, load_panel(proposal.options, config.horizon)


def _read_as(given: dict[str, Any], setting: str, value: Any) -> "Panel":
    return _read(given | {"data": given["data"] | {setting: value}})[1]


def _read_or_advise(given: dict[str, Any]) -> tuple["Proposal", "Panel"]:
    """There is no config yet in which to follow a message's advice."""
    try:
        return _read(given)
    except InputError as error:
        if " data." not in str(error) or "--set" in str(error):
            raise
        setting, choices = getattr(error, "setting", "") or "SETTING", getattr(error, "choices", None) or ["VALUE"]
        raise InputError(f"{error} Give a setting to init as --set data.{setting}={choices[0]}") from None


def _read_with_answers(given: dict[str, Any]) -> tuple["Proposal", "Panel"]:
    """Each answer becomes a setting, and the file is looked at again in its light."""
    from shelfcast.data.read.reading import SettingNeeded

    settled: set[str] = set()
    while True:
        try:
            proposal, panel = _read(given)
        except SettingNeeded as error:
            if error.setting in given["data"]:
                raise
            given["data"][error.setting] = _ask_setting(error)
            continue
        print_topic("As read", _first_rows(proposal, panel))
        for doubt in proposal.doubts:
            if doubt.question not in settled and (answer := _ask_doubt(doubt)) != doubt.taken:
                given["data"][doubt.setting] = answer
                break
            settled.add(doubt.question)
        else:
            proposal.doubts.clear()
            print()
            return proposal, panel


def _ask_setting(error: "SettingNeeded") -> Any:
    print(error)
    if error.choices:
        return _pick(error.setting, error.choices, None)
    return typer.prompt(error.setting, value_proc=_date)


def _date(text: str) -> date:
    try:
        return date.fromisoformat(text.strip())
    except ValueError:
        raise typer.BadParameter("write it as 2024-01-31") from None


def _ask_doubt(doubt: "Doubt") -> Any:
    print(f"\n{doubt.question}")
    return _pick(doubt.setting, [doubt.taken, *doubt.others], "1")


def _pick(setting: str, choices: list[Any], default: str | None) -> Any:
    numbered = {str(number): choice for number, choice in enumerate(choices, 1)}
    for number, choice in numbered.items():
        print(f"  {number}. {setting}: {_shown(choice)}")
    while (answer := typer.prompt("Your choice", default=default).strip()) not in numbered:
        print(f"Give a number from 1 to {len(choices)}.")
    return numbered[answer]


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{name} is {' or '.join(labels)}" for name, labels in value.items()) or "none"
    if isinstance(value, list):
        return ", ".join(value) or "none"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _first_rows(proposal: "Proposal", panel: "Panel") -> list[str]:
    """The earliest sales, as a table."""
    import numpy as np

    options = proposal.options
    rows = [[options.date, *panel.keys.columns, options.target]]
    for period in range(panel.n_periods):
        for series in np.flatnonzero(panel.sales[:, period] > 0)[: _ROWS_SHOWN + 1 - len(rows)].tolist():
            keys = [column[series] for column in panel.keys]
            rows.append([str(panel.calendar.date(period)), *keys, f"{panel.sales[series, period]:g}"])
        if len(rows) > _ROWS_SHOWN:
            break
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) for row in rows]
    total = np.nansum(panel.sales, dtype=np.float64)
    return [*table, f"{panel.n_series:,} series, {panel.calendar.frequency}, {total:,.0f} in all"]


def _write(out: Path, text: str, force: bool) -> None:
    try:
        if out.exists() and not force and out.read_bytes() != text.encode():
            raise InputError(f"{out}: is already there. Give another --out, or --force to replace it.")
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_bytes(text.encode())
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror}. Give another --out.") from None
