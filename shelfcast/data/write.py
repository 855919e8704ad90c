"""CSV that is safe to open in a spreadsheet."""

from pathlib import Path

import polars as pl

# Spreadsheets skip leading blanks, and East Asian editions also run the full-width signs.
_FORMULA = r"^(?:[\t\r\n]|\s*[=+\-@＝＋－＠])"
_NUMBER = r"^-[0-9]+(?:\.[0-9]+)?$"


def write_csv(frame: pl.DataFrame, path: str | Path) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe. Numbers stay numbers."""
    text = [name for name, kind in frame.schema.items() if kind in (pl.String, pl.Categorical, pl.Enum)]
    cells = [_defused(frame[name].cast(pl.String)) for name in text]
    header = _defused(pl.Series(frame.columns, dtype=pl.String))
    safe = frame.with_columns(cells)
    safe.columns = header.to_list()
    # Excel reads UTF-8 only after a byte-order mark, which plain ASCII does not need.
    marked = any(column.str.contains(r"[^\x00-\x7f]").any() for column in (header, *cells))
    safe.write_csv(path, include_bom=marked)


def _defused(text: pl.Series) -> pl.Series:
    risky = (text.str.contains(_FORMULA) & ~text.str.contains(_NUMBER)).fill_null(False)
    return ("'" + text).zip_with(risky, text).alias(text.name)
