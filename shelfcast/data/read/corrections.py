"""What a user says about the history: periods to correct or disregard, and codes that replace or resemble others."""

import graphlib
from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from shelfcast.data.read import ids, names
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.user_table import LINE, Columns, UserTable, read_columns
from shelfcast.runtime.errors import InputError


def read_corrections(in_sales: Mapping[str, pl.Series], reading: Reading) -> pl.DataFrame:
    options = reading.options
    aliases = {"sales": [options.target], "from": ["date", options.date, "start"], "to": ["end", "until"]}
    columns = Columns(options.keys, dates=["from", "to"], numbers=["sales"], required=["from"], aliases=aliases)
    table = _with_defaults(
        read_columns(str(options.corrections), columns, in_sales, reading), to=pl.Date, sales=pl.Float64
    )
    table.refuse_if(pl.col("to") < pl.col("from"), "'to' is before 'from'. Correct one of them.")
    table.refuse_if(pl.col("sales") < 0, "'sales' is negative. Correct it, or leave it empty if it is not known.")
    keys = [key for key in options.keys if key in table.frame.columns]
    return table.frame.select(*keys, "from", pl.col("to").fill_null(pl.col("from")), "sales", LINE)


def read_successors(in_sales: Mapping[str, pl.Series], reading: Reading) -> pl.DataFrame:
    options = reading.options
    if not options.keys:
        raise InputError(f"{options.successors}: there is only one series, so none can replace another. Set data.keys.")
    # `item` is the file's own word for the new code, whatever the sales file calls it.
    item = max(options.keys, key=lambda key: (names.says(key, "item"), options.keys.index(key)))
    aliases = {item: ["item"], "date": [options.date, "from"]}
    columns = Columns(options.keys, ["replaces"], ["date"], ["factor"], ["replaces"], aliases)
    table = read_columns(str(options.successors), columns, in_sales, reading)
    table = _with_defaults(table, factor=pl.Float64, date=pl.Date)
    keys = [key for key in options.keys if key in table.frame.columns]
    if not keys:
        raise InputError(f"{table.name}: no column '{item}'. Add it, with the new code in each row.")
    old = {key: ids.like(table.frame["replaces"], in_sales[key]) for key in keys}
    recoded = max(keys, key=lambda key: (old[key].is_in(in_sales[key].implode()).sum(), key == item))
    table = replace(table, frame=table.frame.with_columns(old[recoded]))
    table.refuse_if(pl.col(recoded).is_null(), f"'{recoded}' is empty. Fill in the new code, or delete the row.")
    table.refuse_if(pl.col("factor") <= 0, "'factor' must be above zero. Correct it, or leave it empty for 1.")
    others = [key for key in keys if key != recoded]
    table.refuse_if(~pl.struct(*keys, "replaces").is_first_distinct(), "repeats an earlier row. Keep one of them.")
    _refuse_circles(table, recoded)
    return table.frame.select(recoded, *others, "replaces", pl.col("factor").fill_null(1.0), "date", LINE)


def read_likes(in_sales: Mapping[str, pl.Series], reading: Reading) -> pl.DataFrame:
    options = reading.options
    if not options.keys:
        raise InputError(f"{options.likes}: there is only one series, so none can be like another. Set data.keys.")
    columns = Columns(options.keys, ["like"], numbers=["factor"], required=["like"])
    table = _with_defaults(read_columns(str(options.likes), columns, in_sales, reading), factor=pl.Float64)
    if len(keys := [key for key in options.keys if key in table.frame.columns]) != 1:
        found = " and ".join(f"'{key}'" for key in keys) or "no key column"
        raise InputError(f"{table.name}: has {found}. Give exactly one of the keys: {', '.join(options.keys)}.")
    key, sold = keys[0], in_sales[keys[0]]
    table = replace(table, frame=table.frame.with_columns(like=ids.like(table.frame["like"], sold)))
    table.refuse_if(pl.col(key).is_null(), f"'{key}' is empty. Fill in the new one, or delete the row.")
    table.refuse_if(pl.col(key) == pl.col("like"), "it is said to be like itself. Correct or delete the row.")
    table.refuse_if(~pl.col(key).is_first_distinct(), f"repeats the {key} of an earlier row. Keep one of them.")
    table.refuse_if(pl.col("factor") <= 0, "'factor' must be above zero. Correct it, or leave it empty for 1.")
    return table.frame.select(key, "like", pl.col("factor").fill_null(1.0), LINE)


def _with_defaults(table: UserTable, **kinds: type[pl.DataType]) -> UserTable:
    absent = [pl.lit(None, kind).alias(name) for name, kind in kinds.items() if name not in table.frame.columns]
    return replace(table, frame=table.frame.with_columns(absent))


def _refuse_circles(table: UserTable, recoded: str) -> None:
    order: graphlib.TopologicalSorter[str] = graphlib.TopologicalSorter()
    for new, old in table.frame.select(recoded, "replaces").rows():
        order.add(new, old)
    try:
        order.prepare()
    except graphlib.CycleError as error:
        circle = error.args[1]
        rows = table.frame[recoded].is_in(circle) & table.frame["replaces"].is_in(circle)
        table.refuse(rows, f"a code replaces itself ({' → '.join(circle)}). Correct or delete the row.")
