"""Which of a file's first rows is its header."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from shelfcast.data import limits
from shelfcast.data.read import names, period_labels
from shelfcast.data.read.date_text import is_month_name, looks_like_dates
from shelfcast.data.read.numbers import EMPTY, FORMULA_ERRORS
from shelfcast.data.read.table import EXACT
from shelfcast.runtime.errors import InputError

HEAD_ROWS = 200
_LONGEST_TITLE = 40
_FIGURE = re.compile(r"[-+]?[\d.,/: -]+")


@dataclass(frozen=True)
class Header:
    position: int
    """Of its last row."""
    names: list[str]
    measures: list[str] = field(default_factory=list)
    """See `Sheet.measures`."""


def find_header(source: str, rows: Sequence[Sequence[str | None]], expected: Sequence[str]) -> Header:
    """The header is as wide as the body, and has the expected or the most usual names."""
    width = max(map(len, rows), default=0)
    if width > limits.COLUMNS:
        raise InputError(f"{source}: has more than the limit of {limits.COLUMNS:,} columns. Give it as a long table.")
    cleaned = [[" ".join((cell or "").strip(f"\ufeff{EXACT}").split()) for cell in row] for row in rows]
    filled = {n: count for n, row in enumerate(cleaned) if (count := sum(map(bool, row)))}
    if not filled:
        raise InputError(f"{source}: is empty from row 1. Export it again.")
    counts = sorted(filled.values())
    usual = counts[len(counts) * 3 // 4]

    def merit(n: int) -> tuple[bool, int, bool, int, bool]:
        row = cleaned[n][:60]
        has_figures = any(_FIGURE.fullmatch(cell) for cell in row)
        n_expected = sum(bool(names.candidates(name, row)) for name in expected)
        is_wide = filled[n] >= max(min(2, usual), usual / 2)
        # Only a row of words earns credit for usual names: a row of data can hold the word "Store" too.
        familiar = 0 if has_figures else sum(map(names.is_familiar, row))
        # The corner of a table with a column per period is often blank, and merged cells leave gaps.
        corner = next(place for place, cell in enumerate(cleaned[n]) if cell)
        is_full = filled[n] >= usual - max(min(corner, 1 if usual < 8 else 3), usual // 10) or (
            familiar > 0 and filled[n] >= 0.7 * usual
        )
        return is_wide, n_expected, is_full, familiar, n == min(filled)

    best = max(list(filled)[:_LONGEST_TITLE], key=merit)
    padded = [row + [""] * (width - len(row)) for row in cleaned[: best + 2]]
    for upper in (best - 1, best):
        if 0 <= upper < len(padded) - 1 and (header := _two_rows(padded[upper], padded[upper + 1], upper + 1)):
            return header
    if best and filled.get(best - 1, 0) >= max(2, 0.6 * usual) and _is_data(*padded[best - 1 :]):
        return Header(best - 1, cleaned[best - 1])
    # A name in a cell that is merged with the one below it is written in the upper row.
    above = padded[best - 1] if best and filled.get(best - 1, 0) > 1 else [""] * width
    merged = [
        cell or (upper if names.is_familiar(upper) else "") for cell, upper in zip(cleaned[best], above, strict=False)
    ]
    return Header(best, _under_groups(above, merged))


def _spread(merged: list[str]) -> list[str]:
    cells = list(merged)
    for n in range(1, len(cells)):
        cells[n] = cells[n] or cells[n - 1]
    return cells


def _under_groups(upper: list[str], lower: list[str]) -> list[str]:
    """`Lyon / Brie`, where the same headers come back under each merged cell."""
    groups = _spread(upper)
    uses = Counter(filter(None, lower))
    named = [f"{group} / {cell}" if uses[cell] > 1 else cell for group, cell in zip(groups, lower, strict=False)]
    is_repeated = sum(count > 1 for count in uses.values()) > 1 and not any(_FIGURE.fullmatch(cell) for cell in uses)
    return named if is_repeated and len(set(filter(None, named))) == uses.total() else lower


def _is_data(above: list[str], row: list[str], below: Sequence[str] = ()) -> bool:
    """Whether a row has its figures and dates where the next one has, under a row of words with a gap in it."""
    figures = [[bool(_FIGURE.fullmatch(cell)) for cell in cells] for cells in (above, row, below)]
    is_alike = not any(figures[0]) and any(figures[1]) and figures[1] == figures[2]
    return is_alike and any(dates := _are_periods(row)) and dates == _are_periods(list(below))


def _two_rows(upper: list[str], lower: list[str], position: int) -> Header | None:
    """Years over months, periods over measures, or measures over periods. A merged cell is written only once."""
    if len(upper) < 4 or not any(character.isdigit() for cell in (*upper, *lower) for character in cell):
        return None
    spread = _spread(upper)
    joined = [_in_year(above, below) for above, below in zip(spread, lower, strict=True)]
    if sum(map(bool, joined)) > 1 and sum(is_period := _are_periods(joined)) > 1:
        return _header(
            upper, lower, position, [(cell, "") if ok else None for cell, ok in zip(joined, is_period, strict=True)]
        )
    for periods, measures in ((spread, lower), (lower, spread)):
        # Testing for dates is slow, and the first row of data already fails on its words.
        if sum(map(_is_measure, measures)) < 2 + len(set(filter(_is_measure, measures))) // 2 or len(
            set(measures)
        ) == len(measures):
            continue
        columns = [
            (period, measure) if ok and measure else None
            for period, measure, ok in zip(periods, measures, _are_periods(periods), strict=True)
        ]
        pairs = [pair for pair in columns if pair]
        n_periods = len({period for period, _ in pairs})
        kinds = {measure for _, measure in pairs}
        # Each measure comes back with every period. A title above the periods is no second header row.
        is_title = periods is lower and (len(kinds) < 2 or n_periods == len(pairs))
        if n_periods > 1 and len(kinds) <= len(pairs) / 2 and all(map(_is_measure, kinds)) and not is_title:
            return _header(upper, lower, position, columns)
    return None


def _header(upper: list[str], lower: list[str], position: int, columns: list[tuple[str, str] | None]) -> Header:
    """`columns` has the period and measure of each column of figures."""
    first = next(n for n, pair in enumerate(columns) if pair)
    cells = [below or above for above, below in zip(upper, lower[:first], strict=False)]
    measures = [""] * first
    seen = set()
    for pair in columns[first:]:
        # What follows the periods is their total, which a merged cell may seem to reach over.
        period, measure = pair if pair and pair not in seen else ("", "")
        cells.append(period)
        measures.append(measure)
        seen.add(pair)
    return Header(position, cells, measures)


def _in_year(above: str, below: str) -> str:
    """`2024 Jan` for a month, week or quarter under its year."""
    year = re.fullmatch(r"(?i)((?:fy ?)?(?:19|20)\d\d|fy ?\d\d)(?: ?[^\W\d]{1,4}\.?)?", above)
    return f"{year[1]} {below}" if year and _is_part_of_year(below) else ""


def _is_part_of_year(cell: str) -> bool:
    return is_month_name(cell) or period_labels.is_label(cell) or bool(re.fullmatch(r"\d\d?", cell))


def _is_measure(cell: str) -> bool:
    has_word = re.search(r"[^\W\d]{3}", cell) or (cell.isalpha() and not cell.isascii())
    return bool(has_word) and not cell[0].isdigit() and cell.lower() not in (*EMPTY, *FORMULA_ERRORS)


def _are_periods(cells: list[str]) -> list[bool]:
    """A figure can pass for a day's serial number, so digits alone must begin like a year."""
    dated = looks_like_dates(pl.Series(cells, dtype=pl.String))
    return [
        (is_date or period_labels.is_label(cell)) and not re.fullmatch(r"\d{5}([.,]\d+)?", cell)
        for cell, is_date in zip(cells, dated, strict=True)
    ]
