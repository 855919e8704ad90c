"""The plan, attributes and events. They are read like the sales, and their keys are spelled like the sales'."""

from dataclasses import replace

import polars as pl

from shelfcast.data.description import DataOptions
from shelfcast.data.distinct import distinct_days
from shelfcast.data.read import columns, ids, names, periods
from shelfcast.data.read.dates import read_dates
from shelfcast.data.read.gather import Wanted, gather, period_columns
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.repeats import LINE, has_repeats, without_copies
from shelfcast.data.read.rows import data_rows
from shelfcast.data.read.sales import Sales, dated_rows
from shelfcast.data.read.table import ROW, Sheet, Table, matches
from shelfcast.runtime.errors import InputError, suggest


def plan_wanted(sheets: list[Sheet], options: DataOptions) -> Wanted:
    wide_value = options.known[0] if len(options.known) == 1 else None
    if wide_value is None and period_columns(sheets[0], options.date):
        raise InputError(f"{sheets[0].name}: a column per period fits only one known column. Give a row per date.")
    return Wanted([options.date], [*options.keys, *options.known], options.date, wide_value)


def read_future(sheets: list[Sheet], sales: Sales, reading: Reading) -> pl.DataFrame | None:
    """None where the plan has no row for the partition that is being read."""
    options = reading.options
    table = gather(sheets, replace(plan_wanted(sheets, options), only=reading.only), reading)
    if reading.only and table.frame.is_empty():
        return None
    keys, known = ([name for name in group if name in table] for group in (options.keys, options.known))
    for name in sorted(set(options.keys + options.known) - set(keys + known)):
        _refuse_misspelled(sheets[0], name, [options.date, *keys, *known])
    unused = [name for name in options.past if names.candidates(name, sheets[0].header)]
    if unused and options.future not in options.covariates:
        message = f"{len(unused)} columns of {table.name} are ignored, as they are in data.past: {', '.join(unused)}."
        reading.note("unused_plan", len(unused), message + " Move those that are planned to data.known.")
    table = dated_rows(table, keys, known[0] if known else None, [], reading)
    table = table.with_columns(*(columns.read_covariate(table, name, sales.kinds[name], reading) for name in known))
    in_sales = reading.part.ids if reading.part else sales.ids
    table = ids.within_part(matched_keys(table, keys, in_sales, reading, options.blank_keys), reading)
    if table.frame.is_empty():
        return None
    is_finer = sales.rows_were != sales.calendar.frequency or _has_days_of_periods(table[options.date], sales)
    if not is_finer:
        table = periods.on_calendar(table, sales.calendar, reading)
    if has_repeats(table.frame, [*keys, options.date]):
        table = without_copies(table, [*keys, options.date], reading)
    frame = table.frame.drop(ROW, LINE, strict=False)
    return periods.plan_to_periods(frame, sales.calendar, options) if is_finer else frame


def join_covariates(sales: Sales, files: list[list[Sheet]], reading: Reading) -> Sales:
    """Add the known and past columns that the sales file lacks, each from the first of these files that has it."""
    options = reading.options
    for sheets in files:
        absent = [name for name in (*options.known, *options.past) if name not in sales.frame.columns]
        if not (given := [name for name in absent if names.candidates(name, sheets[0].header)]):
            reading.note("unused_file", 1, f"1 file, {sheets[0].name}, has no column of data.known or data.past.")
            continue
        table = gather(sheets, Wanted(given), reading)
        sales.kinds |= {name: columns.kind_of(table, name, reading) for name in given}
        # It is read as a plan for the past. Its rows for other partitions then find no sales to join.
        own = replace(reading, options=options.model_copy(update={"known": given, "past": []}), only={})
        values = read_future(sheets, sales, own)
        on = [name for name in (*options.keys, options.date) if values is not None and name in values.columns]
        if values is None:
            sales.frame = sales.frame.with_columns(pl.lit(None, pl.Float32).alias(name) for name in given)
        else:
            sales.frame = sales.frame.join(values, on=on, how="left", maintain_order="left")
    if absent := [name for name in (*options.known, *options.past) if name not in sales.frame.columns]:
        hint = suggest(absent[0], [cell for sheets in files for cell in sheets[0].header if cell])
        raise InputError(f"{options.sales}: neither it nor data.covariates has a column '{absent[0]}'. {hint}")
    return sales


def read_attributes(sheets: list[Sheet], in_sales: dict[str, pl.Series], reading: Reading) -> pl.DataFrame:
    header, all_keys = sheets[0].header, reading.options.keys
    positions = {key: n for key in all_keys if (n := names.find(key, header, sheets[0].name)) is not None}
    if not all_keys:
        return pl.DataFrame()
    if not positions:
        hint = suggest(all_keys[-1], filter(None, header))
        raise InputError(f"{sheets[0].name}: has none of the key columns ({', '.join(all_keys)}) to join on. {hint}")
    # The config may spell these as it spells the keys.
    named = [name for name in (reading.options.delisted, *reading.options.text) if name]
    spelled = {n: name for name in named for n in names.candidates(name, header)[:1]}
    others = [spelled.get(n, name) for n, name in enumerate(header) if name and n not in positions.values()]
    keys = list(positions)
    table = gather(sheets, Wanted(keys, others), reading)
    table = data_rows(table.with_columns(*(ids.labels(table[key]) for key in keys)), None, keys, None, reading)
    if table.frame.is_empty():
        raise InputError(f"{table.name}: is empty from row {sheets[0].first_row}. Export it again.")
    table = matched_keys(_without_total(table, keys, in_sales, reading), keys, in_sales, reading, "drop")
    table = table.with_columns(*(columns.read_attribute(table, name, reading) for name in others if name in table))
    if has_repeats(table.frame, keys):
        table = without_copies(table, keys, reading)
    return table.frame.drop(ROW, strict=False)


def read_events(sheets: list[Sheet], reading: Reading) -> pl.DataFrame:
    header = sheets[0].header
    day = next((name for name in ("date", reading.options.date) if names.candidates(name, header)), "date")
    table = data_rows(gather(sheets, Wanted([day, "event"]), reading), day, ["event"], "event", reading)
    days = read_dates(table, day, reading)[0]
    labels = ids.labels(table["event"])
    if (undated := days.is_null() & labels.is_not_null()).any():
        table.refuse(undated, f"'{day}' is empty. Fill it in, or delete the row.")
    return pl.DataFrame({"date": days, "event": labels.cast(pl.String)})


def _refuse_misspelled(sheet: Sheet, name: str, present: list[str]) -> None:
    """A plan may leave a column out, but one that is nearly there was meant."""
    taken = {n for other in present for n in names.candidates(other, sheet.header)}
    spare = [cell for n, cell in enumerate(sheet.header) if cell and n not in taken]
    if "?" in (hint := suggest(name, spare)):
        raise InputError(f"{sheet.name}: no column '{name}'. {hint} Rename it, or remove it if it is another.")


def _has_days_of_periods(column: pl.Series, sales: Sales) -> bool:
    days = distinct_days(column)
    return len(days) > 2 * len(set(sales.calendar.periods(days).tolist()))


def _without_total(table: Table, keys: list[str], in_sales: dict[str, pl.Series], reading: Reading) -> Table:
    """Left in, it would be forecast as a new item."""
    unsold = ~table[keys[0]].cast(pl.String).is_in(in_sales[keys[0]].implode())
    if (totals := matches(table[keys[0]], r"(?i)^\W*(grand )?(totals?|sum|summe|итого)\W*$") & unsold).any():
        reading.note(
            "total_rows", totals.sum(), f"{totals.sum():,} rows of totals are left out: {table.first(totals)}."
        )
    return table.without(totals)


def matched_keys(
    table: Table, keys: list[str], in_sales: dict[str, pl.Series], reading: Reading, blank_keys: str
) -> Table:
    table = ids.checked_keys(
        table, keys, reading, "fill_down" if reading.options.blank_keys == "fill_down" else blank_keys
    )
    for key in keys:
        table = ids.respelled(table, key, in_sales[key], reading)
    return table
