"""The `tune` and `registry` sections of a config."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, PositiveFloat, PositiveInt, Tag, field_validator, model_validator

from shelfcast.runtime.section import Options


class Range(Options):
    low: int | float
    """The least value. The search is over whole numbers where the option takes only those."""
    high: int | float
    """The greatest value."""
    log: bool = False
    """Search on a logarithmic scale."""

    @model_validator(mode="after")
    def _ascending(self) -> Self:
        if self.low >= self.high:
            raise ValueError("low must be below high. To fix a value, give a list of one")
        if self.log and self.low <= 0:
            raise ValueError("a logarithmic range must start above 0")
        return self


def _kind_of_dimension(value: Any) -> str | None:
    if isinstance(value, dict | Range):
        return "range"
    return "choices" if isinstance(value, list) else "off" if value is False else None


Dimension = Annotated[
    Annotated[Range, Tag("range")]
    | Annotated[list[Any], Field(min_length=1), Tag("choices")]
    | Annotated[Literal[False], Tag("off")],
    Discriminator(
        _kind_of_dimension,
        custom_error_type="dimension",
        custom_error_message="should be a list of choices, {low: …, high: …}, or false",
    ),
]


class TuneOptions(Options):
    trials: PositiveInt | None = None
    """How many trials the study should hold, earlier calls included. By default 30, or no limit with `timeout`."""
    timeout: PositiveFloat | None = None
    """Seconds after which a call starts no further trial."""
    windows: int = Field(3, ge=1, le=20)
    """How many backtests, each earlier than the last, score a trial. A weak trial is pruned between them."""
    space: dict[str, Dimension] = {}
    """Key path → a list of choices, `{low: …, high: …}`, or `false` to leave that key or section alone."""
    default_space: bool = True
    """Search the default space as well as `space`."""
    seen_until: date | None = None
    """Written by `tune`: the last date that chose these settings. `compare` scores only later ones."""

    @field_validator("space", mode="before")
    @classmethod
    def _flattened(cls, space: Any) -> Any:
        """`--set tune.space.ensemble.beta=[…]` arrives as nested sections."""
        if not isinstance(space, dict):
            return space
        flat: dict[str, Any] = {}
        for key, value in space.items():
            nested = isinstance(value, dict) and value and not set(value) & set(Range.model_fields)
            flat |= {f"{key}.{k}": inner for k, inner in cls._flattened(value).items()} if nested else {key: value}
        return flat


class RegistryOptions(Options):
    name: str = Field("shelfcast", pattern=r"^\w[\w .-]*$", max_length=200)
    """The registered model in MLflow. Give each job that shares a store a name of its own."""
    publish: bool = False
    """Register the pipeline as a new version whenever `run` has fitted it."""
    follow: str | None = Field(None, pattern=r"^[\w-]+$")
    """An alias, usually `champion`. `run` and `backtest` then take their modelling settings from that version."""
