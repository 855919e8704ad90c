"""CSV that is safe to open in a spreadsheet."""

from pathlib import Path

import polars as pl

# Spreadsheets skip leading blanks, and East Asian editions also run the full-width signs.
_FORMULA = r"^(?:[\t\r\n]|\s*[=+\-@＝＋－＠])"
_NOT_ASCII = r"[^\x00-\x7f]"
_TEXT = (pl.String, pl.Categorical, pl.Enum)
_NUMBER = r"^-[0-9]+(?:\.[0-9]+)?$"


def write_csv(frame: pl.DataFrame, path: str | Path) -> None:
    stream_csv(frame.lazy(), path)


def stream_csv(frame: pl.LazyFrame, path: str | Path) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe. Numbers stay numbers."""
    schema = frame.collect_schema()
    header = pl.select(_defused(pl.lit(pl.Series(schema.names(), dtype=pl.String)))).to_series()
    # By position: polars would take a name such as `^a$` for a pattern.
    text = [pl.nth(n).cast(pl.String) for n, kind in enumerate(schema.values()) if kind in _TEXT]
    # Excel reads UTF-8 only after a byte-order mark, which plain ASCII does not need.
    foreign = pl.any_horizontal(False, *(column.str.contains(_NOT_ASCII).any() for column in text))
    marked = header.str.contains(_NOT_ASCII).any() or frame.select(foreign).collect(engine="streaming").item()
    safe = [
        (_defused(pl.nth(n).cast(pl.String)) if kind in _TEXT else pl.nth(n)).alias(name)
        for n, (name, kind) in enumerate(zip(header, schema.values(), strict=True))
    ]
    with Path(path).open("wb") as file:
        frame.select(safe).sink_csv(file, include_bom=bool(marked))


def _defused(text: pl.Expr) -> pl.Expr:
    risky = text.str.contains(_FORMULA) & ~text.str.contains(_NUMBER)
    return pl.when(risky).then("'" + text).otherwise(text)
