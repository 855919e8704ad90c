"""Gradient boosting on the feature table."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveInt, field_validator

from shelfcast.data.panel import Panel
from shelfcast.features.table import Table
from shelfcast.models.base import Point
from shelfcast.models.booster import Booster
from shelfcast.models.booster_params import resolved
from shelfcast.models.initial_score import InitialScore
from shelfcast.models.losses import Loss
from shelfcast.models.monotone import check_columns, constrained
from shelfcast.models.tabular import TabularModel, TabularOptions, Training
from shelfcast.models.targets import SHIFT, Transform
from shelfcast.runtime.environment import brief_spinning
from shelfcast.runtime.notices import Notice
from shelfcast.runtime.progress import bar
from shelfcast.runtime.threads import one_blas_thread

_SHARED_ROWS = 120_000
_INITIAL_SCORE_ROWS = 50_000
_STAGE = 0.6
"""The share of the full number of trees that a first fit grows, and that a refit adds. More is slower."""
_HURRY = 1.4
"""A first fit has fewer trees to get there in, so it multiplies its learning rate by this."""
_KEPT = 0.6
"""What a refit keeps of the first fit's scores. Less lets the new rows overrule it, and leaves more to learn."""
_LEAST_SEEN = 0.87
"""The share of the history that a first fit must have seen to be continued. Less is faster, and keeps stale trees."""


class Boosting(TabularModel):
    """The average of a few LightGBM boosters, with a loss that follows the point forecast asked for."""

    class Options(TabularOptions):
        starts: list[Literal["scale", "linear"]] = Field(["scale", "linear"], min_length=1)
        """One booster each: from the series' recent mean, or from a log-linear fit. They divide a large table."""
        trees: PositiveInt | None = None
        """Per booster, grown afresh in every fit. By default it follows the number of rows."""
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
        """Any other LightGBM parameters. `monotone_constraints` may go by known column, as in `{price: -1}`."""

        @field_validator("params")
        @classmethod
        def _usable(cls, params: dict[str, Any]) -> dict[str, Any]:
            if any(sign not in (-1, 0, 1) for sign in _signs(params).values()):
                raise ValueError("monotone_constraints: give each column -1 (more never raises the forecast), 1 or 0")
            return params

    noise_powers: ClassVar[dict[Point, float]] = {"mean": 1.3, "median": 0.6, "mape": 0.0}
    boosters: list[tuple[InitialScore, Booster]]
    first_stage: int
    """How many periods a first fit saw. Zero once a refit may no longer continue the boosters."""

    def default_transform(self) -> Transform:
        return "scale"

    def fit(self, panel: Panel) -> None:
        check_columns(_signs(self.options.params), panel)
        super().fit(panel)

    def learn(self, training: Training) -> None:
        self._grow(training, _STAGE)

    def learn_again(self, training: Training, same_table: bool) -> None:
        """The first fit is shrunk and boosted further on the new rows. Only once, so that no model grows for ever."""
        saw_most = self.first_stage >= _LEAST_SEEN * _periods(training)
        # Linear trees and LightGBM's forests cannot be shrunk.
        if same_table and saw_most and not self._fixed_trees() and all(booster.trees for _, booster in self.boosters):
            self._grow(training, _STAGE, self.boosters)
        else:
            self._grow(training, 1.0)
        self.first_stage = 0

    def option_notices(self) -> list[Notice]:
        return [
            Notice("ignored_parameter", 1, f"The LightGBM parameter '{key}' has no effect: {reason}")
            for key, reason in resolved(self.options.params)[1].items()
        ]

    def apply(self, table: Table) -> np.ndarray:
        raw = [start.scores(table) + trees.scores(table.values, self.task.threads) for start, trees in self.boosters]
        if self.target.transform != "scale":
            return np.mean(raw, axis=0)
        return np.exp(np.mean(raw, axis=0)) - (0 if self.task.point == "mean" else SHIFT)

    def importance(self) -> dict[str, float]:
        """Each feature's share of the total gain."""
        if not self.names:
            return {}
        gain = np.sum([trees.gains(len(self.names)) for _, trees in self.boosters], axis=0)
        return dict(zip(self.names, (gain / max(gain.sum(), 1e-12)).tolist(), strict=True))

    def explain(self, table: Table) -> np.ndarray:
        """Row × feature, then the constant. Each row sums to the model's score."""
        total = np.zeros((len(table.rows), len(self.names) + 1))
        for start, trees in self.boosters:
            total += trees.native.predict(table.values, pred_contrib=True, num_threads=self.task.threads)
            terms = start.terms(table)
            for column, term in terms.items():
                total[:, column] += term
            total[:, -1] += start.scores(table) - sum(terms.values())
        return total / len(self.boosters)

    def save_learned(self, folder: Path) -> None:
        for number, (start, trees) in enumerate(self.boosters):
            (folder / f"booster-{number}.txt").write_text(trees.text, encoding="utf-8")
            (folder / f"start-{number}.json").write_text(start.model_dump_json(), encoding="utf-8")
        if self.first_stage:
            (folder / "first-stage").write_text(str(self.first_stage), encoding="utf-8")

    def load_learned(self, folder: Path) -> None:
        marker = folder / "first-stage"
        self.first_stage = int(marker.read_text(encoding="utf-8")) if marker.exists() else 0
        self.boosters = [
            (
                InitialScore.model_validate_json((folder / f"start-{number}.json").read_bytes()),
                Booster((folder / f"booster-{number}.txt").read_text(encoding="utf-8")),
            )
            for number in range(len(self.options.starts))
        ]

    def _fixed_trees(self) -> int | None:
        return int(resolved(self.options.params)[0].get("num_iterations", 0)) or self.options.trees

    def _grow(
        self, training: Training, stage: float, earlier: list[tuple[InitialScore, Booster]] | None = None
    ) -> None:
        options = self.options
        count = len(self.options.starts)
        size = len(training.labels)
        share = max(_SHARED_ROWS, size // count)
        own = resolved(options.params)[0]
        full = int(np.clip(min(share, size) ** 0.5 / 2.6, 60, 600))
        fixed = self._fixed_trees()
        trees = fixed or round(stage * full)
        rate = min(0.12, 12 / (fixed or full))
        if stage < 1 and not (earlier or fixed):
            rate *= _HURRY
        params = {"learning_rate": options.learning_rate or rate, **own, "num_iterations": trees}
        if isinstance(signs := own.get("monotone_constraints"), dict):
            table, params["monotone_constraints"] = constrained(training.table, signs)
            training = replace(training, table=table)
        with (
            bar("boosting", count * trees) as advance,
            one_blas_thread(),
            ThreadPoolExecutor(self.task.threads) as pool,
        ):

            def boost(k: int) -> tuple[InitialScore, Booster]:
                # A refit deals each booster the part of the table that another had.
                part = training.share((k + bool(earlier)) % count, count, share)
                return self._boost(part, k, params, earlier[k] if earlier else None, advance)

            # Boosters side by side use the cores better than one booster on all of them.
            self.boosters = list(pool.map(boost, range(count)))
        self.first_stage = _periods(training)

    def _boost(
        self,
        training: Training,
        number: int,
        chosen: dict[str, Any],
        earlier: tuple[InitialScore, Booster] | None,
        advance: Callable[[], None],
    ) -> tuple[InitialScore, Booster]:
        with brief_spinning():
            import lightgbm

        options, table, size = self.options, training.table, len(training.labels)
        point = self.task.point if self.target.transform == "scale" else None
        start = InitialScore()
        if options.starts[number] == "linear":
            signs = chosen["monotone_constraints"] if _signs(options.params) else None
            start = InitialScore.fit(Loss(training.sample(_INITIAL_SCORE_ROWS, self.task.seed), point), signs)
        threads = max(1, self.task.threads // len(options.starts))
        kept = earlier[1].scaled(_KEPT) if earlier else None
        params = {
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
            "seed": 100 * self.task.seed + number + (50 if earlier else 0),
            "num_threads": threads,
            "verbosity": -1,
            **chosen,
        }
        # Features go by position: LightGBM refuses many characters that users have in their column names.
        # Each booster bins its own rows. Shared bins are a little faster, and less accurate on several data sets.
        categories = table.of_kind("category")
        scores = start.scores(table)
        if kept:
            scores = scores + kept.scores(table.values, threads)
        data = lightgbm.Dataset(table.values, training.labels, init_score=scores, categorical_feature=categories)
        loss = Loss(training, point)
        params["objective"] = lambda scores, _: loss(scores)  # LightGBM deep-copies its parameters
        trained = lightgbm.train(params, data, callbacks=[lambda _: advance()], keep_training_booster=True)
        grown = Booster(trained.model_to_string())
        return start, kept.followed_by(grown) if kept else grown


def _signs(params: dict[str, Any]) -> dict[str, int]:
    """The monotone constraints that are given by column."""
    given = resolved(params)[0].get("monotone_constraints")
    return given if isinstance(given, dict) else {}


def _periods(training: Training) -> int:
    return int(training.table.rows.target.max()) + 1
