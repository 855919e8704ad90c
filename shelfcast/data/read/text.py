"""Delimited text → Sheet. polars reads the body; a file with irregular quotes is first written again."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl

from shelfcast.data.read.encoding import as_utf8, chunks
from shelfcast.data.read.header import HEAD_ROWS, find_header
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.table import OVERFLOW, Sheet
from shelfcast.runtime.errors import InputError

# Among equals the earlier wins: commas also occur inside numbers and names.
_DELIMITERS = "\t;|,"
_DECLARED = re.compile(r'"?sep=(.)"?[,;]*\s*', re.IGNORECASE)
_HEAD_CHARACTERS = 1 << 20


def open_text(path: Path, name: str, expected: Sequence[str], reading: Reading, scratch: Path) -> Sheet:
    path = as_utf8(path, name, reading, scratch.with_suffix(".utf8"))
    with path.open(encoding="utf-8-sig", newline="") as file:
        lines = file.readlines(_HEAD_CHARACTERS)[:HEAD_ROWS]
    if lines and lines[0].lstrip().startswith(("<", "{", '[{"')) and not re.search("[;\t|]", lines[0]):
        raise InputError(f"{name}, row 1: looks like HTML, XML or JSON, not a table. Save it as CSV or xlsx.")
    delimiter = reading.options.delimiter or _delimiter(lines)
    if not _quotes_are_regular(path, delimiter):
        path = _requoted(path, name, delimiter, scratch.with_suffix(".quoted"))
    with path.open(encoding="utf-8-sig", newline="") as file:
        reader = csv.reader(file, delimiter=delimiter)
        try:
            head = [(row, reader.line_num) for row in islice(reader, HEAD_ROWS)]
        except csv.Error as error:
            raise InputError(f"{name}, row {reader.line_num}: is not delimited text ({error}).") from None
    top = find_header(name, [row for row, _ in head], expected)
    position, header = top.position, top.names
    # Under two header rows, the columns of totals have lost their names but not their cells.
    body = [row for row, _ in head[position + 1 :]]
    while not header[-1] and not top.measures and not _is_filled(body, len(header) - 1):
        header.pop()
    cells = pl.scan_csv(
        path,
        has_header=False,
        separator=delimiter,
        skip_lines=head[position][1],
        schema=dict.fromkeys([*map(str, range(len(header))), OVERFLOW], pl.String),
        missing_columns="insert",
        extra_columns="ignore",
        truncate_ragged_lines=True,
        raise_if_empty=False,
        glob=False,
    )
    return Sheet(name, header, cells, first_row=position + 2, delimiter=delimiter, path=path, measures=top.measures)


def _is_filled(rows: list[list[str]], position: int) -> bool:
    """A last column with no header is one if nearly every row has it. In a few, it is a delimiter in a value."""
    return sum(len(row) > position and bool(row[position].strip()) for row in rows) > 0.9 * len(rows)


def _delimiter(lines: list[str]) -> str:
    """The one that cuts the most lines into the same number of cells."""
    if lines and (declared := _DECLARED.fullmatch(lines[0])):
        return declared[1]
    unquoted = [re.sub(r'"[^"]*"', "", line) if line.count('"') % 2 == 0 else line for line in lines if line.strip()]

    widths = {mark: Counter(count for line in unquoted if (count := line.count(mark))) for mark in _DELIMITERS}
    found = {mark: counts.most_common(1)[0] for mark, counts in widths.items() if counts}
    headers = {mark: next(line for line in unquoted if line.count(mark) == width) for mark, (width, _) in found.items()}

    def merit(mark: str) -> tuple[bool, float]:
        # A bar in every item's name is in as many lines as the comma, but not in the header that the comma cuts.
        rivals = [other for other in found if found[other][1] > found[mark][1] and other in headers[mark]]
        is_in_values = any(
            mark not in headers[other] and not re.search(r"\d[.,]\d", headers[other]) for other in rivals
        )
        return not is_in_values, (found[mark][1] + 0.5 * widths[mark].total()) * (0.8 if mark == "," else 1)

    return max(found, key=merit, default=_DELIMITERS[0])


def _quotes_are_regular(path: Path, delimiter: str) -> bool:
    """Whether each quote opens or closes a cell, or is doubled. polars would merge the rows around one that is not."""
    is_edge = np.zeros(256, dtype=bool)
    is_edge[list(b'"\r\n' + delimiter.encode())] = True
    data, seen, offset = None, 0, 0
    for chunk in chunks(path):
        if b'"' in chunk:
            data = np.memmap(path, dtype=np.uint8, mode="r") if data is None else data
            quotes = offset + np.flatnonzero(np.frombuffer(chunk, dtype=np.uint8) == ord('"'))
            opening = quotes[seen % 2 :: 2]
            closing = quotes[1 - seen % 2 :: 2]
            start = 3 if bytes(data[:3]) == b"\xef\xbb\xbf" else 0
            neighbours = np.concatenate([opening[opening > start] - 1, closing[closing < len(data) - 1] + 1])
            if not is_edge[data[neighbours]].all():
                return False
            seen += len(quotes)
        offset += len(chunk)
    return seen % 2 == 0


def _requoted(path: Path, name: str, delimiter: str, copy: Path) -> Path:
    number = 0
    with path.open(encoding="utf-8-sig", newline="") as source, copy.open("w", encoding="utf-8", newline="") as target:
        writer = csv.writer(target, delimiter=delimiter, lineterminator="\n")
        try:
            for row in csv.reader(source, delimiter=delimiter, skipinitialspace=True):
                if any("\n" in cell and delimiter in cell for cell in row):
                    raise csv.Error
                writer.writerow(row)
                number += 1
        except csv.Error:
            raise InputError(f"{name}, row {number + 1}: a quote opens and never closes. Remove or close it.") from None
    return copy
