"""Rows + families → one cross-sectional table."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from shelfcast.data.panel import Panel
from shelfcast.features import (
    attributes,
    covariates,
    custom,
    dates,
    demand,
    groups,
    holidays,
    lags,
    last_year,
    response,
    windows,
)
from shelfcast.features.rows import Rows
from shelfcast.features.schema import Schema
from shelfcast.features.view import Column, Columns, Kind, Shared, View

FAMILIES: dict[str, Callable[[View], Columns]] = {
    "lags": lags.columns,
    "windows": windows.columns,
    "last_year": last_year.columns,
    "trend": dates.trend,
    "seasonal": dates.seasonal,
    "holidays": holidays.columns,
    "fourier": dates.fourier,
    "covariates": covariates.columns,
    "demand": demand.columns,
    "attributes": attributes.columns,
    "groups": groups.columns,
    "response": response.columns,
}
_BLOCK_CELLS = 750_000
_BLOCK_ROWS = 50_000


@dataclass(frozen=True)
class Table:
    rows: Rows
    names: list[str]
    """`family.feature`."""
    kinds: list[Kind]
    values: np.ndarray
    """float32, row × feature, stored column by column. NaN where a feature is undefined."""
    scale: np.ndarray
    """What the row's sales features were divided by; NaN for a series that has never sold."""
    noise: np.ndarray
    """The mean absolute change from one short season to the next, over the scale."""
    deviation: np.ndarray
    """The root mean square of that change, over the scale."""

    def __getitem__(self, which: slice | np.ndarray) -> "Table":
        values = (
            self.values[which]
            if isinstance(which, slice)
            else self.values.T.take(np.arange(len(self.rows))[which], axis=1).T
        )
        measures = self.scale[which], self.noise[which], self.deviation[which]
        return Table(self.rows[which], self.names, self.kinds, values, *measures)

    def of_kind(self, *kinds: Kind) -> list[int]:
        return [position for position, kind in enumerate(self.kinds) if kind in kinds]


def build_table(panel: Panel, schema: Schema, rows: Rows, threads: int = 1) -> Table:
    """The features of some rows, of which there must be at least one."""
    shared = Shared(panel, schema, int(rows.origin.min(initial=panel.n_periods)))
    blocks = _blocks(panel, rows)
    # The first block runs alone, because it fills what the blocks share.
    first = _part(shared, blocks[0][0], rows[blocks[0][1]])
    if len(blocks) == 1:
        return first
    values = np.empty((len(rows), len(first.names)), dtype=np.float32, order="F")

    def place(part: Table, where: slice) -> tuple[np.ndarray, ...]:
        values[where] = part.values
        return part.scale, part.noise, part.deviation

    with ThreadPoolExecutor(threads) as pool:
        later = pool.map(lambda block: place(_part(shared, block[0], rows[block[1]]), block[1]), blocks[1:])
        measures = np.concatenate([place(first, blocks[0][1]), *later], axis=1)
    return Table(rows, first.names, first.kinds, values, *measures)


def table_parts(panel: Panel, schema: Schema, rows: Rows, threads: int = 1) -> Iterator[Table]:
    """The table in blocks of series, so that memory follows the block and not the panel."""
    shared = Shared(panel, schema, int(rows.origin.min(initial=panel.n_periods)))
    blocks = [(series, rows[where]) for series, where in _blocks(panel, rows)]
    yield from (_part(shared, *block) for block in blocks[:1])
    with ThreadPoolExecutor(threads) as pool:
        # In waves, so that no thread is at work while the caller uses the cores. Small blocks make a wave longer.
        wave = threads * max(1, _BLOCK_ROWS * len(blocks) // max(len(rows), 1))
        for start in range(1, len(blocks), wave):
            yield from list(pool.map(lambda block: _part(shared, *block), blocks[start : start + wave]))


def _blocks(panel: Panel, rows: Rows) -> list[tuple[slice, slice]]:
    """Ranges of series, each with the range of its rows."""
    width = max(1, min(_BLOCK_CELLS // panel.n_periods, _BLOCK_ROWS * panel.n_series // max(len(rows), 1)))
    edges = np.searchsorted(rows.series, np.arange(0, panel.n_series + width, width))
    return [
        (slice(number * width, (number + 1) * width), slice(edges[number], edges[number + 1]))
        for number in np.flatnonzero(np.diff(edges)).tolist()
    ]


def _part(shared: Shared, block: slice, rows: Rows) -> Table:
    with np.errstate(all="ignore"):
        view = View(shared, block, rows)
        columns = [Column("horizon.step", "number", rows.step)]
        for family, build in FAMILIES.items():
            if getattr(view.options, family).enabled:
                columns += [column._replace(name=f"{family}.{column.name}") for column in build(view)]
        columns += custom.columns(view)
        values = np.empty((len(rows), len(columns)), dtype=np.float32, order="F")
        for position, column in enumerate(columns):
            values[:, position] = column.values if len(column.values) == len(rows) else column.values[view.anchor]
        values[np.isinf(values)] = np.nan
        return Table(rows, [c.name for c in columns], [c.kind for c in columns], values, view.scale, *view.changes)
