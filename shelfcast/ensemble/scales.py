"""What is known about each series at an origin, for scaling errors and sizing intervals."""

from dataclasses import dataclass, fields

import numpy as np

from shelfcast.data.panel import Panel, since_first_sale
from shelfcast.features.sums import Sums
from shelfcast.runtime.threads import by_rows


@dataclass
class SeriesScales:
    """Each is origin × series, from the last two years since the first sale. NaN where undefined."""

    rmse: np.ndarray
    """Of the last-value forecast."""
    mae: np.ndarray
    """Of the value one short season earlier."""
    long_level: np.ndarray
    level: np.ndarray
    """Of the last quarter."""
    zero_share: np.ndarray
    age: np.ndarray
    """Observed periods."""

    def __getitem__(self, origins: slice | np.ndarray | tuple) -> "SeriesScales":
        return SeriesScales(*(getattr(self, field.name)[origins] for field in fields(self)))

    @classmethod
    def joined(cls, parts: list["SeriesScales"]) -> "SeriesScales":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


def naive_lag(panel: Panel) -> int:
    """The lag of the naive forecast that scales absolute errors. Few weekly series are long enough for 52."""
    return 1 if panel.calendar.frequency == "weekly" else panel.calendar.season


def scales_at(panel: Panel, origins: list[int]) -> SeriesScales:
    lag = naive_lag(panel)
    long = 2 * panel.calendar.year
    recent = max(6, panel.calendar.periods_in(91))
    first = max(0, min(origins) - long - lag)
    measures = np.empty((6, len(origins), panel.n_series), dtype=np.float32)

    def measure(rows: slice) -> None:
        block = panel.sales[rows]
        launched = since_first_sale(block)[:, first:]
        sales = np.where(launched, block[:, first:], np.float32(np.nan))
        series, end = (axis.ravel() for axis in np.meshgrid(np.arange(len(sales)), np.array(origins) - first))
        values = Sums(sales)
        columns = (
            np.sqrt(Sums(_change(sales, 1) ** 2).mean(series, end, long)),
            Sums(np.abs(_change(sales, lag))).mean(series, end, long),
            values.mean(series, end, long),
            values.mean(series, end, recent),
            Sums(np.where(np.isnan(sales), sales, sales == 0)).mean(series, end, 2 * recent),
            values.count(series, end) - values.count(series, np.maximum(end - long, 0)),
        )
        measures[:, :, rows] = np.reshape(columns, (6, len(origins), -1))

    by_rows(measure, panel.sales[:, first:])
    return SeriesScales(*measures)


def _change(sales: np.ndarray, lag: int) -> np.ndarray:
    change = np.full_like(sales, np.nan)
    change[:, lag:] = sales[:, lag:] - sales[:, :-lag]
    return change
