"""What the remaining columns are: static, known in advance, or known only afterwards.

A column that is wrongly taken as known makes a backtest look better than any real forecast can be. So a column
is known only where there is a plan for it, and is past otherwise.
"""

import polars as pl

from shelfcast.data.read import columns, names
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.table import Table
from shelfcast.data.survey.proposal import Proposal
from shelfcast.runtime.errors import InputError

PLANNED = frozenset(
    {"promo", "promotion", "promotions", "onpromotion", "promoted", "deal", "feature", "featured", "display", "flyer"}
    | {"campaign", "holiday", "holidays", "event", "open", "closed", "aktion", "feiertag", "promocion", "акция"}
)
PEOPLE = frozenset({"customer", "client", "cashier", "member", "loyalty", "card", "user", "employee", "kunde"})
_OUTCOMES = names.MONEY | names.COUNTS | (names.UNITS - {"unit"}) | (names.SALES - {"sale", "sales"}) | PEOPLE
_OUTCOMES |= {"avg", "average", "mean", "actual", "realised", "realized", "paid", "net", "margin", "cost", "uplift"}
_CALENDAR = names.DATE | {"year", "weekday", "dayofweek", "dow", "wday", "weekend", "jahr", "wochentag"}
_IN_STOCK = {"instock", "isinstock", "available", "isavailable", "availability", "onshelf", "вналичии"}
_MOST_LABELS = 50
_REASONS = {
    "static": "the same in every row of a series",
    "known": "there is a plan for dates to come",
    "past": "may be known only afterwards; if you plan one ahead, move it to known and give the plan in future",
    "in_stock": "where it says no, sales are not taken for demand",
}


def choose_roles(table: Table, spare: list[str], is_log: bool, proposal: Proposal) -> None:
    found: dict[str, list[str]] = {role: [] for role in _REASONS}
    for name in spare:
        role = _role(table, name, is_log, proposal)
        if role not in found:
            proposal.left_out[name] = role
        elif proposal.is_given(role) or (role == "in_stock" and found[role]):
            proposal.left_out[name] = f"data.{role} does not name it"
        else:
            found[role].append(name)
    for role, chosen in found.items():
        if chosen:
            proposal.choose(role, chosen[0] if role == "in_stock" else chosen, _REASONS[role])


def _role(table: Table, name: str, is_log: bool, proposal: Proposal) -> str:
    """A role, or else the reason to leave the column out."""
    options, words = proposal.options, names.words(name)
    reading = Reading(options)
    kind = columns.kind_of(table, name, reading)
    if table[name].null_count() == table.frame.height:
        return "it is empty"
    if words & PEOPLE and (kind == "text" or words & names.ID or is_log):
        return "it names a person, not a series"
    if names.fold(name) in _IN_STOCK and kind in ("flag", "number"):
        return "in_stock"
    column = table[name] if kind == "date" else columns.read_attribute(table, name, reading)
    frame = table.with_columns(column).frame
    is_plan = words & (PLANNED | names.PRICE) and not table.period_column
    if column.drop_nulls().n_unique() == 1 and not is_plan and (kind != "flag" or not column.has_nulls()):
        return "it has a single value"
    if options.keys and not is_plan and _is_fixed_by(frame, name, options.keys):
        return _static_role(frame, name, kind, table.period_column is not None, options.keys)
    if (
        kind == "date"
        or table.period_column
        or (words & _CALENDAR and not is_plan and _is_fixed_by(frame, name, [options.date]))
    ):
        return "it is not given per period" if table.period_column else "it is a date, or follows from the date"
    if column.n_unique() == len(column) and (words & (names.ID | {"index", "row", "unnamed"})):
        return "it numbers the rows"
    if kind == "text" and (column.n_unique() > _MOST_LABELS or (is_log and not is_plan)):
        return "its labels vary within a series; add it to keys to forecast each apart"
    if words & (names.ID | names.LABEL) and is_log:
        return "it is a code that varies within a series"
    try:
        values = columns.read_covariate(table, name, kind, reading)
    except InputError:
        if is_plan or words & _OUTCOMES:
            raise
        return "it mixes numbers and text"
    return "known" if _is_known(table.with_columns(values).frame, name, is_log, proposal) else "past"


def _static_role(frame: pl.DataFrame, name: str, kind: str, is_wide: bool, keys: list[str]) -> str:
    words = names.words(name)
    # A total per series is computed from the very sales that a backtest hides.
    if kind == "number" and not words & names.PRICE and (words & (_OUTCOMES | names.SALES | {"sum", "ytd", "итого"})):
        return "it may be computed from the sales"
    if is_wide and kind == "number" and not words & (names.PRICE | names.ID):
        return "in a wide table it may be computed from the sales"
    renames = [
        key for key in keys if frame[key].n_unique() == frame[name].n_unique() and _is_fixed_by(frame, name, [key])
    ]
    if renames and words & (names.LABEL | names.ID | names.ITEM | names.STORE):
        return f"it is another name for {renames[0]}"
    return "static"


def _is_fixed_by(frame: pl.DataFrame, name: str, by: list[str]) -> bool:
    given = frame.filter(pl.col(name).is_not_null())
    return 2 * given.height >= frame.height and given.select(*by, name).n_unique() == given.select(by).n_unique()


def _is_known(frame: pl.DataFrame, name: str, is_log: bool, proposal: Proposal) -> bool:
    options, words = proposal.options, names.words(name)
    # At a till, a price or promotion is recorded only when something sells.
    if is_log or words & _OUTCOMES or (words & names.SALES and not words & names.PRICE):
        return False
    sales, value, day = pl.col(options.target), pl.col(name), pl.col(options.date)
    is_set = value.is_not_null() if frame.schema[name] == pl.Categorical else value.cast(pl.Float64).fill_null(0) != 0
    ahead = frame.filter(day > day.filter(sales.is_not_null()).max())
    if ahead.select(is_set.any()).item():
        return True
    if not (options.future and words & (PLANNED | names.PRICE)):
        return False
    # A price that is there only when something sold was worked out from the sale.
    unsold = frame.filter(sales == 0)
    return not (words & names.PRICE and unsold.height > 0 and not unsold.select(is_set.any()).item())
