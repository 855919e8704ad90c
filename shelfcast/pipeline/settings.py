"""The schema of a whole config."""

from pathlib import Path

from pydantic import Field, PrivateAttr

from shelfcast.data.options import DataOptions
from shelfcast.runtime.options import Options


class Config(Options):
    data: DataOptions
    """Where the sales are, and what their columns mean."""
    horizon: int = Field(gt=0)
    """How many periods to forecast."""
    output: str = "out"
    """The folder for results and state."""

    _folder: Path = PrivateAttr(default_factory=Path.cwd)

    @property
    def folder(self) -> Path:
        """Where the config file is."""
        return self._folder

    def relative_to(self, folder: Path) -> "Config":
        """The same config with every path made absolute."""
        output = str(folder / Path(self.output).expanduser())
        placed = self.model_copy(update={"data": self.data.relative_to(folder), "output": output})
        placed._folder = folder
        return placed
