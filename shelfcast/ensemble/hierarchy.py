"""Levels of aggregation: finding them, and summing series into them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl
from scipy import sparse

from shelfcast.data.groups import membership, observed_sums
from shelfcast.data.panel import ID_SEPARATOR, Panel
from shelfcast.runtime.compiled import as_floats
from shelfcast.runtime.errors import InputError, suggest
from shelfcast.runtime.threads import across_cores, spans

Level = list[str]
# More and smaller groups would be as noisy as their series, and each is one more total to forecast.
_MOST_GROUPS = 30
_FEWEST_PER_GROUP = 8
_CELLS_AT_ONCE = 2_000_000


@dataclass
class Hierarchy:
    levels: list[Level]
    nodes: pl.DataFrame
    """One row per aggregate: `level`, then the columns of all levels, empty where a level sums over them."""
    groups: list[np.ndarray]
    """Per level, each series' group, numbered from 0."""

    @classmethod
    def of(cls, panel: Panel, levels: list[Level]) -> "Hierarchy":
        nodes, groups = [], []
        for level in levels:
            if unknown := sorted(set(level) - set(panel.descriptors.columns)):
                name = unknown[0]
                raise InputError(f"hierarchy: no key or attribute '{name}'. {suggest(name, panel.descriptors.columns)}")
            if not level:
                nodes.append(pl.DataFrame({level_column(levels): ["total"]}))
                groups.append(np.zeros(panel.n_series, dtype=np.int64))
                continue
            values = panel.descriptors.select(pl.col(level).cast(pl.String).fill_null("(none)"))
            groups.append(values.select(pl.struct(level).rank("dense")).to_series().to_numpy().astype(np.int64) - 1)
            first = np.unique(groups[-1], return_index=True)[1]
            nodes.append(values[first].insert_column(0, pl.lit("/".join(level)).alias(level_column(levels))))
        return cls(levels, pl.concat(nodes, how="diagonal"), groups)

    @cached_property
    def summing(self) -> sparse.csr_array:
        """Aggregate × series."""
        return sparse.vstack([membership(group) for group in self.groups], format="csr")

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sums over the second-last axis, which is the series. NaN counts as nothing."""
        flat = np.moveaxis(values, -2, 0)
        matrix = flat.reshape(len(flat), -1)
        summing, parts = self.summing, spans(matrix.shape[1], 1 + _CELLS_AT_ONCE // len(matrix))

        def summed(columns: slice) -> np.ndarray:
            return summing @ np.where(np.isnan(matrix[:, columns]), 0, matrix[:, columns])

        sums = np.hstack(across_cores(summed, parts))
        return np.moveaxis(sums.reshape(-1, *flat.shape[1:]), 0, -2)

    def panel(self, panel: Panel) -> Panel:
        """The aggregates as series. A period in which many of a group's members are unobserved is unobserved."""

        def observed(values: np.ndarray) -> np.ndarray:
            values = as_floats(values)
            return np.concatenate([observed_sums(values, group) for group in self.groups], axis=1)

        launches = sparse.csr_array(
            (np.ones(panel.n_series), (np.arange(panel.n_series), panel.launch)), (panel.n_series, panel.n_periods + 1)
        )
        listed = (self.summing @ launches).toarray()[:, :-1].cumsum(axis=1)
        sold, count = observed(panel.sales)
        sales = np.where(count > 0.5 * listed, sold, np.float32(np.nan))
        with np.errstate(invalid="ignore"):
            known = {
                name: np.divide(*observed(values))
                for name, values in panel.known.items()
                if name not in panel.labels and name != panel.price
            }
        names = self.nodes.select(node=pl.concat_str(pl.all(), separator=ID_SEPARATOR, ignore_nulls=True))
        bare = Panel(panel.calendar, names, sales, panel.horizon)
        return replace(bare, known=known, events=panel.events, holidays=panel.holidays)


def level_column(levels: list[Level]) -> str:
    return "_level" if any("level" in level for level in levels) else "level"


def find_levels(panel: Panel) -> list[Level]:
    """The total, then the longest chain of keys or attributes in which each nests inside the one before."""
    descriptors = panel.descriptors
    if panel.n_series < 2:
        return []
    most = min(_MOST_GROUPS, panel.n_series // _FEWEST_PER_GROUP)
    sizes = {
        c.name: c.n_unique() for c in descriptors.get_columns() if c.dtype == pl.String and 1 < c.n_unique() <= most
    }
    chains: dict[str, list[str]] = {}
    for name in sorted(sizes, key=sizes.__getitem__):
        parents = [
            chain
            for parent, chain in chains.items()
            if sizes[parent] < sizes[name] == descriptors.select(parent, name).n_unique()
        ]
        chains[name] = [*max(parents, key=len, default=[]), name]
    return [[], *([name] for name in max(chains.values(), key=len, default=[]))]
