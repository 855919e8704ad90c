"""The `ensemble` section of a config."""

from typing import Any, Literal

from pydantic import ConfigDict, Field, PositiveInt, model_validator

from shelfcast.runtime.section import Options

Metric = Literal["rmsse", "wrmsse", "rmse", "mse", "mase", "mae", "wape", "mape"]
Rule = Literal["average", "selection", "composition", "least_squares", "lavr"]


class EnsembleOptions(Options):
    model_config = ConfigDict(populate_by_name=True, serialize_by_alias=True)

    name: Rule = "lavr"
    """How the members are combined. `ensemble: lavr` is short for `ensemble: {name: lavr}`."""
    monotone: bool = True
    """Keep weights non-negative (`least_squares` and `lavr`)."""
    gamma: float | None = Field(None, gt=0, le=1)
    """How fast `selection` and `composition` forget errors. By default chosen on the backtest."""
    beta: float | None = Field(None, ge=0, le=1)
    """How much of its memory `least_squares` keeps each period. By default 0.95."""
    penalty: float | None = Field(None, ge=0, alias="lambda")
    """λ: the price of moving the weights, against squared scaled error. By default chosen on the backtest."""
    tracking: bool = True
    """Under `lavr`, where the forecast is a mean: lower λ while a series' errors keep one sign."""
    start: Literal["pooled", "equal"] = "pooled"
    """Start each series from weights fitted on all series, or from equal ones."""
    near_steps: PositiveInt | None = None
    """Steps up to this one get weights of their own. By default a quarter of the horizon."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value

    def bands(self, horizon: int) -> list[slice]:
        near = min(self.near_steps or -(-horizon // 4), horizon)
        return [slice(0, near), slice(near, horizon)][: 1 + (near < horizon)]
