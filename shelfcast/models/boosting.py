"""Gradient boosting on the feature table."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveInt

from shelfcast.features.table import Table
from shelfcast.models.base import Point
from shelfcast.models.initial_score import InitialScore
from shelfcast.models.losses import Loss
from shelfcast.models.tabular import TabularModel, TabularOptions, Training
from shelfcast.models.targets import SHIFT, Transform
from shelfcast.runtime.progress import bar

_SHARED_ROWS = 120_000
_INITIAL_SCORE_ROWS = 50_000


class Boosting(TabularModel):
    """The average of a few LightGBM boosters, with a loss that follows the point forecast asked for."""

    class Options(TabularOptions):
        starts: list[Literal["scale", "linear"]] = Field(["scale", "linear"], min_length=1)
        """One booster each: from the series' recent mean, or from a log-linear fit. They divide a large table."""
        trees: PositiveInt | None = None
        """Per booster. By default it follows the number of rows."""
        learning_rate: float | None = Field(None, gt=0, le=1)
        """By default it follows the number of trees."""
        leaves: int | None = Field(None, ge=2, le=4096)
        """Leaves per tree. By default it follows the number of rows."""
        min_leaf_rows: PositiveInt = 50
        """The fewest rows in a leaf."""
        feature_fraction: float = Field(0.3, gt=0, le=1)
        """The share of features that each tree may use."""
        l2: float = Field(10.0, ge=0)
        """The penalty on leaf values."""
        params: dict[str, Any] = {}
        """Any other LightGBM parameters."""

    noise_powers: ClassVar[dict[Point, float]] = {"mean": 1.3, "median": 0.6, "mape": 0.0}

    def default_transform(self) -> Transform:
        return "scale"

    def learn(self, training: Training) -> None:
        count, size = len(self.options.starts), len(training.labels)
        share = max(_SHARED_ROWS, size // count)
        trees = self.options.trees or int(np.clip(min(share, size) ** 0.5 / 2.6, 60, 600))
        with bar("boosting", count * trees) as advance, ThreadPoolExecutor(self.task.threads) as pool:
            # Boosters side by side use the cores better than one booster on all of them.
            fits = pool.map(lambda k: self._boost(training.share(k, count, share), k, trees, advance), range(count))
            self.boosters = list(fits)

    def apply(self, table: Table) -> np.ndarray:
        threads = self.task.threads
        raw = [start.scores(table) + trees.predict(table.values, num_threads=threads) for start, trees in self.boosters]
        if self.target.transform != "scale":
            return np.mean(raw, axis=0)
        return np.exp(np.mean(raw, axis=0)) - (0 if self.task.point == "mean" else SHIFT)

    def importance(self) -> dict[str, float]:
        """Each feature's share of the total gain."""
        if not self.names:
            return {}
        gain = np.sum([trees.feature_importance("gain") for _, trees in self.boosters], axis=0)
        return dict(zip(self.names, (gain / max(gain.sum(), 1e-12)).tolist(), strict=True))

    def explain(self, table: Table) -> np.ndarray:
        """Row × feature, then the constant. Each row sums to the model's score."""
        total = np.zeros((len(table.rows), len(self.names) + 1))
        for start, trees in self.boosters:
            total += trees.predict(table.values, pred_contrib=True, num_threads=self.task.threads)
            terms = start.terms(table)
            for column, term in terms.items():
                total[:, column] += term
            total[:, -1] += start.scores(table) - sum(terms.values())
        return total / len(self.boosters)

    def save_learned(self, folder: Path) -> None:
        for number, (start, trees) in enumerate(self.boosters):
            (folder / f"booster-{number}.txt").write_text(trees.model_to_string(), encoding="utf-8")
            (folder / f"start-{number}.json").write_text(start.model_dump_json(), encoding="utf-8")

    def load_learned(self, folder: Path) -> None:
        import lightgbm

        self.boosters = [
            (
                InitialScore.model_validate_json((folder / f"start-{number}.json").read_bytes()),
                lightgbm.Booster(model_str=(folder / f"booster-{number}.txt").read_text(encoding="utf-8")),
            )
            for number in range(len(self.options.starts))
        ]

    def _boost(
        self, training: Training, number: int, trees: int, advance: Callable[[], None]
    ) -> tuple[InitialScore, Any]:
        import lightgbm

        options, table, size = self.options, training.table, len(training.labels)
        point, start = self.task.point if self.target.transform == "scale" else None, InitialScore()
        if options.starts[number] == "linear":
            start = InitialScore.fit(Loss(training.sample(_INITIAL_SCORE_ROWS, self.task.seed), point))
        params = {
            "learning_rate": options.learning_rate or min(0.12, 12 / trees),
            "num_leaves": options.leaves or int(np.clip(size**0.5 / (10 if start.slopes else 7), 7, 127)),
            "min_data_in_leaf": min(options.min_leaf_rows, max(2, size // 20)),
            "feature_fraction": options.feature_fraction,
            "lambda_l2": options.l2,
            "max_delta_step": 2,
            "max_bin": 63,
            "bin_construct_sample_cnt": 20_000,
            "feature_pre_filter": False,
            "deterministic": True,
            "force_col_wise": True,
            "seed": 100 * self.task.seed + number,
            "num_threads": max(1, self.task.threads // len(options.starts)),
            "verbose": -1,
            **options.params,
        }
        # Features go by position: LightGBM refuses many characters that users have in their column names.
        categories, scores = table.of_kind("category"), start.scores(table)
        data = lightgbm.Dataset(table.values, training.labels, init_score=scores, categorical_feature=categories)
        loss = Loss(training, point)
        params["objective"] = lambda scores, _: loss(scores)  # LightGBM deep-copies its parameters
        return start, lightgbm.train(params, data, trees, callbacks=[lambda _: advance()]).free_dataset()
