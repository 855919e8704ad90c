"""One-offs: a peak that nothing explains, that no other year or similar series shares, and that is gone again."""

from itertools import pairwise

import numpy as np

from shelfcast.data.panel import Panel
from shelfcast.demand.draft import SERIES, Draft, amount
from shelfcast.demand.effects import Effects
from shelfcast.demand.expectation import Expectation
from shelfcast.runtime.threads import stacked_by_rows

_LEAST_RATIO, _LEAST_DEVIATIONS = 3.5, 8.0
"""Over a typical sale. Lower catches milder freaks, and cuts more of the real peaks."""
_FEWEST_SALES = 10
_IN_DOUBT = 4.0
"""How much larger a peak must be where a promotion, a holiday or a season that was seen once could explain it."""
_LONGEST_DAYS = 8
_BLOCKS = 8


def cap_outliers(draft: Draft, expected: Expectation, effects: Effects) -> float:
    """Returns the share of sales that one-offs regularly add, which forecasts of the mean must get back."""
    sales, panel = draft.sales, draft.panel
    rows = stacked_by_rows(lambda part: _with_peaks(sales, expected, part), sales)
    rows = rows[(sales[rows] > 0).sum(axis=1) >= _FEWEST_SALES]
    typical = expected.typical_sale(rows)
    ratios = np.divide(sales[rows], typical, where=(typical > 0) & (sales[rows] > 0), out=np.zeros_like(typical))
    row, period = np.nonzero(ratios > np.maximum(_LEAST_RATIO, 2 * _third_peak(ratios, panel))[:, None])
    noise = np.sqrt(expected.dispersion[rows[row]] * typical[row, period])
    surprising = sales[rows[row], period] > typical[row, period] + _LEAST_DEVIATIONS * noise
    row, period = row[surprising], period[surprising]
    if not len(row):
        return 0.0
    ratio, other_years = (
        ratios[row, period],
        _in_other_years(ratios, np.isnan(sales[rows]) | (typical == 0), row, period, panel),
    )
    kept = (
        _lasts(ratios, row, period, panel)
        | (other_years >= np.sqrt(ratio))
        | _shared(draft, expected, rows[row], period)
    )
    seen_once = np.isnan(other_years) & (period < panel.n_periods - panel.calendar.periods_in(91))
    in_doubt = (seen_once | _has_cause(panel, effects, rows, row, period)) & (ratio < _IN_DOUBT * _LEAST_RATIO)
    series, capped = rows[row], ~kept & ~in_doubt
    if draft.explains:
        for position in np.flatnonzero(~kept):
            _explain(
                draft, series[position], period[position], typical[row[position], period[position]], capped[position]
            )
    # The other high days of a freak week go with it.
    reach = panel.calendar.periods_in(7) - 1
    beside = np.zeros(ratios.shape, dtype=bool)
    for offset in range(-reach, reach + 1):
        beside[row[capped], np.clip(period[capped] + offset, 0, panel.n_periods - 1)] = True
    beside &= ratios > _LEAST_RATIO
    row, period = np.nonzero(beside)
    cells, usual = (rows[row], period), typical[row, period]
    cap = usual + np.minimum(np.sqrt(expected.dispersion[rows[row]] * usual), 0.25 * usual)
    excess = sales[cells] - cap
    draft.for_totals[cells] *= cap / sales[cells]
    sales[cells] = cap
    draft.changed["outlier"] += len(cap)
    return _regular_share(sales, period, excess, panel)


def _with_peaks(sales: np.ndarray, expected: Expectation, rows: slice) -> np.ndarray:
    typical = expected.typical_sale(rows)
    row, period = np.divmod(np.flatnonzero(sales[rows] > _LEAST_RATIO * typical), sales.shape[1])
    excess, typical = sales[rows][row, period] - typical[row, period], typical[row, period]
    return rows.start + np.unique(row[excess**2 > _LEAST_DEVIATIONS**2 * expected.dispersion[rows][row] * typical])


def _third_peak(ratios: np.ndarray, panel: Panel) -> np.ndarray:
    """Per row, the third largest of its separate peaks. A series that has had three large orders is lumpy by nature."""
    width = 2 * panel.calendar.periods_in(7) if panel.calendar.frequency == "daily" else 1
    peaks = np.maximum.reduceat(ratios, np.arange(0, ratios.shape[1], width), axis=1)
    return np.partition(peaks, -3, axis=1)[:, -3] if peaks.shape[1] >= 3 else np.zeros(len(ratios))


def _around(values: np.ndarray, row: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Candidate × offset; zero outside the history."""
    inside = (periods >= 0) & (periods < values.shape[1])
    return values[row[:, None], np.where(inside, periods, 0)] * inside


def _lasts(ratios: np.ndarray, row: np.ndarray, period: np.ndarray, panel: Panel) -> np.ndarray:
    """Whether the rise is too long for a one-off, or has gone on for long enough to be a new level."""
    longest = panel.calendar.periods_in(_LONGEST_DAYS)
    least = np.maximum(ratios[row, period] ** 0.5, 2)[:, None]
    near = _around(ratios, row, period[:, None] + np.arange(-longest - 1, longest + 2)) > least
    fewest = min(longest + 1, 4)
    goes_on = (ratios[row, -fewest:] > least).all(axis=1) & (period >= panel.n_periods - longest - 1)
    return (near.sum(axis=1) > longest) | goes_on


def _in_other_years(
    ratios: np.ndarray, unseen: np.ndarray, row: np.ndarray, period: np.ndarray, panel: Panel
) -> np.ndarray:
    """The highest ratio near the same time of any other year; NaN where no other year was observed then."""
    calendar = panel.calendar
    years = np.arange(1, panel.n_periods // calendar.year + 2)
    shifts = np.round(np.concatenate([years, -years]) * calendar.per_year).astype(np.int64)
    # Easter, and the feasts of other calendars, move by weeks.
    reach = {"daily": 12, "weekly": 2, "monthly": 1, "quarterly": 0}[calendar.frequency]
    near = period[:, None] + (shifts[:, None] + np.arange(-reach, reach + 1)).ravel()
    observed = _around(~unseen, row, period[:, None] + shifts).any(axis=1)
    return np.where(observed, _around(ratios, row, near).max(axis=1), np.nan)


def _shared(draft: Draft, expected: Expectation, series: np.ndarray, period: np.ndarray) -> np.ndarray:
    """Whether the other series of one of its groups rose with it, and by enough to explain it."""
    periods, column = np.unique(period, return_inverse=True)
    sales, shared = draft.sales[:, periods], np.zeros(len(series), dtype=bool)
    mean, sales = np.where(np.isnan(sales), 0, expected.mean[:, periods]), np.nan_to_num(sales)
    tamed = np.minimum(sales, 3 * mean / expected.selling[:, None])
    ratio, prior = sales[series, column] / mean[series, column], 5 * expected.dispersion[series]
    for by in draft.groupings:
        group = by.per_series(np.arange(len(sales)))[series]
        sold, usual, broad = (
            by.total(values)[group, column] - values[series, column] + prior for values in (sales, mean, tamed)
        )
        shared |= (broad > 1.5 * usual) & (ratio * expected.selling[series] < _LEAST_RATIO * sold / usual)
    return shared


def _has_cause(panel: Panel, effects: Effects, rows: np.ndarray, row: np.ndarray, period: np.ndarray) -> np.ndarray:
    """Near a holiday, or promoted. A series with many promotions has shown what they do, which its third peak holds."""
    calendar = panel.calendar
    distinct, which = np.unique(rows[row], return_inverse=True)
    promoted = effects.promoted(panel.select(distinct))
    blocks = np.logical_or.reduceat(promoted, np.arange(0, panel.n_periods, 2 * calendar.periods_in(7)), axis=1)
    yearly = [days for days in panel.events.values() if len(days) < 2 or np.diff(days).max().astype(int) > 7]
    held = calendar.periods(np.concatenate(yearly)) if yearly else np.empty(0, dtype=np.int64)
    near_event = np.isin(period, held[:, None] - np.arange(calendar.periods_in(3) + 1))
    return near_event | (promoted[which, period] & (blocks.sum(axis=1) < 10)[which])


def _regular_share(sales: np.ndarray, period: np.ndarray, excess: np.ndarray, panel: Panel) -> float:
    """The capped share of sales over the last two years. No quarter counts for more than twice the third largest."""
    edges = np.linspace(max(0, panel.n_periods - 2 * panel.calendar.year), panel.n_periods, _BLOCKS + 1).astype(int)
    totals = [np.fmax(sales[:, start:end], 0).sum(dtype=np.float64) for start, end in pairwise(edges)]
    shares = np.histogram(period, edges, weights=excess)[0] / np.maximum(totals, 1e-9)
    return float(np.minimum(shares, 2 * np.sort(shares)[-3]).mean())


def _explain(draft: Draft, series: int, period: int, typical: float, capped: bool) -> None:
    panel, sold = draft.panel, draft.sales[series, period]
    is_recent = period >= panel.n_periods - draft.recent
    echoes = -1 <= period + panel.calendar.year - panel.n_periods <= panel.horizon
    if not (is_recent or echoes):
        return
    message = f"It sold {amount(sold)} on {draft.date(period)}, where about {amount(typical)} is usual."
    if capped:
        action = "Taken for a one-off, and capped in what the models learn from."
    else:
        action = (
            "Kept, as a promotion, holiday or season may explain it. If not, give the right figure in data.corrections."
        )
    weight = min(1, panel.horizon / draft.recent) if is_recent else 0.5
    draft.alert(SERIES, series, period, "outlier", message, action, weight * (sold - typical))
