"""Which column, or columns, say when a sale was made."""

from dataclasses import replace

import polars as pl

from shelfcast.data.read import names, numbers, period_labels
from shelfcast.data.read.date_text import is_month_name, looks_like_dates
from shelfcast.data.read.dates import read_dates
from shelfcast.data.read.gather import filename_values
from shelfcast.data.read.ids import as_text, tidy
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.reshape import part_kind
from shelfcast.data.read.sales import is_undated
from shelfcast.data.read.table import OURS, Table, per_spelling, spellings
from shelfcast.data.survey import values
from shelfcast.data.survey.proposal import Proposal
from shelfcast.runtime.errors import InputError

_SPELLINGS = 5_000
# A date that lies further before the others is a launch or a birthday, and not the order's.
_LONGEST_LEAD = 60
_NO_PERIOD = ("weekday", "year", "units", "sales", "money", "time of day", "item", "store", "person", "receipt")
_LARGEST = {"quarter": 4, "month": 12, "period": 13, "week": 54, "day": 31}


def choose_date(table: Table, proposal: Proposal) -> None:
    frame = values.sample(table.frame)
    frame = frame.select(name for name in frame.columns if not name.startswith(OURS))
    dated = [column.name for column in frame if holds_dates(column)]
    parts = _parts(frame)
    if parts and all(names.says(name, "other date") or name in parts for name in dated):
        proposal.choose("date", "date", f"{' and '.join(parts)} together make the date")
        proposal.choose("date_parts", parts, "")
    elif dated:
        _choose_among(replace(table, frame=frame), dated, proposal)
    elif year_columns(frame) and sum(map(is_month_name, frame.columns)) >= 6:
        proposal.choose("date", "date", "a row for each year, and a column for each month")
        proposal.choose("date_parts", [year_columns(frame)[0], "month"], "")
        proposal.choose("from_headers", "month", "the columns are headed by months")
        others = [name for name in frame.columns if not is_month_name(name) and name != year_columns(frame)[0]]
        labels = [name for name in others if numbers.rough(frame[name]).count() < frame[name].count()]
        proposal.choose("keys", labels, "the labels beside the months")
        proposal.choose("ignore", [name for name in others if name not in labels], "they are no months")
        proposal.choose("target", "sales", "the figures under the months")
    elif (
        len(table.sheets) > 1
        and looks_like_dates(pl.Series(filename_values(table.sheets, True), dtype=pl.String)).all()
    ):
        proposal.choose("date", "date", "no column holds dates, but the files' names do")
        proposal.choose("from_filename", "date", "one file per period")
    elif numbered := [column.name for column in frame if _numbers_periods(column)]:
        proposal.choose("date", max(numbered, key=lambda name: frame[name].n_unique()), "numbers the periods")
    elif parts := _parts_by_values(frame):
        proposal.choose("date", "date", f"{parts[0]} holds years, and {parts[1]} counts through each of them")
        proposal.choose("date_parts", parts, "")
    elif years := [name for name in year_columns(frame) if names.says(name, "year")]:
        raise InputError(
            f"{table.name}: has only '{years[0]}', and years cannot be forecast. Export quarters or finer."
        )
    else:
        raise no_such_column(table, "dates, such as 2024-01-31", "date")


def no_such_column(table: Table, what: str, key: str) -> InputError:
    sheet = table.sheets[0]
    if table.frame.is_empty():
        return InputError(f"{sheet.name}: is empty from row {sheet.first_row}. Export it again.")
    place = sheet.name if sheet.is_typed else f"{sheet.name}, row {sheet.first_row - 1}"
    listed = ", ".join(filter(None, sheet.header[:30]))
    advice = (
        "A report that sums up one period has no history to forecast from: export it with a row or a column for each "
        "day, week or month, or give a folder with a file for each, named like sales_2024-01.xlsx. If a column does "
        "hold the dates, name it in data.date, or its parts as in [Year, Month]."
    )
    if key == "target":
        advice = (
            "If this is a list of customers or products, export the sales instead. Otherwise name the column in "
            "data.target, or set data.count_rows to true if each row is one unit."
        )
    return InputError(f"{place}: no column holds {what}. The columns are: {listed}. {advice}")


def _spellings(column: pl.Series) -> pl.Series:
    distinct = column.filter(~is_undated(column)).unique().sort()
    return tidy(spellings(as_text(distinct.gather_every(max(1, len(distinct) // _SPELLINGS))))).drop_nulls()


def holds_dates(column: pl.Series) -> bool:
    if column.dtype in (pl.Date, pl.Datetime):
        return column.count() > 0
    text = _spellings(column)
    is_named = names.says(column.name, "date")
    in_years = text.str.contains(r"(?i)(19|20)\d\d|^fy") & pl.Series(
        map(period_labels.is_label, text), dtype=pl.Boolean
    )
    dated = text.filter(looks_like_dates(text) | in_years)
    if not len(dated) or (len(dated) < 0.5 * len(text) and not (is_named and len(text) < 6)):
        return False
    if is_named or not dated.str.contains(r"^[\d\s]+([.,]\d+)?$").all():
        return not (names.says(column.name, "item", "store", "receipt") and names.says(column.name, "id")) or is_named
    # An id or an amount can fall in the range of Excel's day numbers.
    serials = dated.cast(pl.Float64, strict=False).drop_nulls().sort()
    is_dense = (
        len(serials) > 4 and len(dated) >= len(text) - 2 and (serials.diff() <= 31).sum() > 0.8 * len(serials) - 1
    )
    return is_dense and not names.says(
        column.name, "item", "store", "id", "sales", "units", "money", "receipt", "row number"
    )


def _choose_among(table: Table, dated: list[str], proposal: Proposal) -> None:
    """The day of the sale is on every row, differs from row to row, and comes before payment and delivery."""
    if any(names.says(name, "date") for name in dated):
        # Order Q101 is not the first quarter of 2001.
        dated = [name for name in dated if names.says(name, "date") or not names.is_receipt_number(name)]
    days = {name: _days(table, name, proposal) for name in dated} if len(dated) > 1 else {}
    most = max((column.n_unique() for column in days.values()), default=0)
    fullest = max((column.count() for column in days.values()), default=0)

    def standing(name: str) -> tuple[bool, ...]:
        is_full = days[name].count() >= 0.995 * fullest
        is_fine = days[name].n_unique() >= 0.4 * most
        is_other = names.says(name, "other date", "person") and not names.says(name, "sale's date")
        return days[name].count() > fullest / 2, not is_other, is_fine, is_full, not names.says(name, "other date")

    def merit(name: str) -> tuple[bool, int, int, bool, int]:
        leads = [(days[other] - days[name]).mean() for other in rivals if other != name]
        before = sum(isinstance(lead, float) and 0 < lead < _LONGEST_LEAD for lead in leads)
        return (
            names.says(name, "sale's date"),
            days[name].count(),
            before,
            names.says(name, "date"),
            table[name].n_unique(),
        )

    rivals = [name for name in dated if not days or standing(name) == max(map(standing, dated))]
    best = max(rivals, key=merit) if days else dated[0]
    if looks_like_dates(pl.Series([best])).item():
        place = f"{table.sheets[0].name}, row {table.sheets[0].first_row - 1}"
        raise InputError(f"{place}: holds data where the header should be. Add a row of column names above it.")
    others = ", ".join(name for name in dated if name != best)
    proposal.choose("date", best, f"likelier the day of the sale than {others}" if others else "holds dates")
    differing = [name for name in rivals if name != best and (days[name] != days[best]).any()]
    proposal.doubt("Which column is the day of the sale?", "date", differing)


def _days(table: Table, name: str, proposal: Proposal) -> pl.Series:
    """As numbers. A column that cannot be read counts as empty."""
    column = table[name]
    if column.dtype == pl.Categorical:
        column = per_spelling(column, lambda text: text.set(~looks_like_dates(text), None).cast(pl.Categorical))
    for order in (proposal.options.date_order, "dmy", "mdy"):
        reading = Reading(proposal.options.model_copy(update={"date_order": order}))
        try:
            return read_dates(table.with_columns(column), name, reading)[0].cast(pl.Int32)
        except InputError:
            continue
    return pl.Series(name, dtype=pl.Int32).clear(len(column))


def year_columns(frame: pl.DataFrame) -> list[str]:
    def holds_years(column: pl.Series) -> bool:
        text = _spellings(column)
        pattern = r"(?i)^(fy ?)?(19|20)?\d\d$" if part_kind(column.name) == "year" else r"(?i)^(fy ?)?(199|20[0-4])\d$"
        return len(text) > 0 and text.str.contains(pattern).sum() >= max(1, len(text) - 2, 0.5 * len(text))

    years = [column.name for column in frame if holds_years(column)]
    named = [name for name in years if part_kind(name) == "year"]
    return sorted(named, key=len) or [name for name in years if not names.says(name, "id", "store", "item")]


def _parts(frame: pl.DataFrame) -> list[str]:
    """A year, and the finest part of it that the file gives."""
    kinds: dict[str, str] = {}
    for column in frame:
        kind = part_kind(column.name) or ("day" if names.is_just(column.name, "date") else None)
        if kind not in _LARGEST or names.says(column.name, "units", "sales", "money"):
            continue
        text = _spellings(column)
        number = text.str.extract(r"^\D{0,8}(\d\d?)$").cast(pl.Int32)
        fitting = (number <= _LARGEST[kind]).sum() + (sum(map(is_month_name, text)) if kind == "month" else 0)
        # A week of the month, or a day of the week, does not run through the year.
        is_short = kind in ("week", "day") and (number <= 7).all() and ({"month", "period"} & kinds.keys())
        if fitting > 0.6 * len(text) and not is_short:
            kinds.setdefault(kind, column.name)
    for wanted in (["month", "day"], ["week"], ["month"], ["period"], ["quarter"]):
        if set(wanted) <= kinds.keys() and (years := year_columns(frame)):
            is_fiscal = names.says(kinds[wanted[0]], "fiscal")
            year = max(years, key=lambda name: names.says(name, "fiscal") == is_fiscal)
            return [year, *(kinds[kind] for kind in wanted)]
    return []


def _parts_by_values(frame: pl.DataFrame) -> list[str]:
    """Beside a year, numbers that run to 12 or 52 without a gap and then start again."""
    for year in year_columns(frame):
        place = frame.columns.index(year)
        for name in frame.columns[max(0, place - 1) : place + 2]:
            if name == year or names.says(name, *_NO_PERIOD):
                continue
            pairs = pl.DataFrame({"year": numbers.rough(frame[year]), "n": numbers.rough(frame[name])}).drop_nulls()
            n = pl.col("n")
            runs = pairs.group_by("year").agg(first=n.min(), last=n.max(), size=n.n_unique()).sort("year")
            is_unbroken = (runs["last"] - runs["first"] + 1 == runs["size"]).all() and (runs["last"] <= 53).all()
            starts_again = (runs["first"][1:] == 1).all() and runs["last"][:-1].is_in([12.0, 52.0, 53.0]).all()
            if runs.height > 1 and is_unbroken and starts_again:
                return [year, name]
    return []


def _numbers_periods(column: pl.Series) -> bool:
    text = _spellings(column)
    if len(text) <= 7 or names.says(column.name, *_NO_PERIOD):
        return False
    is_named = names.says(column.name, "date") or part_kind(column.name) is not None
    is_bare = text.str.contains(r"^\d{1,4}$")
    return sum(
        period_labels.is_label(cell) or (is_named and bare) for cell, bare in zip(text, is_bare, strict=True)
    ) > 0.8 * len(text)
