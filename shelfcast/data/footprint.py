"""The memory that a job will need, estimated before it is allocated. `benchmarks/scale.py` gives the real peaks."""

from shelfcast.data.description import DataOptions
from shelfcast.runtime.errors import InputError
from shelfcast.runtime.memory import GB, available_memory

# Bytes. Higher figures refuse jobs that would have fitted; lower ones let the kernel kill a job that does not.
_PROCESS = 0.4 * GB
_PER_CELL, _PER_COLUMN = 24, 6
_PER_CELL_OF_VIEWS = 7
"""The demand stage keeps copies of the history for the members and the totals."""
_PER_FORECAST = 450
"""The backtest keeps every member's and combiner's forecast from several origins."""
_PER_TRAINING_ROW, _FEWEST_TRAINING_ROWS, _MOST_TRAINING_ROWS = 2_200, 80_000, 500_000


def bytes_to_read(rows: int, options: DataOptions) -> float:
    return rows * (_PER_CELL + _PER_COLUMN * len(options.known + options.past))


def bytes_to_run(series: int, periods: int, horizon: int, options: DataOptions) -> float:
    """With the default models."""
    training = _PER_TRAINING_ROW * min(max(5 * series * horizon, _FEWEST_TRAINING_ROWS), _MOST_TRAINING_ROWS)
    history = bytes_to_read(series * (periods + horizon), options) + _PER_CELL_OF_VIEWS * series * periods
    return _PROCESS + history + _PER_FORECAST * series * horizon + training


def check_fits(what: str, needed: float, options: DataOptions) -> None:
    if needed > (available := available_memory()):
        example = f", such as `partition_by: [{options.keys[0]}]`" if options.keys else ""
        raise InputError(
            f"{what} need about {needed / GB:,.1f} GB of memory, and {available / GB:,.1f} GB is available. "
            f"Split the job into smaller parts with partition_by{example}, or give it more memory. "
            "SHELFCAST_MEMORY_GB overrides what counts as available."
        )
