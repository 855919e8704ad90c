"""Sales split into partitions that are read one at a time. Nothing here holds all the rows."""

import hashlib
import re
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import combinations
from pathlib import Path

import numpy as np
import polars as pl

from shelfcast.data.amendments import Like, as_likes, likes_of
from shelfcast.data.assemble import assemble
from shelfcast.data.catalogue import join_attributes, list_series
from shelfcast.data.description import DataOptions
from shelfcast.data.footprint import bytes_to_run
from shelfcast.data.inputs import Inputs
from shelfcast.data.limits import check_horizon
from shelfcast.data.panel import Panel
from shelfcast.data.read import as_inputs, ids, names
from shelfcast.data.read.corrections import read_corrections, read_likes, read_successors
from shelfcast.data.read.outline import outline_plan, outline_sales
from shelfcast.data.read.reading import KeyFilter, Part, Reading
from shelfcast.data.read.reshape import reshape_side
from shelfcast.data.read.sales import prepare_sales, read_sales
from shelfcast.data.read.side import join_covariates, read_attributes, read_events, read_future
from shelfcast.data.read.sources import open_sheets
from shelfcast.data.read.staging import staged, staged_sales
from shelfcast.data.read.table import Sheet, spellings
from shelfcast.runtime.errors import InputError, suggest
from shelfcast.runtime.notices import Notice

_NAME, _NONE = "\x00partition", "(none)"


@dataclass(frozen=True)
class Partition:
    """What any process needs to read one partition's rows."""

    name: str
    """Such as `store=1`."""
    n_series: int
    horizon: int
    reading: Reading
    sales: list[Sheet]
    plan: list[Sheet]
    planned: KeyFilter
    attributes: list[pl.DataFrame]
    events: pl.DataFrame | None
    new_series: pl.DataFrame
    corrections: pl.DataFrame | None = None
    successors: pl.DataFrame | None = None
    likes: pl.DataFrame | None = None
    """These three are whole, with the rows about other partitions."""
    covariates: list[list[Sheet]] = field(default_factory=list)

    @property
    def folder_name(self) -> str:
        return folder_name(self.name)

    @property
    def bytes_needed(self) -> float:
        assert self.reading.part
        return bytes_to_run(self.n_series, self.reading.part.timeline.n_periods, self.horizon, self.reading.options)

    def inputs(self) -> Inputs:
        reading = replace(self.reading, notices=[])
        sales = join_covariates(read_sales(self.sales, reading), self.covariates, reading)
        future = read_future(self.plan, sales, replace(reading, only=self.planned)) if self.plan else None
        inputs = as_inputs(sales, future, self.attributes, self.events, reading)
        inputs.corrections, inputs.successors, inputs.likes = self.corrections, self.successors, self.likes
        return replace(inputs, new_series=self.new_series)

    def panel(self, from_first_date: bool = False) -> Panel:
        """It ends with the whole's last period. It starts with its own first one, unless `from_first_date`."""
        assert self.reading.part
        inputs, timeline, options = self.inputs(), self.reading.part.timeline, self.reading.options
        first = timeline.calendar.periods(np.array([inputs.sales[options.date].min()], dtype="datetime64[D]"))[0]
        start = timeline.calendar.date(0 if from_first_date else int(np.clip(first, 0, timeline.n_periods - 1)))
        inputs.span = replace(timeline.calendar, start=start), timeline.calendar.date(timeline.n_periods - 1)
        return assemble(inputs, options, self.horizon, self.reading.as_of)


@dataclass
class PartitionedData:
    catalogue: Panel
    """Every series with its attributes, and the calendar. Its sales are a placeholder that takes no memory."""
    partitions: list[Partition]
    files: list[Path]
    """Those that partitions read."""
    scratch: Path

    def named(self, name: str) -> Partition:
        for partition in self.partitions:
            if partition.name == name:
                return partition
        raise InputError(f"partition: there is no '{name}'. {suggest(name, (p.name for p in self.partitions))}")


def folder_name(name: str) -> str:
    """A name is the user's text, so only its plain characters reach a path. The digest tells similar ones apart."""
    return f"{re.sub(r'[^A-Za-z0-9]+', '-', name).strip('-')[:40]}-{hashlib.sha256(name.encode()).hexdigest()[:10]}"


def find_partitions(
    options: DataOptions, by: list[str], horizon: int, as_of: date | None, scratch: Path
) -> PartitionedData:
    """Files that are not Parquet are converted into `scratch`, which must outlive the partitions' reading."""
    check_horizon(horizon)
    reading, keys = Reading(options, as_of), options.keys
    sheets = prepare_sales(staged_sales(reading, scratch), reading)
    # The outlines see only some rows, so what they would count is counted where the partitions read.
    timeline, sold = outline_sales(sheets, replace(reading, notices=[]))
    reading = reading.after(timeline)
    in_sales = {key: spellings(sold.spelled[key]) for key in keys}

    def opened(path: str, expected: list[str]) -> list[Sheet]:
        return open_sheets(path, expected, reading, scratch)

    def dated(path: str) -> list[Sheet]:
        return reshape_side(staged(opened(path, [options.date, *options.known]), scratch), reading)

    plan = dated(options.future) if options.future else []
    covariates = [dated(path) for path in options.covariates]
    planned = outline_plan(plan, in_sales, timeline, horizon, replace(reading, notices=[])) if plan else None
    sides = [read_attributes(opened(path, keys), in_sales, reading) for path in options.attributes]
    events = read_events(opened(options.events, ["date", "event"]), reading) if options.events else None
    corrections = read_corrections(in_sales, reading) if options.corrections else None
    successors = read_successors(in_sales, reading) if options.successors else None
    likes = read_likes(in_sales, reading) if options.likes else None

    inputs = Inputs(sold.series, attributes=sides, likes=likes)
    series = list_series(sold.series, planned.series if planned else None, inputs, options, reading.notices)
    nothing = np.broadcast_to(np.float32(np.nan), (series.height, timeline.n_periods))
    attributes = join_attributes(series, inputs, options, [])
    catalogue = Panel(timeline.calendar, series, nothing, horizon, attributes=attributes)
    listed = [one.series.select(keys).cast(pl.String) for one in (sold, planned) if one and one.has(keys)]
    placed = series.with_columns(partition_names(catalogue, by).alias(_NAME))
    placed = _lodged(placed, listed[0], likes_of(likes, series, reading.notices), reading.notices)
    driving = _driving_keys(placed, keys)
    _refuse_totals(sheets[0].name, series, driving)
    for listing in filter(None, (sold, planned)):
        listing.note_unread(driving, reading)

    new_series, partitions = placed.join(pl.concat(listed), on=keys, how="anti"), []
    for (name,), own in sorted(placed.partition_by(_NAME, as_dict=True, include_key=False).items()):
        within = own.select(driving).unique()
        part = replace(reading, only=sold.filter_for(within), part=Part(timeline, in_sales, within), notices=[])
        rows = sheets, plan, planned.filter_for(within) if planned else {}
        small = (
            [_rows_about(table, own) for table in sides],
            events,
            new_series.filter(pl.col(_NAME) == name).drop(_NAME),
        )
        partitions.append(
            Partition(name, own.height, horizon, part, *rows, *small, corrections, successors, likes, covariates)
        )
    files = [sheet.path for group in (sheets, plan, *covariates) for sheet in group if sheet.path]
    return PartitionedData(replace(catalogue, notices=tuple(reading.notices)), partitions, files, scratch)


def partition_names(panel: Panel, by: list[str]) -> pl.Series:
    """Per series, such as `store=1`."""
    descriptors = panel.descriptors
    for name in by:
        if name not in descriptors.columns:
            raise InputError(f"partition_by: no key or attribute '{name}'. {suggest(name, descriptors.columns)}")
    values = [f"{name}=" + ids.as_text(descriptors[name]).cast(pl.String).fill_null(_NONE) for name in by]
    return pl.select(pl.concat_str(values, separator=",")).to_series()


def split(panel: Panel, by: list[str]) -> dict[str, Panel]:
    """The partitions of a panel that is in memory, by name. A whole panel has the empty name."""
    if not by:
        return {"": panel}
    placed = panel.keys.with_columns(partition_names(panel, by).alias(_NAME))
    named = _lodged(placed, panel.keys.filter(panel.launch < panel.n_periods), panel.likes, [])[_NAME]
    return {name: panel.select(np.flatnonzero(named == name)) for name in named.unique().sort()}


def _lodged(
    placed: pl.DataFrame, history: pl.DataFrame, likes: tuple[Like, ...], notices: list[Notice]
) -> pl.DataFrame:
    """A partition without sales, such as a store that has yet to open, has nothing to learn from.

    Its series join their likes, or else the largest partition.
    """
    sizes = placed.join(history, on=history.columns, how="semi")[_NAME].value_counts(name="n")
    host = sizes.sort("n", _NAME, descending=[True, False])[_NAME][0]
    homes = sizes[_NAME].implode()
    if likes:
        models = as_likes(placed, likes)
        theirs = models.drop(_NAME).join(placed, on=history.columns, how="left", maintain_order="left")[_NAME]
        placed = placed.with_columns(
            placed[_NAME].zip_with(placed[_NAME].is_in(homes), theirs.fill_null(placed[_NAME]))
        )
    homeless = ~placed[_NAME].is_in(homes)
    if count := int(homeless.sum()):
        example = placed[_NAME].filter(homeless)[0]
        message = f"{count:,} new series, as of {example}, have no partition with sales and are forecast in {host}."
        notices.append(Notice("lodged", count, message))
    return placed.with_columns(placed[_NAME].set(homeless, host))


def _driving_keys(placed: pl.DataFrame, keys: list[str]) -> list[str]:
    """The fewest keys that tell a row's partition. The scans filter on these."""
    for chosen in (list(subset) for size in range(1, len(keys)) for subset in combinations(keys, size)):
        if placed.select(chosen).n_unique() == placed.select(*chosen, _NAME).n_unique():
            return chosen
    return keys


def _refuse_totals(source: str, series: pl.DataFrame, driving: list[str]) -> None:
    """No partition sees both such rows and all the others, so none could tell whether they are a sum."""
    for key in driving:
        if len(totals := series[key].filter(series[key].str.contains(names.BARE_TOTAL))):
            raise InputError(
                f"{source}: '{totals[0]}' in '{key}' looks like rows of totals, which partition_by would count twice. "
                "Set data.subtotals to drop, or rename the series if it is one."
            )


def _rows_about(table: pl.DataFrame, series: pl.DataFrame) -> pl.DataFrame:
    on = [key for key in series.columns if key in table.columns]
    return table.cast(dict.fromkeys(on, pl.String)).join(series, on=on, how="semi")
