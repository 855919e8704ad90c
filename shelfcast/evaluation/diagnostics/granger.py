"""Does the past of one series help to predict another? That is precedence, not proof of a cause."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import stats

from shelfcast.evaluation.diagnostics.finding import TOO_FLAT, TOO_SHORT, Finding, benjamini_hochberg, untestable
from shelfcast.evaluation.diagnostics.history import fill_gaps
from shelfcast.evaluation.diagnostics.stationarity import dickey_fuller

_ROWS_PER_CONTROL = 10
"""With fewer rows a lasso picks the controls, which keeps power but may miss a common cause."""
_ROWS_PER_LAG = 8
"""Fewer rows would allow longer lags, each estimated worse."""
_FEWEST_PERIODS = 20
_WANDERING_P_VALUE = 0.1
"""A series is differenced above this ADF p-value. Lower loses power; higher lets shared trends make links."""


@dataclass(frozen=True)
class Link:
    source: str
    target: str
    finding: Finding
    lags: int | None = None
    """How many lags the criterion chose."""
    strongest_lag: int | None = None
    effect: float | None = None
    """The coefficient of the strongest lag, in standard deviations."""
    lasso: bool = False
    """Whether the other series were so many that a lasso chose among them."""
    q_value: float | None = None
    """The p-value, corrected for all the pairs of a graph."""


def granger_graph(
    series: Mapping[str, np.ndarray],
    most_lags: int,
    targets: Sequence[str] | None = None,
    season: int = 1,
    criterion: Literal["aic", "bic"] = "bic",
    conditional: bool = True,
) -> list[Link]:
    """Test every ordered pair, or those that end in `targets`. The series cover the same periods; NaN is unknown.

    A series that wanders is differenced, and seasons are held equal: both would make unrelated series seem linked.
    """
    reasons = {name: untestable(values, _FEWEST_PERIODS) for name, values in series.items()}
    ready = {name: _stationary(values, season) for name, values in series.items() if not reasons[name]}
    links = []
    for target in series if targets is None else targets:
        for source in (name for name in series if name != target):
            if reason := reasons[target] or reasons[source]:
                links.append(Link(source, target, Finding(reason=reason)))
                continue
            others = [values for name, values in ready.items() if conditional and name not in (source, target)]
            rows = ~np.isnan(series[target]) & np.logical_or.accumulate(~np.isnan(series[source]))
            link = granger_test(ready[source], ready[target], most_lags, others, rows, season, criterion)
            links.append(replace(link, source=source, target=target))
    corrected = benjamini_hochberg(np.array([link.finding.p_value for link in links], dtype=float))
    return [replace(link, q_value=None if np.isnan(q) else float(q)) for link, q in zip(links, corrected, strict=True)]


def granger_test(
    source: np.ndarray,
    target: np.ndarray,
    most_lags: int,
    others: Sequence[np.ndarray] = (),
    usable: np.ndarray | None = None,
    season: int = 1,
    criterion: Literal["aic", "bic"] = "bic",
) -> Link:
    """Granger's F test on series without gaps, given the past of `others`. Only `usable` periods are predicted."""
    periods = np.arange(len(target)) if usable is None else np.flatnonzero(usable)
    most_lags = min(most_lags, len(periods) // _ROWS_PER_LAG)
    rows = periods[periods >= most_lags]
    if len(periods) < _FEWEST_PERIODS:
        return Link("", "", Finding(reason=TOO_SHORT))
    fixed, actual = _seasonal_terms(rows, season), target[rows]

    def past(of: Sequence[np.ndarray], lags: int) -> list[np.ndarray]:
        return [values[rows - lag] for values in of for lag in range(1, lags + 1)]

    def score(lags: int) -> float:
        left, rank, _ = _fit(actual, [fixed, *past([target, source], lags)])
        return len(rows) * np.log(max(left, 1e-12)) + rank * (2 if criterion == "aic" else np.log(len(rows)))

    lags = min(range(1, most_lags + 1), key=score)
    kept = [fixed, *past([target], lags)]
    tested = past([source], lags)
    controls = past(others, most_lags)
    lasso = len(controls) * _ROWS_PER_CONTROL > len(rows)
    if lasso:
        controls = _double_selection(controls, [actual, *tested], kept)
    restricted, few, _ = _fit(actual, [*kept, *controls])
    full, many, coefficients = _fit(actual, [*kept, *controls, *tested])
    if len(rows) - many < 5:
        return Link("", "", Finding(reason=TOO_SHORT))
    if many == few or restricted <= 1e-10 * (actual @ actual):
        return Link("", "", Finding(reason=TOO_FLAT))
    statistic = max(0, restricted - full) / (many - few) / (max(full, 1e-12 * restricted) / (len(rows) - many))
    finding = Finding(float(statistic), float(stats.f.sf(statistic, many - few, len(rows) - many)))
    strongest = int(np.abs(coefficients[-lags:]).argmax())
    effect = float(coefficients[-lags:][strongest] * source.std() / target.std())
    return Link("", "", finding, lags, strongest + 1, effect, lasso)


def _double_selection(
    controls: list[np.ndarray], outcomes: list[np.ndarray], kept: list[np.ndarray]
) -> list[np.ndarray]:
    """The controls that a lasso picks for the target or for any tested lag (Belloni, Chernozhukov and Hansen).

    Picking for the target alone would drop confounders whose work the tested lags can do.
    """
    from sklearn.linear_model import Lasso

    def leftover(columns: list[np.ndarray]) -> np.ndarray:
        table = np.column_stack(columns)
        design = np.column_stack(kept)
        left = table - design @ np.linalg.lstsq(design, table, rcond=1e-8)[0]
        return left / np.maximum(left.std(axis=0), 1e-6)

    rows = len(controls[0])
    penalty = stats.norm.isf(0.05 / len(controls)) / np.sqrt(rows)
    with warnings.catch_warnings(action="ignore"):
        fit = Lasso(penalty, fit_intercept=False, precompute=True).fit(leftover(controls), leftover(outcomes))
    weight = np.abs(fit.coef_).max(axis=0)
    return [controls[column] for column in np.argsort(-weight)[: rows // 3] if weight[column] > 0]


def _stationary(values: np.ndarray, season: int) -> np.ndarray:
    filled = fill_gaps(values, season)
    if (dickey_fuller(filled[np.isnan(values).argmin() :]).p_value or 0) > _WANDERING_P_VALUE:
        filled = np.diff(filled, prepend=filled[0])
    return (filled - filled.mean()) / (filled.std() or 1)


def _seasonal_terms(rows: np.ndarray, season: int) -> np.ndarray:
    """A constant with dummies for a short season, or with three harmonics of a long one."""
    if season == 1 or len(rows) < (3 if season <= 12 else 1) * season:
        return np.ones((len(rows), 1))
    if season <= 12:
        return np.eye(season)[rows % season]
    angles = 2 * np.pi * np.outer(rows, [1, 2, 3]) / season
    return np.column_stack([np.ones(len(rows)), np.sin(angles), np.cos(angles)])


def _fit(values: np.ndarray, columns: list[np.ndarray]) -> tuple[float, int, np.ndarray]:
    design = np.column_stack(columns)
    coefficients, _, rank, _ = np.linalg.lstsq(design, values, rcond=1e-8)
    return float(((values - design @ coefficients) ** 2).sum()), int(rank), coefficients
