"""The user's corrections, successors and likes, checked against the series."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from shelfcast.data.calendar import Calendar
from shelfcast.runtime.notices import Notice

ID_SEPARATOR = "\x1f"
_FIXED = ("replaces", "factor", "date", "line")


@dataclass(frozen=True)
class Correction:
    keys: dict[str, str]
    """A key that is absent means all its values."""
    first: date
    last: date
    sales: float | None
    """For each series and period; None leaves them out."""
    line: int


@dataclass(frozen=True)
class Succession:
    old: str
    new: str
    """Both are series' ids."""
    factor: float
    date: date
    """The first day of the new code."""


@dataclass(frozen=True)
class Like:
    key: str
    new: str
    like: str
    """Both are values of that key."""
    factor: float


def matching(series: pl.DataFrame, keys: dict[str, str]) -> np.ndarray:
    """The positions of the series that have these values."""
    matches = np.ones(max(series.height, 1), dtype=bool)
    for key, value in keys.items():
        matches &= (series[key] == value).to_numpy()
    return np.flatnonzero(matches)


def corrections_of(
    table: pl.DataFrame | None, series: pl.DataFrame, notices: list[Notice] | None
) -> tuple[Correction, ...]:
    """Those that match a series. A partition passes no `notices`, as the others may be for another one."""
    corrections, unmatched = [], []
    for row in [] if table is None else table.iter_rows(named=True):
        keys = {key: row[key] for key in series.columns if row.get(key) is not None}
        if len(matching(series, keys)):
            corrections.append(Correction(keys, row["from"], row["to"], row["sales"], row["line"]))
        else:
            unmatched.append(row["line"])
    _note_unmatched("corrections", unmatched, notices)
    return tuple(corrections)


def successor_pairs(table: pl.DataFrame | None, series: pl.DataFrame, notices: list[Notice] | None) -> list[dict]:
    """Each line for each series that it replaces, with the keys `old` and `new` as tuples. A → B comes before B → C."""
    if table is None or not series.width:
        return []
    recoded, lines, pairs, unmatched = table.columns[0], table.to_dicts(), [], []
    while lines:
        # Reading has refused circles, so some line is always ready.
        ready = [line for line in lines if not any(_precedes(other, line, recoded) for other in lines)] or lines
        for line in ready:
            keys = {key: line[key] for key in table.columns[1:] if key not in _FIXED and line[key] is not None}
            old = series[matching(series, keys | {recoded: line["replaces"]})]
            new = old.with_columns(pl.lit(line[recoded]).alias(recoded))
            pairs += [line | {"old": a, "new": b} for a, b in zip(old.rows(), new.rows(), strict=True)]
            series = pl.concat([series, new]).unique(maintain_order=True)
            unmatched += [] if old.height else [line["line"]]
        lines = [line for line in lines if line not in ready]
    _note_unmatched("successors", unmatched, notices)
    return pairs


def successions_of(
    pairs: list[dict], series: pl.DataFrame, sales: np.ndarray, calendar: Calendar
) -> tuple[Succession, ...]:
    """Without a date, a code starts with its first sale, or else now."""
    position, successions = {keys: row for row, keys in enumerate(series.rows())} if pairs else {}, []
    for pair in pairs:
        ids = ID_SEPARATOR.join(pair["old"]), ID_SEPARATOR.join(pair["new"])
        first = calendar.date(_first_sale(sales[position[pair["new"]]]))
        successions.append(Succession(*ids, pair["factor"], pair["date"] or first))
    return tuple(successions)


def likes_of(table: pl.DataFrame | None, series: pl.DataFrame, notices: list[Notice] | None) -> tuple[Like, ...]:
    """Those whose new value is among the series."""
    if table is None:
        return ()
    key = table.columns[0]
    is_listed, has_like = (table[column].is_in(series[key].implode()) for column in (key, "like"))
    _note_unmatched("likes", table["line"].filter(~(is_listed & has_like)).to_list(), notices)
    return tuple(Like(key, *row) for row in table.filter(is_listed).select(key, "like", "factor").rows())


def as_likes(series: pl.DataFrame, likes: tuple[Like, ...]) -> pl.DataFrame:
    """Each new item or store under the name of the one that it is said to be like."""
    if not likes:
        return series
    return series.with_columns(series[likes[0].key].replace({like.new: like.like for like in likes}))


def pass_on_known(
    successions: tuple[Succession, ...], ids: list[str], sales: np.ndarray, known: dict[str, np.ndarray]
) -> None:
    """Until its first sale, a new code has the old one's known values. They are changed in place."""
    position = {name: row for row, name in enumerate(ids)} if successions else {}
    for succession in successions:
        if succession.old in position and succession.new in position:
            old, new = position[succession.old], position[succession.new]
            first = _first_sale(sales[new])
            for values in known.values():
                values[new, :first] = values[old, :first]
                values[new] = np.where(np.isnan(values[new]), values[old], values[new])


def _first_sale(sales: np.ndarray) -> int:
    return int(np.flatnonzero(sales > 0).min(initial=len(sales)))


def _precedes(first: dict, second: dict, recoded: str) -> bool:
    others = [key for key in first if key != recoded and key not in _FIXED]
    overlap = all(None in (first[key], second[key]) or first[key] == second[key] for key in others)
    return overlap and first[recoded] == second["replaces"]


def _note_unmatched(name: str, lines: list[int], notices: list[Notice] | None) -> None:
    if lines and notices is not None:
        shown = ", ".join(map(str, lines[:5]))
        message = f"{len(lines):,} lines of data.{name} match no series and do nothing: see line {shown}."
        notices.append(Notice(f"unmatched_{name}", len(lines), message))
