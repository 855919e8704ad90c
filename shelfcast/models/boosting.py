"""Gradient boosting on the feature table."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, PositiveInt

from shelfcast.data.panel import Panel
from shelfcast.features.table import Table
from shelfcast.models.tabular import TabularModel, TabularOptions, Training
from shelfcast.models.targets import SHIFT, Transform
from shelfcast.runtime.progress import bar


class Boosting(TabularModel):
    """LightGBM, with a loss that follows the point forecast asked for."""

    class Options(TabularOptions):
        trees: PositiveInt | None = None
        """By default it follows the number of rows."""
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

    def default_transform(self) -> Transform:
        return "scale"

    def learn(self, training: Training) -> None:
        import lightgbm

        options, table, size = self.options, training.table, len(training.labels)
        trees = options.trees or int(np.clip(size**0.5 / 3, 60, 600))
        params = {
            "learning_rate": options.learning_rate or min(0.12, 13 / trees),
            "num_leaves": options.leaves or int(np.clip(size**0.5 / 8, 7, 127)),
            "min_data_in_leaf": min(options.min_leaf_rows, max(2, size // 20)),
            "feature_fraction": options.feature_fraction,
            "lambda_l2": options.l2,
            "max_delta_step": 2,
            "max_bin": 63,
            "bin_construct_sample_cnt": 30_000,
            "feature_pre_filter": False,
            "deterministic": True,
            "force_col_wise": True,
            "seed": self.task.seed,
            "num_threads": self.task.threads,
            "verbose": -1,
            **options.params,
        }
        # Features go by position: LightGBM refuses many characters that users have in their column names.
        data = lightgbm.Dataset(
            table.values, training.labels, categorical_feature=table.of_kind("category"), params=params
        )
        with bar("boosting", trees) as advance:
            params["objective"] = self._objective(training)
            self.booster = lightgbm.train(params, data, trees, callbacks=[lambda _: advance()])
        self.booster.free_dataset()

    def apply(self, table: Table) -> np.ndarray:
        raw = self.booster.predict(table.values, raw_score=True, num_threads=self.task.threads)
        if self.target.transform != "scale":
            return np.asarray(raw)
        return np.exp(raw) - (0 if self.task.point == "mean" else SHIFT)

    def importance(self) -> dict[str, float]:
        """Each feature's share of the total gain."""
        gain = self.booster.feature_importance("gain") if self.names else np.array([])
        return dict(zip(self.names, (gain / max(gain.sum(), 1e-12)).tolist(), strict=True))

    def contributions(self, panel: Panel, series: np.ndarray) -> np.ndarray:
        """Series × step × feature, for these sorted positions: how each feature moves the forecast off the scale.

        With the default transform these are logs of factors. The last column is the constant.
        """
        parts = [
            self.booster.predict(rows.values, pred_contrib=True, num_threads=self.task.threads)
            for table in self.tables(panel, [panel.n_periods])
            if len((rows := table[np.isin(table.rows.series, series)]).rows)
        ]
        return np.concatenate(parts).reshape(len(series), panel.horizon, -1)

    def save_learned(self, folder: Path) -> None:
        (folder / "booster.txt").write_text(self.booster.model_to_string(), encoding="utf-8")

    def load_learned(self, folder: Path) -> None:
        import lightgbm

        self.booster = lightgbm.Booster(model_str=(folder / "booster.txt").read_text(encoding="utf-8"))

    def _objective(self, training: Training) -> Callable[[np.ndarray, Any], tuple[np.ndarray, np.ndarray]]:
        """Scores start at zero, which is the series' own scale."""
        labels, weights, point = training.labels, training.weights, self.task.point
        on_scale = self.target.transform == "scale"
        logs = np.log(np.maximum(labels, 0) + np.float32(SHIFT))
        softness = (np.float32(0.3) * np.minimum(training.noise, np.float32(0.5))) ** 2

        def derivatives(scores: np.ndarray, _: Any) -> tuple[np.ndarray, np.ndarray]:
            scores = scores.astype(np.float32)
            if not on_scale:
                return weights * (scores - labels), weights
            if point == "mean":
                curvature = weights * np.exp(scores)  # Poisson deviance
                return curvature - weights * labels, curvature
            # A softened absolute error by reweighted least squares: far cheaper than LightGBM's own `l1`.
            error = scores - logs
            curvature = weights / np.sqrt(error * error + softness)
            if point == "mape":
                curvature *= np.exp(np.clip(error, -2, 1.5)) * (labels > 0) + np.float32(1e-6)
            curvature /= curvature.mean()
            return curvature * error, curvature

        return derivatives
