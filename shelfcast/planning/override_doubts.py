"""Overrides that are more likely a slip than meant. They stop the run, unless their row says `confirmed`."""

import numpy as np
import polars as pl

from shelfcast.data.panel import Panel
from shelfcast.data.read.user_table import UserTable

_LARGEST_FACTOR = 5
_LARGEST_UNSIGNED = 0.5
"""Up to here, a percentage without a sign is as likely a rise as a share."""
_OF_THE_JOB = 0.4
"""How much of the whole forecast one row that names no series may change."""
_OF_A_GROUP, _OF_A_SERIES, _FEW_UNITS = 4, 20, 100
"""How many times the model's figure a `forecast` may be, once it is so many units above it."""
_HOW = "If it is meant, write yes in a column 'confirmed'."


def refuse_doubtful_factors(table: UserTable, steps: tuple[np.ndarray, np.ndarray], panel: Panel) -> None:
    """`table` has the rows of an `OverrideFile`, and `steps` their first and last step."""
    first, last = steps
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
