"""Ridge regression on the feature table."""

from pathlib import Path

import numpy as np
from pydantic import BaseModel, Field

from shelfcast.features.table import Table
from shelfcast.models.tabular import TabularModel, TabularOptions, Training

_MOST_ROWS = 100_000
_MOST_DUMMIES = 60
_ROWS_AT_ONCE = 50_000


class _Coefficients(BaseModel):
    dummies: dict[int, list[float]] = {}
    centre: list[float] = []
    low: list[float] = []
    high: list[float] = []
    slopes: list[float] = []
    constant: float = 0.0


class Linear(TabularModel):
    """Categories become dummies, less the commonest of each set. Features are held to the range seen in the fit."""

    class Options(TabularOptions):
        penalty: float = Field(0.01, gt=0)
        """The ridge penalty per row, on standardised features."""

    def learn(self, training: Training) -> None:
        from sklearn.linear_model import Ridge

        training = training.sample(_MOST_ROWS, self.task.seed)
        table, self.fitted = training.table, _Coefficients()
        for column in table.of_kind("category"):
            codes, counts = np.unique(np.nan_to_num(table.values[:, column], nan=-1), return_counts=True)
            self.fitted.dummies[column] = codes[np.argsort(-counts, kind="stable")][1:_MOST_DUMMIES].tolist()
        numbers = self._numbers(table)
        observed = [column[~np.isnan(column)] for column in numbers.T]
        limits = np.array([np.quantile(v, [0.0005, 0.5, 0.9995]) if len(v) else [0, 0, 0] for v in observed])
        self.fitted.low, self.fitted.centre, self.fitted.high = limits.T.tolist()
        design = self._design(table)
        spread = np.maximum(design.std(axis=0, dtype=np.float64), 0.1)
        ridge = Ridge(self.options.penalty * len(design)).fit(design / spread, training.labels, training.weights)
        self.fitted.slopes, self.fitted.constant = (ridge.coef_ / spread).tolist(), float(ridge.intercept_)

    def apply(self, table: Table) -> np.ndarray:
        starts = range(0, len(table.rows), _ROWS_AT_ONCE)
        parts = [self._design(table[start : start + _ROWS_AT_ONCE]) @ np.array(self.fitted.slopes) for start in starts]
        return np.concatenate(parts) + self.fitted.constant

    def save_learned(self, folder: Path) -> None:
        (folder / "coefficients.json").write_text(self.fitted.model_dump_json())

    def load_learned(self, folder: Path) -> None:
        self.fitted = _Coefficients.model_validate_json((folder / "coefficients.json").read_bytes())

    def _numbers(self, table: Table) -> np.ndarray:
        ratios = table.values[:, table.of_kind("ratio")]
        if self.target.transform in ("log", "boxcox"):
            ratios = np.log(np.maximum(ratios, 0) + np.float32(0.1))
        return np.hstack([ratios, table.values[:, table.of_kind("effect", "number")]])

    def _design(self, table: Table) -> np.ndarray:
        numbers, fitted = self._numbers(table), self.fitted
        numbers = np.clip(np.where(np.isnan(numbers), fitted.centre, numbers), fitted.low, fitted.high)
        dummies = [table.values[:, [column]] == np.array(codes) for column, codes in fitted.dummies.items()]
        return np.hstack([numbers, *dummies], dtype=np.float32)
