"""The same period in earlier years, its neighbours, and growth since."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shelfcast.features.sums import at
from shelfcast.features.view import Column, Columns, Track, View

_OLDER_YEAR_WEIGHT = 0.7


@dataclass
class Yearly:
    """Year-on-year readings of one track: a series' own sales, or its group's index."""

    view: View
    track: Track
    series: np.ndarray
    """For each row, its row of the track."""

    def __post_init__(self) -> None:
        view = self.view
        self.year, self.short = view.calendar.year, max(2, view.calendar.periods_in(28))
        self.backs = [round(view.calendar.per_year * (years + 1)) for years in range(len(view.shared.by_event))]

    @cached_property
    def levels(self) -> list[np.ndarray]:
        """Each earlier year is measured against the twelve months that hold it."""
        ends, sums = [self.view.origin - back for back in [0, *self.backs[:-1]]], self.track.sums
        return [sums.mean(self.series, end, self.year, self.year // 2 if k else 1) for k, end in enumerate(ends)]

    @cached_property
    def trust(self) -> list[np.ndarray]:
        """A year in which the series hardly sold says little about its season."""
        shares = (np.fmax(np.minimum(level / self.levels[0], 1), 0) for level in self.levels)
        return [_OLDER_YEAR_WEIGHT**k * share for k, share in enumerate(shares)]

    def value(self, period: np.ndarray) -> np.ndarray:
        return at(self.track.values, self.series, period, self.view.origin)

    def around(self, period: np.ndarray, reach: int) -> np.ndarray:
        end = np.minimum(period + reach + 1, self.view.origin)
        return self.track.sums.mean(self.series, end, np.maximum(end - period + reach, 0))

    def on_event(self) -> list[np.ndarray]:
        return [self.value(earlier[self.view.target]) for earlier in self.view.shared.by_event]

    def on_date(self) -> list[np.ndarray]:
        values = []
        for earlier in self.view.shared.by_date:
            whole = np.floor(earlier).astype(np.int32)
            period, share = whole[self.view.target], (earlier - whole).astype(np.float32)[self.view.target]
            value = self.value(period)
            values.append(np.where(share > 0, value + share * (self.value(period + 1) - value), value))
        return values

    def near(self, reach: int) -> list[np.ndarray]:
        return [self.around(earlier[self.view.target], reach) for earlier in self.view.shared.by_event]

    def at_origin(self, length: int) -> list[np.ndarray]:
        return [self.track.sums.mean(self.series, self.view.origin - back, length) for back in self.backs]

    def typical(self, readings: list[np.ndarray]) -> np.ndarray:
        """Readings of earlier years, each moved to the level of the last twelve months, and averaged."""
        total, weight = np.zeros((2, len(self.series)), dtype=np.float32)
        for reading, level, trust in zip(readings, self.levels, self.trust, strict=True):
            usable = np.isfinite(reading) & (trust > 0)
            total += np.where(usable, trust * reading / level, 0)
            weight += trust * usable
        return self.levels[0] * total / weight

    def growth(self, length: int) -> np.ndarray:
        """The latest periods over what is typical for that time of year."""
        return self.track.sums.mean(self.series, self.view.origin, length) / self.typical(self.at_origin(length))


def columns(view: View) -> Columns:
    own = Yearly(view, view.sales, view.series)
    daily, scale = view.calendar.frequency == "daily", view.scale
    on_event = own.on_event()
    yield Column("value", "ratio", on_event[0] / scale)
    if not daily:
        same = view.shared.by_event[0][view.target]
        yield Column("before", "ratio", own.value(same - 1) / scale)
        yield Column("after", "ratio", own.value(same + 1) / scale)
    yield Column("typical", "ratio", own.typical(on_event) / scale)
    if view.calendar.frequency == "weekly":
        yield Column("typical_on_date", "ratio", own.typical(own.on_date()) / scale)
    for reach in (3, 14) if daily else (1, 3):
        yield Column(f"typical_within_{reach}", "ratio", own.typical(own.near(reach)) / scale)
    for length in sorted({1 + 6 * daily, own.short, view.window // 2, view.window} - {0}):
        yield Column(f"growth_{length}", "ratio", own.growth(length))
    yield Column("yearly_growth", "ratio", own.levels[0] / own.at_origin(own.year)[0])
