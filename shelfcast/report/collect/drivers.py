"""What drives LightGBM's forecast of each series, by family of features.

Each split on a row's way through a tree moves its score, and the move is credited to the feature that was split on
(Saabas 2014, "Interpreting random forests"). That costs one more prediction.
LightGBM's own `pred_contrib` is about a hundred times slower.
"""

import math
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from shelfcast.features.table import Table
from shelfcast.forecasting.forecast_rows import ForecastRows
from shelfcast.models.boosting import Boosting
from shelfcast.models.initial_score import InitialScore
from shelfcast.report.contents import DRIVER

_FAMILIES = {
    "horizon": "How far ahead",
    "lags": "Latest sales",
    "windows": "Recent averages",
    "last_year": "Same time last year",
    "trend": "Trend",
    "seasonal": "Weekday and month",
    "fourier": "Time of year",
    "holidays": "Holidays and events",
    "demand": "How often it sells",
    "attributes": "Its store and attributes",
    "groups": "Similar items",
    "response": "Its own habits",
    "custom": "Your own features",
}
# Budgets count rows × trees, so that the same data always gives the same page.
_LEAST_BUDGET, _BUDGET_PER_SERIES = 6_000_000, 400
_BLOCK = 10_000


def importance_frame(kept: ForecastRows) -> pl.DataFrame:
    rows = [(name, _family(name, kept.model), share) for name, share in kept.importance.items()]
    return pl.DataFrame(rows, {"feature": pl.String, "family": pl.String, "share": pl.Float64}, orient="row")


def affordable(kept: ForecastRows, order: np.ndarray) -> np.ndarray:
    """As many of all the series as the budget pays for, in this order."""
    assert kept.table
    per_series = len(kept.table.rows) / len(order) * kept.trees
    return order[: math.ceil(max(_LEAST_BUDGET, _BUDGET_PER_SERIES * len(order)) / max(per_series, 1))]


def driver_columns(kept: ForecastRows, forecast: np.ndarray, series: np.ndarray) -> dict[str, np.ndarray]:
    """For these positions, amounts that add up to the member's series × step `forecast`."""
    assert kept.table
    n_series, table = len(forecast), kept.table
    wanted = np.isin(np.arange(n_series), series)
    families, family_of = np.unique([_family(name, kept.model) for name in table.names], return_inverse=True)
    paths = [(start, Paths(trees, family_of)) for start, trees in kept.boosters]
    units = np.zeros((n_series, len(families) + 1))
    chosen = np.flatnonzero(wanted[table.rows.series])
    additive = "difference" in kept.model.target.transform
    for start in range(0, len(chosen), _BLOCK):
        part = table[chosen[start : start + _BLOCK]]
        moves = moves_of(paths, part, kept.model.task.threads)
        predicted = np.nan_to_num(forecast[part.rows.series, part.rows.step - 1])
        np.add.at(units, part.rows.series, in_units(moves, predicted, part.scale if additive else None))
    # The steps that were kept stand for the whole horizon.
    sampled = units.sum(axis=1)
    units *= (forecast.sum(axis=1) / np.where(sampled > 1e-9, sampled, np.nan))[:, None]
    names = ["driver_start", *(DRIVER + family for family in families)]
    return {"explained": wanted, **dict(zip(names, units.T.astype(np.float32), strict=True))}


def moves_of(boosters: list[tuple[InitialScore, "Paths"]], table: Table, threads: int = 1) -> np.ndarray:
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
        self.booster, self.family_of = booster, family_of
        # Nearly every model has its trees as arrays, which spares a night the import of LightGBM.
        self.arrays = getattr(booster, "trees", None)
        if self.arrays:
            return
        trees = booster.dump_model()["tree_info"]
        leaves = np.array([tree["num_leaves"] for tree in trees])
        self.first_leaf = np.cumsum(leaves) - leaves
        self.by_leaf = np.zeros((leaves.sum(), family_of.max() + 1), dtype=np.float32)
        for first_leaf, tree in zip(self.first_leaf, trees, strict=True):
            unvisited = [(tree["tree_structure"], [0.0] * self.by_leaf.shape[1])]
            while unvisited:
                node, moves = unvisited.pop()
                if "split_feature" not in node:
                    self.by_leaf[first_leaf + node.get("leaf_index", 0)] = moves
                    continue
                for child in node["left_child"], node["right_child"]:
                    value = child.get("internal_value", child.get("leaf_value"))
                    moved = list(moves)
                    moved[family_of[node["split_feature"]]] += value - node["internal_value"]
                    unvisited.append((child, moved))

    def moves(self, rows: np.ndarray, threads: int = 1) -> np.ndarray:
        """Row × family. With a constant, a row's moves add up to its raw score."""
        if self.arrays:
            return self.arrays.moves(rows, self.family_of, threads)
        reached = self.booster.predict(rows, pred_leaf=True, num_threads=threads).reshape(len(rows), -1)
        leaves = (reached + self.first_leaf.astype(np.int32)).ravel()
        starts = np.arange(0, len(leaves) + 1, reached.shape[1], dtype=np.int32)
        ones = np.ones(len(leaves), dtype=np.float32)
        return sparse.csr_array((ones, leaves, starts), (len(rows), len(self.by_leaf))) @ self.by_leaf


def _family(feature: str, model: Boosting) -> str:
    """In a planner's words. Each of the user's own columns is a family to itself."""
    family, _, rest = feature.partition(".")
    columns = [name for name in (*model.schema.known, *model.schema.past) if rest.startswith(f"{name}.")]
    if family == "covariates" and columns:
        return max(columns, key=len)
    return _FAMILIES.get(family, family.replace("_", " ").capitalize())
