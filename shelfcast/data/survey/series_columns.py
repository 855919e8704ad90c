"""A table with a row per date and a column per item or store."""

import re

import numpy as np
import polars as pl

from shelfcast.data.read import names
from shelfcast.data.read.table import Table
from shelfcast.data.survey import values
from shelfcast.data.survey.proposal import Proposal, free_name
from shelfcast.data.survey.ranking import UNKNOWN, Ranking, by_name

_ROLES = ("units", "sales", "money", "orders", "store", "item", "price", "not sales", "counts", "planned")
# From this many columns of one kind, the other columns of figures are taken for series too, whatever their names.
_SEVERAL = 6
# From this many there is no doubt, and a header such as Value Pack is an item and not the sales.
_MANY = 20


def choose_series_columns(
    table: Table, figures: pl.DataFrame, labels: list[str], hours: list[str], ranking: Ranking, proposal: Proposal
) -> bool:
    """Whether the columns are series. They are if their names are all of one kind, and no other names the sales."""
    figures = figures.drop(name for name in figures.columns if _is_about_a_series(figures[name], figures.columns))
    group = _of_one_kind(figures)
    if len(group) < 2 or proposal.is_given("keys") or _are_measures(group, ranking):
        return False
    whole = figures.select(pl.sum_horizontal(group)).to_series()
    rivals = [name for name in ranking.scores if name in figures and name not in group and by_name(name) > UNKNOWN]
    totals = [name for name in rivals if np.allclose(figures[name].fill_null(0), whole, rtol=0.01)]
    if any(name not in totals and (len(group) < _MANY or names.is_just(name, *_ROLES)) for name in rivals):
        return False
    keys = _row_keys(table, [name for name in labels if name not in group], [proposal.options.date, *hours])
    if keys is None or (keys and len(group) < 3):
        return False
    if len(group) >= _SEVERAL:
        others = [
            name
            for name in figures.columns
            if name not in (*totals, *keys) and _may_be_series(figures[name], len(group))
        ]
        group = [name for name in figures.columns if name in (*group, *others)]
    key = free_name(table, "store" if names.says(group[0], "store") else "item", "series")
    ignored = [name for name in table.sheets[0].header if name and name not in (*group, *keys, *proposal.taken())]
    proposal.choose("target", free_name(table, "sales", "units"), "a name for the figures in those columns")
    proposal.choose("from_headers", key, f"each of {len(group):,} columns, from {group[0]}, is a series")
    proposal.choose("keys", [*keys, key], "the headers of the columns of figures")
    if ignored:
        proposal.choose("ignore", ignored, "these columns are no series")
        proposal.left_out |= {name: "it is their sum" if name in totals else "it is no series" for name in ignored}
    if len(group) < _MANY:
        proposal.doubt("Is each column a series of its own, or is one of them the sales?", "target", group[::-1][:5])
    return True


def _is_about_a_series(column: pl.Series, header: list[str]) -> bool:
    """Such as `Tea promo` beside `Tea`. `Tea bags` is an item of its own, unless it is only ever 0 or 1."""
    is_flag = values.is_flag(column)
    is_plan = names.says(column.name, "planned", "price")
    if not (is_flag or is_plan):
        return False
    own = set(re.findall(r"[^\W_]+", column.name.casefold()))
    return (is_flag and is_plan) or any(set() < set(re.findall(r"[^\W_]+", name.casefold())) < own for name in header)


def _of_one_kind(figures: pl.DataFrame) -> list[str]:
    """The most columns whose names say the same, or nothing: `Store 1` and `Store 2`, or `Tea` and `Jam`."""
    kinds: dict[tuple[bool, ...], list[str]] = {}
    for name in figures.columns:
        is_numbered = any(character.isdigit() for character in name) and not names.says(name, "row number")
        is_figure = by_name(name) >= UNKNOWN or (not by_name(name) and is_numbered)
        if is_figure and not (values.is_flag(figures[name]) and figures.width < _MANY):
            kinds.setdefault(tuple(names.says(name, role) for role in _ROLES), []).append(name)
    return max(kinds.values(), key=len, default=[])


def _are_measures(group: list[str], ranking: Ranking) -> bool:
    """Such as gross and net sales, or a count and that count times a price."""
    if by_name(group[0]) > UNKNOWN and any(
        names.says(name, "outcome", "other", "outward") or names.is_just(name, *_ROLES) for name in group
    ):
        return True
    return _SEVERAL * sum(name in ranking.behind for name in group) > len(group)


def _row_keys(table: Table, labels: list[str], when: list[str]) -> list[str] | None:
    """The labels that tell the rows of a date apart, or None if they do not."""
    rows = table.frame.filter(pl.col(when[0]).is_not_null())
    for keys in ([], [name for name in labels if not names.says(name, "weekday", "date")]):
        comes_back = not keys or 2 * rows.select(keys).n_unique() <= rows.height
        if comes_back and rows.select(*when, *keys).n_unique() >= 0.98 * rows.height:
            return keys
    return None


def _may_be_series(column: pl.Series, n_others: int) -> bool:
    name, context = column.name, ("price", "not sales", "planned", "date", "year", "month", "week", "weekday", "id")
    if names.says(name, "row number", "time of day") or names.is_just(name, *context):
        return False
    return n_others >= _MANY or not (names.says(name, *context) or values.is_flag(column))
