"""The last table built for a panel, so that models which read the same table build it once."""

from collections.abc import Callable, Hashable
from weakref import WeakKeyDictionary

from shelfcast.data.panel import Panel
from shelfcast.features.table import Table

_tables: WeakKeyDictionary[Panel, tuple[Hashable, Table]] = WeakKeyDictionary()


def cached(panel: Panel, key: Hashable, build: Callable[[], Table]) -> Table:
    if already_built(panel, key) is None:
        forget(panel)
        _tables[panel] = key, build()
    return _tables[panel][1]


def already_built(panel: Panel, key: Hashable) -> Table | None:
    built = _tables.get(panel)
    return built[1] if built and built[0] == key else None


def forget(panel: Panel) -> None:
    _tables.pop(panel, None)
