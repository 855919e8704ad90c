"""The feature rows behind a LightGBM member's forecast, from which the report works out what drives it."""

import math
from dataclasses import dataclass
from typing import Any, Self

from shelfcast.data.panel import Panel
from shelfcast.features.table import Table
from shelfcast.models.base import Model
from shelfcast.models.boosting import Boosting
from shelfcast.models.initial_score import InitialScore

_ALL_STEPS = 3_000_000
"""Rows × trees up to which every step is kept. More makes drivers finer and the report slower."""
_FEWEST_STEPS = 7


@dataclass
class ForecastRows:
    member: str
    model: Boosting
    boosters: list[tuple[InitialScore, Any]]
    """As they were for this forecast: a later fold fits the model again."""
    importance: dict[str, float]
    table: Table | None
    """None for a recursive forecast, whose rows hold its own earlier steps."""

    @classmethod
    def of(cls, member: str, model: Boosting, panel: Panel, origins: list[int], origin: int) -> Self:
        """Call it just after the model has forecast from `origins`, so that its table need not be built again."""
        rows = cls(member, model, model.boosters, model.importance(), None)
        if model.options.strategy == "direct":
            stride = step_stride(panel.horizon, panel.n_series * rows.trees)
            rows.table = model.table_of(panel, origins, lambda r: (r.origin == origin) & ((r.step - 1) % stride == 0))
        return rows

    @property
    def trees(self) -> int:
        return sum(booster.num_trees() for _, booster in self.boosters)


def explainable(model: Model) -> Boosting | None:
    """The fitted booster that a member is, or that it corrects."""
    inner = getattr(model, "inner", model)
    return inner if isinstance(inner, Boosting) and inner.names else None


def step_stride(horizon: int, cost_per_step: int) -> int:
    """Every how many steps to keep. Never a whole number of weeks, which would see one weekday only."""
    stride = max(1, min(horizon // _FEWEST_STEPS, math.ceil(horizon * cost_per_step / _ALL_STEPS)))
    return stride - 1 if stride % 7 == 0 else stride
