"""A table that gives several measures, such as units and revenue, under each period or in rows of their own."""

import polars as pl

from shelfcast.data.read import names, numbers
from shelfcast.data.read.measures import measure_labels
from shelfcast.data.read.table import Sheet, Table, spellings
from shelfcast.data.survey.keys import is_item_or_store
from shelfcast.data.survey.proposal import Proposal
from shelfcast.data.survey.ranking import UNKNOWN, Ranking, rank


def choose_header_measure(sheet: Sheet, proposal: Proposal) -> None:
    """Under two header rows."""
    head = sheet.cells.head(200).select(sheet.column(n) for n in range(len(sheet.header))).collect()
    cells: dict[str, list[pl.Series]] = {}
    for column, measure in zip(head, sheet.measures, strict=False):
        if measure:
            cells.setdefault(measure, []).append(column.alias(measure))
    ranking = _rank_measures([numbers.rough(pl.concat(parts).cast(pl.Categorical)) for parts in cells.values()])
    proposal.choose("target", ranking.best, ranking.reason)
    proposal.doubt("Which of each period's figures are the sales to forecast?", "target", ranking.rivals)
    others = [name for name in cells if not names.candidates(proposal.options.target, [name])]
    proposal.left_out |= dict.fromkeys(others, "it is another figure for each period")


def choose_row_measure(table: Table, spare: list[str], proposal: Proposal) -> None:
    """Where a column says what each row measures, only one kind of row is sales."""
    if proposal.is_given("only_rows"):
        return
    frame = table.in_file_order().frame
    for name in spare:
        column = frame[name]
        if column.dtype != pl.Categorical or is_item_or_store(name) or column.n_unique() > 20:
            continue
        labels = sorted(label for label in spellings(column) if label.strip())
        parts = [numbers.rough(frame[proposal.options.target].filter(column == label)).alias(label) for label in labels]
        # Each measure is given for much the same series and periods, unlike a kind of receipt.
        if len(parts) < 2 or sorted(map(len, parts))[-2] < 0.5 * max(map(len, parts)):
            continue
        ranking = _rank_measures(parts)
        is_arithmetic = len(set(map(len, parts))) == 1 and len(parts) <= 4 and _scales_by_series(parts, ranking)
        if measure_labels(column) or is_arithmetic:
            proposal.choose("only_rows", {name: [ranking.best.strip()]}, f"the rows are measures; {ranking.reason}")
            others = [label for label in labels if label != ranking.best]
            rivals = ranking.rivals if measure_labels(column) else others
            proposal.doubt("Which rows hold the sales to forecast?", "only_rows", [{name: [one]} for one in rivals])
            is_sales = (column == ranking.best).fill_null(False)
            if any(frame[other].count() and not frame[other].filter(is_sales).count() for other in spare):
                proposal.choose("blank_keys", "fill_down", "a key is written only in its first measure's row")
            proposal.left_out |= {f"the rows of {label}": "they are another measure" for label in others}
            return


def _scales_by_series(parts: list[pl.Series], ranking: Ranking) -> bool:
    """One kind of row is another times a factor, and the factor differs between series as prices do."""
    figures = pl.DataFrame(parts)
    factors = ((figures[name] / figures[count]).round(2) for name, count in ranking.behind.items())
    return any(factor.filter(factor.is_finite()).n_unique() > 1 for factor in factors)


def _rank_measures(parts: list[pl.Series]) -> Ranking:
    length = min(map(len, parts))
    ranking = rank(pl.DataFrame([part.head(length) for part in parts]), [])
    return ranking if ranking.scores else Ranking({part.name: UNKNOWN for part in parts}, {})
