"""The `nightly`, `gates` and `timeouts` sections of a config."""

from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, ValidationInfo, field_validator, model_validator

from shelfcast.runtime.section import Options

Off = Literal[False]
Share = Annotated[float, Field(ge=0, le=1)]


class _Switches(Options):
    """A limit is a number, `false` or `off` for none, or `true` for its default."""

    @field_validator("*", mode="before")
    @classmethod
    def _from_switch(cls, value: Any, info: ValidationInfo) -> Any:
        if value is True or value == "on":
            return cls.model_fields[str(info.field_name)].default
        if type(value) is int and value == 0:
            return "0"  # pydantic would take the number for `false`.
        return False if value == "off" else value


class NightlyOptions(_Switches):
    refit_every: PositiveInt | Off | None = None
    """Refit once the fit is this many periods old. By default 28 days, 4 weeks, 3 months or 2 quarters."""
    refit_on_decay: PositiveFloat | Off = 0.5
    """Refit once the live error is this share above the backtest's."""
    refit_on_restated: Share | Off = 0.05
    """Refit when more than this share of the sales that were read before has changed."""
    refit_on_new: Share | Off = 0.35
    """Refit once more than this share of the series had no history at the last fit."""
    keep_runs: PositiveInt | Off = 14
    """How many runs to keep, each with the state that a rollback needs; and how many backtests. `false` keeps all."""
    keep_archive: PositiveInt | Off = 400
    """How many nights' forecasts to keep in the archive. `false` keeps all."""


class GateOptions(_Switches):
    enabled: bool = True
    """`gates: false` switches off every gate."""
    last_period: Share | Off = 0.7
    """The least share of its usual rows and sales that each period since the last night must hold."""
    ahead: bool = True
    """Stop when a few rows are dated well after all the others."""
    lost: Share | Off = 0.2
    """The largest share of the series that sold in a period that was read before whose sales may now be gone."""
    history: Share | Off = 0.5
    """The least share of the last night's periods that a history of under two years must still have."""
    vanished: Share | Off = 0.02
    """The largest share of recent sales that stores which vanished from the export may have had."""
    store_key: str | None = None
    """The key that names a store. By default one with a name like `store`, or else the one with the fewest values."""
    stale: PositiveInt | Off | None = None
    """How many days the sales may fall behind. By default 4, or for longer periods one period and a half."""
    max_age: NonNegativeInt | None = None
    """How many days before today, or before `--as-of`, the sales may end. By default there is no such limit."""
    fallbacks: Share | Off = 0.3
    """The largest share of selling series for which every member may fail."""
    jump: Annotated[float, Field(gt=1)] | Off = 4.0
    """The largest factor by which total sales, or their forecast, may move from one night to the next."""
    stock: Share | Off = 0.2
    """The share of recent sales whose series the stock file may lack. It may not be cut off, or lack a store."""
    stock_age: NonNegativeInt | Off = 4
    """How many days before the end of the sales the stock file may be dated, or have been written."""
    partitions: Share | Off = 0.02
    """With `partition_by`: the largest share of series in whose partitions other gates may fail, with a warning."""

    @model_validator(mode="before")
    @classmethod
    def _from_one_switch(cls, value: Any) -> Any:
        return {"enabled": value} if isinstance(value, bool) or value in ("on", "off") else value


class TimeoutOptions(_Switches):
    batch: PositiveFloat | Off = 120.0
    """Seconds for one batch of up to 100 per-series fits."""
    member: PositiveFloat | Off = 7200.0
    """Seconds for one member to fit, or to forecast, all series."""
