"""The base of every config section."""

from pydantic import BaseModel, ConfigDict

from shelfcast.runtime import process


class Options(BaseModel):
    """Immutable settings that reject unknown keys. A field's docstring becomes its description."""

    # No command shows the descriptions, and reading them is a tenth of its start.
    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=not process.is_command, allow_inf_nan=False
    )
