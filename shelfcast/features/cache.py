"""The last table built for a panel, so that models which read the same table build it once."""

from collections.abc import Callable, Hashable
from weakref import WeakKeyDictionary

from shelfcast.data.panel import Panel
from shelfcast.features.table import Table

_tables: WeakKeyDictionary[Panel, tuple[Hashable, Table]] = WeakKeyDictionary()


def cached(panel: Panel, key: Hashable, build: Callable[[], Table]) -> Table:
    if panel not in _tables or _tables[panel][0] != key:
        forget(panel)
        _tables[panel] = key, build()
    return _tables[panel][1]


def forget(panel: Panel) -> None:
    _tables.pop(panel, None)
