"""What the feature families read: the whole panel's shared series, and one block of rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from shelfcast.data.groups import EVERYTHING, group_codes
from shelfcast.data.panel import Panel, since_first_sale
from shelfcast.features.alignment import by_date, by_event
from shelfcast.features.grouping import group_means, sales_indices
from shelfcast.features.rows import Rows
from shelfcast.features.schema import Schema, codes, recoded
from shelfcast.features.sums import Sums, smoothed
from shelfcast.runtime.threads import across_cores

_PRIOR_SALES = 3
Kind = Literal["ratio", "effect", "number", "category"]
_CELLS_AT_ONCE = 2_000_000


class Column(NamedTuple):
    """One value per row, or per anchor. A ratio is neutral at 1, and an effect, on a log scale, at 0."""

    name: str
    kind: Kind
    values: np.ndarray


Columns = Iterator[Column]


class Shared:
    """Everything that spans series. Each value for a period reads no sales after that period."""

    def __init__(self, panel: Panel, schema: Schema, first_origin: int = 0) -> None:
        self.panel, self.schema, self.first_origin = panel, schema, first_origin
        self.group = {by: group_codes(panel, by) for by in [*schema.groupings, EVERYTHING]}
        self._means: dict[tuple[str, str], Track] = {}
        years = range(1, min(schema.options.last_year.years, panel.n_periods // panel.calendar.year + 1) + 1)
        self.by_event = [by_event(panel, year, schema.options.last_year.align_events) for year in years]
        self.by_date = [by_date(panel, year, matched) for year, matched in zip(years, self.by_event, strict=True)]

    @cached_property
    def index(self) -> dict[str, "Track"]:
        return dict(zip(self.group, map(Track, sales_indices(self.panel, self.group.values())), strict=True))

    @cached_property
    def category_codes(self) -> dict[str, np.ndarray]:
        descriptors = self.panel.descriptors
        return {name: codes(descriptors[name].to_list(), labels) for name, labels in self.schema.categories.items()}

    def covariate(self, name: str, series: slice, periods: slice = slice(None)) -> np.ndarray:
        """A known or past column in the units that features use: log price, and numbers over their spread."""
        described = (self.schema.known | self.schema.past)[name]
        values = self.panel.column(name)[series, periods]
        if described.kind == "text":
            return recoded(values, self.panel.labels.get(name, []), described.labels)
        if described.kind == "price":
            return np.log(np.where(values > 0, values, np.float32(np.nan)))
        return values / np.float32(described.spread)

    def group_mean(self, name: str, by: str) -> "Track":
        """A known column's mean per group and period. Daily features read it only near their origins."""
        if (name, by) not in self._means:
            is_daily = self.panel.calendar.frequency == "daily"
            window = self.schema.options.scale_window or 1
            first = max(0, self.first_origin - window) * is_daily
            width = 1 + _CELLS_AT_ONCE // self.panel.n_series
            parts = across_cores(
                lambda start: group_means(
                    self.covariate(name, slice(None), slice(start, start + width)), self.group.values()
                ),
                range(first, self.panel.column(name).shape[1], width),
            )
            for other, means in zip(self.group, zip(*parts, strict=True), strict=True):
                self._means[name, other] = Track(
                    np.pad(np.hstack(means), ((0, 0), (first, 0)), constant_values=np.nan), first
                )
        return self._means[name, by]


@dataclass
class Track:
    """A series × period matrix with its sums."""

    values: np.ndarray
    first: int = 0
    """No window of `sums` reaches back further."""

    @cached_property
    def sums(self) -> Sums:
        return Sums(self.values[:, self.first :], first=self.first)

    @cached_property
    def weekday_sums(self) -> Sums:
        return Sums(self.values, 7)


class View:
    """The rows of a range of series. An *anchor* is a distinct (series, origin): many steps share its features."""

    def __init__(self, shared: Shared, block: slice, rows: Rows) -> None:
        self.shared, self.block = shared, block
        self.panel, self.schema, self.options = shared.panel, shared.schema, shared.schema.options
        self.calendar = self.panel.calendar
        self.series = rows.series - block.start
        self.origin = rows.origin
        self.step = rows.step
        self.target = rows.target
        first = np.append(True, (np.diff(rows.series) != 0) | (np.diff(rows.origin) != 0))
        self.anchor = np.cumsum(first) - 1
        self.anchors = self.series[first], self.origin[first]
        self.sales = Track(self.panel.sales[block])
        self.window: int = self.options.scale_window or 1
        self._covariates: dict[str, Track] = {}

    def covariate(self, name: str) -> Track:
        if name not in self._covariates:
            self._covariates[name] = Track(self.shared.covariate(name, self.block), self.reach(self.calendar.year))
        return self._covariates[name]

    def reach(self, length: int) -> int:
        """The first period that a window of this length, or of the scale's, holds before any origin."""
        return max(0, int(self.origin.min()) - max(length, self.window))

    def distinct(self, group: np.ndarray) -> tuple["View", np.ndarray]:
        """One row for each group, origin and step, with the group as its series; and each row's place among them."""
        key = (group.astype(np.int64) * (self.panel.n_periods + 1) + self.origin) * (self.panel.horizon + 1) + self.step
        _, rows, place = np.unique(key, return_index=True, return_inverse=True)
        return View(self.shared, slice(0, None), Rows(group[rows], self.origin[rows], self.step[rows])), place

    def group(self, by: str) -> np.ndarray:
        """The group of each series in the block."""
        return self.shared.group[by][self.block]

    @cached_property
    def selling(self) -> Sums:
        """1 for a period with a sale, 0 for one without."""
        first = self.reach(2 * self.calendar.year)
        return Sums(np.minimum(np.ceil(self.sales.values[:, first:]), 1), first=first)

    @cached_property
    def anchor_scale(self) -> np.ndarray:
        """The recent mean, drawn towards the long one where it rests on few sales. NaN before the first sale."""
        sales, (series, origin) = self.sales.values, self.anchors
        recent = np.nan_to_num(self.sales.sums.mean(series, origin, self.window))
        long = smoothed(np.where(since_first_sale(sales), sales, np.nan), 2 * self.window)
        observed = self.selling.count(series, origin) - self.selling.count(series, np.maximum(origin - self.window, 0))
        sold = np.nan_to_num(self.selling.mean(series, origin, self.window)) * observed.astype(np.float32)
        doubt = _PRIOR_SALES * (1 - sold / self.window) / (sold + _PRIOR_SALES)
        ever = self.sales.sums.mean(series, origin, self.panel.n_periods)
        return np.maximum(recent + doubt * (long[series, origin] - recent), 0.02 * ever)

    @cached_property
    def scale(self) -> np.ndarray:
        return self.anchor_scale[self.anchor]

    @cached_property
    def changes(self) -> tuple[np.ndarray, np.ndarray]:
        """Per row, the mean absolute and the root mean square change between short seasons, over the scale."""
        lag = 7 if self.calendar.frequency == "daily" else 1
        length = 2 * self.calendar.year
        first = self.reach(length + lag)
        sales = self.sales.values[:, first:]
        changes = np.full(sales.shape, np.nan, dtype=np.float32)
        changes[:, lag:] = np.abs(sales[:, lag:] - sales[:, :-lag])
        absolute, squared = (Sums(values, first=first).mean(*self.anchors, length) for values in (changes, changes**2))
        return absolute[self.anchor] / self.scale, np.sqrt(squared)[self.anchor] / self.scale

    def latest_in_phase(self, season: int) -> np.ndarray:
        """Per row, the last observed period that lies a whole number of seasons before the target."""
        return self.target - season * ((self.step - 1) // season + 1)
