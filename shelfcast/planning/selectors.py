"""Rows of a planner's file that pick series by any keys and attributes. An empty cell means all."""

from collections.abc import Collection

import numpy as np
import polars as pl

from shelfcast.data.panel import Panel
from shelfcast.data.read import ids


def as_texts(panel: Panel, but: Collection[str] = ()) -> pl.DataFrame:
    """Keys and attributes as text, without those whose names the file needs for itself."""
    # Polars would take a name such as ^item$ for a pattern.
    unnamed = {column.name: column.alias("") for column in panel.descriptors if column.name not in but}
    return pl.DataFrame({name: ids.as_text(column).cast(pl.String) for name, column in unnamed.items()})


def selected(selectors: pl.DataFrame, count: int, panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a row, out of `count`, and a series."""
    if not selectors.width or not count:
        return np.repeat(np.arange(count), panel.n_series), np.tile(np.arange(panel.n_series), count)
    row, series, pairs = "\x00row", "\x00series", []
    described = as_texts(panel).with_row_index(series)
    numbered = selectors.with_row_index(row)
    is_given = selectors.select(pl.all().is_not_null()).to_numpy()
    for pattern in np.unique(is_given, axis=0):
        alike = numbered.filter((is_given == pattern).all(axis=1))
        on = [name for name, given in zip(selectors.columns, pattern, strict=True) if given]
        pairs.append((alike.join(described, on=on) if on else alike.join(described, how="cross")).select(row, series))
    matched = pl.concat(pairs).sort(row, series).cast(pl.Int64)
    return matched[row].to_numpy(), matched[series].to_numpy()
