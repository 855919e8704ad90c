"""The plain policy for missing values in known columns."""

import numpy as np

from shelfcast.runtime.threads import spans

_SAMPLE = 200_000
_CELLS_AT_ONCE = 500_000


def fill_known(values: np.ndarray, is_text: bool) -> str:
    """Fill the gaps of a series × period matrix in place, and say how."""
    if not np.isnan(values.min(initial=0)):
        return "nothing"
    how = ""
    if is_shared(values):
        values[:] = np.fmin.reduce(values, axis=0)
        how = "the value that all other series have on that date, or else "
    usual = usual_value(values, is_text)
    if usual is not None:
        values[np.isnan(values)] = usual
        return how + "the column's most common value"
    carry_forward(values)
    return how + "the series' last value"


def is_shared(values: np.ndarray) -> bool:
    """Whether all series that have a value in a period have the same one."""
    if (np.abs(values[0] - values[-1]) > 0).any():
        return False
    low = np.fmin.reduce(values, axis=0)
    high = np.fmax.reduce(values, axis=0)
    seen = ~np.isnan(low)
    return bool(seen.any() and (low == high)[seen].all() and (~np.isnan(values)).sum() > 1.5 * seen.sum())


def carry_forward(values: np.ndarray) -> None:
    """Replace each NaN in place with the last value before it in its row."""
    for rows in spans(len(values), 1 + _CELLS_AT_ONCE // values.shape[1]):
        block = values[rows]
        row, period = np.divmod(np.flatnonzero(np.isnan(block)), block.shape[1])
        opens = (np.diff(period, prepend=-2) != 1) | (np.diff(row, prepend=-1) != 0)
        # A gap that opens its row takes its own first cell, and so stays.
        block[row, period] = block[row[opens], np.maximum(period[opens] - 1, 0)][np.cumsum(opens) - 1]


def usual_value(values: np.ndarray, is_text: bool) -> float | None:
    """The resting value of a flag, a label or a discount; None for a level such as a price."""
    present = values[:: max(1, values.size // _SAMPLE)]
    distinct, counts = np.unique(present[~np.isnan(present)], return_counts=True)
    if not len(distinct):
        return None
    commonest = float(distinct[counts.argmax()])
    is_flag = set(distinct.tolist()) <= {0.0, 1.0}
    return commonest if is_text or is_flag or (commonest == 0 and counts.max() > counts.sum() / 3) else None
