"""Gates on where the sales end: too early, or too late."""

from collections.abc import Iterator
from datetime import UTC, date, datetime

import numpy as np

from shelfcast.config.nightly import GateOptions
from shelfcast.nightly.finding import Finding
from shelfcast.nightly.gates.expected_sales import FEWEST_SERIES
from shelfcast.nightly.inputs import RunInputs
from shelfcast.nightly.sales_digest import sold_cells

_STALE_DAYS = {"daily": 4, "weekly": 11, "monthly": 46, "quarterly": 137}
_FEW_ROWS = 0.25
"""Of one ordinary period's. More would take a quiet reopening for stray rows; less would miss a batch of them."""
_BEFORE_GAP = 28
"""The periods that say how many series ordinarily sell."""
_LONGEST_CLOSURE = 1
"""So many empty periods may be a holiday, with only a store or two open on the day after it."""
_LEAST_MISSED = 7
"""A gap that should have held this many sales is empty by chance about once in a thousand."""


def stale(inputs: RunInputs, limits: GateOptions, as_of: date | None, refit: bool) -> Iterator[Finding]:
    panel, last = inputs.panel, inputs.last
    last_day = panel.calendar.last_day(panel.n_periods - 1)
    behind = ((as_of or date.today()) - last_day).days
    today = "--as-of" if as_of else "today"
    ends = f"the data is stale: sales end on {inputs.as_of}"
    late = f"{ends}, {behind} {'day' if behind == 1 else 'days'} before {today}"
    if limits.max_age is not None and behind > limits.max_age:
        yield Finding("max_age", late)
    limit = limits.stale or _STALE_DAYS[panel.calendar.frequency]
    if last and inputs.as_of < last.as_of and not _last_night_ran_ahead(inputs):
        yield Finding("stale", f"{ends}, but the last night had them up to {last.as_of}")
    elif as_of and behind > limit:
        yield Finding("stale", late, certain=bool(last))
    elif last and not as_of and inputs.as_of == last.as_of:
        waited = (datetime.now(UTC) - last.advanced_at).days
        if waited > limit:
            yield Finding("stale", f"{ends}, as they have for {waited} days", certain=not refit)


def dated_ahead(inputs: RunInputs) -> Iterator[Finding]:
    """A few rows after a gap. They would move the forecast's start, and make the gap look like no demand."""
    panel, calendar = inputs.panel, inputs.panel.calendar
    rows = np.count_nonzero(panel.sales > 0, axis=0)
    if panel.last_row is not None:
        rows = np.maximum(rows, np.bincount(panel.last_row[panel.last_row >= 0], minlength=panel.n_periods))
    if (gap := _gap_before_strays(rows)) is None:
        return
    end, first, is_thin = gap
    # Where earlier nights saw the gap pass, these are the first sales after a pause.
    if inputs.last and panel.n_periods - 1 - panel.period_of(inputs.last.as_of) <= 1:
        return
    is_last = panel.sales[:, -1] > 0 if panel.last_row is None else panel.last_row == panel.n_periods - 1
    row = f"the row for {panel.name(int(is_last.argmax()))}" if panel.keys.width else "a row"
    others = f" It is one of {count:,} such rows." if (count := int(rows[first:].sum())) > 1 else ""
    cause = (
        f"{row} in {inputs.job.config.data.sales} is dated {inputs.as_of}, {panel.n_periods - 1 - end} "
        f"{calendar.unit}s after the other sales end on {calendar.date(end)}.{others} Correct or remove it"
    )
    yield Finding("ahead", cause, certain=is_thin or bool(inputs.last) or inputs.as_of > date.today())


def _gap_before_strays(rows: np.ndarray) -> tuple[int, int, bool] | None:
    """From the rows per period: the last period before the gap, the first after it, and whether many are missing there.

    A lone series has one row in any period, so only a gap that is far longer than its others gives a stray away.
    """
    filled = np.flatnonzero(rows)
    gaps = np.diff(filled) - 1
    from_here = np.cumsum(rows[::-1])[::-1]
    for position in np.flatnonzero((gaps > 0) & (from_here[filled[1:]] <= max(1, _FEW_ROWS * rows.max()))):
        end = int(filled[position])
        first = int(filled[position + 1])
        before = rows[max(0, end + 1 - _BEFORE_GAP) : end + 1]
        usual = before.mean()
        longest = gaps[:position].max(initial=0)
        is_thin = usual >= FEWEST_SERIES and from_here[first] <= _FEW_ROWS * usual
        is_alone = from_here[first] == 1 and gaps[position] > 2 * longest
        if gaps[position] > _LONGEST_CLOSURE and usual * gaps[position] >= _LEAST_MISSED and (is_thin or is_alone):
            return end, first, bool(is_thin)
    return None


def _last_night_ran_ahead(inputs: RunInputs) -> bool:
    """Whether it ended later only through stray rows, which have since been removed."""
    sold = None if inputs.digest is None else sold_cells(inputs.digest)
    if sold is None or inputs.last is None:
        return False
    rows = sold.sum(axis=0)
    rows[-1] = max(rows[-1], 1)  # The last period had a row, though perhaps of no sales.
    lost = inputs.panel.period_of(inputs.last.as_of) + 1 - inputs.panel.n_periods
    return (gap := _gap_before_strays(rows)) is not None and lost <= len(rows) - 1 - gap[0]
