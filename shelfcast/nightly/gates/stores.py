"""Stores that are missing from an export. An item that is delisted is ordinary; a whole store is not."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.data.panel import ID_SEPARATOR, Panel
from shelfcast.nightly.gates.expected_sales import ExpectedSales
from shelfcast.runtime.errors import InputError, suggest

_STORE = re.compile(r"store|shop|outlet|branch|location|warehouse|filiale|magasin|tienda", re.IGNORECASE)
_ITEM = re.compile(r"item|sku|product|article|part|brand", re.IGNORECASE)
_SURE = 0.95


@dataclass
class Missing:
    cause: str
    count: int
    share: float
    """Of recent sales."""
    usual: float = 0.0
    """The share that is missing on a bad but ordinary day."""
    period: int = -1
    """Counted back from the end."""
    series: np.ndarray | None = None


def store_key(panel: Panel, asked: str | None) -> str | None:
    names = panel.keys.columns
    if asked is not None and asked not in names:
        raise InputError(f"gates.store_key: '{asked}' is not one of data.keys. {suggest(asked, names)}")
    named = [name for name in names if _STORE.search(name)]
    others = [name for name in names if len(names) > 1 and not _ITEM.search(name)]
    return asked or min(named or others, key=lambda name: panel.keys[name].n_unique(), default=None)


def absent_stores(expected: ExpectedSales, key: str | None) -> tuple[np.ndarray, Missing | None]:
    """Stores with no row in a new period, though they were all but sure to sell: the last one, or else the worst.

    Also marks the series of those that have none in the last.
    """
    if key is None or not expected.known:
        return expected.absent, None
    panel = expected.panel
    names, store = np.unique(panel.keys[key].to_numpy().astype(str), return_inverse=True)
    order = np.argsort(store, kind="stable")
    starts = np.searchsorted(store[order], np.arange(len(names)))

    def summed(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values[order], starts, dtype=np.float64)

    sure = 1 - np.exp(summed(np.log(np.maximum(1 - expected.chance, 1e-9)))) > _SURE
    silent = sure & (summed(expected.sales > 0) == 0)
    level = summed(expected.level)
    silent[:, -1] &= summed(expected.has_row) == 0
    if not any(notice.code == "absent_rows" for notice in panel.notices):
        silent[:, -expected.new : -1] = False  # Their zeros were reported.
    total = np.maximum(level.sum(axis=0), 1e-9)
    shares = (level * silent).sum(axis=0) / total
    earlier = [
        p for p in range(-expected.new, -1) if shares[p] and not (expected.is_empty(p) or expected.may_be_holiday(p))
    ]
    period = -1 if silent[:, -1].any() else max(earlier, key=lambda period: shares[period], default=None)
    if period is None:
        return expected.absent, None
    # A store that has vanished must not make its own absence look usual.
    others = ((level * silent)[~silent[:, period]].sum(axis=0) / total)[: -expected.new]
    usual = float(np.quantile(others[others < 0.5], 0.95)) if (others < 0.5).any() else 0.0
    day = panel.calendar.date(panel.n_periods + period)
    lost = names[silent[:, period]].tolist()
    cause = (
        f"{_listed(key, lost)} vanished from the export: no rows on {day}, for {shares[period]:.0%} of the usual sales"
    )
    return expected.absent | silent[store, -1], Missing(
        cause, len(lost), float(shares[period]), usual, period, silent[store, period]
    )


def stores_gone(digest: pl.DataFrame, panel: Panel, key: str | None) -> tuple[Missing | None, Missing | None]:
    """The stores, and the series, that sold lately and now have no history at all."""
    with_history = pl.Series(panel.ids).filter(panel.launch < panel.n_periods)
    before = digest.select(
        "series", recent=pl.col("sales").arr.get(0), kept=pl.col("series").is_in(with_history.implode())
    )
    gone = before.filter(~pl.col("kept"), pl.col("recent") > 0)
    total = before["recent"].sum()
    if gone.is_empty():
        return None, None

    def missing(what: str, lost: pl.DataFrame) -> Missing:
        share = float(lost["recent"].sum()) / float(total)
        return Missing(f"{what} vanished from the export, with {share:.0%} of recent sales", lost.height, share)

    stores = None
    if key is not None:
        store = pl.col("series").str.split(ID_SEPARATOR).list.get(panel.keys.columns.index(key))
        by_store = before.group_by(store).agg(pl.col("recent").sum(), pl.col("kept").any())
        if (lost := by_store.filter(~pl.col("kept"), pl.col("recent") > 0)).height:
            stores = missing(_listed(key, sorted(lost["series"])), lost)
    return stores, missing(f"{gone.height:,} series", gone)


def _listed(key: str, names: list[str]) -> str:
    return f"{key} {', '.join(names[:5])}" + (f" and {len(names) - 5:,} more" if len(names) > 5 else "")
