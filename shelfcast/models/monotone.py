"""Monotone constraints by known column, turned into constraints on the features that are built from it."""

from dataclasses import replace

import numpy as np

from shelfcast.data.panel import Panel
from shelfcast.demand.rivals import of_rivals
from shelfcast.features.table import Table
from shelfcast.runtime.errors import InputError, suggest

_RISING = ("log", "now", "over_usual", "over_year", "over_latest", "over_last_year")
"""The features of a column that rise with its value on the row's own date, and read no other part of the plan."""
_OF_THE_WHOLE_PLAN = ("response.forecast_", "response.effect")


def check_columns(signs: dict[str, int], panel: Panel) -> None:
    numeric = [name for name in panel.known if name not in panel.labels]
    for name in signs:
        if name not in numeric:
            hint = suggest(name, numeric) if numeric else "Add it there."
            raise InputError(f"monotone_constraints: '{name}' is not a column of numbers in data.known. {hint}")


def constrained(table: Table, signs: dict[str, int]) -> tuple[Table, list[int]]:
    """The table without the features that could move either way with these columns, and each feature's sign."""
    bound = [column for column, sign in signs.items() if sign]
    if not bound:
        return table, [0] * len(table.names)
    by_feature = {f"covariates.{column}.{name}": signs[column] for column in bound for name in _RISING}
    moving = *(f"covariates.{column}." for column in (*bound, *map(of_rivals, bound))), *_OF_THE_WHOLE_PLAN
    values = table.values.copy(order="F")
    for position, name in enumerate(table.names):
        if name not in by_feature and name.startswith(moving):
            values[:, position] = np.nan
    return replace(table, values=values), [by_feature.get(name, 0) for name in table.names]
