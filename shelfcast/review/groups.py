"""The groups that a review adds up."""

import numpy as np
import polars as pl

from shelfcast.data.groups import membership
from shelfcast.data.panel import Panel
from shelfcast.planning.selectors import as_texts
from shelfcast.runtime.errors import InputError, suggest

TOTAL = "Total"


def groups_of(panel: Panel, by: str | None) -> pl.Series:
    """Each series' group. Without a column, all are in one."""
    if by is None:
        return pl.repeat(TOTAL, panel.n_series, eager=True).alias("group")
    if by not in panel.descriptors.columns:
        raise InputError(f"--by {by}: no key or attribute has that name. {suggest(by, panel.descriptors.columns)}")
    return as_texts(panel)[by].fill_null("(none)").alias("group")


def summed(groups: pl.Series, values: np.ndarray) -> np.ndarray:
    """Series × column → group × column, in the order of the groups' names. NaN where a group has no value at all."""
    summing = membership(groups.rank("dense").to_numpy().astype(np.int64) - 1).astype(np.float64)
    return np.where(summing @ ~np.isnan(values) > 0, summing @ np.nan_to_num(values), np.nan)


def added_up(table: pl.DataFrame, *by: str) -> pl.DataFrame:
    """A sum of no values stays empty."""
    names = [name for name in table.columns if name not in by]
    sums = (pl.when(pl.col(name).count() > 0).then(pl.col(name).sum()) for name in names)
    return table.fill_nan(None).group_by(by).agg(sums).sort(by)


def with_total(table: pl.DataFrame) -> pl.DataFrame:
    """A first row for all groups together, unless that is the only one."""
    if table["group"].to_list() in ([], [TOTAL]):
        return table
    return pl.concat([added_up(table.with_columns(group=pl.lit(TOTAL)), "group"), table])
