"""Lines that undo a sale but carry a positive quantity, as marketplaces and tills write their refunds."""

from collections.abc import Iterable

import polars as pl

from shelfcast.data.read import names, numbers
from shelfcast.data.read.gather import collect
from shelfcast.data.read.ids import tidy
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.row_filters import NEGATIVE, has_any, is_labelled
from shelfcast.data.read.table import OURS, Sheet, spellings

# More rows find rarer refunds in a large file, and slow each reading of it.
_HEAD_ROWS = 20_000
_MOST_LABELS = 30


def find_refunds(frame: pl.DataFrame, target: str, spare: Iterable[str]) -> dict[str, list[str]]:
    """A value for `data.return_rows`, or none. The signs of the money speak first, and then the labels."""
    frame = frame.filter(numbers.rough(frame[target]) > 0)
    spare = [name for name in spare if not frame[name].dtype.is_temporal()]
    labelled = {name: labels for name in spare if (labels := labels_saying(frame[name], "refund"))}
    money = [name for name in spare if _is_takings(name)]
    for name in money:
        amounts = numbers.rough(frame[name])
        is_negative = (amounts < 0).fill_null(False)
        if not 0 < is_negative.sum() < (amounts > 0).sum():
            continue
        for column, labels in labelled.items():
            if frame.select(is_labelled(pl.col(column), labels)).to_series().filter(is_negative).all():
                return {column: labels}
        if not labelled:
            return {name: [NEGATIVE]}
    return dict(list(labelled.items())[:1])


def labels_saying(column: pl.Series, role: str) -> list[str]:
    """The values of a column of few labels that are, or start with, a word for this. Some rows must have another."""
    if column.dtype != pl.Categorical or names.says(column.name, "item", "store", "label", "remark"):
        return []
    labels = tidy(spellings(column)).drop_nulls().unique().sort().to_list()
    if len(labels) > _MOST_LABELS:
        return []
    chosen = [label for label in labels if _says(label, role)]
    return chosen if len(chosen) < len(labels) or column.null_count() > len(column) / 2 else []


def _says(label: str, role: str) -> bool:
    """`Refund` and `Sales return` do; `No return` and `Credit card` do not."""
    words = label.replace("_", " ").replace("-", " ").split()
    if names.is_just(label, role):
        return True
    others = [word for word in words if not names.says(word, role)]
    return len(others) < len(words) and all(names.says(word, "sales", "receipt", "item") for word in others)


def _is_takings(name: str) -> bool:
    is_money = names.says(name, "money", "sales", "price")
    return is_money and not names.says(name, "not sales", "counts", "units")


def warn_of_refunds(sheets: list[Sheet], reading: Reading) -> None:
    options, sheet = reading.options, sheets[0]
    target = names.candidates(options.target, sheet.header)
    if options.return_rows or not target:
        return
    taken = {n for name in (*options.keys, options.date, options.target) for n in names.candidates(name, sheet.header)}
    spare = {
        name: n
        for n, name in enumerate(sheet.header)
        if n not in taken and sheet.header.count(name) == 1 and not name.startswith(OURS)
        if name not in options.ignore and sheet.holds_plain_values(n)
    }
    if not spare:
        return
    columns = {name: sheet.column(n) for name, n in {**spare, options.target: target[0]}.items()}
    head = collect(sheet, sheet.cells.head(_HEAD_ROWS).select(**columns), narrow=True)
    if refunds := find_refunds(head, options.target, spare):
        alike = [other for other in sheets if all(names.candidates(name, other.header) for name in refunds)]
        count = sum(collect(other, other.cells.select(has_any(other, refunds).sum())).item() for other in alike)
        ((name, labels),) = refunds.items()
        quoted = ", ".join(f'"{label}"' for label in labels)
        message = (
            f"{count:,} rows look like refunds with a positive '{options.target}', and are added to sales. To subtract "
            f'them, set data.return_rows to {{"{name}": [{quoted}]}}. '
            "If they are sales, list that column in data.ignore."
        )
        reading.note("refunds_added", count, message)
