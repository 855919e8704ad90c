"""Fuzz the parsers of dates, numbers, headers and delimiters. Anything but a value or an InputError is a fault.

    pip install atheris
    python -m scripts.fuzz dates -max_total_time=300

Further arguments go to libFuzzer. The parsers run mostly in polars, where coverage is not seen, so the cells are put
together from the pieces that real ones have.
"""

import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["shelfcast"]):
    from shelfcast.data.description import DataOptions
    from shelfcast.data.load import load_panel
    from shelfcast.data.survey import survey
    from shelfcast.runtime.errors import InputError

DATES = "2024|1999|0000|9999|24|01|02|12|13|29|31|53|0|45300|-|/|.| |:|T|Z|+02:00|W|Q|P|FY|Jan|月|年|pm|(p)|d_|٣|²"
NUMBERS = "0|1|12|000|234|99999999999|.|,| |'|-|+|(|)|%|$|€|e|E|inf|nan|n/a|#DIV/0!|−|٣|²|１"
HEADERS = "date|sales|item|Total|Year|Month|Week|Jan|2024|01|Q1|-| |_|(|)|*|^|$|#|\x00|qty|price|1月|²"
MARKS = [",", ";", "\t", "|", '"', "\n", "\r", "sep=", "date", "sales", "2024-01-01", "2024-01-02", "1", "a", "\ufeff"]
PLAIN = [[f"2024-01-{day:02}", "a", str(day)] for day in range(1, 7)]


def cell(source: atheris.FuzzedDataProvider, pieces: list[str], most: int = 6) -> str:
    parts = [source.PickValueInList([*pieces, ""]) for _ in range(source.ConsumeIntInRange(0, most))]
    return "".join(part or source.ConsumeUnicodeNoSurrogates(1) for part in parts)


def table(source: atheris.FuzzedDataProvider, parser: str) -> str:
    if parser == "delimiters":
        return cell(source, MARKS, 60)
    rows = [["date", "item", "sales"], *map(list, PLAIN)]
    if parser == "headers":
        width = source.ConsumeIntInRange(1, 8)
        above = [
            [cell(source, HEADERS.split("|"), 3) for _ in range(width)] for _ in range(source.ConsumeIntInRange(1, 3))
        ]
        first = source.ConsumeIntInRange(0, 1)
        rows = [*above, *([*row, *row[2:] * 6][first : first + width] for row in PLAIN)]
    else:
        column, pieces = (0, DATES.split("|")) if parser == "dates" else (2, NUMBERS.split("|"))
        shape = cell(source, [*pieces, "\1"])
        for number, row in enumerate(rows[1 : source.ConsumeIntInRange(2, 7)], 1):
            row[column] = shape.replace("\1", str(number)) if source.ConsumeBool() else cell(source, pieces)
    return "\n".join(",".join('"' + text.replace('"', '""') + '"' for text in row) for row in rows)


def main() -> None:
    parser = sys.argv.pop(1)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sales.csv"

        def read(data: bytes) -> None:
            path.write_text(text := table(atheris.FuzzedDataProvider(data), parser), encoding="utf-8", newline="")
            stated = DataOptions(sales=str(path), keys=["item"])
            try:
                with suppress(InputError):
                    load_panel(
                        stated if parser in ("dates", "numbers") else survey(DataOptions(sales=str(path))).options, 3
                    )
            except BaseException:
                print(f"The file: {text!r}")
                raise

        atheris.Setup([*sys.argv, "-len_control=0", "-max_len=200"], read)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
