"""The base of every config section."""

from pydantic import BaseModel, ConfigDict


class Options(BaseModel):
    """Immutable settings that reject unknown keys. A field's docstring becomes its description."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True, allow_inf_nan=False)
