"""Numbers in any spelling → Float64. The decimal mark is decided from the whole column."""

import polars as pl

from shelfcast.data.read.reading import Reading
from shelfcast.data.read.table import EXACT, Table, spellings, translate

EMPTY = ["", "na", "<na>", "nan", "null", "none", "\\n"]
"""What programs write for an empty cell."""
UNAVAILABLE = ["n/a", "#n/a", "n.a.", "-", "–", "—", "?", "."]
"""What people write for one. In the target it could as well mean zero, so there it needs `data.empty_values`."""

FORMULA_ERRORS = ["#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#error!", "#nv", "#дел/0!", "#н/д"]
"""What a spreadsheet shows for a formula that failed. Outside the target it is an empty cell, and is counted."""
NO_FIGURE = rf"(?i)^\s*(?:n/a|#n/a|n\.a\.|\?|{'|'.join(FORMULA_ERRORS).replace('?', '[?]')})\s*$"
"""Those of both lists that cannot mean zero."""
_SAMPLE_ROWS = 500

_CODES = "usd|eur|gbp|chf|rub|uah|pln|czk|sek|nok|dkk|cad|aud|nzd|jpy|cny|inr|brl|mxn|zar|huf|try|kr|zł|kč|ft|руб|грн|р"
_CURRENCY = rf"(?:us|[acr]|nz|hk)?\p{{Sc}}|^(?:{_CODES})\.?|(?:{_CODES})\.?$"
_ACCOUNTING_ZERO = r"^(?:\p{Sc} ?-|- ?\p{Sc})$"
_FULL_WIDTH = {chr(0xFEE0 + ord(sign)): sign for sign in "0123456789.,+-"}
_GROUPS = r"(?:\d+|[1-9]\d{{0,2}}(?:(?:{0}\d{{3}})+|(?:{0}\d\d)+{0}\d{{3}}))"
_FORMS = {
    mark: rf"^(?:{_GROUPS.format(f'[{other} ]')}(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?$"
    for mark, other in (".,", ",.")
}


def parse(text: pl.Series) -> pl.DataFrame:
    """Per value, what it is with each decimal mark (columns `.` and `,`), or null; and its bare `digits`."""
    value = pl.col("text")
    frame = text.alias("text").to_frame()
    if text.str.contains(r"^[0-9]{1,15}$").all():
        return frame.select(value.cast(pl.Float64).alias("."), value.cast(pl.Float64).alias(","), digits=value)
    frame = frame.select(value.str.strip_suffix(EXACT).str.replace_many(_FULL_WIDTH))
    frame = frame.select(value.str.to_lowercase().str.strip_chars().str.replace(r'^="(.*)"$|^\'(.*)', "$1$2"))
    frame = frame.select(value.str.replace_all(r"[\s'’]+", " ").str.replace_all("[−–]", "-"))
    frame = frame.select(value.str.replace(_ACCOUNTING_ZERO, "0").str.replace_all(_CURRENCY, "").str.strip_chars())
    signed = value.str.extract_groups(r"^(?:\( ?(?<a>.*?) ?\)|- ?(?<b>.*)|(?<c>.*?) ?-|\+? ?(?<d>.*))$").struct
    frame = frame.select(
        digits=pl.coalesce(signed[n] for n in "abcd").str.replace_all(_CURRENCY, "").str.strip_chars(" %"),
        sign=pl.when(signed["d"].is_null()).then(-1.0).otherwise(1.0),
        scale=pl.when(value.str.contains("%", literal=True)).then(100.0).otherwise(1.0),
    )

    def read(mark: str) -> pl.Expr:
        bare = pl.col("digits").str.replace_all("[ ,]" if mark == "." else "[ .]", "").str.replace(",", ".")
        number = bare.cast(pl.Float64, strict=False) * pl.col("sign") / pl.col("scale")
        return pl.when(pl.col("digits").str.contains(_FORMS[mark])).then(number).alias(mark)

    # A typed number is the same under either mark, and so says nothing about the text beside it.
    either = pl.when(text.str.ends_with(EXACT)).then(read(".")).otherwise(read(",")).alias(",")
    return frame.select(read("."), either, "digits")


def rough(column: pl.Series) -> pl.Series:
    """Numbers for a first look, with null for whatever is none. Nothing is refused."""
    if column.dtype.is_numeric():
        return column.cast(pl.Float64).fill_nan(None)
    if column.dtype != pl.Categorical:
        return pl.Series(column.name, dtype=pl.Float64).clear(len(column))
    parsed = parse(text := spellings(column))
    marks = ",." if _shown(parsed) == {","} else ".,"
    return translate(column, text, parsed.select(pl.coalesce(*marks)).to_series())


def is_number(text: pl.Series) -> pl.Series:
    parsed = parse(text)
    return parsed["."].is_not_null() | parsed[","].is_not_null()


def is_empty(text: pl.Series, reading: Reading, lenient: bool) -> pl.Series:
    stated = [value.strip().lower() for value in reading.options.empty_values]
    others = [*UNAVAILABLE, *FORMULA_ERRORS] if lenient else []
    return text.str.strip_chars().str.to_lowercase().is_in([*EMPTY, *stated, *others])


def read_numbers(table: Table, name: str, reading: Reading, kind: type[pl.DataType], lenient: bool) -> pl.Series:
    column = table[name]
    if column.dtype != pl.Categorical:
        if not (column.dtype.is_numeric() or column.dtype == pl.Boolean):
            table.refuse_values(name, spellings(column), "is not a number. Name another column in the config.")
        return column.cast(kind)
    text = spellings(column)
    parsed = parse(text).with_columns(text=text, empty=is_empty(text, reading, lenient))
    either = pl.when(~pl.col("empty")).then(pl.coalesce(".", ","))
    # The accounting format shows zero as a dash, and then never as 0.
    is_dash = pl.col("text").str.contains(r"^\s*[-–—]\s*$") & ~(either == 0).any() & (not lenient)
    is_dash &= ~pl.col("text").str.strip_chars().is_in(reading.options.empty_values)
    dashes = parsed.filter(is_dash)["text"]
    unread = parsed.filter(either.is_null() & ~pl.col("empty") & ~pl.col("text").is_in(dashes.implode()))["text"]
    if len(unread):
        as_labels = ", or list the column in data.text" if lenient else ""
        problem = f"is not a number. Correct it, or list it in data.empty_values if it means unknown{as_labels}."
        table.refuse_values(name, unread, problem)
    if lenient and len(failed := text.filter(text.str.strip_chars().str.to_lowercase().is_in(FORMULA_ERRORS))):
        count = column.cast(pl.String).is_in(failed.implode()).sum()
        reading.note(
            "formula_errors", count, f"{count:,} cells of '{name}' show {failed[0]} or the like, and are empty."
        )
    if len(dashes):
        count = column.cast(pl.String).is_in(dashes.implode()).sum()
        reading.note("dashes", count, f"{count:,} dashes in '{name}' are read as zero (data.empty_values).")
    mark = _decimal_mark(table, name, parsed.filter(~pl.col("empty")), reading)
    value = pl.when(pl.col("text").is_in(dashes.implode())).then(0.0).when(~pl.col("empty"))
    return translate(column, text, parsed.select(value.then(pl.coalesce(mark, ".", ",")).cast(kind)).to_series())


def _shown(parsed: pl.DataFrame) -> set[str]:
    """The marks that some value cannot be read without."""
    return {mark for mark, other in (".,", ",.") if (parsed[mark].is_not_null() & parsed[other].is_null()).any()}


def _decimal_mark(table: Table, name: str, parsed: pl.DataFrame, reading: Reading) -> str:
    """Matters only for values like 1.234 and 1,234."""
    doubtful = parsed.filter(pl.col(".") != pl.col(","))
    shown = _shown(parsed)
    if doubtful.is_empty():
        return "."
    if reading.options.decimal and shown <= {reading.options.decimal}:
        return reading.options.decimal
    if len(shown) == 1:
        return shown.pop()
    if mark := reading.options.decimal or (None if shown else _by_habit(table, name, parsed, doubtful, reading)):
        return mark
    example = doubtful.sort("text").row(0, named=True)
    problem = f"could be {example['.']:g} or {example[',']:g}. Set data.decimal to the decimal mark, '.' or ','."
    table.refuse_values(name, doubtful.sort("text")["text"][:1], problem, "decimal", [".", ","])


def _by_habit(table: Table, name: str, parsed: pl.DataFrame, doubtful: pl.DataFrame, reading: Reading) -> str | None:
    used = {mark for mark in ".," if doubtful["digits"].str.contains(mark, literal=True).any()}
    if len(used) > 1:
        return None
    written = used.pop()
    delimiters = {sheet.delimiter for sheet in table.sheets}
    as_groups = "," if written == "." else "."
    whole = parsed.filter(pl.col("digits").str.contains(r"^\d+$"))["."].abs()
    # A writer of decimals either drops trailing zeros or pads whole numbers: 1.230 beside 987 is neither.
    elsewhere = _shown_elsewhere(table, name, reading)
    if (whole > 0).any() and doubtful["digits"].str.ends_with("0").any():
        if elsewhere == {written}:
            _note_mark(
                doubtful, name, f"thousands, though other columns have '{written}' as their decimal mark", reading
            )
        return as_groups
    if (whole >= 10_000).any():
        return written
    reaches_a_thousand = (whole >= 100).any()
    if written == "." and (delimiters == {None} or (delimiters == {","} and not reaches_a_thousand)):
        return "."
    is_quoted = written == "," and (delimiters == {","} or (delimiters == {None} and reaches_a_thousand))
    if len(elsewhere) == 1 and (elsewhere != {written} or not reaches_a_thousand):
        return elsewhere.pop()
    if is_quoted:
        _note_mark(doubtful, name, "thousands", reading)
        return "."
    if elsewhere == {written}:
        _note_mark(doubtful, name, "decimals, like those of other columns", reading)
        return written
    return None


def _note_mark(doubtful: pl.DataFrame, name: str, how: str, reading: Reading) -> None:
    example = doubtful["text"].sort()[0]
    message = f"{doubtful.height:,} values in '{name}', such as {example}, are read as {how} (data.decimal)."
    reading.note("thousands", doubtful.height, message)


def _shown_elsewhere(table: Table, name: str, reading: Reading) -> set[str]:
    """The decimal marks of the other figures that are read, or else of any figures in the file's first rows."""
    options = reading.options
    measures = [other for other in (options.target, *options.known, *options.past) if other != name and other in table]
    text = [table[other] for other in measures if table[other].dtype == pl.Categorical]
    if marks := {mark for column in text for mark in _shown(parse(spellings(column)))}:
        return marks
    head = table.sheets[0].cells.head(_SAMPLE_ROWS).collect()
    parsed = [parse(spellings(column)) for column in head if column.dtype == pl.String]
    figures = [
        cells for cells in parsed if cells.select(pl.coalesce(".", ",")).to_series().count() > 0.9 * cells.height
    ]
    return {mark for cells in figures for mark in _shown(cells)}
