"""A stock ledger or a journal, in which sales stand among receipts, transfers and adjustments."""

import polars as pl

from shelfcast.data.read import names, numbers
from shelfcast.data.read.ids import tidy
from shelfcast.data.read.refunds import labels_saying
from shelfcast.data.read.row_filters import NEGATIVE
from shelfcast.data.read.table import Table, per_spelling
from shelfcast.data.survey import values
from shelfcast.data.survey.keys import is_named
from shelfcast.data.survey.proposal import Proposal

_MOST_KINDS = 15
# More rows show a balance in a file of many items, and slow `init`.
_BALANCE_ROWS = 50_000
_NO_KIND = ("item", "store", "person", "place", "date", "weekday", "planned", "payment", "label", "remark")


def choose_row_kinds(table: Table, spare: list[str], proposal: Proposal) -> None:
    """The running balance speaks first, then the labels, then the signs. A mere header only raises a doubt."""
    options = proposal.options
    if table.period_column or options.from_headers or options.only_rows:
        return
    quantity = numbers.rough(table[options.target])
    series = [name for name in (*options.keys, *spare) if is_named(name, "item") or is_named(name, "store")]
    series = [name for name in series if name in table]
    kinds = [kind for name in spare if (kind := _kinds(table, name, series)) is not None]
    leaves = _lowers_balance(table.frame, quantity, series, spare) if kinds else None
    # Far more comes in than customers ever return.
    is_signed = _is_mostly_negative(quantity) and quantity.clip(0).sum() > 0.2 * float(quantity.abs().sum())
    by_balance = [] if leaves is None else _outgoing(kinds, leaves)
    by_label = [(kind.name, sold) for kind in kinds if (sold := _labelled_sales(kind))]
    if readings := [*by_label, *by_balance, *(_outgoing(kinds, quantity < 0) if is_signed else [])]:
        name, sold = readings[0]
        kept = list(dict.fromkeys([*sold, *labels_saying(table[name], "refund")]))
        reason = "the other rows move stock" if by_label else "these rows take stock out, and the others bring it in"
        proposal.choose("only_rows", {name: kept}, reason)
        finer = [{column: [label]} for column, labels in readings for label in labels if len(labels) > 1]
        left = _labels(next(kind for kind in kinds if kind.name == name))
        wider = [{name: [*kept, label]} for label in left if label not in kept and not names.says(label, "movement")]
        question = "The file lists movements of stock. Which of them are sales, and not receipts or transfers?"
        proposal.doubt(question, "only_rows", [*finer[:4], *wider[: 0 if by_balance else 3], {}])
    elif is_signed:
        proposal.choose("only_rows", {options.target: [NEGATIVE]}, "these rows take stock out")
        proposal.doubt("Are the rows with a positive quantity receipts of stock, and no sales?", "only_rows", [{}])
    else:
        for kind in kinds:
            _doubt_kinds(kind.filter(quantity != 0), proposal)


def choose_sign(table: Table, proposal: Proposal) -> None:
    if _is_mostly_negative(numbers.rough(table[proposal.options.target])):
        proposal.choose("negative_sales", True, "most figures are negative, as stock that leaves is in a ledger")
        proposal.doubt("Are the negative figures the sales?", "negative_sales", [False])


def _is_mostly_negative(quantity: pl.Series) -> bool:
    return (quantity < 0).sum() > (quantity > 0).sum()


def _kinds(table: Table, name: str, series: list[str]) -> pl.Series | None:
    """A column's labels, if they are few and vary within a series."""
    column = table[name]
    is_no_kind = names.says(name, *_NO_KIND) and (names.says(name, "payment") or not names.says(name, "ledger"))
    if column.dtype != pl.Categorical or is_no_kind or not 1 < column.drop_nulls().n_unique() <= _MOST_KINDS:
        return None
    if column.null_count() > 0.1 * len(column) or any(values.is_fixed_by(column, table[key]) for key in series):
        return None
    if numbers.rough(column).count() > len(column) / 2 and not names.says(name, "kind", "ledger"):
        return None
    return per_spelling(column, lambda text: tidy(text).cast(pl.Categorical))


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
    # Invoice and Transfer are also two ways to pay.
    return sold if moved and not all(names.is_just(label, "receipt") for label in sold) else []


def _lowers_balance(frame: pl.DataFrame, quantity: pl.Series, series: list[str], spare: list[str]) -> pl.Series | None:
    """Whether each row lowers a balance by its quantity or raises it; null where it does neither."""
    head, size = frame.head(_BALANCE_ROWS), quantity.head(_BALANCE_ROWS).abs()
    for name in spare:
        if name in series or (balance := numbers.rough(head[name])).n_unique() < 5:
            continue
        # The newest row may come first.
        for step in (1, -1):
            change = pl.col(name) - pl.col(name).shift(step)
            changes = head.with_columns(balance).select(change.over(series) if series else change).to_series()
            fits = (((changes.abs() - size).abs() < 0.001 * size) & (size > 0)).fill_null(False)
            if fits.sum() >= max(10, 0.6 * changes.count()):
                return (changes < 0).set(~fits, None)
    return None


def _outgoing(kinds: list[pl.Series], leaves: pl.Series) -> list[tuple[str, list[str]]]:
    """Each column whose labels tell what leaves from what comes in, with those that leave. The plainest first."""
    readings = []
    for kind in sorted(kinds, key=lambda kind: kind.n_unique()):
        rows = pl.DataFrame({"label": kind.head(len(leaves)).cast(pl.String), "leaves": leaves}).drop_nulls()
        rows = rows.with_columns(usually=pl.col("leaves").mean().over("label") > 0.5)
        rarer = min(rows["leaves"].sum(), (~rows["leaves"]).sum())
        if (rows["leaves"] != rows["usually"]).sum() < 0.2 * float(rarer):
            readings.append((kind.name, _labels(rows.filter("usually")["label"])))
    return readings


def _doubt_kinds(kind: pl.Series, proposal: Proposal) -> None:
    """`kind` has only the rows with a quantity."""
    name, labels = kind.name, _labels(kind)
    undoing = {label for role in ("refund", "cancelled") for label in labels_saying(kind, role)}
    labels = [label for label in labels if label not in undoing]
    moved = [label for label in labels if names.says(label, "movement")]
    is_said = names.says(name, "kind") and names.says_only(name, "kind", "ledger", "receipt", "document", "id")
    is_said = (is_said and not names.says(name, "sale's date")) or names.says(name, "ledger")
    if len(labels) < 2 or not (is_said or len(moved) > 1):
        return
    question = f"'{name}' tells {len(labels)} kinds of row apart ({', '.join(labels)}). Are all of them sales?"
    proposal.doubt(question, "only_rows", [{name: [label, *sorted(undoing)]} for label in labels[:3]])
    if not undoing and len(labels) <= 3:
        proposal.doubt(f"Is one kind of row in '{name}' a refund?", "return_rows", [{name: [x]} for x in labels[1:]])
