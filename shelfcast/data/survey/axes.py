"""Which column is the date, and which is the one to forecast."""

import polars as pl

from shelfcast.data.read import names, numbers
from shelfcast.data.read.date_text import looks_like_dates
from shelfcast.data.read.gather import filename_values
from shelfcast.data.read.ids import as_text
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.table import ROW, Table, spellings
from shelfcast.data.survey.proposal import Proposal
from shelfcast.runtime.errors import InputError

_SAMPLE = 5_000
_OTHER_DATES = {"ship", "shipped", "delivery", "due", "launch", "expiry", "birth", "export", "exported", "updated"}
_NOT_SALES = names.PRICE | names.COUNTS | {"stock", "inventory", "hand", "cost", "discount", "forecast", "plan"}
_NOT_SALES |= {"budget", "size", "pack", "weight", "margin", "promo", "ly", "last", "prev", "rank", "per", "year"}


def choose_date(table: Table, proposal: Proposal) -> None:
    merits = {name: merit for name in table.frame.columns if name != ROW and (merit := _as_date(table[name]))}
    if merits:
        best = max(merits, key=lambda name: merits[name])
        if looks_like_dates(pl.Series([best])).item():
            place = f"{table.sheets[0].name}, row {table.sheets[0].first_row - 1}"
            raise InputError(f"{place}: holds data where the header should be. Add a row of column names above it.")
        others = [name for name in merits if name != best]
        proposal.choose("date", best, "holds dates" + f"; so does {', '.join(others)}" * bool(others))
        return
    in_names = pl.Series(filename_values(table.sheets, is_date=True), dtype=pl.String)
    if len(in_names) > 1 and looks_like_dates(in_names).all():
        proposal.choose("date", "date", "no column holds dates, but the files' names do")
        proposal.choose("from_filename", "date", "one file per period")
        return
    _refuse(table, "dates, such as 2024-01-31", "date")


def choose_target(table: Table, marks: list[str], proposal: Proposal) -> str:
    if proposal.is_given("target"):
        return proposal.options.target
    reading = Reading(proposal.options)
    spare = [name for name in table.frame.columns if name not in (*proposal.taken(), *marks, ROW)]
    ranks = {name: rank for name in spare if (rank := _as_target(table[name], reading))}
    if not ranks:
        _refuse(table, "sales figures", "target")
    # Among columns whose names say nothing, the figures usually come last.
    best = max(ranks if max(ranks.values())[0] > 2 else reversed(ranks), key=lambda name: ranks[name])
    reason = {5: "its name says units sold", 4: "its name says sales", 3: "its name says money, and none says units"}
    others = [name for name in ranks if name != best and ranks[name][0] >= min(3, ranks[best][0])]
    guess = "the last column of figures, a guess" if others else "the only column that can be sales"
    proposal.choose("target", best, reason.get(ranks[best][0], guess) + f"; or else {', '.join(others)}" * bool(others))
    return best


def _sample(column: pl.Series) -> pl.Series:
    values = column.unique().drop_nulls()
    return spellings(as_text(values.gather_every(max(1, len(values) // _SAMPLE))))


def _as_date(column: pl.Series) -> tuple[bool, bool, bool, int] | None:
    words = names.words(column.name)
    is_named, is_spelled = bool(words & names.DATE), column.dtype in (pl.Date, pl.Datetime)
    if not is_spelled:
        text = _sample(column)
        dated = text.filter(looks_like_dates(text))
        if not len(dated) or (len(dated) < 0.5 * len(text) and not (is_named and len(text) < 6)):
            return None
        is_spelled = not dated.str.contains(r"^[\d\s]+([.,]\d+)?$").all()
        # An id or an amount can fall in the range of Excel's day numbers.
        if not (is_spelled or is_named):
            values = dated.cast(pl.Float64, strict=False).drop_nulls().sort()
            is_dense = len(values) > 4 and len(dated) >= len(text) - 2 and (values.diff() <= 31).mean() > 0.8  # type: ignore[operator]
            if not is_dense or words & (names.ITEM | names.STORE | names.ID | names.SALES | names.UNITS | names.MONEY):
                return None
    is_full = column.null_count() < 0.5 * len(column)
    return is_full and not words & _OTHER_DATES, is_spelled or is_named, is_named, column.n_unique()


def _as_target(column: pl.Series, reading: Reading) -> tuple[int, bool] | None:
    words = names.words(column.name)
    is_id = words & (names.ID | names.ITEM | names.STORE | names.DATE | names.LABEL)
    is_named = words & ((names.UNITS - {"unit"}) | names.SALES | names.MONEY)
    if column.dtype == pl.Categorical:
        text = _sample(column)
        text = text.filter(~numbers.is_empty(text, reading, lenient=True))
        if not len(text) or numbers.is_number(text).mean() < (0.3 if is_named else 0.7):  # type: ignore[operator]
            return None
    elif not column.dtype.is_numeric():
        return None
    if words & (names.ID - {"number", "num", "no"}) or (is_id and not is_named):
        return None
    if words & _NOT_SALES and not words & {"sold"}:
        rank = 4 if words & names.SALES and words & _NOT_SALES == {"count"} else 1
    elif words & names.UNITS and not words & (names.MONEY - {"total"}):
        rank = 5
    else:
        rank = 4 if words & names.SALES and not words & (names.MONEY - {"total"}) else 3 if is_named else 2
    return rank, bool(words & names.SALES) if rank != 2 else column.n_unique() > 2


def _refuse(table: Table, what: str, key: str) -> None:
    sheet = table.sheets[0]
    if table.frame.is_empty():
        raise InputError(f"{sheet.name}: is empty from row {sheet.first_row}. Export it again.")
    place = sheet.name if sheet.is_typed else f"{sheet.name}, row {sheet.first_row - 1}"
    listed = ", ".join(filter(None, sheet.header[:30]))
    raise InputError(f"{place}: no column holds {what}. The columns are: {listed}. Name it with --set data.{key}=NAME.")
