"""Ridge regression on the feature table."""

from pathlib import Path

import numpy as np
from pydantic import Field

from shelfcast.features.table import Table
from shelfcast.models.dense import MOST_DENSE_ROWS, Dense, in_parts, spread_of
from shelfcast.models.tabular import TabularModel, TabularOptions, Training


class _Coefficients(Dense):
    slopes: list[float] = []
    constant: float = 0.0


class Linear(TabularModel):
    """Categories become dummies, less the commonest of each set. Features are held to the range seen in the fit."""

    class Options(TabularOptions):
        penalty: float = Field(0.01, gt=0)
        """The ridge penalty per row, on standardised features."""

    def learn(self, training: Training) -> None:
        from sklearn.linear_model import Ridge

        training = training.sample(MOST_DENSE_ROWS, self.task.seed)
        self.fitted = _Coefficients.learn(training.table, self.target)
        design = self.fitted.matrix(training.table, self.target)
        spread = spread_of(design)
        ridge = Ridge(self.options.penalty * len(design)).fit(design / spread, training.labels, training.weights)
        self.fitted.slopes, self.fitted.constant = (ridge.coef_ / spread).tolist(), float(ridge.intercept_)

    def apply(self, table: Table) -> np.ndarray:
        scores = [self.fitted.matrix(part, self.target) @ np.array(self.fitted.slopes) for part in in_parts(table)]
        return np.concatenate(scores) + self.fitted.constant

    def save_learned(self, folder: Path) -> None:
        (folder / "coefficients.json").write_text(self.fitted.model_dump_json())

    def load_learned(self, folder: Path) -> None:
        self.fitted = _Coefficients.model_validate_json((folder / "coefficients.json").read_bytes())
