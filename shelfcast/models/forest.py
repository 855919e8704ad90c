"""A random forest on the feature table."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field, PositiveInt

from shelfcast.features.table import Table
from shelfcast.models.tabular import TabularModel, TabularOptions, Training
from shelfcast.models.trees import LEAF, Trees, rounded_down

_TREES = 16
"""In a first fit. A refit adds as many. More is steadier, and slower."""
_MOST_LEAF_ROWS = 200_000
"""How many rows set the leaves' values. More steadies them, and is slower."""


class Forest(TabularModel):
    """Deep trees on bootstrap samples, each split drawn from a random subset of the features."""

    class Options(TabularOptions):
        trees: PositiveInt | None = None
        """Grown afresh in every fit. By default it follows the preset."""
        rows_per_tree: PositiveInt | None = None
        """The size of each bootstrap sample. By default it follows the number of rows."""
        min_leaf_rows: PositiveInt | None = None
        """The fewest rows in a leaf. By default more for noisier data."""
        feature_fraction: float = Field(0.25, gt=0, le=1)
        """The share of features that each split may use."""
        thresholds: Literal["random", "best"] = "random"
        """Random thresholds (extremely randomised trees) fit several times faster than the best ones."""

    trees: Trees

    def learn(self, training: Training) -> None:
        self.trees = self._with_leaf_means(self._grown(training, range(self._count())), training)

    def learn_again(self, training: Training, same_table: bool) -> None:
        """Splits age slowly, so the first fit's trees stay beside the new ones, and all leaves are set anew."""
        count = self._count()
        if self.options.trees:
            trees = self._grown(training, range(count))
        elif same_table and len(self.trees.roots) == count:
            trees = Trees.joined([self.trees, self._grown(training, range(count, 2 * count))])
        else:
            trees = self._grown(training, range(2 * count))
        self.trees = self._with_leaf_means(trees, training)

    def apply(self, table: Table) -> np.ndarray:
        return self.trees.predict(table.values, self.task.threads) / len(self.trees.roots)

    def save_learned(self, folder: Path) -> None:
        np.savez(folder / "trees.npz", **vars(self.trees))

    def load_learned(self, folder: Path) -> None:
        if (folder / "trees.npz").exists():
            with np.load(folder / "trees.npz") as arrays:
                self.trees = Trees(**arrays)
        else:
            # Version 0.1.0 pickled scikit-learn's own trees.
            stored = pickle.loads((folder / "cache.pickle").read_bytes())
            self.trees = Trees.joined([_converted(tree, stored["fill"].astype(np.float32)) for tree in stored["trees"]])

    def _count(self) -> int:
        return self.options.trees or max(8, round(_TREES * self.task.effort))

    def _grown(self, training: Training, numbers: range) -> Trees:
        from sklearn.tree import DecisionTreeRegressor

        options, size = self.options, len(training.labels)
        # Missing values go where the median does.
        fill = np.ma.median(np.ma.masked_invalid(training.sample(5_000, 0).table.values), axis=0).filled(0)
        fill = fill.astype(np.float32)
        sample = options.rows_per_tree or int(np.clip(size // 12, 12_000, 100_000))
        leaf = options.min_leaf_rows or int(np.clip(12 * np.median(training.noise) ** 2, 4, min(60, size / 20 + 4)))
        chance = np.cumsum(training.weights, dtype=np.float64)

        def grow(seed: int) -> Trees:
            # Drawing rows by weight, and handing a tree only those, keeps its cost apart from the table's size.
            draws = np.random.default_rng(seed).random(min(sample, size)) * chance[-1]
            rows, copies = np.unique(np.searchsorted(chance, draws), return_counts=True)
            tree = DecisionTreeRegressor(
                splitter=options.thresholds,
                min_samples_leaf=leaf,
                max_features=options.feature_fraction,
                random_state=seed,
            )
            values = training.table.values.T.take(rows, axis=1).T
            np.copyto(values, fill, where=np.isnan(values))
            tree.fit(values, training.labels[rows].astype(np.float64), sample_weight=copies, check_input=False)
            return _converted(tree.tree_, fill)

        with ThreadPoolExecutor(self.task.threads) as pool:
            return Trees.joined(list(pool.map(grow, [1000 * self.task.seed + number for number in numbers])))

    def _with_leaf_means(self, trees: Trees, training: Training) -> Trees:
        """Each leaf takes the mean of all the rows that reach it, and not only of those that its tree was grown on."""
        training = training.sample(_MOST_LEAF_ROWS, self.task.seed)
        weighted = training.weights * training.labels
        nodes = len(trees.value)
        # The value that a leaf had counts as one row, so that a leaf which no row reaches keeps it.
        sums = trees.value.copy()
        weights = np.ones(nodes)
        for tree in range(len(trees.roots)):
            leaves = trees.leaves(training.table.values, tree, self.task.threads)
            sums += np.bincount(leaves, weighted, nodes)
            weights += np.bincount(leaves, training.weights, nodes)
        return replace(trees, value=sums / weights)


def _converted(tree: Any, fill: np.ndarray) -> Trees:
    feature = np.where(tree.children_left < 0, LEAF, tree.feature).astype(np.int32)
    return Trees(
        np.zeros(1, np.int32),
        feature,
        rounded_down(tree.threshold),
        fill[feature] <= tree.threshold,
        np.column_stack([tree.children_left, tree.children_right]).astype(np.int32),
        tree.value.ravel().copy(),
        np.full(len(feature), -1, np.int32),
        np.zeros((0, 1), bool),
    )
