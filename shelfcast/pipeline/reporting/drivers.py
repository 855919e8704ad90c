"""What drives LightGBM's forecast of each series, by family of features.

Each split on a row's way through a tree moves its score, and the move is credited to the feature that was split on
(Saabas). That costs one more prediction. LightGBM's own `pred_contrib` is about a hundred times slower.
"""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from shelfcast.features.table import Table
from shelfcast.models.boosting import Boosting
from shelfcast.models.head_start import HeadStart
from shelfcast.pipeline.members import Members
from shelfcast.report.contents import DRIVER

_FAMILIES = {
    "horizon": "How far ahead",
    "lags": "Latest sales",
    "windows": "Recent averages",
    "last_year": "Same time last year",
    "trend": "Trend",
    "seasonal": "Calendar",
    "fourier": "Time of year",
    "holidays": "Holidays and events",
    "demand": "Pace of sales",
    "attributes": "Kind of item",
    "groups": "Similar items",
    "response": "Own sales pattern",
}
# Budgets count rows × trees, so that the same data always gives the same page.
_ALL_STEPS, _LEAST_BUDGET, _BUDGET_PER_SERIES = 3_000_000, 6_000_000, 400
_FEWEST_STEPS = 7
_BLOCK = 10_000


@dataclass
class ForecastRows:
    """The rows from which a LightGBM member made a forecast, and the trees that it used."""

    member: str | None = None
    model: Any = None
    boosters: list[tuple[HeadStart, Any]] = field(default_factory=list)
    importance: dict[str, float] = field(default_factory=dict)
    tables: list[Table] = field(default_factory=list)

    @property
    def trees(self) -> int:
        return sum(booster.num_trees() for _, booster in self.boosters)


@contextmanager
def kept_rows(members: Members, n_series: int, origin: int) -> Iterator[ForecastRows]:
    """Keeps the rows that the block forecasts from this origin: building them again would double a night's work."""
    inner = {name: getattr(model, "inner", model) for name, model in members.models.items()}
    name, model = next(((name, model) for name, model in inner.items() if isinstance(model, Boosting)), (None, None))
    kept = ForecastRows(name, model)
    if model is None:
        yield kept
        return
    tables = model.tables

    def watched(panel: Any, origins: Any) -> Iterator[Table]:
        if origin not in origins or kept.boosters:
            yield from tables(panel, origins)
            return
        kept.boosters, kept.importance = model.boosters, model.importance()
        stride = _stride(panel.horizon, n_series * kept.trees)
        for table in tables(panel, origins):
            if model.options.strategy == "direct":  # A recursive forecast's rows hold its own earlier steps.
                kept.tables.append(table[(table.rows.origin == origin) & ((table.rows.step - 1) % stride == 0)])
            yield table

    model.tables = watched  # type: ignore[method-assign]
    try:
        yield kept
    finally:
        del model.tables


def importance_frame(kept: ForecastRows) -> pl.DataFrame:
    rows = [(name, _family(name, kept.model), share) for name, share in kept.importance.items()]
    return pl.DataFrame(rows, {"feature": pl.String, "family": pl.String, "share": pl.Float64}, orient="row")


def affordable(kept: ForecastRows, order: np.ndarray) -> np.ndarray:
    """As many of all the series as the budget pays for, in this order."""
    per_series = sum(len(table.rows) for table in kept.tables) / len(order) * kept.trees
    return order[: math.ceil(max(_LEAST_BUDGET, _BUDGET_PER_SERIES * len(order)) / max(per_series, 1))]


def driver_columns(kept: ForecastRows, forecast: np.ndarray, series: np.ndarray) -> dict[str, np.ndarray]:
    """For these positions, amounts that add up to the member's series × step `forecast`."""
    n_series = len(forecast)
    wanted = np.isin(np.arange(n_series), series)
    families, family_of = np.unique([_family(name, kept.model) for name in kept.tables[0].names], return_inverse=True)
    paths, units = (
        [(start, Paths(trees, family_of)) for start, trees in kept.boosters],
        np.zeros((n_series, len(families) + 1)),
    )
    for table in kept.tables:
        chosen = np.flatnonzero(wanted[table.rows.series])
        for start in range(0, len(chosen), _BLOCK):
            part = table[chosen[start : start + _BLOCK]]
            moves = moves_of(paths, part, kept.model.task.threads)
            predicted = np.nan_to_num(forecast[part.rows.series, part.rows.step - 1])
            additive = "difference" in kept.model.target.transform
            np.add.at(units, part.rows.series, in_units(moves, predicted, part.scale if additive else None))
    # The steps that were kept stand for the whole horizon.
    sampled = units.sum(axis=1)
    units *= (forecast.sum(axis=1) / np.where(sampled > 1e-9, sampled, np.nan))[:, None]
    names = ["driver_start", *(DRIVER + family for family in families)]
    return {"explained": wanted, **dict(zip(names, units.T.astype(np.float32), strict=True))}


def moves_of(boosters: list[tuple[HeadStart, "Paths"]], table: Table, threads: int = 1) -> np.ndarray:
    """Row × family: the mean over the boosters, each with the terms of the linear fit that it starts from."""
    total = np.sum([paths.moves(table.values, threads) for _, paths in boosters], axis=0)
    for start, paths in boosters:
        for feature, term in start.terms(table).items():
            total[:, paths.family_of[feature]] += term
    return total / len(boosters)


def in_units(moves: np.ndarray, predicted: np.ndarray, scale: np.ndarray | None) -> np.ndarray:
    """Row × (start, then each family). Without a scale, moves are logs, and share the change in proportion."""
    if scale is None:
        total = moves.sum(axis=1, dtype=np.float64)
        total[total == 0] = 1e-12
        rate = predicted * -np.expm1(-total) / total
    else:
        rate = np.nan_to_num(scale) * (predicted > 0)
    units = moves * rate[:, None]
    return np.column_stack([predicted - units.sum(axis=1), units])


class Paths:
    """For every leaf of every tree, how far each family's splits moved the score on the way to it."""

    def __init__(self, booster: Any, family_of: np.ndarray) -> None:
        self.booster, self.family_of, text = booster, family_of, booster.model_to_string()

        def read(name: str, kind: type) -> np.ndarray:
            return np.array(" ".join(re.findall(rf"\n{name}=(.*)", text)).split(), dtype=kind)

        leaves = read("num_leaves", int)
        self.first_leaf, first_split = np.cumsum(leaves) - leaves, np.cumsum(leaves - 1) - (leaves - 1)
        tree, family = np.repeat(np.arange(len(leaves)), leaves - 1), family_of[read("split_feature", int)]
        # Nodes are numbered splits first, then leaves. LightGBM writes leaf i as ~i.
        value = np.concatenate([read("internal_value", float), read("leaf_value", float)])
        parent = np.full(len(value), -1)
        for child in read("left_child", int), read("right_child", int):
            node = np.where(child < 0, len(tree) + self.first_leaf[tree] + ~child, first_split[tree] + child)
            parent[node] = np.arange(len(tree))
        self.by_leaf = np.zeros((leaves.sum(), family_of.max() + 1), dtype=np.float32)
        leaf = np.arange(leaves.sum())
        node = len(tree) + leaf
        while (below := parent[node] >= 0).any():
            leaf, node = leaf[below], node[below]
            self.by_leaf[leaf, family[parent[node]]] += value[node] - value[parent[node]]
            node = parent[node]

    def moves(self, rows: np.ndarray, threads: int = 1) -> np.ndarray:
        """Row × family. With a constant, a row's moves add up to its raw score."""
        reached = self.booster.predict(rows, pred_leaf=True, num_threads=threads).reshape(len(rows), -1)
        leaves = (reached + self.first_leaf.astype(np.int32)).ravel()
        starts = np.arange(0, len(leaves) + 1, reached.shape[1], dtype=np.int32)
        ones = np.ones(len(leaves), dtype=np.float32)
        return sparse.csr_array((ones, leaves, starts), (len(rows), len(self.by_leaf))) @ self.by_leaf


def _stride(horizon: int, cost_per_step: int) -> int:
    """Every how many steps to keep. Never a whole number of weeks, which would see one weekday only."""
    stride = max(1, min(horizon // _FEWEST_STEPS, math.ceil(horizon * cost_per_step / _ALL_STEPS)))
    return stride - (stride % 7 == 0)


def _family(feature: str, model: Boosting) -> str:
    """In a planner's words. Each of the user's own columns is a family to itself."""
    family, _, rest = feature.partition(".")
    columns = [name for name in (*model.schema.known, *model.schema.past) if rest.startswith(f"{name}.")]
    if family == "covariates" and columns:
        return max(columns, key=len)
    return _FAMILIES.get(family, family.replace("_", " ").capitalize())
