"""Reading the planner's overrides, and finding the cells that each one is about.

Overrides that are more likely a slip than meant stop the run, unless their row says `confirmed`.
"""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from shelfcast.config.schema import Config
from shelfcast.data.alerts import Alert
from shelfcast.data.panel import Panel
from shelfcast.data.read.columns import FLAGS
from shelfcast.data.read.user_table import LINE, UserTable, read_table
from shelfcast.planning.findings import Findings
from shelfcast.planning.selectors import as_texts, selected
from shelfcast.runtime.errors import InputError

DESCRIPTION = ("applies_to", "from", "to", "change", "reason")
"""These columns tell one override from another from night to night, whichever row of the file it is in."""
_OWN = {
    "from": pl.Date,
    "to": pl.Date,
    "forecast": pl.Float64,
    "factor": pl.Float64,
    "reason": pl.String,
    "confirmed": pl.String,
}
_ALIASES = {
    "from": ["start", "start_date", "date"],
    "to": ["end", "end_date", "until"],
    "reason": ["why", "comment", "note"],
}
_SIGNATURES = ("by", "author", "owner", "planner", "entered_by", "entered_on")
_LARGEST = {"forecast": 1e12, "factor": 1e6}
_LARGEST_FACTOR = 5
_LARGEST_UNSIGNED = 0.5
"""Up to here, a percentage without a sign is as likely a rise as a share."""
_OF_THE_JOB = 0.4
"""How much of the whole forecast one row that names no series may change."""
_OF_A_GROUP, _OF_A_SERIES, _FEW_UNITS = 4, 20, 100
"""How many times the model's figure a `forecast` may be, once it is so many units above it."""
_HOW = "If it is meant, write yes in a column 'confirmed'."


@dataclass(frozen=True)
class OverrideFile:
    name: str
    rows: pl.DataFrame
    """`line`, the DESCRIPTION, `forecast`, `factor`, `confirmed`, and `size`: how many series it matches."""
    selectors: pl.DataFrame
    """Per row, the keys and attributes that it names; null for any."""

    @property
    def table(self) -> UserTable:
        return UserTable(self.name, self.rows, [])

    def matches(self, panel: Panel) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of a row and a series."""
        return selected(self.selectors, self.rows.height, panel)

    def steps(self, panel: Panel) -> tuple[np.ndarray, np.ndarray]:
        """Per row, the first and last step that it touches. They may lie outside the horizon."""
        first, last = (panel.calendar.periods(self.rows[name].to_numpy()) - panel.n_periods for name in ("from", "to"))
        return first, last

    def identity(self, row: int | np.integer) -> str:
        """It stays the same when the rows of the file move."""
        return " ".join(map(str, self.rows.select(DESCRIPTION).row(int(row))))

    def label(self, row: int | np.integer) -> str:
        entry = self.rows.row(int(row), named=True)
        reason = f", '{entry['reason']}'" if entry["reason"] else ""
        return f"row {entry[LINE]} ({entry['applies_to']}, {entry['from']} to {entry['to']}{reason})"


def read_overrides(config: Config, panel: Panel, findings: Findings) -> OverrideFile:
    """`panel` has all of the job's series."""
    assert config.overrides
    described = as_texts(panel, but=_OWN)
    signatures = [name for name in _SIGNATURES if name not in described.columns]
    table = read_table(
        config.overrides,
        config.data,
        keys=described.columns,
        text=["reason", "confirmed", *signatures],
        dates=["from", "to"],
        numbers=["forecast", "factor"],
        required=["from"],
        aliases=_ALIASES | {"from": [*_ALIASES["from"], config.data.date]},
        spelled_like=described,
    )
    table = _with_percentages(_with_all_columns(table, described.columns))
    _check(table)
    findings.notices += table.notices
    named = [name for name in described.columns if name in table.frame.columns]
    frame = table.frame
    selectors = pl.DataFrame([frame[name] for name in named])
    parts = [pl.lit(f"{name}=") + pl.col(name) for name in named]
    applies_to = pl.concat_str(parts, separator=",", ignore_nulls=True).replace("", "all") if parts else pl.lit("all")
    number = pl.coalesce("factor", "forecast").cast(pl.String).str.strip_suffix(".0")
    rows = frame.select(
        LINE,
        applies_to.alias("applies_to"),
        "from",
        pl.col("to").fill_null(pl.col("from")),
        (pl.when(pl.col("factor").is_null()).then(pl.lit("set to ")).otherwise(pl.lit("times ")) + number).alias(
            "change"
        ),
        pl.col("reason").fill_null(""),
        "forecast",
        "factor",
        "is_unsigned",
        pl.col("confirmed").str.to_lowercase().replace_strict(FLAGS, default=False),
        pl.Series("size", np.bincount(selected(selectors, frame.height, panel)[0], minlength=frame.height)),
    ).head(frame.height)
    overrides = OverrideFile(table.name, rows, selectors)
    _refuse_doubtful_factors(overrides, panel)
    _note_idle(overrides, panel, findings)
    return overrides


def refuse_shared_totals(overrides: OverrideFile, panel: Panel, partitions: pl.Series) -> None:
    """A partition is forecast alone, so it cannot know its share of a total that others have a part in."""
    rows, series = overrides.matches(panel)
    first, last = overrides.steps(panel)
    pairs = pl.DataFrame({"row": rows, "partition": partitions.gather(series)}).unique()
    is_shared = np.bincount(pairs["row"].to_numpy(), minlength=overrides.rows.height) > 1
    overrides.table.refuse_if(
        pl.col("forecast").gt(0) & pl.Series(is_shared & (last >= 0) & (first < panel.horizon)),
        "sets a 'forecast' for series of several partitions. Give a row for each partition, or a 'factor'.",
    )


def _refuse_doubtful_factors(overrides: OverrideFile, panel: Panel) -> None:
    table = overrides.table
    first, last = overrides.steps(panel)
    covered = np.maximum(np.minimum(last, panel.horizon - 1) - np.maximum(first, 0) + 1, 0) / panel.horizon
    factor = pl.col("factor")
    is_open = ~pl.col("confirmed") & pl.Series(covered > 0) & (pl.col("size") > 0)
    times = f"multiplies the forecast by more than {_LARGEST_FACTOR}. For 30% more, write +30% or 1.3."
    table.refuse_if(is_open & (factor > _LARGEST_FACTOR), f"{times} {_HOW}")
    unsigned = "has a percentage without a sign, so only that share of the forecast would be left. Write +30% or -30%."
    table.refuse_if(
        is_open & pl.col("is_unsigned") & (factor > 0) & (factor <= _LARGEST_UNSIGNED), f"{unsigned} {_HOW}"
    )
    is_sweeping = (pl.col("applies_to") == "all") & ((factor - 1).abs() * pl.Series(covered) > _OF_THE_JOB)
    sweeping = f"names no series, and changes the forecast of all {panel.n_series:,} by over {_OF_THE_JOB:.0%}."
    table.refuse_if(is_open & is_sweeping & (panel.n_series > 1), f"{sweeping} Fill in its keys. {_HOW}")


def refuse_doubtful_forecasts(table: UserTable, row: np.ndarray, given: np.ndarray, model: np.ndarray) -> None:
    """Per cell: the row of the file, what that sets, and the model's forecast."""
    rows = table.frame
    ours, theirs = (np.bincount(row, values, rows.height) for values in (model, given))
    is_group = rows["size"].to_numpy() > 1
    # A closure is set to zero, and a launch is set where the model expects nothing.
    is_open = (~rows["confirmed"] & (rows["forecast"] > 0)).fill_null(False).to_numpy() & (ours > 0)
    is_high = (theirs > np.where(is_group, _OF_A_GROUP, _OF_A_SERIES) * ours) & (theirs > ours + _FEW_UNITS)
    is_low = is_group & (ours > _OF_A_GROUP * theirs) & (ours > theirs + _FEW_UNITS)
    if (is_doubtful := is_open & (is_high | is_low)).any():
        k = int(is_doubtful.argmax())
        series = f"{rows['size'][k]:,} series ({rows['applies_to'][k]})"
        sets = f"sets the total of {series} to {theirs[k]:,.0f} over its dates, where the model has {ours[k]:,.0f}."
        table.refuse(pl.Series(is_doubtful), f"{sets} A 'forecast' is for each period. Check it and its keys. {_HOW}")


def _with_percentages(table: UserTable) -> UserTable:
    """`+30%` is a rise and `-30%` a fall, while `130%` is a factor. A header may supply the percent sign."""
    text = table.written.get("factor", table.frame["factor"].cast(pl.String)).fill_null("")
    in_header = "%" in table.headers.get("factor", "")
    has_mark = text.str.contains("%", literal=True)
    share = table.frame["factor"] / (100 if in_header else 1)
    factor = table.frame["factor"].zip_with(has_mark, share)
    is_signed = (text.str.starts_with("+") | (factor < 0)).fill_null(False)
    is_percent = has_mark | in_header
    is_doubtful = is_signed & ~is_percent & (factor > 0).fill_null(False)
    columns = (
        (factor + (is_percent & is_signed)).round(10).alias("factor"),
        (is_percent & ~is_signed).alias("is_unsigned"),
    )
    table.refuse_if(pl.lit(is_doubtful) & (pl.col("factor") < 1), "'factor' has a sign but no %. Write +30% or 1.3.")
    return replace(table, frame=table.frame.with_columns(columns))


def _with_all_columns(table: UserTable, selectors: list[str]) -> UserTable:
    # A column that is not understood was probably meant to narrow the rows, which would then change far too much.
    if unread := [notice for notice in table.notices if notice.code == "unused_columns"]:
        choices = f"Series are chosen by {', '.join(selectors)}. " if selectors else ""
        raise InputError(f"{unread[0].message} {choices}Remove any other column, or put 'note' in its header.")
    absent = [pl.lit(None, kind).alias(name) for name, kind in _OWN.items() if name not in table.frame.columns]
    return replace(table, frame=table.frame.with_columns(absent))


def _check(table: UserTable) -> None:
    has_forecast = pl.col("forecast").is_not_null()
    has_factor = pl.col("factor").is_not_null()
    table.refuse_if(has_forecast & has_factor, "has both a 'forecast' and a 'factor'. Keep one of them.")
    table.refuse_if(~has_forecast & ~has_factor, "has neither a 'forecast' nor a 'factor'. Give one of them.")
    table.refuse_if(pl.col("to") < pl.col("from"), "'to' is before 'from'. Correct one of them.")
    table.refuse_if(pl.col("forecast") < 0, "'forecast' is negative. Correct it.")
    table.refuse_if(pl.col("factor") < 0, "'factor' is negative. For a fifth less, write 0.8 or -20%.")
    for name, largest in _LARGEST.items():
        table.refuse_if(pl.col(name) > largest, f"'{name}' is too large to be true. Correct it.")


def _note_idle(overrides: OverrideFile, panel: Panel, findings: Findings) -> None:
    (first, last), name = overrides.steps(panel), overrides.name
    has_ended = last < 0
    is_matched = overrides.rows["size"].to_numpy() > 0
    unmatched = [overrides.label(row) for row in np.flatnonzero(~is_matched & ~has_ended)]
    findings.note("override_unmatched", f"overrides in {name} match no series, and change nothing", unmatched)
    for row in np.flatnonzero(~is_matched & ~has_ended):
        message = f"The override in {overrides.label(row)} of {name} matches no series."
        action, cause = "Nothing is changed. Check its codes.", overrides.identity(row)
        findings.alerts.append(Alert(None, panel.n_periods, "override_unmatched", message, action, 0.0, cause=cause))
    ended = [overrides.label(row) for row in np.flatnonzero(has_ended)[::-1]]
    findings.note("override_ended", f"overrides in {name} ended before the forecast starts, and change nothing", ended)
    waiting = [overrides.label(row) for row in np.flatnonzero(is_matched & (first >= panel.horizon))]
    findings.note("override_waiting", f"overrides in {name} start after the horizon, and change nothing yet", waiting)
