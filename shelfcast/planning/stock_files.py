"""Reading the stock, and checking it and the open orders against all of a job's series."""

from dataclasses import dataclass, replace
from datetime import date
from itertools import permutations
from pathlib import Path

import numpy as np
import polars as pl

from shelfcast.config.planning import DEFAULT_SERVICE_LEVEL
from shelfcast.config.schema import Config
from shelfcast.data.alerts import Alert
from shelfcast.data.catalogue import positions
from shelfcast.data.money import COST_NAMES
from shelfcast.data.panel import Panel
from shelfcast.data.read import date_text
from shelfcast.data.read.numbers import NO_FIGURE
from shelfcast.data.read.user_table import LINE, UserTable, read_table
from shelfcast.planning.findings import Findings
from shelfcast.planning.open_orders import LARGEST, read_open_orders
from shelfcast.planning.order_days import EXAMPLE, longest_wait, parse_days
from shelfcast.planning.rules import SETTINGS
from shelfcast.planning.units import in_our_units, with_unit_words
from shelfcast.runtime.errors import InputError
from shelfcast.runtime.notices import Notice

_NAMES = {
    "lead_time": ["lt"],
    **{name: [] for name in ("service_level", "holding_cost", "shortage_cost")},
    "on_hand": ["stock", "stock_on_hand", "quantity_on_hand", "qty_on_hand", "inventory", "quantity", "qty"],
    "pack": ["pack_size", "case_pack", "case_size"],
    "minimum": ["moq", "minimum_order", "min_order", "minimum_quantity"],
    "review": ["review_period"],
    "on_order": ["in_transit"],
    "shelf_life": [],
}
_TERMS = {
    "supplier": ["vendor", "supplier_name", "vendor_name", "supplier_code", "supplier_id", "vendor_id"],
    "unit_cost": list(COST_NAMES),
    "order_days": ["order_day", "ordering_days"],
}
_DATED = ["date", "as_of", "as_of_date", "stock_date", "snapshot_date", "snapshot", "inventory_date", "datum"]
_LEAST = {"lead_time": 0, "review": 1, "pack": 1, "minimum": 0}
# A stock file may list a whole catalogue. The notice counts all of it.
_MOST_UNKNOWN_ALERTS = 100
_MOST_SORTED_KEYS, _WIDEST_NUMBER = 3, 20


@dataclass(frozen=True)
class StockFiles:
    name: str
    stock: pl.DataFrame
    """The keys, `on_hand` (null for no figure), every setting, `order_days` and `shelf_life`, for every series; and
    `supplier` and `unit_cost` if the file has them. `is_unknown` marks a figure such as #DIV/0!, and `is_past_end` a
    series that would follow the file's last row."""
    on_order: pl.DataFrame | None
    """The keys, `date` and `quantity`."""
    counted: tuple[date, str] | None = None
    """The last day that the stock can be from, and how that is known."""

    def rows_for(self, panel: Panel) -> pl.DataFrame:
        return _by_series(self.stock, panel.keys)


def read_stock_files(config: Config, panel: Panel, findings: Findings) -> StockFiles:
    assert config.orders
    if taken := sorted({*SETTINGS, "on_hand", "on_order", "quantity"} & set(config.data.keys)):
        raise InputError(f"data.keys: orders need the name '{taken[0]}'. Rename that column in the files.")
    table = _read_stock(config, panel, findings)
    findings.notices += table.notices
    listed = _of_known_series(table, panel, "unknown_stock", findings)
    if listed["on_hand"].is_null().all():
        example = f" The sales have {panel.name(0)}, for one." if panel.keys.width else ""
        raise InputError(f"{table.name}: no row gives the stock of a series that is in the sales.{example}")
    stock = _by_series(listed, panel.keys)
    counted = _counted(table, config)
    packs = stock.select(*config.data.keys, pack=_given_pack(config))
    marks = pl.col("is_unknown").fill_null(False), pl.Series("is_past_end", _is_past_end(listed, panel.keys))
    table = replace(table, frame=stock.with_columns(*_settings(config), *marks))
    table = _with_order_days(table, config, panel, findings)
    _check_complete(table, config, panel)
    on_order = None
    if config.orders.on_order:
        open_orders = read_open_orders(config, panel, packs, findings)
        on_order = _of_known_series(open_orders, panel, "unknown_on_order", findings).drop(LINE)
    return StockFiles(table.name, table.frame.drop(LINE, "on_order", "counted", strict=False), on_order, counted)


def stated_costs(config: Config, panel: Panel) -> np.ndarray | None:
    """Per series, the stock file's `unit_cost`, if it has that column."""
    if not config.orders or "unit_cost" not in (stock := _read_stock(config, panel, Findings()).frame):
        return None
    series = positions(stock, panel.keys)
    costs = np.full(panel.n_series, np.nan)
    costs[series[series >= 0]] = stock["unit_cost"].to_numpy()[series >= 0]
    return costs


def _by_series(rows: pl.DataFrame, keys: pl.DataFrame) -> pl.DataFrame:
    return keys.join(rows, on=keys.columns, how="left", maintain_order="left") if keys.width else rows


def _given_pack(config: Config) -> pl.Expr:
    """Null where neither the row nor the config says how large a pack is."""
    assert config.orders
    return pl.col("pack").fill_null(pl.lit(config.orders.pack if config.orders.pack > 1 else None, pl.Float64))


def _read_stock(config: Config, panel: Panel, findings: Findings) -> UserTable:
    assert config.orders
    keys, numbers = config.data.keys, ["on_hand", "on_order", "shelf_life", *SETTINGS]
    table = read_table(
        config.orders.stock,
        config.data,
        keys=keys,
        text=["counted", "supplier", "order_days"],
        numbers=[*numbers, "unit_cost"],
        required=keys,
        aliases=with_unit_words(_NAMES) | _TERMS | {"counted": [*_DATED, config.data.date]},
        spelled_like=panel.keys,
        exact=["counted", "shelf_life", *_TERMS],
    )
    if "on_hand" not in table.frame.columns:
        raise InputError(f"{table.name}: no column 'on_hand'. Add it, with the units in stock now.")
    absent = [pl.lit(None, pl.Float64).alias(name) for name in numbers if name not in table.frame.columns]
    is_unknown = table.written["on_hand"].str.contains(NO_FIGURE).alias("is_unknown")
    table = replace(table, frame=table.frame.with_columns(*absent, is_unknown))
    table = replace(table, frame=in_our_units(table, panel.calendar, _given_pack(config), findings))
    is_repeat = ~pl.struct(keys).is_first_distinct() if keys else pl.int_range(pl.len()) > 0
    table.refuse_if(is_repeat, "repeats the series of an earlier row. Keep one row, with its total stock.")
    for name in numbers:
        table.refuse_if(pl.col(name).abs() > LARGEST, f"'{name}' is too large to be true. Correct it.")
    for name, least in _LEAST.items():
        problem = f"'{name}' must be a whole number, {least} or more. Correct it, or leave it empty."
        table.refuse_if((pl.col(name) < least) | (pl.col(name) % 1 != 0), problem)
    if not config.orders.on_order:  # Left unread, they would be ordered a second time.
        problem = "has units on order, but no date for them. Give them in orders.on_order, or remove that column."
        table.refuse_if(pl.col("on_order") > 0, problem)
    table.refuse_if(pl.col("shelf_life") < 0, "'shelf_life' is negative. Correct it, or leave it empty.")
    if "unit_cost" in table.frame.columns:
        table.refuse_if(pl.col("unit_cost") < 0, "'unit_cost' is negative. Correct it, or leave it empty.")
    level, holding, shortage = (pl.col(name) for name in ("service_level", "holding_cost", "shortage_cost"))
    table.refuse_if((level <= 0) | (level >= 1), "'service_level' must lie between 0 and 1. Write 0.95 or 95%.")
    table.refuse_if(holding <= 0, "'holding_cost' must be above zero. Correct it, or leave it empty.")
    table.refuse_if(shortage < 0, "'shortage_cost' is negative. Correct it, or leave it empty.")
    table.refuse_if((level + holding + shortage).is_not_null(), "has a service level and two costs. Keep one target.")
    return table


def _settings(config: Config) -> list[pl.Expr]:
    """A row's own value, or else the job's. A row's own target, of either kind, comes before the job's."""
    options = config.orders
    assert options
    defaults = {name: getattr(options, name) for name in SETTINGS} | {"lead_time": config.order_lead_time}
    filled = {name: pl.col(name).fill_null(pl.lit(value, pl.Float64)) for name, value in defaults.items()}
    has_own_cost = pl.col("holding_cost").is_not_null() | pl.col("shortage_cost").is_not_null()
    job_has_costs = options.service_level is None and bool(options.holding_cost or options.shortage_cost)
    by_cost = pl.col("service_level").is_null() & (has_own_cost | job_has_costs)
    filled["service_level"] = pl.when(~by_cost).then(filled["service_level"].fill_null(DEFAULT_SERVICE_LEVEL))
    filled |= {name: pl.when(by_cost).then(filled[name]) for name in ("holding_cost", "shortage_cost")}
    # Stock systems write zero for goods that keep.
    filled["shelf_life"] = pl.col("shelf_life").fill_null(pl.lit(options.shelf_life, pl.Float64)).replace(0, None)
    return [value.alias(name) for name, value in filled.items()]


def _with_order_days(table: UserTable, config: Config, panel: Panel, findings: Findings) -> UserTable:
    """They set `review` to their mean distance, for which the buffer is tuned."""
    assert config.orders
    default = pl.repeat(config.orders.order_days, table.frame.height, dtype=pl.String, eager=True)
    if config.orders.order_days and not parse_days(config.orders.order_days):
        raise InputError(f"orders.order_days: '{config.orders.order_days}' is no list of weekdays. {EXAMPLE}")
    text = table.frame.get_column("order_days", default=default).fill_null(default)
    parsed = {value: parse_days(value) for value in text.drop_nulls().unique()}
    days = text.replace_strict(parsed, default=None, return_dtype=pl.Int64)
    table.refuse_if(pl.lit(text.is_not_null() & days.is_null()), f"'order_days' is no list of weekdays. {EXAMPLE}")
    if days.count() and panel.calendar.frequency != "daily":
        message = (
            f"{days.count():,} series have order days, which change nothing, as every {panel.calendar.unit} has them."
        )
        findings.notices.append(Notice("no_order_day", days.count(), message))
        days = days.clear(len(days))
    review = (7 / days.bitwise_count_ones()).round().fill_null(table.frame["review"])
    return replace(table, frame=table.frame.with_columns(order_days=days.fill_null(0), review=review))


def _check_complete(table: UserTable, config: Config, panel: Panel) -> None:
    """A series with no row need not have settings: it is named later, and gets no order."""
    has_row = pl.col(LINE).is_not_null()
    by_cost = pl.col("service_level").is_null()
    for name, is_needed in (("lead_time", has_row), ("holding_cost", by_cost), ("shortage_cost", by_cost)):
        problem = f"has no '{name}'. Give it in a column of that name, or set orders.{name} for all rows."
        table.refuse_if(has_row & is_needed & pl.col(name).is_null(), problem)
    days = table.frame["order_days"].to_numpy()
    protected = table.frame["lead_time"] + np.where(days > 0, longest_wait(days), table.frame["review"].to_numpy())
    table.refuse_if(
        pl.lit(protected > config.horizon),
        f"lead_time + review is longer than the horizon of {config.horizon} {panel.calendar.unit}s, and an order must "
        f"last until the next one arrives. Set horizon to {protected.cast(pl.Int64).max()!s} or more.",
    )


def _counted(table: UserTable, config: Config) -> tuple[date, str] | None:
    """A date that can be read in two ways gets the later one, and other text says nothing."""
    assert config.orders
    if "counted" in table.headers:
        orders = [config.data.date_order] if config.data.date_order else ["dmy", "mdy"]
        days = date_text.parse(table.frame["counted"].cast(pl.String).unique().fill_null(""))
        if day := days.select(pl.max_horizontal(orders).max()).item():
            return day, "is dated"
    file = Path(config.orders.stock.partition("#")[0])
    return (date.fromtimestamp(file.stat().st_mtime), "was last written on") if file.is_file() else None


def _is_past_end(listed: pl.DataFrame, keys: pl.DataFrame) -> np.ndarray:
    """Per series: whether it would follow the last row of a file that is sorted by its keys."""
    for order in permutations(keys.columns) if 0 < keys.width <= _MOST_SORTED_KEYS else ():
        for as_numbers in (False, True):
            by = [pl.col(key).str.pad_start(_WIDEST_NUMBER) if as_numbers else pl.col(key) for key in order]
            place = keys.select(pl.struct(by).rank("ordinal")).to_series().to_numpy()
            if (np.diff(rows := place[positions(listed, keys)].astype(np.int64)) > 0).all():
                return place > rows[-1]
    return np.zeros(max(keys.height, 1), dtype=bool)


def _of_known_series(table: UserTable, panel: Panel, code: str, findings: Findings) -> pl.DataFrame:
    is_known = positions(table.frame, panel.keys) >= 0
    unknown, action = table.frame.filter(~is_known), "The row is left out. Check its codes."
    rows = unknown.head(_MOST_UNKNOWN_ALERTS).to_dicts()
    keys = [{key: row[key] for key in panel.keys.columns} for row in rows]
    names = [",".join(map("=".join, own.items())) + f" (row {row[LINE]})" for own, row in zip(keys, rows, strict=True)]
    findings.note(code, f"rows of {table.name} are for no series in the sales, and are left out", names, unknown.height)
    for own, row in zip(keys, rows, strict=True):
        message = f"It is in row {row[LINE]} of {table.name}, but not in the sales."
        findings.alerts.append(Alert(None, panel.n_periods, code, message, action, 0.0, own))
    return table.frame.filter(is_known)
