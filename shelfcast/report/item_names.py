"""Which attribute holds the items' names."""

from collections.abc import Mapping

import polars as pl

from shelfcast.data.read import names

_OTHERS = {"supplier", "vendor", "manufacturer"}


def name_attribute(attributes: Mapping[str, pl.Series]) -> str | None:
    """A text column such as `name` or `item_description`, and not `store_name` or `brand name`."""
    ranks = {
        name: ("name" in names.words(name), values.n_unique())
        for name, values in attributes.items()
        if values.dtype == pl.String
        and names.says(name, "label")
        and not (names.says(name, "store", "group", "place", "person") or names.words(name) & _OTHERS)
    }
    return max(ranks, key=ranks.__getitem__, default=None)
