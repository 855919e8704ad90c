"""The report's row for each series."""

from datetime import date

import numpy as np
import polars as pl

from shelfcast.data.kinds import classify, recent_value
from shelfcast.data.panel import Panel
from shelfcast.report.collect.subject import Subject
from shelfcast.report.contents import ATTRIBUTE, KEY, MARK

Columns = dict[str, np.ndarray]
Span = tuple[date, date] | None
_YEARS = {"daily": 1, "weekly": 3, "monthly": 5, "quarterly": 10}
_NEW_FOR_DAYS = 28
_PRICE_CUT = 0.95
_MOST_MARKS = 6


def describe_series(subject: Subject, known_before: np.ndarray | None) -> pl.DataFrame:
    panel, forecast, quantiles = subject.panel, subject.series.forecast, subject.series.quantiles
    length = subject.history(_YEARS[panel.calendar.frequency])
    failures: list[str | None] = [None] * panel.n_series
    for name, member in subject.latest.items():
        for series, reason in member.failed.items():
            failures[series] = "; ".join(filter(None, [failures[series], f"{name}: {reason}"]))
    young = min(panel.calendar.periods_in(_NEW_FOR_DAYS), panel.n_periods - 1)
    new = ~(panel.sales[:, : panel.n_periods - young] >= 0).any(axis=1)
    numbers = {
        "kind": classify(panel),
        "new": new if known_before is None else new | ~known_before,
        "value": recent_value(panel, panel.horizon),
        "ahead": forecast.sum(axis=1, dtype=np.float64),
        "history": panel.sales[:, -length:],
        "forecast": forecast,
        **({"low": quantiles[..., 0], "high": quantiles[..., -1]} if quantiles.shape[2] > 1 else {}),
        **{MARK + name: np.packbits(on, axis=1) for name, on in _marks(subject, panel.n_periods - length).items()},
    }
    return pl.DataFrame(
        [
            pl.Series("id", panel.ids),
            *(column.alias(KEY + column.name) for column in panel.keys.get_columns()),
            *(column.alias(ATTRIBUTE + column.name) for column in panel.attributes.get_columns()),
            pl.Series("method", subject.method.tolist(), dtype=pl.String),
            pl.Series("failures", failures, dtype=pl.String),
            *as_series(numbers),
            *_demand(subject, length),
        ]
    )


def _demand(subject: Subject, length: int) -> list[pl.Series]:
    """Only where it differs from the sales, which is seldom. Known closures have a mark of their own."""
    if subject.demand is None:
        return []
    panel = subject.panel.since(subject.panel.n_periods - length)
    sales, demand = panel.sales, subject.demand[:, -length:]
    differs = (sales != demand) & ~(np.isnan(sales) & np.isnan(demand)) & ~subject.closures.closed(panel)[:, :length]
    row, period = np.nonzero(differs)
    cells = pl.DataFrame(
        {"row": row, "demand_at": period.astype(np.int32), "demand": demand[differs].astype(np.float32)}
    )
    lists = pl.DataFrame({"row": np.arange(len(sales))}).join(
        cells.group_by("row").all(), "row", "left", maintain_order="left"
    )
    return lists.drop("row").select(pl.all().fill_null([])).get_columns()


def as_series(columns: Columns) -> list[pl.Series]:
    """A matrix becomes a column of arrays. A lone NaN becomes null."""
    return [
        pl.Series(name, np.ascontiguousarray(values), nan_to_null=values.ndim == 1) for name, values in columns.items()
    ]


def misses(panel: Panel, earlier: np.ndarray) -> tuple[Columns, Span]:
    """Forecast and sales over the latest week that has both, or the latest period if that is longer."""
    sales = panel.sales[:, -earlier.shape[1] :]
    (forecast, sold), span = _shared_sums(
        panel, panel.n_periods - earlier.shape[1], earlier, sales, panel.calendar.periods_in(7)
    )
    return {"miss_forecast": forecast, "miss_sales": sold}, span


def changes(subject: Subject, previous: np.ndarray | None) -> tuple[Columns, Span]:
    """The last run's forecast and this one's, over the periods that both cover."""
    forecast = subject.series.forecast
    previous = np.full_like(forecast, np.nan) if previous is None else previous
    (before, now), span = _shared_sums(subject.panel, subject.origin, previous, forecast, forecast.shape[1])
    return {"change_before": before, "change_now": now}, span


def _shared_sums(
    panel: Panel, start: int, first: np.ndarray, second: np.ndarray, most: int
) -> tuple[list[np.ndarray], Span]:
    both = ~np.isnan(first + second)
    periods = np.flatnonzero(both.any(axis=0))[-most:]
    periods = np.split(periods, np.flatnonzero(np.diff(periods) > 1) + 1)[-1]  # The span that is named has no gap.
    both = both[:, periods]
    sums = [
        np.where(both.any(axis=1), values[:, periods].sum(axis=1, where=both, dtype=np.float64), np.nan)
        for values in (first, second)
    ]
    dates = panel.calendar.dates(start + periods).tolist()
    return sums, (dates[0], dates[-1]) if dates else None


def _marks(subject: Subject, first: int) -> Columns:
    """Series × period from `first` to the end of the horizon: when each thing that explains sales was on."""
    panel, marks = subject.panel.since(first), {}
    # A column that closes the store at zero is on nearly always, and `Closed` says it better.
    opening = {name for name, value in subject.closures.values if value == 0}
    for name, values in panel.known.items():
        if name == panel.price:
            usual = np.sort(values[:, :: max(1, values.shape[1] // 40)], axis=1)
            middle = usual[np.arange(len(usual)), (~np.isnan(usual)).sum(axis=1) // 2]
            marks["Price cut"] = values < _PRICE_CUT * middle[:, None]
        elif name not in opening and len(marks) < _MOST_MARKS:
            distinct, counts = np.unique(values[:: max(1, len(values) // 200)], return_counts=True)
            rest = distinct[counts.argmax()] if name in panel.labels else 0
            if counts[distinct == rest].sum() >= counts.sum() / 4:
                marks[name] = (values != rest) & ~np.isnan(values)
    if subject.closures.describe():
        marks["Closed"] = subject.closures.closed(panel)
    if panel.out_of_stock is not None:
        marks["Out of stock"] = np.pad(panel.out_of_stock, ((0, 0), (0, panel.horizon)))
    return marks
