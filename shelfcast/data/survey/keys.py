"""Which columns identify a series."""

import polars as pl

from shelfcast.data.read import columns, names
from shelfcast.data.read.gather import filename_values
from shelfcast.data.read.ids import BLANK
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.repeats import LINE, reads_as_lines
from shelfcast.data.read.table import ROW, Table, matches, spellings
from shelfcast.data.survey import values
from shelfcast.data.survey.proposal import Proposal, free_name

_FEW_ITEMS = 4
_MOST_VERSIONS = 3
_MEASURES = ("units", "sales", "money", "counts", "price", "not sales", "date", "year", "weekday", "planned")
_NO_NAME = (
    "group",
    "detail",
    "place",
    "units",
    "money",
    "counts",
    "price",
    "not sales",
    "date",
    "planned",
    "person",
    "receipt",
)


def is_named(name: str, role: str) -> bool:
    """`store`, `Store No` and `sales_outlet_id` name a store; `store_type` and `Store sales` do not."""
    if not names.says(name, role) or (role == "store" and names.says(name, "item")):
        return False
    if _is_strictly_named(name, role):
        return True
    return not names.says(name, *_NO_NAME) and (names.says(name, "id", "label") or not names.says(name, "sales"))


def is_item_or_store(name: str) -> bool:
    return is_named(name, "item") or is_named(name, "store")


def _is_strictly_named(name: str, role: str) -> bool:
    """With no word but those for the thing, its code and its name."""
    return names.is_just(name, role) or names.says_only(name, role, "id", "label")


def could_be_key(table: Table, name: str, reading: Reading) -> bool:
    column = table[name]
    if column.null_count() == len(column) or column.dtype.is_temporal():
        return False
    roles = [role for role in ("store", "item") if is_named(name, role)]
    if any(_is_strictly_named(name, role) or names.says(name, "id") for role in roles):
        return True
    kind = columns.kind_of(table, name, reading)
    if (
        names.says(name, "person", "remark")
        or kind in ("flag", "date")
        or (names.says(name, *_MEASURES) and kind != "text")
    ):
        return False
    if kind == "text":
        return not names.says(name, "planned", "weekday")
    distinct = column.unique().drop_nulls().cast(pl.String)
    return names.says(name, "id") or distinct.str.contains(r"^\s*\d+(\.0)?\s*$").sum() > 0.9 * len(distinct) - 1


def choose_keys(table: Table, likely: list[str], given: list[str], proposal: Proposal) -> tuple[Table, bool]:
    """Also says whether the rows are lines of receipts. `given` are keys for sure. Merged cells come back filled."""
    date, target = proposal.options.date, proposal.options.target
    table = table.in_file_order() if any(table[name].has_nulls() for name in likely) else table
    filled = _filled_down(table, likely, date)
    table = table.with_columns(*filled)
    is_timed = LINE in table and table[LINE].n_unique() > 2
    if not proposal.is_given("keys") and not proposal.options.from_headers:
        table, from_files = _with_file_key(table, likely, proposal)
        _search(table, [*from_files, *given], likely, is_timed, proposal)
    keys = proposal.options.keys
    # The labels of a key are series, and no kinds of row.
    proposal.doubts = [doubt for doubt in proposal.doubts if not doubt.picks_rows_by(keys)]
    if any(column.name in keys for column in filled):
        proposal.choose("blank_keys", "fill_down", "a key is written once per group of rows, as in merged cells")
    elif (blank := [key for key in keys if table[key].has_nulls()]) and "blank_keys" not in proposal.reasons:
        if (table.frame.filter(pl.any_horizontal(pl.col(blank).is_null()))[target] != 0).any():
            proposal.choose("blank_keys", "keep", f"some rows have no {blank[0]}; they count as '{BLANK}'")
        else:
            proposal.choose("blank_keys", "drop", f"the rows that have no {blank[0]} have no sales")
    return table, _choose_duplicates(table, is_timed, proposal)


def _choose_duplicates(table: Table, is_timed: bool, proposal: Proposal) -> bool:
    """Whether the rows are lines of receipts. That shows in how often they repeat, whatever the headers say."""
    options = proposal.options
    cell = [*options.keys, options.date]
    cells = table.frame.select(cell).n_unique()
    repeats = (table.frame.height if is_timed else table.frame.drop(ROW, strict=False).n_unique()) - cells
    series = table.frame.select(options.keys).n_unique() if options.keys else 1
    filled = cells / (series * table[options.date].n_unique())
    # The fuller the table, the more often lines would share a day. A few repeats are a fault, which reading it names.
    are_common = repeats > cells * (0.2 if filled >= 0.8 else 0.01 * filled)
    # A time of loading is the same all day, and a receipt is not.
    has_receipts = is_timed and filled < 0.8 and table[LINE].n_unique() > table[options.date].n_unique()
    if options.count_rows or has_receipts or (is_timed and are_common):
        proposal.choose("duplicates", "sum", "the rows are lines of receipts; a second export is still left out")
        return True
    if not (are_common or (repeats and reads_as_lines(table, cell, options.target))):
        proposal.choose("duplicates", "error", "a series has one row for each date; write last to allow corrections")
        return False
    proposal.choose("duplicates", "sum", "rows that repeat a series and date are taken for separate sales")
    if table.frame.group_by(cell).len()["len"].le(_MOST_VERSIONS).all():
        proposal.doubt("Do the rows of a series and date add up, or does one stand?", "duplicates", ["last", "first"])
    return repeats > 0.01 * cells


def _best_named(table: Table, likely: list[str], role: str, target: str) -> str | None:
    """A code is a better key than a name, which gets edited and mistyped."""
    sold = table.frame.filter(pl.col(target) != 0)

    def merit(name: str) -> tuple[bool, bool, bool, int]:
        text = spellings(table[name])
        is_prose = names.says(name, "label") or text.str.contains(" ").sum() > len(text) / 2
        is_sure = _is_strictly_named(name, role) or names.says(name, "id")
        return sold[name].null_count() <= 0.01 * sold.height, is_sure, not is_prose, len(text)

    def comes_back(name: str) -> bool:
        return table[name].n_unique() < 0.95 * table.frame.height or table.frame.height < 20

    return max((name for name in likely if is_named(name, role) and comes_back(name)), key=merit, default=None)


def _search(table: Table, given: list[str], likely: list[str], is_timed: bool, proposal: Proposal) -> None:
    date, target = proposal.options.date, proposal.options.target
    store, item = (_best_named(table, likely, role, target) for role in ("store", "item"))
    # A shop platform writes what belongs to the whole order only on its first line.
    partial = store if store and is_timed and table[store].null_count() > 0.1 * table.frame.height else None
    named = [name for name in (*given, None if partial else store, item) if name]
    frame = table.frame.drop(ROW, strict=False).unique(maintain_order=True)
    is_one_day = is_timed and frame[date].n_unique() == 1
    others = [] if is_one_day else [name for name in likely if name not in (*named, partial)]
    lasting = [name for name in others if _lasts(frame, name, date)]

    def choose(keys: list[str], reason: str, rivals: list[list[str]]) -> None:
        order = list(dict.fromkeys([*given, *named[:-1], *likely]))
        proposal.choose("keys", [name for name in order if name in keys], reason)
        proposal.doubt("Which columns name a series?", "keys", rivals)

    keys = named if _repeats(frame, named, date) == 0 else _telling_apart(frame, named, lasting, date, is_timed)
    ranked = {} if keys else _rank_labels(frame, named, others, lasting, proposal)
    if keys is not None and (keys or not is_timed or not ranked):
        fewer = [[key for key in keys if key != name] for name in keys if named and name not in named]
        choose(keys, "with the date, they tell the rows apart" if keys else "one row per date: a single series", fewer)
    elif not item and (best := next((name for name, is_item in ranked.items() if is_item), None)):
        rest = [name for name in ranked if name != best]
        rivals = [*([*named, name] for name in rest[:2]), *([*named, name, best] for name in rest[:2])]
        choose([*named, best], f"no column is named like an item, and {best} is the likeliest", [named, *rivals])
    else:
        wider = [*filter(None, [partial]), *sorted(ranked, key=lambda name: not names.says(name, "place"))[:4]]
        rivals = [[name, *named] for name in wider if partial or not store or not item]
        choose(named, "named like a store or an item" if named else "no column names a store or an item", rivals)


def _rank_labels(
    frame: pl.DataFrame, named: list[str], others: list[str], lasting: list[str], proposal: Proposal
) -> dict[str, bool]:
    """The columns that could split the series further, likeliest first, and whether each may be the item."""
    head = frame.head(5_000)
    series = frame.select(named).n_unique() if named else 1
    money = [name for name in frame.columns if names.says(name, "price", "money")]
    prices, merits = values.figures(head, money, Reading(proposal.options)), {}
    for name in others:
        column = frame[name]
        is_count = spellings(column).str.contains(r"^-?\d$").sum() > column.n_unique() / 2
        is_other = names.says(name, "detail", "receipt", "date", "other date", "not sales", "store")
        if is_count or is_other or not _is_text(column) or column.null_count() >= 0.1 * frame.height:
            continue
        sets_price = any(values.is_set_by(price, head[name]) for price in prices)
        is_noise = not sets_price and name not in lasting
        follows_date = values.is_fixed_by(head[name], head[proposal.options.date])
        if not (is_noise or follows_date) and frame.select(*named, name).n_unique() > series:
            is_said = names.says(name, "item", "label", "group")
            merits[name] = (not names.says(name, "place"), sets_price, is_said, column.n_unique())
    is_only = len(merits) == 1 and not any(is_named(name, "store") for name in frame.columns)
    ranked = sorted(merits.items(), key=lambda item: item[1], reverse=True)
    # A few labels with nothing to speak for them are as likely a channel or a shift.
    return {
        name: is_thing and (sets_price or is_said or size >= _FEW_ITEMS or is_only)
        for name, (is_thing, sets_price, is_said, size) in ranked
    }


def _repeats(frame: pl.DataFrame, keys: list[str], date: str) -> int:
    return frame.height - frame.select(*keys, date).n_unique()


def _telling_apart(
    frame: pl.DataFrame, named: list[str], lasting: list[str], date: str, is_timed: bool
) -> list[str] | None:
    """The keys with which nearly no row repeats a date, or None. Enough columns do that to any file, by chance."""
    keys = list(named)
    left = _repeats(frame, named, date)
    spare = list(lasting)
    while left > 0.001 * frame.height and spare:
        after = {name: _repeats(frame, [*keys, name], date) for name in spare}
        # Text before numbers, which could be a measure that happens to differ from row to row.
        useful = [name for name in spare if after[name] < (0.95 if _is_text(frame[name]) else 0.8) * left]
        if not useful:
            break
        best = max(useful, key=lambda name: (_is_text(frame[name]), -after[name], names.says(name, "id")))
        keys, left = [*keys, best], after[best]
        spare.remove(best)
    for name in keys[len(named) :]:
        if _repeats(frame, fewer := [key for key in keys if key != name], date) == left:
            keys = fewer
    added = [key for key in keys if key not in named]
    if not added:
        return keys if left <= 0.01 * frame.height and not is_timed else None
    by_chance = _repeats(frame.with_columns(pl.col(added).shuffle(seed=0)), keys, date)
    needed = max(3, 10 * left, 0.1 * frame.height if is_timed else 0)
    return keys if by_chance >= needed else None


def _is_text(column: pl.Series) -> bool:
    return names.says(column.name, "id") or not spellings(column).str.contains(r"^[1-9]\d{0,4}$|^0$").all()


def _lasts(frame: pl.DataFrame, name: str, date: str) -> bool:
    """A key's values come back period after period, unlike a row number or a measure."""
    days_per_value = frame.select(name, date).n_unique() / frame[name].n_unique()
    days = frame[date].n_unique()
    return days_per_value >= (min(2, days) if _is_text(frame[name]) else 0.4 * days)


def _filled_down(table: Table, likely: list[str], date: str) -> list[pl.Series]:
    """The columns that are written only on the first row of each group."""
    filled = []
    for name in likely:
        column = table[name]
        if column[0] is None or column.null_count() < 0.3 * len(column) or matches(column, names.TOTAL).any():
            continue
        written = (column.filter(table[ROW].is_first_distinct()) if table.period_column else column).drop_nulls()
        if (written != written.shift()).fill_null(True).all() and written.n_unique() > 1:
            filled.append(column.forward_fill())
    is_unique = table.with_columns(*filled).frame.select(*likely, date).n_unique() == table.frame.height
    return filled if is_unique else []


def _with_file_key(table: Table, likely: list[str], proposal: Proposal) -> tuple[Table, list[str]]:
    """Files that cover the same series and dates with other figures are each a store, named only by the file."""
    options = proposal.options
    if options.from_filename not in (None, options.date):
        return table, [options.from_filename] if options.from_filename else []
    if len(table.sheets) < 2 or options.from_filename or _best_named(table, likely, "store", options.target):
        return table, []
    labels = [name for name in likely if _is_text(table[name]) or is_named(name, "item")]
    frame = table.frame.select(*labels, options.date, options.target, table.sheet_of_rows().alias("\x00file"))
    cells = frame.group_by(*labels, options.date).agg(pl.col("\x00file", options.target).n_unique())
    if cells.filter(pl.col("\x00file") > 1, pl.col(options.target) > 1).height < 0.3 * cells.height:
        return table, []
    name = free_name(table, "store", "file")
    proposal.choose("from_filename", name, "the files cover the same dates, and only their names tell them apart")
    in_names = pl.Series(name, filename_values(table.sheets, is_date=False), dtype=pl.Categorical)
    return table.with_columns(in_names.gather(table.sheet_of_rows())), [name]
