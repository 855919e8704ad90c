"""Gates on each period that has come since the last night. Periods count back from the last, which is -1."""

from collections.abc import Iterator

import numpy as np

from shelfcast.nightly.finding import Finding
from shelfcast.nightly.gates.expected_sales import CLOSED, FEWEST_SERIES, ExpectedSales, named_periods
from shelfcast.nightly.inputs import RunInputs

_LONGEST_CLOSURE_DAYS = 2
"""Empty days that nothing explains are taken for a closure up to this many. More would let a broken feed pass."""
_EXCUSED_SHARE = 0.01
"""How much of the forecast a quiet holiday or a closure puts in doubt."""
_RECORD = 1.25
"""A jump must also beat every recent total by this factor: a store that reopens only returns to what it once sold."""


def never_arrived(inputs: RunInputs, expected: ExpectedSales) -> Iterator[Finding]:
    """Periods before the last in which next to nothing sold."""
    panel, usually_selling = inputs.panel, expected.chance.sum(axis=0)
    periods = [period for period in range(-expected.new, -1) if usually_selling[period] and expected.is_empty(period)]
    periods = [period for period in periods if not expected.may_be_holiday(period)]
    if not expected.known or usually_selling[periods].sum() <= expected.selling_noise(periods):
        return
    days = named_periods(panel, panel.n_periods + np.array(periods))
    is_long = len(periods) * 365 / panel.calendar.per_year > _LONGEST_CLOSURE_DAYS
    certain = is_long and usually_selling[periods].mean() >= FEWEST_SERIES
    cause = f"there are next to no sales on {days}: " + ("they never arrived" if certain else "taken for a closure")
    first = panel.calendar.date(panel.n_periods + periods[0])
    yield Finding("last_period", cause, bool(certain), first, 1.0 if is_long else _EXCUSED_SHARE)


def half_loaded(inputs: RunInputs, expected: ExpectedSales, limit: float) -> Iterator[Finding]:
    """The latest such period; or else the latest that may be one."""
    periods = [period for period in range(-1, -expected.new - 1, -1) if period == -1 or not expected.is_empty(period)]
    findings = [_half_loaded(inputs, expected, period, limit) for period in periods if expected.known]
    yield from sorted(filter(None, findings), key=lambda finding: (not finding.certain, -finding.share))[:1]


def _half_loaded(inputs: RunInputs, expected: ExpectedSales, period: int, limit: float) -> Finding | None:
    calendar = inputs.panel.calendar
    day = calendar.date(inputs.panel.n_periods + period)
    name = f"the last {calendar.unit}, {day}," if period == -1 else f"the {calendar.unit} of {day}"

    def finding(cause: str, share: float, certain: bool) -> Finding:
        excused = expected.may_be_holiday(period)
        return Finding(
            "last_period", f"{name} {cause}", certain and not excused, day, _EXCUSED_SHARE if excused else share
        )

    chance, sold = expected.chance[:, period], expected.sales[:, period] > 0
    # An export may list every series, or only those that sold. Only for the last period is it known which have a row.
    has_row = expected.has_row if period == -1 else sold
    usual = chance.sum()
    present = max(chance[has_row].sum(), sold.sum())
    if present < expected.floor(expected.selling_ratio, limit) * usual and usual - present > expected.selling_noise(
        [period]
    ):
        what = "rows" if period == -1 else "sales"
        cause = f"looks half loaded: it has {what} for {present / usual:.0%} of the series that usually sell"
        is_complete = chance.sum() > 0.8 * (chance > 0).sum() or (has_row & ~sold).any()
        return finding(cause, float(1 - present / usual), bool(inputs.last or is_complete))
    total = expected.total[period]
    usual = min(expected.modest_total(period), _forecast_total(inputs, expected, period, np.inf))
    if total >= expected.floor(expected.sales_ratio, limit) * usual or usual - total <= 4 * expected.noise(period):
        return None
    if sold.sum() <= CLOSED * chance.sum():
        return finding("has next to no sales, and is taken for a closure", 1.0, certain=False)
    cause = f"looks half loaded: its sales are {total / usual:.0%} of the usual {usual:,.0f}"
    return finding(cause, float(1 - total / usual), bool(inputs.last))


def jump_in_sales(inputs: RunInputs, expected: ExpectedSales, limit: float) -> Iterator[Finding]:
    """Series that are new, or back after a pause, have no usual sales to jump from."""
    if inputs.last is None or not expected.known:
        return
    totals = np.nan_to_num(expected.sales[expected.is_active, -expected.new :]).sum(axis=0).tolist()
    record = _RECORD * expected.total[: -expected.new].max()
    for period in range(-expected.new, 0):
        total, usual = totals[period], max(expected.usual[period], _forecast_total(inputs, expected, period, 0))
        if usual > 0 and total > max(record, max(limit, 1.5 * expected.highest(expected.sales_ratio)) * usual):
            day, chance = inputs.panel.calendar.date(inputs.panel.n_periods + period), expected.chance[:, period]
            cause = f"total sales jump to {total:,.0f} on {day}, {total / usual:.1f} times the usual {usual:,.0f}"
            # A lone series may have had a bulk order, and a total of a few sparse ones is lumpy by nature.
            lumpy = len(chance) == 1 or (chance.sum() < FEWEST_SERIES and chance.max() < 1)
            is_event = expected.is_event(day) and total < 3 * limit * usual
            yield Finding("jump", cause, not (lumpy or is_event), day)
            return


def _forecast_total(inputs: RunInputs, expected: ExpectedSales, period: int, otherwise: float) -> float:
    """The freshest forecast of a period's total, which knows the plan."""
    for past in reversed(inputs.pasts):
        if 0 <= (step := inputs.panel.n_periods + period - past.origin) < past.forecast.shape[1]:
            return float(np.nansum(past.forecast[~np.isnan(expected.sales[:, period]), step]))
    return otherwise
