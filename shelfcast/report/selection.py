"""The report of a finished run again, holding the series that the user names."""

from pathlib import Path

import numpy as np
import polars as pl

from shelfcast.data.panel import Panel
from shelfcast.evaluation.diagnostics.selection import matching
from shelfcast.report.contents import ATTRIBUTE, FOLDER, KEY, UNREADABLE, Contents, named
from shelfcast.report.overview import write_overview
from shelfcast.runtime.errors import InputError


def write_selection(page: Path, output: Path, command: str, selectors: list[str]) -> tuple[int, int]:
    """Returns how many series the page holds, and how many fit the selectors."""
    run = output / ("latest" if command == "run" else "backtest")
    try:
        contents = Contents.load(run)
    except UNREADABLE:
        raise InputError(f"{run / FOLDER} is absent or cannot be read. `shelfcast {command}` writes it.") from None
    if page.suffix.lower() not in (".html", ".htm") or page.is_dir():
        raise InputError(f"--out {page}: name a file that ends in .html.")
    series = contents.series
    keys, attributes = (pl.DataFrame(named(series, prefix)) for prefix in (KEY, ATTRIBUTE))
    names = Panel(contents.facts.calendar, keys, np.empty((series.height, 0)), 0, attributes=attributes)
    chosen = np.unique(np.concatenate([matching(names, selector) for selector in selectors]))
    try:
        return write_overview(page, contents, chosen), len(chosen)
    except OSError as error:
        raise InputError(f"Cannot write {page}: {error.strerror}. Choose another place with --out.") from None
