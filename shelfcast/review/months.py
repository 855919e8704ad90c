"""Units and revenue by calendar month: sold, and then forecast."""

import numpy as np
import polars as pl

from shelfcast.data.calendar import Calendar
from shelfcast.data.money import prices
from shelfcast.data.panel import Panel
from shelfcast.demand.corrections import corrected
from shelfcast.review.groups import summed


def monthly_sums(panel: Panel, forecast: np.ndarray, groups: pl.Series) -> pl.DataFrame:
    """`forecast` is the published one, series × step."""
    stated = corrected(panel).sales
    sold = np.nan_to_num(np.where(np.isnan(stated), panel.sales, stated))
    units = np.hstack([sold, np.nan_to_num(forecast)], dtype=np.float64)
    months, shares, _ = month_shares(panel.calendar, units.shape[1])
    names = groups.unique().sort()
    by_period = summed(groups, units)
    sums = {
        "units": by_period @ shares,
        "revenue": summed(groups, units * prices(panel)) @ shares,
        "forecast": by_period[:, panel.n_periods :] @ shares[panel.n_periods :],
    }
    return pl.DataFrame(
        {
            "group": names.gather(np.repeat(np.arange(len(names)), len(months))),
            "month": np.tile(months, len(names)),
            **{name: values.ravel() for name, values in sums.items()},
        }
    )


def month_shares(calendar: Calendar, periods: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The months' first days; period × month, the share of its days there; and the covered share of each month.

    A month of whole weeks goes whole to the month that holds its middle.
    """
    edges = calendar.first_days(np.arange(periods + 1))
    lengths = np.diff(edges).astype(np.int64)
    if calendar.frequency == "monthly":
        months = (edges[:-1] + lengths // 2).astype("datetime64[M]").astype("datetime64[D]")
        return months, np.eye(periods), np.ones(periods)
    months, month = np.unique(np.arange(edges[0], edges[-1]).astype("datetime64[M]"), return_inverse=True)
    days = np.zeros((periods, len(months)))
    np.add.at(days, (np.repeat(np.arange(periods), lengths), month), 1)
    first, following = (start.astype("datetime64[D]") for start in (months, months + 1))
    return first, days / lengths[:, None], days.sum(axis=0) / (following - first).astype(np.int64)


def with_last_year(table: pl.DataFrame, calendar: Calendar, periods: int) -> pl.DataFrame:
    """Also adds `covered`. Only a month that was sold in full serves as last year's."""
    months, _, covered = month_shares(calendar, periods)
    table = table.join(pl.DataFrame({"month": months, "covered": covered}), "month", maintain_order="left")
    is_sold = (pl.col("covered") == 1) & (pl.col("forecast").sum().over("month") == 0)
    earlier = table.filter(is_sold).select(
        "group", pl.col("month").dt.offset_by("1y"), pl.col("units", "revenue").name.suffix("_last_year")
    )
    return table.join(earlier, ["group", "month"], "left", maintain_order="left")
