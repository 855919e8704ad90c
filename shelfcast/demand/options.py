"""The `demand` section of a config."""

from typing import Any

from pydantic import model_validator

from shelfcast.runtime.options import Options


class DemandOptions(Options):
    enabled: bool = True
    """`demand: false` takes every recorded figure as demand. Corrections and successors still apply."""

    @model_validator(mode="before")
    @classmethod
    def _from_switch(cls, value: Any) -> Any:
        return {"enabled": value} if isinstance(value, bool) else value
