"""Which series a user means, and which others belong beside it."""

import re

import numpy as np
import polars as pl

from shelfcast.data.panel import Panel
from shelfcast.runtime.errors import InputError, suggest


def matching(panel: Panel, selector: str, flag: str = "--series") -> np.ndarray:
    """The series that fit a selector such as `store=1,item=A`. It may name attributes, and leave keys out."""
    descriptors = panel.descriptors
    if not panel.keys.width:
        if selector != panel.name(0):
            raise InputError(f"{flag} {selector}: the data is one series without keys. Leave {flag} out.")
        return np.array([0])
    # A value may hold commas: split only where a column's name follows.
    names = "|".join(map(re.escape, descriptors.columns))
    chosen = np.ones(panel.n_series, dtype=bool)
    for part in re.split(rf",\s*(?=(?:{names})\s*=)", selector):
        name, equals, value = part.partition("=")
        if not equals:
            raise InputError(f"{flag} {selector}: write it as key=value, for example {panel.name(0)}")
        if (name := name.strip()) not in descriptors.columns:
            raise InputError(f"{flag} {selector}: '{name}' is not a key. {suggest(name, descriptors.columns)}")
        texts = descriptors[name].cast(pl.String)
        if descriptors[name].dtype.is_float():
            texts = texts.str.strip_suffix(".0")
        present = texts.drop_nulls().unique().sort().to_list()
        if value not in present and (value := value.strip()) not in present:
            if stray := re.search(r",\s*([^,=]+?)\s*=", value):
                raise InputError(
                    f"{flag} {selector}: '{stray[1]}' is not a key. {suggest(stray[1], descriptors.columns)}"
                )
            raise InputError(f"{flag} {selector}: no series has {name} '{value}'. {suggest(value, present)}")
        chosen &= texts.eq_missing(value).to_numpy()
    if not chosen.any():
        raise InputError(f"{flag} {selector}: each value exists, but no series has them all.")
    return np.flatnonzero(chosen)


def one_series(panel: Panel, selector: str) -> int:
    matches = matching(panel, selector)
    if len(matches) > 1:
        raise InputError(
            f"--series {selector} fits {len(matches):,} series. Give every key, for example {panel.name(matches[0])}"
        )
    return int(matches[0])


def relatives(panel: Panel, series: int, count: int) -> list[int]:
    """The series that share most keys and text attributes with this one; among equals, the best sellers."""
    shared = np.zeros(panel.n_series)
    for column in panel.descriptors.select(pl.col(pl.String)).get_columns():
        shared += column.eq_missing(column[series]).to_numpy()
    sold = np.nansum(panel.sales[:, -panel.calendar.year :], axis=1)
    return [int(other) for other in np.lexsort((-sold, -shared)) if other != series and sold[other] > 0][:count]
