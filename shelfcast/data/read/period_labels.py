"""Periods that have a number and no date: `202213`, `FY24 P03`, `d_17`. All the labels together show what one means."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from shelfcast.data.calendar import Calendar
from shelfcast.data.description import DataOptions, Frequency
from shelfcast.data.fiscal import SUNDAY, FiscalYear, year_starts
from shelfcast.data.read import names
from shelfcast.data.read.date_text import PROVISIONAL
from shelfcast.data.read.reading import Numbering, Reading, SettingNeeded
from shelfcast.data.read.vocabulary import VOCABULARY
from shelfcast.runtime.errors import InputError

_YEAR = r"(?:(?P<fiscal>fy) ?(?P<short>\d\d(?!\d\d\b))|(?P<prefix>fy ?)?(?P<year>(?:19|20)\d\d))"
_NUMBER = rf"(?:(?P<unit>{'|'.join(sorted(VOCABULARY['week'] | VOCABULARY['period']))})[ ._]*)?(?P<number>\d\d?)"
_IN_YEAR = (re.compile(rf"{_YEAR}(?P<gap>[ ./_-]*){_NUMBER}"), re.compile(rf"{_NUMBER}(?P<gap>[ ,./_-]+){_YEAR}"))
_COUNTED = re.compile(r"(?P<unit>[^\W\d_]*)[ ._#-]*(?P<number>\d{1,4})")
_FREQUENCIES: dict[str, Frequency] = {"week": "weekly", "day": "daily", "month": "monthly", "quarter": "quarterly"}
# Fewer would let a mistyped month turn all the months into weeks.
_WEEKS_PAST_TWELVE = 3


@dataclass(frozen=True)
class _Label:
    year: int
    """Zero where periods are counted on without one."""
    number: int
    unit: str
    is_fiscal: bool = False


def is_label(text: str) -> bool:
    """Whether a cell is a year and a number, or a number with the word for a period before it."""
    label = _parse(text)
    return label is not None and bool(label.year or label.unit)


def dates_of(texts: Iterable[str], name: str, place: str, reading: Reading) -> dict[str, date]:
    """The date of each of a column's labels; nothing where they are ordinary dates. `name` may tell their unit."""
    texts = [text for text in texts if re.search(r"\d", text)]
    labels = {text: label for text in texts if (label := _parse(text))}
    if len(labels) <= len(texts) / 2:
        return {}
    if in_years := {text: label for text, label in labels.items() if label.year}:
        labels = in_years
    if reading.numbering is None:
        reading.numbering = _numbering(labels, name, place, reading)
    if reading.numbering is None or bool(reading.numbering.first[0]) != bool(in_years):
        return {}
    dated = {text: _date(label, reading.numbering) for text, label in labels.items()}
    return {text: day for text, day in dated.items() if day}


def _parse(text: str) -> _Label | None:
    plain = re.sub(PROVISIONAL, "", " ".join(text.lower().split())).removesuffix(".0")
    for shape in _IN_YEAR:
        if (parts := shape.fullmatch(plain)) and (parts["unit"] or parts["gap"] or len(parts["number"]) == 2):
            year = int(parts["year"] or f"20{parts['short']}")
            unit = "" if not parts["unit"] else "week" if parts["unit"] in VOCABULARY["week"] else "period"
            return _Label(year, int(parts["number"]), unit, bool(parts["fiscal"] or parts["prefix"]))
    if parts := _COUNTED.fullmatch(plain):
        unit = next((unit for unit in (*_FREQUENCIES, "period") if parts["unit"] in VOCABULARY[unit]), "")
        if unit or not (parts["unit"] or 1900 <= int(parts["number"]) <= 2100):
            return _Label(0, int(parts["number"]), unit)
    return None


def _numbering(labels: dict[str, _Label], name: str, place: str, reading: Reading) -> Numbering | None:
    options = reading.options
    text, first = min(labels.items(), key=lambda item: (item[1].year, item[1].number))
    named = next((unit for unit in (*_FREQUENCIES, "period") if names.says(name, unit)), "")
    is_fiscal = first.is_fiscal or names.says(name, "fiscal")
    numbers = {label.number for label in labels.values()}
    if not first.year:
        numbering, how = _counted(first, first.unit or named, text, place, options), "periods that are only numbered"
    elif first.unit == "period" or (is_fiscal and max(numbers) <= 13 and "week" not in (first.unit, named)):
        if 13 in numbers:
            raise InputError(f"{place}: has 13 periods in a year, which cannot be forecast. Export weeks or days.")
        numbering, how = _fiscal_periods(first, options)
    elif first.unit == "week" or _are_weeks(numbers, named, options):
        numbering, how = _weeks(list(labels.values()), first, is_fiscal, text, place, options)
    else:
        return None
    if how:
        message = f"{len(labels):,} labels in {place} are read as {how}: '{text}' is dated {_date(first, numbering)}"
        is_assumed = options.first_date is None
        advice = ". If that is wrong, set data.first_date." if is_assumed else " (data.first_date)."
        reading.note("assumed_calendar" if is_assumed else "numbered_periods", len(labels), message + advice)
    return numbering


def _are_weeks(numbers: set[int], named: str, options: DataOptions) -> bool:
    is_said = options.frequency == "weekly" or (named == "week" and options.frequency is None)
    return max(numbers) <= 54 and (is_said or sum(number > 12 for number in numbers) >= _WEEKS_PAST_TWELVE)


def _counted(first: _Label, unit: str, text: str, place: str, options: DataOptions) -> Numbering:
    frequency = _FREQUENCIES.get(unit) or options.frequency
    if options.first_date is None:
        also = "" if frequency else ", and data.frequency to daily, weekly, monthly or quarterly"
        problem = f"the periods are only numbered. Set data.first_date to the date of '{text}', as in 2024-01-31{also}."
        raise SettingNeeded(f"{place}: {problem}", "first_date")
    if frequency is None:
        problem = f"'{text}' does not say how long a period is. Set data.frequency."
        raise SettingNeeded(f"{place}: {problem}", "frequency", list(_FREQUENCIES.values()))
    return Numbering((0, first.number), _calendar_from(options.first_date, frequency))


def _calendar_from(start: date, frequency: Frequency) -> Calendar:
    ends_month = frequency in ("monthly", "quarterly") and (start + timedelta(1)).day == 1
    return Calendar(frequency, start, "end" if ends_month else "start")


def _fiscal_periods(first: _Label, options: DataOptions) -> tuple[Numbering, str]:
    """Periods are dated by their last day, as retailers date them."""
    start, weeks = options.first_date, tuple(map(int, (options.week_pattern or "4-4-5").split("-")))
    origin = (first.year, first.number)
    if start and start.day == 1 and options.week_pattern is None:
        return Numbering(origin, Calendar("monthly", start)), "calendar months (data.week_pattern)"
    year = FiscalYear(weeks)
    period = np.array([12 * first.year + first.number - 1])
    for month, day in year_starts() if start else ():
        year, opening = FiscalYear(weeks, month, day, start.weekday()), np.array([start], "datetime64[D]")  # type: ignore[union-attr]
        period = year.periods(opening)
        if period[0] % 12 == first.number - 1 and year.first_days(period) == opening:
            break
    calendar = Calendar("monthly", (year.first_days(period + 1) - 1)[0].item(), "end", year)
    opens = year.first_days(period)[0]
    return Numbering(origin, calendar), f"{'-'.join(map(str, weeks))} periods (data.week_pattern) from {opens}"


def _weeks(
    labels: list[_Label], first: _Label, is_fiscal: bool, text: str, place: str, options: DataOptions
) -> tuple[Numbering, str]:
    origin = (first.year, first.number)
    long_years = frozenset(label.year for label in labels if label.number == 53)
    if options.first_date:
        return Numbering(origin, Calendar("weekly", options.first_date), long_years=long_years), "weeks in a row"
    # Each rule says from which day week 1 is due, and the weekday on which it begins.
    rules = {"ISO weeks": (-3, 0), "weeks of a retail year, dated by their Saturday": (28, SUNDAY)}
    if is_fiscal:
        rules = dict(reversed(rules.items()))
    for how, rule in rules.items():
        starts = [
            (_week_start(label.year, label.number, rule), _week_start(label.year + 1, 1, rule)) for label in labels
        ]
        if min(label.number for label in labels) > 0 and all(start < next_year for start, next_year in starts):
            is_plain = rule[1] == 0 and not is_fiscal
            return Numbering(origin, None, week_rule=rule, shift=6 if rule[1] == SUNDAY else 0), "" if is_plain else how
    if is_fiscal or max(label.number for label in labels) > 54:
        problem = f"the weeks fit no usual calendar. Set data.first_date to the date of '{text}', as in 2024-01-31."
        raise SettingNeeded(f"{place}: {problem}", "first_date")
    return _split_weeks(labels, origin), "weeks that are cut at New Year, as spreadsheets number them"


def _split_weeks(labels: list[_Label], origin: tuple[int, int]) -> Numbering:
    """1 January is in week 1, or in week 0 where there is one. The right weekday puts every week in its own year."""
    due = 0 if min(label.number for label in labels) == 0 else -6

    def faults(weekday: int) -> tuple[int, int]:
        starts = [_week_start(label.year, label.number, (due, weekday)) for label in labels]
        outside = sum(
            label.year not in (start.year, (start + timedelta(6)).year)
            for label, start in zip(labels, starts, strict=True)
        )
        return outside, (max(starts) - min(starts)).days // 7 - len(set(starts))

    weekday = min((SUNDAY, 0), key=faults)
    return Numbering(origin, None, week_rule=(due, weekday), shift=6 if weekday == SUNDAY else 0)


def _week_start(year: int, week: int, rule: tuple[int, int]) -> date:
    due = date(year, 1, 1) + timedelta(rule[0])
    return due + timedelta((rule[1] - due.weekday()) % 7 + 7 * (week - 1))


def _date(label: _Label, numbering: Numbering) -> date | None:
    calendar, (year, number) = numbering.calendar, numbering.first
    is_weekly = calendar is None or calendar.frequency == "weekly"
    if label.year and not (label.number <= 54 if is_weekly else 1 <= label.number <= 12):
        return None
    if calendar is None:
        return _week_start(label.year, label.number, numbering.week_rule) + timedelta(numbering.shift)
    extra_weeks = sum(year <= long < label.year for long in numbering.long_years)
    return calendar.date((label.year - year) * (52 if is_weekly else 12) + extra_weeks + label.number - number)
