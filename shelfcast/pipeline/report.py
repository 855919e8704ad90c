"""The report of a finished run again, holding the series that the user names."""

from pathlib import Path

import numpy as np
import polars as pl

from shelfcast.config.schema import Config
from shelfcast.data.panel import Panel
from shelfcast.evaluation.diagnostics.selection import matching
from shelfcast.forecasting.job import started
from shelfcast.nightly.state import stored_forecaster
from shelfcast.planning.dismissed import as_published
from shelfcast.report.collect.drivers import driver_columns
from shelfcast.report.collect.series import as_series
from shelfcast.report.contents import ATTRIBUTE, FOLDER, KEY, UNREADABLE, Contents, Facts, named
from shelfcast.report.overview import write_overview
from shelfcast.runtime.errors import InputError, ModelError
from shelfcast.runtime.progress import log
from shelfcast.runtime.workers import available_cores


def write_selection(page: Path, config: Config, command: str, selectors: list[str]) -> tuple[int, int]:
    """Returns how many series the page holds, and how many fit the selectors."""
    run = Path(config.output) / ("latest" if command == "run" else "backtest")
    if page.suffix.lower() not in (".html", ".htm") or page.is_dir():
        raise InputError(f"--out {page}: name a file that ends in .html.")
    try:
        contents = Contents.load(run)
    except UNREADABLE:
        raise InputError(f"{run / FOLDER} is absent or cannot be read. `shelfcast {command}` writes it.") from None
    series = contents.series
    keys, attributes = (pl.DataFrame(named(series, prefix)) for prefix in (KEY, ATTRIBUTE))
    names = Panel(contents.facts.calendar, keys, np.empty((series.height, 0)), 0, attributes=attributes)
    chosen = np.unique(np.concatenate([matching(names, selector) for selector in selectors]))
    if command == "run" and "explained" in series.columns and not series["explained"][chosen].all():
        try:
            _explain(config, contents, chosen)
        except (InputError, ModelError) as error:
            log.warning("The page lacks the drivers of series that the run had no time for. %s", error)
    try:
        return write_overview(page, contents, chosen), len(chosen)
    except OSError as error:
        raise InputError(f"Cannot write {page}: {error.strerror}. Choose another place with --out.") from None


def _explain(config: Config, contents: Contents, chosen: np.ndarray) -> None:
    names: list[str | None] = [*contents.facts.partitions] or [None]
    details = contents.details = contents.details or [contents.series]
    for number, (start, part) in enumerate(contents.parts()):
        own = chosen[(chosen >= start) & (chosen < start + part.height)] - start
        if "explained" in part.columns and not part["explained"][own].all():
            alone = config.model_copy(update={"partition": names[number]})
            details[number] = part.with_columns(_drivers(alone, contents.facts, part, own))


def _drivers(config: Config, facts: Facts, series: pl.DataFrame, chosen: np.ndarray) -> list[pl.Series]:
    """The stored trees forecast the same night again."""
    with started(config, available_cores()) as job:
        forecaster, night = stored_forecaster(job)
        panel, members = as_published(job.read(night.as_of), config), forecaster.members
        if panel.fingerprint() != night.fingerprint or panel.ids != series["id"].to_list():
            raise InputError("The data has changed since that run.")
        members.models = {name: model for name, model in members.models.items() if name == facts.explained_by}
        explained = members.predict(panel, [panel.n_periods], explain=panel.n_periods)
    if not (explained.rows and explained.rows.table):
        raise InputError(f"The stored {facts.explained_by} could not forecast.")
    return as_series(driver_columns(explained.rows, explained.values[0, 0], chosen))
