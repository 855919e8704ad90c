"""Did the level or the trend change, beyond what seasons, prices and promotions explain?"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import linalg, special, stats

from shelfcast.evaluation.diagnostics.finding import TOO_REGULAR, TOO_SHORT, Finding, untestable
from shelfcast.evaluation.diagnostics.history import History, seasonal_pattern

_FEWEST_PERIODS, _FEWEST_FREE = 20, 8
"""Periods, and degrees of freedom. Fewer would test more new series, on too little to tell a break from noise."""
_SHORTEST_SIDE = 4
"""A shorter side finds a break sooner, and takes more one-off peaks for breaks."""
_WEEKS_TO_POOL = 26
"""Weeks are faster to search than days and closer to AR(1), but a short history has too few of them."""
_MOST_HARMONICS = 6
"""More follow a sharp yearly peak, and absorb more of a real break."""
_WORTH_MEASURING = 0.1
"""Under this p-value, a step is measured again on weeks that start at it. Higher costs time on unbroken series."""


@dataclass(frozen=True)
class Break:
    finding: Finding
    """Chow's F at the break. After a search, the p-value is that of the whole search."""
    period: int | None = None
    """The first period after the break."""
    kind: Literal["level", "trend"] | None = None
    shift: float | None = None
    """In units a period: the step, or the mean distance between the new trend and the old."""
    share: float | None = None
    """The shift over the larger of the mean sales before and after."""


def chow(values: np.ndarray, design: np.ndarray, at: int, shared: np.ndarray | None = None, rho: float = 0) -> Finding:
    """Do the coefficients of `design` differ from row `at` on? Those of `shared` do not; errors are AR(1) by `rho`."""
    before = np.column_stack([design, *([] if shared is None else [shared])])
    after = design * (np.arange(len(values)) >= at)[:, None]
    values = _whiten(values, rho)
    (pooled, few), (split, many) = (
        _residual_sum(values, _whiten(columns, rho)) for columns in (before, np.column_stack([before, after]))
    )
    if many == few or len(values) <= many:
        return Finding(reason=TOO_SHORT)
    statistic = max(0, pooled - split) / (many - few) / (max(split, 1e-12 * (values @ values)) / (len(values) - many))
    return Finding(float(statistic), float(stats.f.sf(statistic, many - few, len(values) - many)))


def find_break(history: History, at: int | None = None) -> Break:
    """The likeliest break, or the one at the panel's period `at`."""
    if reason := untestable(history.sales, _FEWEST_PERIODS):
        return Break(Finding(reason=reason))
    periods, values, shared = _regression(history, int(history.periods[-1]) + 1 if at is None else at)
    time = (periods - periods[0]) / (periods[-1] - periods[0])
    line = np.column_stack([np.ones(len(time)), time])
    design = linalg.orth(np.column_stack([line, shared]), rcond=1e-8)
    side = max(_SHORTEST_SIDE, len(values) // 25)
    rows = np.arange(side, len(values) - side + 1)
    if at is not None:
        rows = rows[rows == np.abs(periods - at).argmin()]
    if not len(rows) or len(values) - design.shape[1] < _FEWEST_FREE + 2:
        return Break(Finding(reason=TOO_SHORT))
    steps = (np.arange(len(values))[:, None] >= rows).astype(float)
    candidates = np.column_stack([steps, steps * (time[:, None] - time[rows])])

    # Sales wander, and a test that took periods as independent would find a break in nearly every series.
    rho, candidate = 0.0, _search(values, design, candidates, 0.0)
    if candidate is None:
        return Break(Finding(reason=TOO_REGULAR))
    for _ in range(2):
        tried = candidate[0]
        rho = _persistence(values, np.column_stack([design, candidates[:, tried]]))
        candidate = _search(values, design, candidates, rho) or candidate
        if candidate[0] == tried:
            break
    best, size, p_value = candidate
    # Under strong autocorrelation the size is that of the first jump, which may not have lasted.
    lasting = np.linalg.lstsq(np.column_stack([design, candidates[:, best]]), values, rcond=1e-8)[0][-1]
    size = lasting if 0 < lasting / (size or 1) < 1 else size

    row = int(rows[best % len(rows)])
    is_step = best < len(rows)
    finding = chow(values, line, row, shared, rho)
    # The old trend is followed no further than it was seen.
    shift = float(size * candidates[row : 2 * row, best].mean())
    share = shift / max(abs(values[:row].mean()), abs(values[row:].mean()), abs(shift))
    kind: Literal["level", "trend"] = "level" if is_step else "trend"
    if at is not None:
        return Break(finding, at, kind, shift, share)
    period = int(periods[row])
    if is_step and len(values) < history.observed.sum():
        period = _sharpest_day(history, period, shift)
        # A step in the middle of a pooled week looks smaller than it is.
        if p_value < _WORTH_MEASURING and (aligned := find_break(history, period)).kind == "level":
            return replace(aligned, finding=Finding(aligned.finding.statistic, p_value))
    return Break(Finding(finding.statistic, p_value), period, kind, shift, share)


def _search(
    values: np.ndarray, design: np.ndarray, candidates: np.ndarray, rho: float
) -> tuple[int, float, float] | None:
    """The candidate that explains most, its coefficient, and a bound on the chance that any would by luck.

    The bound is Worsley's (1982): Bonferroni's, less what each candidate has in common with the next.
    """
    basis = linalg.qr(_whiten(design, rho), mode="economic", check_finite=False)[0]
    values = _whiten(values, rho)
    candidates = _whiten(candidates, rho)
    left, unexplained = (columns - basis @ (basis.T @ columns) for columns in (values, candidates))
    lengths = np.linalg.norm(unexplained, axis=0)
    usable = np.flatnonzero(lengths > 1e-6 * np.linalg.norm(candidates, axis=0))
    if not len(usable) or left @ left <= 1e-12 * (values @ values):
        return None
    directions = unexplained[:, usable] / lengths[usable]
    explained = left @ directions
    best = int(np.abs(explained).argmax())
    freedom = len(values) - basis.shape[1] - 1
    t = abs(explained[best]) / np.sqrt(max(left @ left - explained[best] ** 2, 1e-12 * (left @ left)) / freedom)
    tail = max(special.stdtr(freedom, -t), 1e-300)
    neighbours = np.minimum(np.abs((directions[:, 1:] * directions[:, :-1]).sum(axis=0)), 1)
    crossings = 2 * special.owens_t(-special.ndtri(tail), np.sqrt((1 - neighbours) / (1 + neighbours))).sum()
    return int(usable[best]), float(explained[best] / lengths[usable[best]]), float(min(1, 2 * (tail + crossings)))


def _persistence(values: np.ndarray, design: np.ndarray) -> float:
    """The AR(1) coefficient of the errors by restricted likelihood, which so many regressors do not bias down."""
    freedom = len(values) - design.shape[1]
    both = np.column_stack([design, values / np.linalg.norm(values)])
    rhos = np.linspace(0, 0.98, 50)[:, None, None]
    neighbours = both[1:].T @ both[:-1]
    grams = both.T @ both - rhos * (neighbours + neighbours.T) + rhos**2 * (both[1:-1].T @ both[1:-1])
    pivots = np.log(np.diagonal(np.linalg.cholesky(grams + 1e-12 * np.eye(both.shape[1])), axis1=1, axis2=2))
    likelihood = 0.5 * np.log(1 - rhos.ravel() ** 2) - pivots[:, :-1].sum(axis=1) - freedom * pivots[:, -1]
    weights = special.softmax(likelihood)
    mean = weights @ rhos.ravel()
    # The search has already spent the largest swing on its break, so lean one standard error to the cautious side.
    return float(min(0.98, mean + np.sqrt(weights @ (rhos.ravel() - mean) ** 2)))


def _regression(history: History, week_start: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Periods, sales, and the regressors that are no break. Days are pooled into weeks where there are enough."""
    calendar, periods, seen = history.calendar, history.periods, history.observed
    table = np.column_stack([history.sales, *history.known.values()])
    if calendar.frequency == "daily":
        table[~seen] = np.nan
        table -= np.column_stack([seasonal_pattern(column, 7) for column in table.T])
    periods, table = periods[seen], table[seen]
    if calendar.frequency == "daily" and len(periods) >= 7 * _WEEKS_TO_POOL:
        _, firsts, days = np.unique((periods - week_start) // 7, return_index=True, return_counts=True)
        whole = days >= np.median(days) / 2
        periods, table = periods[firsts][whole], (np.add.reduceat(table, firsts) / days[:, None])[whole]
    harmonics = min(round(2 * len(history.sales) / calendar.per_year), _MOST_HARMONICS, int(calendar.per_year) // 2)
    angles = 2 * np.pi * np.outer(periods, np.arange(1, harmonics + 1)) / calendar.per_year
    known = table[:, 1:] - table[:, 1:].mean(axis=0)
    varying = known.std(axis=0) > 1e-9 * np.abs(table[:, 1:]).max(axis=0)
    known = known[:, varying] / known[:, varying].std(axis=0)
    return periods, table[:, 0], np.column_stack([np.sin(angles), np.cos(angles), known])


def _sharpest_day(history: History, near: int, shift: float) -> int:
    """The day, within a week of `near`, on which a step of this sign fits the four weeks around it best."""
    around = history.observed & (np.abs(history.periods - near) <= 14)
    days, values = history.periods[around], (history.sales - seasonal_pattern(history.sales, 7))[around]
    before = np.arange(1, len(days))
    fit = -np.sign(shift) * np.cumsum(values - values.mean())[:-1] / np.sqrt(before * (len(days) - before))
    return int(days[1:][np.where(np.abs(days[1:] - near) <= 7, fit, -np.inf).argmax()]) if len(days) > 2 else near


def _whiten(columns: np.ndarray, rho: float) -> np.ndarray:
    return np.concatenate([np.sqrt(1 - rho**2) * columns[:1], columns[1:] - rho * columns[:-1]])


def _residual_sum(values: np.ndarray, design: np.ndarray) -> tuple[float, int]:
    coefficients, _, rank, _ = np.linalg.lstsq(design, values, rcond=1e-8)
    return float(((values - design @ coefficients) ** 2).sum()), int(rank)
