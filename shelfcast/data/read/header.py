"""Which of a file's first rows is its header."""

import re
from collections.abc import Sequence

from shelfcast.data import limits
from shelfcast.data.read import names
from shelfcast.runtime.errors import InputError

HEAD_ROWS = 200
_LONGEST_TITLE = 40


def find_header(source: str, rows: Sequence[Sequence[str | None]], expected: Sequence[str]) -> tuple[int, list[str]]:
    """The header's position and cells. It is as wide as the body, and has the expected or the most usual names."""
    if max(map(len, rows), default=0) > limits.COLUMNS:
        raise InputError(f"{source}: has more than the limit of {limits.COLUMNS:,} columns. Give it as a long table.")
    cleaned = [[" ".join((cell or "").replace("\ufeff", "").split()) for cell in row] for row in rows]
    filled = {n: count for n, row in enumerate(cleaned) if (count := sum(map(bool, row)))}
    if not filled:
        raise InputError(f"{source}: is empty from row 1. Export it again.")
    counts = sorted(filled.values())
    usual = counts[len(counts) * 3 // 4]

    def merit(n: int) -> tuple[bool, int, bool, int, bool]:
        row = cleaned[n][:60]
        has_figures = any(re.fullmatch(r"[-+]?[\d.,/: -]+", cell) for cell in row)
        found = sum(bool(names.candidates(name, row)) for name in expected)
        is_wide = filled[n] >= max(min(2, usual), usual / 2)
        # Only a row of words earns credit for usual names: a row of data can hold the word "Store" too.
        familiar = 0 if has_figures else sum(map(names.is_familiar, row))
        return is_wide, found, filled[n] >= usual - (not row[0]), familiar, n == min(filled)

    best = max(list(filled)[:_LONGEST_TITLE], key=merit)
    return best, cleaned[best]
