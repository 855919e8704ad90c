"""The way in: options → Panel."""

from collections.abc import Sequence
from datetime import date

import polars as pl

from shelfcast.data.assemble import assemble
from shelfcast.data.description import DataOptions
from shelfcast.data.limits import check_horizon
from shelfcast.data.panel import Panel
from shelfcast.data.read import inputs_from_frames, read_inputs


def load_panel(options: DataOptions, horizon: int, as_of: date | None = None, to_fit: bool = False) -> Panel:
    """Read the files. Sales after `as_of` are ignored, though their known columns serve as the plan.

    With `to_fit`, a panel is refused if there is not enough memory for a run on it.
    """
    check_horizon(horizon)
    return assemble(read_inputs(options, as_of), options, horizon, as_of, to_fit)


def panel_from_frames(
    options: DataOptions,
    horizon: int,
    sales: pl.DataFrame,
    future: pl.DataFrame | None = None,
    attributes: Sequence[pl.DataFrame] = (),
    events: pl.DataFrame | None = None,
) -> Panel:
    """The same typing and checks for tables in memory. `options.sales` only names the first in messages."""
    check_horizon(horizon)
    return assemble(inputs_from_frames(options, sales, future, attributes, events), options, horizon)
