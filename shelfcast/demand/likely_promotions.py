"""Beyond the plan, each period is as likely to have a promotion as those of the last year were."""

import numpy as np

from shelfcast.data.beyond_plan import regular_prices, weekly_habits
from shelfcast.data.panel import Panel
from shelfcast.demand.effects import REACH, Effects, Term

_KEENNESS_DEVIATION = 0.15
"""How far a series' response is expected to lie from the shared one, as a share of it."""


def likely_lift(panel: Panel, effects: Effects) -> tuple[np.ndarray, np.ndarray]:
    """Series × step: the mean lift over last year's plans, and its variance over its square."""
    mean = np.ones((panel.n_series, panel.horizon), dtype=np.float32)
    doubt = np.zeros_like(mean)
    open_cells = {part.column: part.cells for part in panel.unplanned if part.rule in ("usual", "regular")}
    terms = [term for term in effects.terms if term.matters and term.kind != "number"]
    columns = sorted({term.column for term in terms} & set(open_cells))
    if not columns:
        return mean, doubt
    keenness = _keenness(panel.since(panel.n_periods - panel.calendar.year), effects)
    # The last year ends where the plan does.
    steps = min(part.first_step for part in panel.unplanned if part.column in columns)
    year = panel.since(panel.n_periods + min(steps - panel.calendar.year, -1))
    is_seen = np.pad(~np.isnan(year.sales), ((0, 0), (0, steps)), constant_values=True)
    logs = {name: _log_lift(year, [term for term in terms if term.column == name], steps) for name in columns}
    # A what-if may plan one column of a cell and leave another open.
    pattern = np.sum([open_cells[name].astype(np.int32) << bit for bit, name in enumerate(columns)], axis=0)
    for code in np.unique(pattern[pattern > 0]).tolist():
        chosen = [name for bit, name in enumerate(columns) if code >> bit & 1]
        # The price cuts that come with a planned flag are not left to chance.
        planned = [term for term in terms if term.column not in chosen and term.kind != "price"]
        alike = is_seen & (_log_lift(year, planned, steps) == 0)
        lifts = np.exp(np.clip(keenness * sum(logs[name] for name in chosen), -REACH, REACH))
        count = alike.sum(axis=1, keepdims=True)
        first, second = (
            np.where(count > 0, (lifts**power).sum(axis=1, where=alike, keepdims=True) / np.maximum(count, 1), 1)
            for power in (1, 2)
        )
        np.copyto(mean, first, where=pattern == code, casting="same_kind")
        np.copyto(doubt, np.maximum(second / first**2 - 1, 0), where=pattern == code, casting="same_kind")
    return mean, doubt


def _log_lift(year: Panel, terms: list[Term], steps: int) -> np.ndarray:
    """Series × period, up to these steps ahead: against the regular price, and the weekday's usual value."""
    end = year.n_periods + steps
    logs = np.zeros((year.n_series, end), dtype=np.float32)
    for term in terms:
        if term.kind == "price":
            prices = year.known[term.column][:, :end]
            share = np.divide(prices, regular_prices(prices, year.calendar), where=prices > 0, out=np.ones_like(prices))
            logs += np.float32(term.slope) * np.log(share)
            continue
        values = term.values(year)[:, :end]
        usual = weekly_habits(values, 0, np.arange(end), year.calendar)
        logs += np.float32(term.slope) * (values - usual)
    return logs


def _keenness(year: Panel, effects: Effects) -> np.ndarray:
    """Series × 1: the power of the shared lift that fits its own sales, by Poisson regression drawn towards one."""
    lift, is_seen, sales = effects.lift(year), ~np.isnan(year.sales), np.fmax(year.sales, 0)
    assert lift is not None
    logs, power, precision = np.log(lift), np.ones((year.n_series, 1), np.float32), _KEENNESS_DEVIATION**-2

    def total(values: np.ndarray) -> np.ndarray:
        return values.sum(axis=1, keepdims=True)

    for _ in range(3):
        share = np.exp(power * logs) * is_seen
        share /= total(share) + 1e-9
        expected, centred = share * total(sales), logs - total(share * logs)
        dispersion = total((sales - expected) ** 2) / (total(expected) + 1e-9) + 1e-6
        slope = total((sales - expected) * centred) / dispersion - (power - 1) * precision
        power = np.clip(power + slope / (total(expected * centred**2) / dispersion + precision), 0, 3)
    return power
