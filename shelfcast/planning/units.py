"""A unit in a header of a planner's file, such as `Lead time (days)`, converted to the job's own."""

import re

import polars as pl

from shelfcast.data.calendar import Calendar
from shelfcast.data.read.user_table import UserTable
from shelfcast.planning.findings import Findings
from shelfcast.runtime.errors import InputError
from shelfcast.runtime.notices import Notice

_DAYS = {
    r"(work|working|business) ?days?|wd": 7 / 5,
    r"h|hrs?|hours?|stunden": 1 / 24,
    r"d|days?|daily|tage?n?|d[ií]as?|jours?|giorni|дн\w*": 1.0,
    r"w|wks?|weeks?|weekly|wochen?|semanas?|semaines?|нед\w*": 7.0,
    r"mo|mths?|months?|monthly|monate?n?|mes|meses|mois|мес\w*": 365.25 / 12,
    r"quarters?": 365.25 / 4,
    r"yrs?|years?|yearly|annual|annum|p a|jahr": 365.25,
}
_SINGLE = r"units?|pcs?|pieces?|ea|each|qty|items?|st|stk|stück|uds?|шт|periods?"
_PACKS = r"cases?|cs|packs?|cartons?|ctns?|box|boxes|kartons?|cajas?"
_THOUSANDS = r"k|000s?|thousands?|tsd"
_OTHER = r"pallets?|layers?|value|eur|usd|gbp|chf|€|\$|£"
_DURATIONS, _QUANTITIES = ("lead_time", "review"), ("on_hand", "on_order", "minimum", "quantity")
_SUFFIXES = ("days", "working_days", "weeks", "months", "hours", "year", "cases", "packs", "units", "pct", "percent")


def with_unit_words(aliases: dict[str, list[str]]) -> dict[str, list[str]]:
    """Also `lead_time_days`, `lead_time_in_days` and `holding_cost_per_year`. A unit in brackets needs no alias."""
    endings = [f"{joint}{suffix}" for suffix in _SUFFIXES for joint in ("", "in", "per")]
    return {
        name: [*others, *(stem + ending for stem in (name, *others) for ending in endings)]
        for name, others in aliases.items()
    }


def in_our_units(table: UserTable, calendar: Calendar, pack: pl.Expr, findings: Findings) -> pl.DataFrame:
    """Periods, costs per period, single units and shares. `pack` is each row's, and null where none is known."""
    frame, period = table.frame, 365.25 / calendar.per_year
    for name, header in table.headers.items():
        unit = _unit_of(header)
        value = pl.col(name)
        days = next((days for words, days in _DAYS.items() if _says(unit, words)), None)
        is_percent = _says(unit, "%|pct|percent")
        if name in _DURATIONS and days and days != period:
            # A month of 30 or 31 days is one month, and not two.
            value, how = (value * days / period - (0.02 if period > 7 else 1e-9)).ceil(), f"whole {calendar.unit}s"
            value = value.abs().clip(lower_bound=int(name == "review")) * pl.col(name).sign()
        elif name == "shelf_life" and days and days != period:
            value, how = value * days / period, f"{calendar.unit}s"
        elif name == "holding_cost" and days and days != period and not is_percent:
            value, how = value * period / days, f"a cost per {calendar.unit}"
        elif name == "service_level" and is_percent:
            value, how = pl.when(value > 1).then(value / 100).otherwise(value), "a share"
        elif name in _QUANTITIES and _says(unit, _PACKS):
            table.refuse_if((value != 0) & pack.is_null(), f"'{header}' counts packs, and no pack size is given.")
            value, how = pl.when(value == 0).then(0.0).otherwise(value * pack), "single units"
        elif name in _QUANTITIES and _says(unit, _THOUSANDS):
            value, how = value * 1000, "single units"
        elif _is_foreign(name, unit, days, is_percent):
            raise InputError(f"{table.name}: the unit of '{header}' cannot be converted. Give {_wanted(name)}.")
        else:
            continue
        frame = frame.with_columns(value.alias(name))
        findings.notices.append(Notice("converted_units", 1, f"1 column of {table.name}, '{header}', becomes {how}."))
    return frame


def refuse_unlike_units(table: UserTable, part: str, whole: str) -> None:
    """A part that names no unit has that of its whole."""

    def counted_in(name: str) -> str | None:
        unit = _unit_of(table.headers[name])
        return next((words for words in (_PACKS, _THOUSANDS, _OTHER, _SINGLE) if _says(unit, words)), None)

    if counted_in(part) not in (None, counted_in(whole) or _SINGLE):
        both = f"'{table.headers[part]}' and '{table.headers[whole]}'"
        raise InputError(f"{table.name}: {both} seem to count in different units. Give both in the same one.")


def _is_foreign(name: str, unit: str, days: float | None, is_percent: bool) -> bool:
    if name in _QUANTITIES:
        return bool(days) or is_percent or _says(unit, _OTHER)
    if name in (*_DURATIONS, "shelf_life"):
        return not days and bool(re.search(r"\(\W*\w", unit)) and not _says(unit, _SINGLE)
    return name.endswith("_cost") and (is_percent or _says(unit, _PACKS))


def _wanted(name: str) -> str:
    return "units" if name in _QUANTITIES else "it per unit" if name.endswith("_cost") else "days, weeks or months"


def _unit_of(header: str) -> str:
    """In lower case, with its words apart."""
    return re.sub(r"[_./'’]", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)).lower().replace("[", "(")


def _says(unit: str, words: str) -> bool:
    return bool(re.search(rf"(?<!\w)(?:{words})(?!\w)", unit))
