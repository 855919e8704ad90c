"""Reading the orders that are still to arrive, from a file that may also list those that are not."""

from dataclasses import replace

import polars as pl

from shelfcast.config.schema import Config
from shelfcast.data.panel import Panel
from shelfcast.data.read import names
from shelfcast.data.read.columns import FLAGS
from shelfcast.data.read.date_text import looks_like_dates
from shelfcast.data.read.numbers import rough
from shelfcast.data.read.user_table import LINE, UserTable, read_table
from shelfcast.planning.findings import Findings
from shelfcast.planning.units import in_our_units, refuse_unlike_units, with_unit_words
from shelfcast.runtime.errors import InputError

LARGEST = 1e12
_DUE = (
    "due arrives arrival eta expected expected_delivery expected_arrival delivery promised confirmed_delivery need_by"
)
_ALIASES = with_unit_words(
    {
        "quantity": ["qty", "units", "order", "ordered", "order_qty", "ordered_qty", "qty_ordered", "order_quantity"],
        "open": [
            f"{first}{second}"
            for word in ("open", "outstanding", "remaining", "balance", "pending")
            for first, second in ((word, "qty"), (word, "quantity"), ("qty", word), ("quantity", word))
        ]
        + ["outstanding", "remaining"],
    }
) | {
    "due": [*(word + ending for word in _DUE.split() for ending in ("", "date", "on")), "liefertermin", "lieferdatum"],
    "status": [
        "state",
        *(f"{word}{kind}" for word in ("order", "po", "line", "delivery") for kind in ("status", "state")),
    ],
    "received": [
        f"{first}{second}"
        for word in ("received", "delivered")
        for other in ("", "qty", "quantity", "units", "date", "on")
        for first, second in ((word, other), (other, word))
    ],
    "cancelled": [
        "canceled",
        "is_cancelled",
        "is_canceled",
        "cancelled_on",
        "cancelled_at",
        "void",
        "closed",
        "deleted",
    ],
}
_OPEN = (
    "open ordered confirmed approved released sent placed pending shipped "
    "intransit onorder backordered backorder late overdue acknowledged offen bestellt"
)
_CLOSED = "received fullyreceived delivered closed complete completed done rejected deleted draft geliefert erledigt"


def read_open_orders(config: Config, panel: Panel, stock: pl.DataFrame, findings: Findings) -> UserTable:
    """The keys, `date` and `quantity`. `stock` has the keys and each series' `pack`."""
    assert config.orders and config.orders.on_order
    keys = config.data.keys
    # In the sales, the date may well be called after the day of an order.
    date = [] if names.says(config.data.date, "sale's date") else [config.data.date]
    table = read_table(
        config.orders.on_order,
        config.data,
        keys=keys,
        text=[name for name in ("status", "received", "cancelled") if name not in keys],
        dates=["due", "date"],
        numbers=["quantity", "open"],
        required=keys,
        aliases=_ALIASES | {"date": date},
        spelled_like=panel.keys,
        exact=["due", "open", "received", "cancelled", "status"],
    )
    findings.notices += table.notices
    table = _still_open(table, config.orders.open_statuses, findings)
    for name, preferred, held in (("date", "due", "the day of arrival"), ("quantity", "open", "the units")):
        if (taken := preferred if preferred in table.headers else name) not in table.headers:
            raise InputError(f"{table.name}: no column '{name}'. Add it, with {held}.")
        table.refuse_if(pl.col(taken).is_null(), f"'{table.headers[taken]}' is empty. Fill it in, or delete the row.")
        frame = table.frame.with_columns(pl.col(taken).alias(name))
        table = replace(table, frame=frame, headers={**table.headers, name: table.headers[taken]})
    table.refuse_if(pl.col("quantity") < 0, "'quantity' is negative. Correct it, or delete the row.")
    table.refuse_if(pl.col("quantity") > LARGEST, "'quantity' is too large to be true. Correct it.")
    frame = table.frame.select(*keys, "date", _outstanding(table), LINE)
    frame = frame.join(stock, on=keys, how="left", maintain_order="left") if keys else frame.join(stock, how="cross")
    table = replace(table, frame=frame, headers={"quantity": table.headers["quantity"]})
    return replace(table, frame=in_our_units(table, panel.calendar, pl.col("pack"), findings).drop("pack"))


def _still_open(table: UserTable, open_statuses: list[str], findings: Findings) -> UserTable:
    frame, is_closed = table.frame, pl.repeat(False, table.frame.height, eager=True)
    if "status" in table.headers:
        kinds = {status: _is_open(status, open_statuses, table) for status in frame["status"].drop_nulls().unique()}
        if unknown := sorted(status for status, is_open in kinds.items() if is_open is None):
            problem = f"it is not known how much of an order with the status '{unknown[0]}' is still to arrive."
            fix = "List every status that counts in full in orders.open_statuses, or add a column 'open_quantity'."
            table.refuse(frame["status"].eq_missing(unknown[0]), f"{problem} {fix}")
        is_closed = frame["status"].is_in([status for status, is_open in kinds.items() if not is_open]).fill_null(False)
    for name in {"received", "cancelled"} & table.headers.keys():
        if name == "cancelled" or not _holds_quantities(table, name):
            is_closed |= _is_set(frame[name])
    rows = [f"row {line}" for line in frame[LINE].filter(is_closed)]
    findings.note("closed_orders", f"rows of {table.name} are cancelled or received, and are left out", rows)
    return replace(table, frame=frame.filter(~is_closed))


def _is_open(status: str, open_statuses: list[str], table: UserTable) -> bool | None:
    word = names.fold(status)
    if open_statuses:
        return word in map(names.fold, open_statuses)
    if word in _CLOSED.split() or names.is_just(status, "cancelled"):
        return False
    has_remainder = "open" in table.headers or ("received" in table.headers and _holds_quantities(table, "received"))
    return True if word in _OPEN.split() or (has_remainder and word.startswith("part")) else None


def _holds_quantities(table: UserTable, name: str) -> bool:
    cells = table.frame[name].drop_nulls()
    return rough(cells.cast(pl.Categorical)).count() == len(cells) and not names.says(table.headers[name], "date")


def _is_set(cells: pl.Series) -> pl.Series:
    """A yes, or the date on which it happened."""
    flags = cells.str.to_lowercase().replace_strict(FLAGS, default=None, return_dtype=pl.Boolean)
    return flags.fill_null(looks_like_dates(cells.fill_null("")))


def _outstanding(table: UserTable) -> pl.Series:
    quantity = table.frame["quantity"]
    if "open" in table.headers or "received" not in table.headers or not _holds_quantities(table, "received"):
        return quantity
    refuse_unlike_units(table, "received", "quantity")
    return (quantity - rough(table.frame["received"].cast(pl.Categorical)).fill_null(0)).clip(lower_bound=0)
