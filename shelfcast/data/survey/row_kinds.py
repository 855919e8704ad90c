"""A stock ledger or a journal, in which sales stand among receipts, transfers and adjustments."""

import polars as pl

from shelfcast.data.read import names, numbers
from shelfcast.data.read.ids import tidy
from shelfcast.data.read.refunds import labels_saying
from shelfcast.data.read.row_filters import NEGATIVE
from shelfcast.data.read.table import Table, per_spelling
from shelfcast.data.survey import values
from shelfcast.data.survey.keys import is_item_or_store
from shelfcast.data.survey.proposal import Proposal

_MOST_KINDS = 15
_KIND = ("kind", "ledger")
_NO_KIND = ("item", "store", "person", "place", "date", "weekday", "planned", "payment", "label", "remark")


def choose_row_kinds(table: Table, spare: list[str], proposal: Proposal) -> None:
    """The labels speak first, and then the signs. Any other kind of row is offered as a reading."""
    options = proposal.options
    if table.period_column or options.from_headers or options.only_rows:
        return
    quantity = numbers.rough(table[options.target])
    series = [name for name in dict.fromkeys([*options.keys, *spare]) if is_item_or_store(name)]
    cell = [name for name in (*series, options.date) if name in table]
    kinds = _kinds(table, spare, [name for name in series if name in table])
    # Far more comes in than customers ever return.
    is_signed = _is_mostly_negative(quantity) and quantity.clip(0).sum() > 0.2 * float(quantity.abs().sum())
    if readings := [(kind, sold) for kind in kinds if (sold := _labelled_sales(kind))]:
        kind, sold = readings[0]
        kept = list(dict.fromkeys([*sold, *labels_saying(table[kind.name], "refund")]))
        proposal.choose("only_rows", {kind.name: kept}, "the other rows move stock or money, and are no sales")
        finer = [[label] for label in sold if len(sold) > 1]
        wider = [[*kept, label] for label in _labels(kind) if label not in kept and not names.says(label, "movement")]
        others = [{kind.name: labels} for labels in (*finer, *wider)]
        proposal.doubt("Which kinds of row are sales, and not receipts or transfers?", "only_rows", [*others[:4], {}])
    elif is_signed:
        proposal.choose("only_rows", {options.target: [NEGATIVE]}, "these rows take stock out")
        others = [{kind.name: [label]} for kind in kinds[:1] for label in _labels(kind.filter(quantity < 0))]
        proposal.doubt("Is all that leaves the stock sold, and all else received?", "only_rows", [*others[:3], {}])
    elif kinds and (names.says(kinds[0].name, *_KIND) or table.frame.select(cell).n_unique() < table.frame.height):
        _doubt_kinds(kinds[0].filter(quantity != 0), proposal)


def choose_sign(table: Table, proposal: Proposal) -> None:
    if _is_mostly_negative(numbers.rough(table[proposal.options.target])):
        proposal.choose("negative_sales", True, "most figures are negative, as stock that leaves is in a ledger")
        proposal.doubt("Are the negative figures the sales?", "negative_sales", [False])


def _is_mostly_negative(quantity: pl.Series) -> bool:
    return (quantity < 0).sum() > (quantity > 0).sum()


def _kinds(table: Table, spare: list[str], series: list[str]) -> list[pl.Series]:
    """The columns whose labels are few and vary within a series. Those named like a kind come first."""
    kinds = []
    for name in sorted(spare, key=lambda name: not names.says(name, *_KIND)):
        column = table[name]
        is_no_kind = names.says(name, "payment") or (names.says(name, *_NO_KIND) and not names.says(name, "ledger"))
        if column.dtype != pl.Categorical or is_no_kind or not 1 < column.drop_nulls().n_unique() <= _MOST_KINDS:
            continue
        if column.null_count() > 0.1 * len(column) or any(values.is_fixed_by(column, table[key]) for key in series):
            continue
        if numbers.rough(column).count() <= len(column) / 2 or names.says(name, *_KIND):
            kinds.append(per_spelling(column, lambda text: tidy(text).cast(pl.Categorical)))
    return kinds


def _labels(kind: pl.Series) -> list[str]:
    """The commonest first."""
    counts = kind.drop_nulls().alias("label").value_counts().cast({"label": pl.String})
    return counts.sort("count", "label", descending=[True, False])["label"].to_list()


def _labelled_sales(kind: pl.Series) -> list[str]:
    """Only where other labels name movements that are no sales. On its own, Purchase may be the customer's."""
    labels = [label for label in _labels(kind) if not names.says(label, "refund", "cancelled")]
    moved = [label for label in labels if names.says(label, "movement") or names.is_just(label, "inward")]
    moved = [label for label in moved if not names.says(label, "sales")]
    others = [label for label in labels if label not in moved]
    sold = [label for label in others if names.says(label, "sales") or names.is_just(label, "outward")]
    # Beside a plain Sales, a Sales Order is not yet one.
    if any(names.is_just(label, "sales") for label in sold):
        sold = [label for label in sold if "order" not in names.words(label) and not names.says(label, "unsold")]
    # Invoice and Transfer are also two ways to pay.
    return sold if moved and not all(names.is_just(label, "receipt") for label in sold) else []


def _doubt_kinds(kind: pl.Series, proposal: Proposal) -> None:
    """`kind` has only the rows with a quantity."""
    undoing = {label for role in ("refund", "cancelled") for label in labels_saying(kind, role)}
    name = kind.name
    labels = [label for label in _labels(kind) if label not in undoing and not names.says(label, "unsold")]
    if len(labels) < 2:
        return
    question = f"'{name}' tells {len(labels)} kinds of row apart ({', '.join(labels)}). Are all of them sales?"
    proposal.doubt(question, "only_rows", [{name: [label, *sorted(undoing)]} for label in labels[:3]])
    if not undoing and len(labels) <= 3 and names.says(name, *_KIND):
        proposal.doubt(f"Is one kind of row in '{name}' a refund?", "return_rows", [{name: [x]} for x in labels[1:]])
