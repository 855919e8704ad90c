"""Whether a column holds numbers, yes and no, dates or labels, and reading it as that."""

from typing import Literal

import polars as pl

from shelfcast.data.read import names, numbers
from shelfcast.data.read.date_text import looks_like_dates
from shelfcast.data.read.dates import read_dates
from shelfcast.data.read.ids import as_text, labels
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.table import Table, spellings, translate
from shelfcast.runtime.errors import InputError

Kind = Literal["number", "flag", "date", "text"]

_YES = "1 1.0 -1 true t yes y on x ✓ ✔ ja j wahr oui vrai si sí sì sim verdadero да д истина"
_NO = "0 0.0 false f no n off - nein nee falsch non faux não nao falso нет н ложь"
FLAGS = dict.fromkeys(_YES.split(), True) | dict.fromkeys(_NO.split(), False)
_STOCK = {"in stock": True, "available": True, "out of stock": False, "out": False, "oos": False, "sold out": False}


def kind_of(table: Table, name: str, reading: Reading) -> Kind:
    """Mostly numbers means numbers, so that the odd word among them is reported and not made a label."""
    column = table[name]
    if name in reading.options.text:
        return "text"
    if column.dtype != pl.Categorical:
        is_date = column.dtype in (pl.Date, pl.Datetime)
        return "date" if is_date else "flag" if column.dtype == pl.Boolean else "number"
    text = spellings(column)
    text = text.filter(~numbers.is_empty(text, reading, lenient=True))
    share = numbers.is_number(text).sum() / len(text) if len(text) else 1.0
    words = set(_folded(text))
    if share < 1 and words <= FLAGS.keys() and _is_one_pair(words):
        return "flag"
    if share < 1 and text.str.contains(r"\d").all() and looks_like_dates(text).all():
        return "date"
    return "number" if share > 0.5 or (share and names.says(name, "price")) else "text"


def read_covariate(table: Table, name: str, kind: Kind, reading: Reading) -> pl.Series:
    """A known or past column: a number or labels."""
    if kind == "flag":
        return read_flags(table, name, reading)
    if kind != "number":
        return labels(table[name])
    if table[name].dtype.is_integer():
        return table[name]
    if kind_of(table, name, reading) == "flag":
        return read_flags(table, name, reading)
    return numbers.read_numbers(table, name, reading, pl.Float32, lenient=True)


def read_attribute(table: Table, name: str, reading: Reading) -> pl.Series:
    """A static column. Sizes such as 38, 40 and XL are ordinary here, so a mixed column is labels."""
    column, kind = table[name], kind_of(table, name, reading)
    if name == reading.options.delisted:
        return read_dates(table, name, reading)[0]
    if column.dtype != pl.Categorical or kind == "text":
        return labels(column) if kind == "text" else column
    if kind == "flag":
        return read_flags(table, name, reading)
    if table.is_typed:
        return labels(column)
    text = spellings(column)
    if kind == "date":
        try:
            return read_dates(table, name, reading)[0]
        except InputError as error:
            reading.note("mixed_column", 1, f"1 attribute is read as labels, not dates. {error}")
            return labels(column)
    if text.str.contains(r"^\s*0\d+\s*$").any():
        return labels(column)
    odd = text.filter(~numbers.is_number(text) & ~numbers.is_empty(text, reading, lenient=True))
    if len(odd):
        message = f"1 attribute, '{name}' in {table.name}, is read as labels, since '{odd.min()}' is not a number."  # type: ignore[str-bytes-safe]
        reading.note("mixed_column", 1, message)
        return labels(column)
    return numbers.read_numbers(table, name, reading, pl.Float64, lenient=True)


def read_flags(table: Table, name: str, reading: Reading) -> pl.Series:
    """Yes and no. A quantity, such as the stock on hand, is yes above zero."""
    column = table[name]
    if column.dtype == pl.Boolean or column.dtype.is_numeric():
        return column if column.dtype == pl.Boolean else column.cast(pl.Float32).fill_nan(None) > 0
    text = spellings(column := as_text(column))
    flags = _folded(text).replace_strict(FLAGS | _STOCK, default=None, return_dtype=pl.Boolean)
    counts = numbers.parse(text).select(pl.coalesce(".", ",") > 0).to_series()
    flags = counts if counts.count() > 2 else flags.fill_null(counts)
    if (unread := flags.is_null() & ~numbers.is_empty(text, reading, lenient=True)).any():
        table.refuse_values(name, text.filter(unread), "is not yes or no. Write yes, no, true, false, 1 or 0.")
    read = translate(column, text, flags)
    # Where only the yeses are marked, a blank is a no.
    return read.fill_null(False) if flags.all() and flags.count() and name != reading.options.in_stock else read


def _folded(text: pl.Series) -> pl.Series:
    return text.str.strip_chars().str.to_lowercase()


def _is_one_pair(words: set[str]) -> bool:
    """Single letters are as often codes: F and T, or N and X, are flags only with their own partner."""
    letters = {word for word in words if len(word) == 1 and word.isalpha()}
    return any(letters <= set(pair) for pair in ("yn", "tf", "jn", "x", "дн")) or letters == set("yntf")
