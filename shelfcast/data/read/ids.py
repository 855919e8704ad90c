"""Keys: always text, and the same text in every file."""

from dataclasses import replace

import polars as pl

from shelfcast.data.read.reading import Reading
from shelfcast.data.read.table import EXACT, Table, spellings, translate

BLANK = "(blank)"
_ROUNDED = r"^\d[.,]\d+[Ee]\+\d\d$"


def as_text(column: pl.Series) -> pl.Series:
    """Any column as Categorical. A whole number has no decimals, whatever type held it."""
    if column.dtype == pl.Categorical:
        return column
    values = column.unique().drop_nulls()
    text = values.cast(pl.String)
    if values.dtype.is_float() or values.dtype.is_decimal():
        number = values.cast(pl.Float64).fill_nan(None)
        whole = number.cast(pl.Int64, strict=False).cast(pl.String)
        text = whole.zip_with(((number % 1 == 0) & whole.is_not_null() | number.is_null()).fill_null(True), text)
    replaced = pl.col(column.name).replace_strict(values, text.cast(pl.Categorical), default=None)
    return column.to_frame().lazy().select(replaced.cast(pl.Categorical)).collect(engine="streaming").to_series()


def tidy(text: pl.Series) -> pl.Series:
    """Without the padding and guards that exports add: ` 12 `, `="012"`, `'012`. Blank becomes null."""
    text = text.str.normalize("NFC").str.replace_all(f"[\ufeff\u200b{EXACT}]", "")
    text = text.str.replace_all("[\u00a0\u202f]", " ").str.strip_chars()
    return text.str.replace(r'^="(.*)"$', "$1").str.replace(r"^'(\d+)$", "$1").replace("", None)


def labels(column: pl.Series) -> pl.Series:
    column = as_text(column)
    old = spellings(column)
    new = tidy(old)
    # pandas writes whole numbers so once their column has had a gap.
    if new.str.contains(r"^\d+\.0$").all():
        new = new.str.strip_suffix(".0")
    return column if new.equals(old) else translate(column, old, new.cast(pl.Categorical))


def checked_keys(table: Table, keys: list[str], reading: Reading, policy: str) -> Table:
    table = table.in_file_order() if policy == "fill_down" else table
    for key in keys:
        values = spellings(table[key])
        if len(rounded := values.filter(values.str.contains(_ROUNDED))):
            problem = "is an id that a spreadsheet has rounded. Format the column as text, and export it again."
            table.refuse_values(key, rounded, problem)
        table = _similar_keys(table, key, values, reading)
        if not table[key].has_nulls():
            continue
        blank = table[key].is_null()
        if policy == "error" or (policy == "fill_down" and blank[0]):
            choices = ["keep", "drop"] if blank[0] else ["keep", "drop", "fill_down"]
            problem = f"'{key}' is empty. Fill it in, or set data.blank_keys to {' or '.join(choices)}."
            table.refuse(blank, problem, "blank_keys", choices)
        done = {"keep": f"count as '{BLANK}'", "drop": "are left out", "fill_down": "take the value above"}[policy]
        message = f"{blank.sum():,} rows with no '{key}' {done} (data.blank_keys). The first: {table.first(blank)}."
        reading.note("blank_keys", blank.sum(), message)
        if policy == "drop":
            table = table.without(blank)
        else:
            table = table.with_columns(table[key].fill_null(BLANK) if policy == "keep" else table[key].forward_fill())
    return table


def folded(ids: pl.Series) -> pl.Series:
    """What stays the same when an id is typed again. Inner punctuation counts: 1.5 l is not 15 l."""
    text = ids.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s+", " ")
    return text.str.replace(r"(\w)[\s.,;:!]+$", "$1")


def _similar_keys(table: Table, key: str, values: pl.Series, reading: Reading) -> Table:
    merges = reading.options.similar_keys == "merge"
    # A partition may hold only one of the spellings, and must still give it the name that the whole does.
    known = reading.part.ids[key] if merges and reading.part else values.clear()
    twins = values.filter(folded(values).is_duplicated()).sort()
    if len(twins):
        pair = " and ".join(f"'{twin}'" for twin in twins.filter(folded(twins) == folded(twins)[0]))
        done = (
            "are merged (data.similar_keys)" if merges else "stay apart. To join them, set data.similar_keys to merge"
        )
        message = f"{len(twins):,} ids of '{key}' in {table.name} differ only in spelling, as {pair} do, and {done}."
        reading.note("similar_keys", len(twins), message)
    if not merges or not (len(twins) or len(known)):
        return table
    in_order = pl.concat([known, table.in_file_order()[key].unique(maintain_order=True).drop_nulls().cast(pl.String)])
    firsts = in_order.filter(folded(in_order).is_first_distinct())
    merged = folded(values).replace_strict(folded(firsts), firsts)
    return table.with_columns(translate(table[key], values, merged.cast(pl.Categorical)))


def respelled(table: Table, key: str, in_sales: pl.Series, reading: Reading, any_case: bool = False) -> Table:
    """Give a side file's ids the spelling of the sales file, where one of them stored 0870 as the number 870.

    `any_case` is for files that are typed by hand, in which one id may be spelled in several ways.
    """
    ours = spellings(table[key])
    by_core: dict[str, list[str]] = {}
    merges = any_case or reading.options.similar_keys == "merge"
    sold_cores, our_cores = (_core(folded(text) if merges else text) for text in (in_sales, ours))
    for core, value in zip(sold_cores, in_sales, strict=True):
        by_core.setdefault(core, []).append(value)
    exact = set(in_sales)
    listed = set(ours)
    changes = {}
    for core, value in zip(our_cores, ours, strict=True):
        alike = [] if value in exact else by_core.get(core, [])
        meant = [one for one in alike if one not in listed or (any_case and one.casefold() == value.casefold())]
        if len(meant) > 1:
            problem = f"could be '{min(meant)}' or '{max(meant)}' of the sales file. Write it as it is there."
            table.refuse_values(key, pl.Series([value]), problem)
        if meant:
            changes[value] = meant[0]
    if not changes:
        return table
    example = f"'{min(changes)}' as '{changes[min(changes)]}'"
    message = f"{len(changes):,} ids of '{key}' in {table.name} take the sales file's spelling, such as {example}."
    reading.note("respelled_keys", len(changes), message)
    return table.with_columns(translate(table[key], ours, ours.replace(changes).cast(pl.Categorical)))


def like(ids: pl.Series, in_sales: pl.Series) -> pl.Series:
    """Text ids in the sales file's spelling, where only one of its ids can be meant."""
    cores = _core(in_sales)
    is_alone = ~cores.is_duplicated()
    return _core(ids).replace_strict(cores.filter(is_alone), in_sales.filter(is_alone), default=None).fill_null(ids)


def within_part(table: Table, reading: Reading) -> Table:
    """A scan filters on each key apart, and so may let through rows of other partitions."""
    if reading.part is None or not (keys := [key for key in reading.part.within.columns if key in table]):
        return table
    ours = reading.part.within.select(keys).cast(pl.Categorical)
    if table.frame.select(keys).unique().join(ours, on=keys, how="anti").is_empty():
        return table
    return replace(table, frame=table.numbered().frame.join(ours, on=keys, how="semi", maintain_order="left"))


def _core(ids: pl.Series) -> pl.Series:
    return ids.str.replace(r"^0*(\d+?)(?:[.,]0+)?$", "$1")
