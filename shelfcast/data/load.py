"""The way in: options → Panel."""

from datetime import date

from shelfcast.data.assemble import assemble
from shelfcast.data.options import DataOptions
from shelfcast.data.panel import Panel
from shelfcast.data.read import read_inputs


def load_panel(options: DataOptions, horizon: int, as_of: date | None = None) -> Panel:
    """Read the files. Sales after `as_of` are ignored, though their known columns serve as the plan."""
    return assemble(read_inputs(options), options, horizon, as_of)
