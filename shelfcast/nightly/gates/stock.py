"""Gates on the stock file. A series that it lacks is ordered as if it had none."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from shelfcast.config.nightly import GateOptions
from shelfcast.data.groups import group_codes
from shelfcast.nightly.finding import Finding
from shelfcast.nightly.gates.expected_sales import FEWEST_SERIES
from shelfcast.nightly.inputs import RunInputs

_RECENT_DAYS = 28


def stock_gaps(inputs: RunInputs, limit: float, store: str | None) -> Iterator[Finding]:
    """Many files leave out what has no stock, so only what looks like a broken export counts."""
    files, panel = inputs.planning.stock, inputs.panel
    if files is None or not panel.keys.width:
        return
    rows = files.rows_for(panel)
    sold = np.nansum(panel.sales[:, -panel.calendar.periods_in(_RECENT_DAYS) :], axis=1)
    is_missing = rows["on_hand"].is_null().to_numpy() & (sold > 0)
    share = float(sold[is_missing].sum() / max(sold.sum(), 1e-9))
    count = int(is_missing.sum())
    first = panel.name(int(is_missing.argmax()))
    lacks = f"{files.name} has no figure for {count:,} series with {share:.0%} of recent sales, such as {first}"
    if store and panel.keys.width > 1:
        group = group_codes(panel, store)
        is_absent = (np.bincount(group, rows["on_hand"].is_not_null().to_numpy()) == 0)[group] & is_missing
        if is_absent.any():
            name = panel.keys[store][int(is_absent.argmax())]
            yield Finding("stock", f"{lacks}. It lacks all of {store} {name}", share=share)
            return
    if (is_missing & rows["is_past_end"].to_numpy()).sum() >= FEWEST_SERIES:
        yield Finding("stock", f"{lacks}. They would follow its last row, so it seems to be cut off", share=share)
    elif share > limit and count >= FEWEST_SERIES:
        yield Finding("stock", lacks, share=share)


def old_stock(inputs: RunInputs, limits: GateOptions) -> Iterator[Finding]:
    files, panel = inputs.planning.stock, inputs.panel
    if files is None or files.counted is None:
        return
    day, how = files.counted
    last_day = panel.calendar.last_day(panel.n_periods - 1)
    if (behind := (min(last_day, date.today()) - day).days) > limits.stock_age:
        yield Finding("stock_age", f"{files.name} {how} {day}, {behind} days before the sales end")
