"""A small digest of the sales that a night read, to tell on the next what has changed."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from shelfcast.data.panel import Panel, rows_of
from shelfcast.runtime.threads import stacked_by_rows

_BLOCK_DAYS = 28
_YEARS_OF_CELLS = 2
"""How far back the digest knows which cells sold. Older ones bear little on a forecast, and would only take room."""


@dataclass
class Restated:
    series: int
    """How many have changed."""
    share: float
    """The changes, over the sales that were read before."""
    recent_before: float
    recent_now: float
    """The latest block's total, as read then and now, without the few series that changed most."""


def block_sums(panel: Panel, end: int) -> np.ndarray:
    """Series × block: sales in blocks of about four weeks, counted back from `end`. The last may be shorter."""
    starts = np.maximum(np.arange(end, 0, -_block(panel)) - _block(panel), 0)[::-1]

    def add_up(series: slice) -> np.ndarray:
        return np.add.reduceat(np.fmax(panel.sales[series, :end], 0), starts, axis=1, dtype=np.float64)[:, ::-1]

    return stacked_by_rows(add_up, panel.sales).astype(np.float32)


def digest_of(panel: Panel, fitted: np.ndarray, absent: np.ndarray) -> pl.DataFrame:
    """`fitted`: had history at the last fit. `absent`: is known to have left the export."""
    sums = block_sums(panel, panel.n_periods)
    sold = np.packbits(panel.sales[:, ::-1][:, : _YEARS_OF_CELLS * panel.calendar.year] > 0, axis=1)
    return pl.DataFrame({"series": panel.ids, "sales": sums, "sold": sold, "fitted": fitted, "absent": absent})


def sold_cells(digest: pl.DataFrame) -> np.ndarray | None:
    """Series × period, oldest first and ending at that night: where something sold. State format 1 cannot tell."""
    if "sold" not in digest.columns:
        return None
    return np.unpackbits(digest["sold"].to_numpy(), axis=1)[:, ::-1].astype(bool)


def few(n_series: int) -> int:
    """How many series a bulk order may touch without saying anything about the export as a whole."""
    return min(1 + n_series // 100, n_series - 1)


def flags(digest: pl.DataFrame, column: str, panel: Panel) -> np.ndarray:
    """In the panel's order; false for a series that is new."""
    return np.append(digest[column].to_numpy(), False)[rows_of(panel.ids, among=digest["series"].to_list())]


def restated(digest: pl.DataFrame, first: date, as_of: date, panel: Panel) -> Restated | None:
    """Compares the series and the periods that both nights hold, so a window that rolls forward changes nothing."""
    end = panel.period_of(as_of) + 1
    rows = rows_of(panel.ids, among=digest["series"].to_list())
    shared = (rows >= 0) & (panel.launch < panel.n_periods)
    if not 0 < end <= panel.n_periods:
        return None
    before = digest["sales"].to_numpy()[rows[shared]]
    now = block_sums(panel, end)[shared]
    if first != panel.calendar.start:
        whole = (end - max(0, panel.period_of(first))) // _block(panel)
        before, now = before[:, :whole], now[:, :whole]
    changed = ~np.isclose(before, now, rtol=1e-6)
    if not changed.any():
        return None
    share = np.abs(now - before).sum(dtype=np.float64) / max(before.sum(dtype=np.float64), 1e-9)
    most = np.argsort(-np.abs(now[:, 0] - before[:, 0]))[few(len(now)) :]
    return Restated(
        int(changed.any(axis=1).sum()), float(share), float(before[most, 0].sum()), float(now[most, 0].sum())
    )


def _block(panel: Panel) -> int:
    return panel.calendar.periods_in(_BLOCK_DAYS)
