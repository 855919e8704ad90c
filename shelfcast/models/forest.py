"""A random forest on the feature table."""

from concurrent.futures import ThreadPoolExecutor
from typing import Literal

import numpy as np
from pydantic import Field, PositiveInt

from shelfcast.features.table import Table
from shelfcast.models.tabular import TabularModel, TabularOptions, Training

_ROWS_AT_ONCE = 20_000


class Forest(TabularModel):
    """Deep trees on bootstrap samples, each split drawn from a random subset of the features."""

    class Options(TabularOptions):
        trees: PositiveInt | None = None
        """By default it follows the preset."""
        rows_per_tree: PositiveInt | None = None
        """The size of each bootstrap sample. By default it follows the number of rows."""
        min_leaf_rows: PositiveInt | None = None
        """The fewest rows in a leaf. By default more for noisier data."""
        feature_fraction: float = Field(0.25, gt=0, le=1)
        """The share of features that each split may use."""
        thresholds: Literal["random", "best"] = "random"
        """Random thresholds (extremely randomised trees) fit several times faster than the best ones."""

    def learn(self, training: Training) -> None:
        from sklearn.tree import DecisionTreeRegressor

        options, size = self.options, len(training.labels)
        self.fill = np.nan_to_num(
            np.ma.median(np.ma.masked_invalid(training.sample(5_000, 0).table.values), axis=0).filled(0)
        )
        sample = options.rows_per_tree or int(np.clip(size // 12, 12_000, 100_000))
        leaf = options.min_leaf_rows or int(np.clip(12 * np.median(training.noise) ** 2, 4, min(60, size / 20 + 4)))
        chance = np.cumsum(training.weights, dtype=np.float64)

        def grow(seed: int) -> DecisionTreeRegressor:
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
            return tree.fit(self._filled(values), training.labels[rows], sample_weight=copies)

        count = options.trees or max(12, round(32 * self.task.effort))
        with ThreadPoolExecutor(self.task.threads) as pool:
            self.trees = [
                tree.tree_ for tree in pool.map(grow, range(1000 * self.task.seed, 1000 * self.task.seed + count))
            ]

    def apply(self, table: Table) -> np.ndarray:
        def average(start: int) -> np.ndarray:
            values = np.ascontiguousarray(self._filled(table.values[start : start + _ROWS_AT_ONCE]))
            return sum(tree.predict(values).ravel() for tree in self.trees) / len(self.trees)  # type: ignore[return-value]

        with ThreadPoolExecutor(self.task.threads) as pool:
            return np.concatenate(list(pool.map(average, range(0, len(table.rows), _ROWS_AT_ONCE))))

    def _filled(self, values: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(values), self.fill.astype(np.float32), values)
