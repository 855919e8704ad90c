"""Any scikit-learn regressor on the feature table."""

import inspect
import math
import re
from contextlib import suppress
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from shelfcast.features.table import Table
from shelfcast.models.dense import MOST_DENSE_ROWS, Dense, in_parts, spread_of
from shelfcast.models.tabular import TabularModel, TabularOptions, Training
from shelfcast.runtime.own_code import import_path, imported, path_of


class Estimator(TabularModel):
    """A regressor with scikit-learn's interface, such as one of its own, XGBoost's or CatBoost's."""

    class Options(TabularOptions):
        estimator: str
        """The import path of its class, or of a ready instance such as a pipeline."""
        params: dict[str, Any] = {}
        """Its parameters."""

        @model_validator(mode="after")
        def _can_be_built(self) -> Self:
            try:
                estimator = _built(self.estimator, self.params)
            except TypeError as error:
                raise ValueError(f"{self.estimator} cannot be made with these params: {error}") from None
            if not hasattr(estimator, "predict") or _tag(estimator, "estimator_type") not in (None, "regressor"):
                raise ValueError(f"{self.estimator} is not a regressor")
            return self

    def learn(self, training: Training) -> None:
        estimator = _built(self.options.estimator, self.options.params)
        if getattr(estimator, "random_state", 0) is None:
            estimator.random_state = self.task.seed
        self.dense: Dense | None = None
        if not getattr(_tag(estimator, "input_tags"), "allow_nan", False):
            training = training.sample(self.options.rows or MOST_DENSE_ROWS, self.task.seed)
            self.dense = Dense.learn(training.table, self.target)
        values = self._values(training.table)
        # Some regressors refuse a column that is all gaps.
        self.varying = np.flatnonzero(np.fmax.reduce(values) > np.fmin.reduce(values))
        if self.dense:
            self.mean, self.spread = values.mean(axis=0, dtype=np.float64), spread_of(values)
        takes_weights = "sample_weight" in inspect.signature(estimator.fit).parameters
        weights = {"sample_weight": training.weights} if takes_weights else {}
        estimator.fit(self._frame(training.table), training.labels, **weights)
        self.estimator = estimator

    def apply(self, table: Table) -> np.ndarray:
        return np.concatenate([np.ravel(self.estimator.predict(self._frame(part))) for part in in_parts(table)])

    def _values(self, table: Table) -> np.ndarray:
        return self.dense.matrix(table, self.target) if self.dense else table.values

    def _frame(self, table: Table) -> Any:
        import pandas as pd

        values, names = self._values(table), table.names
        if self.dense:
            values = (values - self.mean) / self.spread
            names = self.dense.names(table)
        # XGBoost and LightGBM refuse many characters that users have in their column names.
        plain = [re.sub(r"[^\w.]", "_", names[column]) for column in self.varying]
        distinct = [f"{name}_{k}" if plain.count(name) > 1 else name for k, name in enumerate(plain)]
        return pd.DataFrame(values[:, self.varying], columns=distinct, copy=False)


def estimator_options(estimator: Any) -> dict[str, Any]:
    """The options that stand for an object: where it can be done, its class and the parameters that were set."""
    if not isinstance(estimator, type) and (path := import_path(type(estimator))):
        with suppress(TypeError, AttributeError):  # It has no defaults, or does not tell its parameters.
            usual, given = type(estimator)().get_params(deep=False), estimator.get_params(deep=False)
            params = {name: value for name, value in given.items() if repr(value) != repr(usual.get(name))}
            if all(map(_is_plain, params.values())):
                return {"estimator": path, "params": params} if params else {"estimator": path}
    return {"estimator": path_of(estimator)}


def _is_plain(value: Any) -> bool:
    """Whether JSON gives it back as it is."""
    return math.isfinite(value) if isinstance(value, float) else isinstance(value, str | int | None)


def _built(path: str, params: dict[str, Any]) -> Any:
    from sklearn.base import clone

    named = imported(path)
    if isinstance(named, type):
        return named(**params)
    return clone(named).set_params(**params) if params else clone(named, safe=False)


def _tag(estimator: Any, name: str) -> Any:
    """None for a regressor that has no tags."""
    from sklearn.utils import get_tags

    return getattr(get_tags(estimator), name) if hasattr(estimator, "__sklearn_tags__") else None
