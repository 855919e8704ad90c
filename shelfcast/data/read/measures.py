"""A column that says what each row measures, such as Units or Revenue. Its rows are not series to be added up."""

import polars as pl

from shelfcast.data.read import names
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.table import Table, spellings

_MOST_MEASURES, _HEAD_ROWS = 20, 10_000
_KINDS = ("units", "sales", "money", "price", "counts", "not sales", "outcome")


def measure_labels(column: pl.Series) -> list[str]:
    """The labels of such a column; none for any other."""
    labels = spellings(column).sort().to_list() if column.dtype == pl.Categorical else []
    if len(labels) > _MOST_MEASURES:
        return []
    named = [label for label in labels if names.says(label, *_KINDS)]
    # Shop sales and Web sales are one measure, and so are a sale and its return.
    kinds = {tuple(names.says(label, kind) for kind in _KINDS) for label in named if not names.says(label, "refund")}
    has_sales = any(names.says(label, "units", "sales", "money", "outcome") for label in named)
    return labels if has_sales and len(kinds) > 1 and len(named) >= 0.6 * len(labels) else []


def warn_of_measures(table: Table, reading: Reading) -> None:
    for key in reading.options.keys:
        if not names.says(key, "item", "store") and (labels := measure_labels(table[key].head(_HEAD_ROWS))):
            example = max(labels, key=lambda label: (names.says(label, "units"), names.says(label, "sales")))
            message = (
                f"{len(labels)} measures in '{key}' ({', '.join(labels)}) are forecast and added up as series. "
                f'To forecast one, set data.only_rows to {{"{key}": "{example}"}}.'
            )
            reading.note("measures_as_series", len(labels), message)
