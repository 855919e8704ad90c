"""Lines that undo a sale but carry a positive quantity, as marketplaces and tills write their refunds."""

from collections.abc import Iterable

import polars as pl
from polars import selectors

from shelfcast.data.read import names, numbers
from shelfcast.data.read.columns import FLAGS
from shelfcast.data.read.gather import collect
from shelfcast.data.read.ids import tidy
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.row_filters import NEGATIVE, has_any, is_labelled
from shelfcast.data.read.table import OURS, Sheet, spellings
from shelfcast.data.read.vocabulary import VOCABULARY

# More rows show better what a sale looks like, and slow each reading of the file.
_HEAD_ROWS = 20_000
_MOST_LABELS = 30


def find_refunds(frame: pl.DataFrame, target: str, spare: Iterable[str]) -> dict[str, list[str]]:
    """A value for `data.return_rows`, or none. The signs of the money speak first, and then the labels."""
    frame = frame.filter(numbers.rough(frame[target]) > 0)
    spare = [name for name in spare if not frame[name].dtype.is_temporal()]
    labelled = {name: labels for name in spare if (labels := labels_saying(frame[name], "refund"))}
    money = [name for name in spare if _may_be_takings(name)]
    for name in money:
        amounts = numbers.rough(frame[name])
        is_negative = (amounts < 0).fill_null(False)
        if not 0 < is_negative.sum() < (amounts > 0).sum():
            continue
        if not _is_takings(name) and not _is_refunded_at_its_price(amounts, numbers.rough(frame[target])):
            continue
        for column, labels in labelled.items():
            if frame.select(is_labelled(pl.col(column), labels)).to_series().filter(is_negative).all():
                return {column: labels}
        if not labelled:
            return {name: [NEGATIVE]}
    return dict(list(labelled.items())[:1])


def labels_saying(column: pl.Series, role: str) -> list[str]:
    """The values of a column of few labels that are, or start with, a word for this. Some rows must have another."""
    if not _may_label_rows(column, role):
        return []
    labels = tidy(spellings(column)).drop_nulls().unique().sort().to_list()
    if len(labels) > _MOST_LABELS:
        return []
    if _is_flag_for(column.name, role) and all(label.lower() in FLAGS for label in labels):
        chosen = [label for label in labels if FLAGS[label.lower()]]
        return chosen if len(chosen) < len(labels) or column.has_nulls() else []
    chosen = [label for label in labels if _says(label, role)]
    return chosen if len(chosen) < len(labels) or column.null_count() > len(column) / 2 else []


def _may_label_rows(column: pl.Series, role: str = "refund") -> bool:
    is_text = column.dtype == pl.Categorical and not names.says(column.name, "item", "store", "label", "remark")
    return is_text or _is_flag_for(column.name, role)


def _is_flag_for(name: str, role: str) -> bool:
    """`is_return` marks a row. `returns` counts them."""
    return names.says(name, role) and names.says_only(name, role, "flag") and not names.is_just(name, "counts")


def _says(label: str, role: str) -> bool:
    """`Refund` and `Sales return` do; `No return` and `Credit card` do not."""
    words = label.replace("_", " ").replace("-", " ").split()
    if names.is_just(label, role):
        return True
    others = [word for word in words if not names.says(word, role)]
    return len(others) < len(words) and all(names.says(word, "sales", "receipt", "item") for word in others)


def _may_be_takings(name: str) -> bool:
    return _is_takings(name) or names.is_just(name, "outcome") or not names.says(name, *VOCABULARY)


def _is_takings(name: str) -> bool:
    is_money = names.says(name, "money", "sales", "price")
    return is_money and not names.says(name, "not sales", "counts", "units")


def _is_refunded_at_its_price(amounts: pl.Series, quantity: pl.Series) -> bool:
    """Whether the negative amounts are several units at a price that one unit sells for, whatever the header."""
    prices = (amounts / quantity).round(2)
    refunded = -prices.filter((prices < 0) & (quantity > 1))
    return len(refunded) >= 3 and refunded.is_in(prices.filter(quantity == 1).implode()).sum() >= 0.9 * len(refunded)


def _rows_to_judge(cells: pl.LazyFrame, sheet: Sheet, target: str, spare: list[str]) -> pl.DataFrame:
    """The first rows, and from all the others some that have a refund's label or a negative amount.

    One streamed pass over the few columns that could show it settles most files.
    """
    head = collect(sheet, cells.head(_HEAD_ROWS), narrow=True)
    if head.height < _HEAD_ROWS:
        return head
    labels = [name for name in spare if _may_label_rows(head[name]) and head[name].n_unique() <= _MOST_LABELS]
    money = [name for name in spare if _may_be_takings(name) and numbers.rough(head[name]).count()]
    negative = {
        name: pl.col(name) < 0 if head[name].dtype.is_numeric() else pl.col(name).cast(pl.String).str.contains("[(−–-]")
        for name in money
    }
    labels = [name for name in labels if name not in negative or _is_flag_for(name, "refund")]
    summary = [pl.col(name).unique().head(_MOST_LABELS + 2).implode() for name in labels]
    summary += [rows.any().alias(OURS + name) for name, rows in negative.items()]
    if not summary:
        return head
    seen = collect(sheet, cells.select(summary))
    marked = {
        name: labels_saying(seen[name][0].alias(name).cast(pl.String).cast(pl.Categorical), "refund") for name in labels
    }
    suspects = [is_labelled(pl.col(name), values) for name, values in marked.items() if values]
    suspects += [rows for name, rows in negative.items() if seen[OURS + name].item()]
    is_positive = ~is_labelled(pl.col(target), [NEGATIVE])
    later = [cells.filter(rows).filter(is_positive).head(_HEAD_ROWS // 20) for rows in suspects]
    return pl.concat([head, *(collect(sheet, rows, narrow=True) for rows in later)])


def warn_of_refunds(sheets: list[Sheet], reading: Reading) -> None:
    options, sheet = reading.options, sheets[0]
    if options.return_rows or options.negative_sales or not names.candidates(options.target, sheet.header):
        return
    taken = {n for name in (*options.keys, options.date, options.target) for n in names.candidates(name, sheet.header)}
    spare = [
        name
        for n, name in enumerate(sheet.header)
        if n not in taken and sheet.header.count(name) == 1 and not name.startswith(OURS)
        if name not in options.ignore and sheet.holds_plain_values(n)
    ]
    if not spare:
        return
    parts = [_named(other, [*spare, options.target]) for other in sheets]
    if len({tuple(part.collect_schema().items()) for part in parts}) > 1:
        parts = [part.cast(pl.String) for part in parts]
    cells = pl.concat(parts, how="diagonal")
    spare = [name for name in spare if name in cells.collect_schema()]
    if options.target not in cells.collect_schema():
        return
    if refunds := find_refunds(_rows_to_judge(cells, sheet, options.target, spare), options.target, spare):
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


def _named(sheet: Sheet, wanted: list[str]) -> pl.LazyFrame:
    positions = {name: n for name in wanted for n in names.candidates(name, sheet.header)[:1]}
    columns = [sheet.column(n).alias(name) for name, n in positions.items() if sheet.holds_plain_values(n)]
    return sheet.cells.select(columns).drop(selectors.temporal())
