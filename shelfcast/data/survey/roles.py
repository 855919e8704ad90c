"""What the remaining columns are: static, known in advance, or known only afterwards.

A column that is wrongly taken as known makes a backtest look better than any real forecast can be. So a column
is known only where there is a plan for it, and is past otherwise.
"""

import polars as pl

from shelfcast.data.read import columns, names
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.table import Table
from shelfcast.data.read.vocabulary import VOCABULARY
from shelfcast.data.survey.proposal import Proposal
from shelfcast.runtime.errors import InputError

_PARTS_OF_YEAR = VOCABULARY["quarter"] | VOCABULARY["month"] | VOCABULARY["week"]
_MOST_LABELS = 50
_REASONS = {
    "static": "the same in every row of a series",
    "known": "there is a plan for dates to come",
    "past": "may be known only afterwards; if you plan one ahead, move it to known and give the plan in future",
    "in_stock": "where it says no, sales are not taken for demand",
}


def choose_roles(table: Table, spare: list[str], is_log: bool, proposal: Proposal) -> None:
    by_role: dict[str, list[str]] = {role: [] for role in _REASONS}
    for name in spare:
        try:
            role = _role(table, name, is_log, proposal)
        except InputError as error:
            role = f"it cannot be read: {error}".rstrip(".")
        if role not in by_role:
            proposal.left_out[name] = role
        elif proposal.is_given(role) or (role == "in_stock" and by_role[role]):
            proposal.left_out[name] = f"data.{role} does not name it"
        else:
            by_role[role].append(name)
    for role, chosen in by_role.items():
        if chosen:
            proposal.choose(role, chosen[0] if role == "in_stock" else chosen, _REASONS[role])


def is_plannable(name: str) -> bool:
    return names.says(name, "planned", "price")


def is_outcome(name: str) -> bool:
    """Whether a column is named like something that follows from the sales."""
    words = names.words(name) - {"unit", "sale", "sales"}
    roles = ("money", "counts", "units", "sales", "person", "outcome")
    return any(words & VOCABULARY[role] for role in roles)


def _role(table: Table, name: str, is_log: bool, proposal: Proposal) -> str:
    """A role, or else the reason to leave the column out."""
    options = proposal.options
    reading = Reading(options)
    if table[name].null_count() == table.frame.height:
        return "it is empty"
    kind = columns.kind_of(table, name, reading)
    if names.says(name, "person") and (kind == "text" or names.says(name, "id") or is_log):
        return "it names a person, not a series"
    if names.is_just(name, "in stock") and kind in ("flag", "number"):
        return "in_stock"
    column = table[name] if kind == "date" else columns.read_attribute(table, name, reading)
    frame = table.with_columns(column).frame
    is_wide = table.period_column is not None
    is_plan = is_plannable(name) and not is_wide
    if column.drop_nulls().n_unique() == 1 and not is_plan and (kind != "flag" or not column.has_nulls()):
        return "it has a single value"
    if options.keys and not is_plan and _is_fixed_by(frame, name, options.keys):
        return _static_role(frame, name, kind, is_wide, options.keys)
    if is_wide:
        return "it is not given per period"
    is_calendar = (names.says(name, "date", "year", "weekday") or names.stem(name) in _PARTS_OF_YEAR) and not is_plan
    if kind == "date" or (is_calendar and _is_fixed_by(frame, name, [options.date])):
        return "it is a date, or follows from the date"
    if column.n_unique() == len(column) and names.says(name, "id", "row number", "document", "receipt"):
        return "it numbers the rows"
    is_about_lines = is_log and not is_plan
    if kind == "text" and (column.n_unique() > _MOST_LABELS or is_about_lines):
        return "its labels vary within a series; add it to keys to forecast each apart"
    if is_about_lines and (names.says(name, "id", "label", "receipt", "document") or names.is_just(name, "detail")):
        return "it is a code that varies within a series"
    if is_about_lines and kind == "number" and column.null_count() > 0.1 * len(column):
        return "only some lines have it"
    values = columns.read_covariate(table, name, kind, reading)
    return "known" if _is_known(table.with_columns(values).frame, name, is_log, proposal) else "past"


def _static_role(frame: pl.DataFrame, name: str, kind: str, is_wide: bool, keys: list[str]) -> str:
    is_figure = kind == "number" and not names.says(name, "price")
    # A total per series is computed from the very sales that a backtest hides.
    if is_figure and (is_outcome(name) or names.says(name, "sales", "running total")):
        return "it may be computed from the sales"
    if is_figure and is_wide and not names.says(name, "id"):
        return "in a wide table it may be computed from the sales"
    renames = [
        key for key in keys if frame[key].n_unique() == frame[name].n_unique() and _is_fixed_by(frame, name, [key])
    ]
    if renames and names.says(name, "label", "id", "item", "store"):
        return f"it is another name for {renames[0]}"
    if names.says(name, "id") and frame[name].n_unique() == frame.select(keys).n_unique():
        return "it is another name for the series"
    return "static"


def _is_fixed_by(frame: pl.DataFrame, name: str, by: list[str]) -> bool:
    given = frame.filter(pl.col(name).is_not_null())
    return 2 * given.height >= frame.height and given.select(*by, name).n_unique() == given.select(by).n_unique()


def _is_known(frame: pl.DataFrame, name: str, is_log: bool, proposal: Proposal) -> bool:
    options = proposal.options
    # At a till, a price or promotion is recorded only when something sells.
    if is_log or is_outcome(name) or (names.says(name, "sales") and not names.says(name, "price")):
        return False
    sales = pl.col(options.target)
    value = pl.col(name)
    day = pl.col(options.date)
    is_set = value.is_not_null() if frame.schema[name] == pl.Categorical else value.cast(pl.Float64).fill_null(0) != 0
    ahead = frame.filter(day > day.filter(sales.is_not_null()).max())
    if ahead.select(is_set.any()).item():
        return True
    if not (options.future and is_plannable(name)):
        return False
    # A price that is there only when something sold was worked out from the sale.
    unsold = frame.filter(sales == 0)
    return not (names.says(name, "price") and unsold.height > 0 and not unsold.select(is_set.any()).item())
