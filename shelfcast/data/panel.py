"""All series of a job as matrices of series × period."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from itertools import chain

import numpy as np
import polars as pl

from shelfcast.data.alerts import Alert, Overruled, for_rows
from shelfcast.data.amendments import ID_SEPARATOR, Correction, Like, Succession
from shelfcast.data.beyond_plan import Unplanned
from shelfcast.data.calendar import Calendar
from shelfcast.runtime.notices import Notice

__all__ = ["ID_SEPARATOR", "Panel", "rows_of", "since_first", "since_first_sale"]


@dataclass(frozen=True, eq=False)
class Panel:
    """Sales and everything known about them. Rows are sorted by key.

    An *origin* counts the periods that have been observed: a forecast from origin `o` reads `sales[:, :o]`
    and covers periods `o` to `o + horizon - 1`.
    """

    calendar: Calendar
    keys: pl.DataFrame
    """One row of text per series. A lone series has no columns."""
    sales: np.ndarray
    """float32, never negative; NaN before launch, out of stock, or unknown."""
    horizon: int
    known: dict[str, np.ndarray] = field(default_factory=dict)
    """float32, `horizon` periods longer than `sales`. Text is coded by position in `labels`."""
    past: dict[str, np.ndarray] = field(default_factory=dict)
    labels: dict[str, list[str]] = field(default_factory=dict)
    attributes: pl.DataFrame = field(default_factory=pl.DataFrame)
    """Static columns, text or Float64, in the order of `keys`."""
    events: dict[str, np.ndarray] = field(default_factory=dict)
    """The days (datetime64[D]) of each holiday and user event."""
    price: str | None = None
    """Which known or past column is the unit price."""
    out_of_stock: np.ndarray | None = None
    last_row: np.ndarray | None = None
    """Per series, the last period that had a row in the sales file; -1 for a new item."""
    first_planned: np.ndarray | None = None
    """Per series, the first future period with a row in a plan that has all the keys; -1 for none."""
    delisted_from: np.ndarray | None = None
    """Per series, the first period in which the user says that it no longer sells."""
    notices: tuple[Notice, ...] = ()
    # Panels in stored models lack the fields below, so each needs a plain default.
    corrections: tuple[Correction, ...] = ()
    successions: tuple[Succession, ...] = ()
    inferred: tuple[str, ...] = ()
    """Known columns that were recorded only with a sale, and are inferred for the other periods."""
    alerts: tuple[Alert, ...] = ()
    """What reading found in the plan."""
    gaps: tuple[tuple[str, np.ndarray], ...] = ()
    """The known columns whose filling reads the sales, each with the cells that the files left empty."""
    unplanned: tuple[Unplanned, ...] = ()
    """The known columns whose plan ends before the horizon does."""
    plain_plan: tuple[tuple[str, np.ndarray], ...] = ()
    """The known columns with gaps in the horizon, each with its last periods as plain filling gives them."""
    likes: tuple[Like, ...] = ()
    holidays: tuple[str, ...] = ()
    """The events that are public holidays."""
    overruled: tuple[Overruled, ...] = ()

    @property
    def n_series(self) -> int:
        return self.sales.shape[0]

    @property
    def n_periods(self) -> int:
        return self.sales.shape[1]

    @cached_property
    def ids(self) -> list[str]:
        """One string per series that stays the same from night to night."""
        return [ID_SEPARATOR.join(row) for row in self.keys.iter_rows()] if self.keys.width else [""]

    @cached_property
    def launch(self) -> np.ndarray:
        """The first observed period of each series; `n_periods` where there is none."""
        unobserved = np.isnan(self.sales)
        return np.where(unobserved.all(axis=1), self.n_periods, unobserved.argmin(axis=1))

    @cached_property
    def descriptors(self) -> pl.DataFrame:
        """Keys and attributes side by side."""
        return pl.DataFrame([*self.keys.get_columns(), *self.attributes.get_columns()])

    @property
    def has_like(self) -> np.ndarray:
        """Per series, whether `data.likes` names it."""
        if not self.likes:
            return np.zeros(self.n_series, dtype=bool)
        return self.keys[self.likes[0].key].is_in([like.new for like in self.likes]).to_numpy().copy()

    def overrules(self, family: str, cause: str = "") -> np.ndarray:
        """Per series, whether the user has called such a finding wrong, whatever its dates."""
        named = {name for one in self.overruled if (one.family, one.cause) == (family, cause) for name in one.series}
        return np.array([name in named for name in self.ids]) if named else np.zeros(self.n_series, dtype=bool)

    def name(self, series: int) -> str:
        """A series as people read it, such as `store=1,item=A`."""
        if not self.keys.width:
            return "all"
        return ",".join(f"{key}={value}" for key, value in self.keys.row(int(series), named=True).items())

    def column(self, name: str) -> np.ndarray:
        return self.known[name] if name in self.known else self.past[name]

    def upto(self, origin: int) -> "Panel":
        """Only the periods before an origin, and the plan. The matrices are views: see `known_at` for filled values."""
        if origin == self.n_periods:
            return self
        return replace(
            self,
            sales=self.sales[:, :origin],
            known={name: values[:, : origin + self.horizon] for name, values in self.known.items()},
            past={name: values[:, :origin] for name, values in self.past.items()},
            out_of_stock=None if self.out_of_stock is None else self.out_of_stock[:, :origin],
            gaps=tuple((name, cells[:, : origin + self.horizon]) for name, cells in self.gaps),
            last_row=None,
            first_planned=None,
            unplanned=(),
            plain_plan=self._plain_until(origin + self.horizon),
        )

    def since(self, period: int) -> "Panel":
        """Without the first `period` periods, so that period numbers shift. The matrices are views."""
        if period <= 0:
            return self
        return replace(
            self,
            calendar=replace(self.calendar, start=self.calendar.date(period)),
            sales=self.sales[:, period:],
            known={name: values[:, period:] for name, values in self.known.items()},
            past={name: values[:, period:] for name, values in self.past.items()},
            out_of_stock=None if self.out_of_stock is None else self.out_of_stock[:, period:],
            gaps=tuple((name, cells[:, period:]) for name, cells in self.gaps),
            last_row=None,
            first_planned=None,
            delisted_from=None if self.delisted_from is None else self.delisted_from - period,
        )

    def with_horizon(self, horizon: int) -> "Panel":
        """The same panel with a shorter horizon."""
        if horizon == self.horizon:
            return self
        known = {name: values[:, : self.n_periods + horizon] for name, values in self.known.items()}
        unplanned = tuple(replace(part, cells=part.cells[:, :horizon]) for part in self.unplanned)
        plain = self._plain_until(self.n_periods + horizon)
        return replace(self, horizon=horizon, known=known, unplanned=unplanned, plain_plan=plain)

    def is_view_like(self, other: "Panel") -> bool:
        """Whether both are the same cut of one panel."""

        def cut(panel: Panel) -> list[object]:
            matrices = panel.sales, *panel.known.values(), *panel.past.values()
            return [panel.corrections, panel.successions, *(values.__array_interface__ for values in matrices)]

        return self.keys is other.keys and self.events is other.events and cut(self) == cut(other)

    def period_of(self, day: date) -> int:
        return int(self.calendar.periods(np.array([day], dtype="datetime64[D]"))[0])

    def select(self, series: np.ndarray) -> "Panel":
        """Only the series at these positions."""

        def rows(values: np.ndarray | None) -> np.ndarray | None:
            return None if values is None else values[series]

        return replace(
            self,
            keys=self.keys[series] if self.keys.width else self.keys,
            attributes=self.attributes[series] if self.attributes.width else self.attributes,
            sales=self.sales[series],
            known={name: values[series] for name, values in self.known.items()},
            past={name: values[series] for name, values in self.past.items()},
            out_of_stock=rows(self.out_of_stock),
            last_row=rows(self.last_row),
            first_planned=rows(self.first_planned),
            delisted_from=rows(self.delisted_from),
            gaps=tuple((name, cells[series]) for name, cells in self.gaps),
            unplanned=tuple(part.select(series) for part in self.unplanned),
            plain_plan=tuple((name, values[series]) for name, values in self.plain_plan),
            alerts=for_rows(self.alerts, series),
        )

    def fingerprint(self) -> str:
        """A digest of the content, whatever the format of the files or the order of their rows."""
        events = {name: days.tolist() for name, days in self.events.items()}
        digest = hashlib.sha256(
            repr((self.calendar, self.ids, self.labels, events, [*self.known, *self.past])).encode()
        )
        if self.corrections or self.successions:
            digest.update(repr((self.corrections, self.successions)).encode())
        if self.likes:
            digest.update(repr(self.likes).encode())
        digest.update(self.attributes.write_csv().encode())
        for values in chain([self.sales], map(self._plainly_filled, self.known), self.past.values()):
            digest.update(np.ascontiguousarray(values).data)
        return digest.hexdigest()[:16]

    def _plainly_filled(self, name: str) -> np.ndarray:
        """Stored tuning studies are named after the fingerprint, so what is assumed must not change it."""
        if (plain := dict(self.plain_plan).get(name)) is None:
            return self.known[name]
        return np.hstack([self.known[name][:, : -plain.shape[1]], plain])

    def _plain_until(self, end: int) -> tuple[tuple[str, np.ndarray], ...]:
        cut = self.n_periods + self.horizon - end
        return tuple((name, x[:, : x.shape[1] - cut]) for name, x in self.plain_plan if x.shape[1] > cut)


def rows_of(ids: Sequence[str], among: Sequence[str]) -> np.ndarray:
    """The position of each id among the others; -1 for one that is not there."""
    position = {name: row for row, name in enumerate(among)}
    return np.array([position.get(name, -1) for name in ids], dtype=np.int64)


def since_first_sale(sales: np.ndarray) -> np.ndarray:
    """Series × period: true from each series' first sale on. Zeros before it are not demand."""
    return since_first(sales > 0)


def since_first(cells: np.ndarray) -> np.ndarray:
    """True from each row's first true cell on. Ten times as fast as `np.logical_or.accumulate`."""
    if not cells.size:
        return cells
    first = cells.argmax(axis=1)
    kind = np.min_scalar_type(cells.shape[1])
    first[~cells[np.arange(len(cells)), first]] = cells.shape[1]
    return np.arange(cells.shape[1], dtype=kind) >= first.astype(kind)[:, None]
