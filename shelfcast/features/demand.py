"""How a series sells: its size, noise and age, its zeros, and its stock-outs."""

import numpy as np

from shelfcast.features.sums import Sums, periods_since
from shelfcast.features.view import Column, Columns, View


def columns(view: View) -> Columns:
    sales, (series, origin), year = view.sales.values, view.anchors, view.calendar.year
    sold, selling = sales > 0, view.selling
    first_sale = sold.argmax(axis=1)[series]
    age = np.where(np.isnan(view.anchor_scale), np.nan, origin - first_sale)
    quiet = periods_since(sold)[series, origin - 1]
    share_selling = selling.mean(series, origin, np.clip(origin - first_sale, 1, year))
    yield Column("scale", "number", np.log(view.anchor_scale))
    yield Column("noise", "number", view.changes[0])
    yield Column("deviation", "number", view.changes[1])
    yield Column("age", "number", np.minimum(age, year))
    yield Column("since_sale", "number", quiet)
    yield Column("sales_missed", "number", quiet * share_selling)
    yield Column("zero_share", "number", 1 - selling.mean(series, origin, view.window))
    yield Column("zero_share_year", "number", 1 - share_selling)
    since_first = view.sales.sums.mean(series, origin, np.clip(origin - first_sale, 1, 2 * year))
    yield Column("mean_since_first_sale", "ratio", since_first / view.anchor_scale)
    size = view.sales.sums.mean(series, origin, 2 * year) / selling.mean(series, origin, 2 * year)
    yield Column("mean_sale", "number", size)
    yield Column("mean_sale_over_scale", "number", size / view.anchor_scale)
    yield Column("sales_in_year", "number", selling.mean(series, origin, year) * np.minimum(origin, year))
    yield Column("since_observed", "number", periods_since(~np.isnan(sales))[series, origin - 1])
    if view.schema.has_stock:
        stock = view.panel.out_of_stock
        out = np.zeros_like(sold) if stock is None else stock[view.block]
        first = view.reach(view.window)
        yield Column(
            "out_of_stock_share", "number", Sums(out[:, first:], first=first).mean(series, origin, view.window)
        )
