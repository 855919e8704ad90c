"""Everything about one series."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from shelfcast.data.panel import Panel
from shelfcast.evaluation.diagnostics import structure
from shelfcast.evaluation.diagnostics.finding import benjamini_hochberg, untestable
from shelfcast.evaluation.diagnostics.granger import Link, granger_graph
from shelfcast.evaluation.diagnostics.history import History, covariates
from shelfcast.evaluation.diagnostics.profile import Profile, profile
from shelfcast.evaluation.diagnostics.residuals import ResidualCheck, check_residuals
from shelfcast.evaluation.diagnostics.settings import DiagnoseOptions
from shelfcast.evaluation.significance import Significance, diebold_mariano

_GRANGER_LAGS = {"daily": 7, "weekly": 4, "monthly": 3, "quarterly": 2}
"""Longer lags find slower effects, and cost each test power."""
_CORRELOGRAM_LAGS = {"daily": 35, "weekly": 56, "monthly": 26, "quarterly": 12}


@dataclass(frozen=True)
class ChosenModel:
    """An ETS or ARIMA as its member fits it to the series, or the reason why it cannot."""

    member: str
    form: str = ""
    criteria: tuple[float, float, float] | None = None
    """AIC, AICc and BIC."""
    periods: int = 0
    check: ResidualCheck | None = None
    reason: str | None = None


@dataclass(frozen=True)
class PairwiseComparison:
    better: str
    worse: str
    gain: float
    """The share by which the better one's RMSE is lower."""
    result: Significance
    q_value: float | None = None


@dataclass(frozen=True)
class Node:
    name: str
    """What is measured: the target or a covariate."""
    owner: str
    """Whose it is; empty where several series share it."""
    is_sales: bool

    @property
    def label(self) -> str:
        return f"{self.name} of {self.owner}" if self.owner else self.name


@dataclass(frozen=True)
class Structure:
    """What the page draws of a series that is neither too short nor too flat."""

    moving_average: np.ndarray
    loess: np.ndarray
    parts: structure.Decomposition
    correlogram: structure.Correlogram
    mean_interval: tuple[float, float]


@dataclass(frozen=True)
class Study:
    name: str
    options: DiagnoseOptions
    whole: History
    history: History
    """The part of `whole` that the tests read."""
    profile: Profile
    shape: Structure | None
    chosen: Sequence[ChosenModel]
    error_periods: np.ndarray
    errors: dict[str, np.ndarray]
    """Each member's errors one step ahead. The first member's are tested."""
    sold: float
    """The mean sales of the periods in which the first member has an error."""
    check: ResidualCheck
    pairs: list[PairwiseComparison]
    nodes: list[Node]
    links: list[Link]


def study(
    panel: Panel,
    series: int,
    others: Sequence[int],
    forecasts: Mapping[str, np.ndarray],
    chosen: Sequence[ChosenModel],
    options: DiagnoseOptions,
    target: str = "sales",
) -> Study:
    """`forecasts` hold each member's one-step forecasts of the last periods; `others` join the Granger graph."""
    history, calendar = History.of(panel, series, options.history), panel.calendar
    periods = np.arange(panel.n_periods - len(next(iter(forecasts.values()))), panel.n_periods)
    actuals = panel.sales[series, periods].astype(float)
    errors = {member: values - actuals for member, values in forecasts.items()}
    tested = next(iter(errors.values()))
    check = check_residuals(tested, actuals, calendar.season)
    nodes = _nodes(panel, [series, *others], slice(history.start, history.start + len(history.sales)), target)
    links = granger_graph(
        {node.label: values for node, values in nodes.items()},
        options.granger_lags or _GRANGER_LAGS[calendar.frequency],
        [node.label for node in nodes if node.is_sales],
        calendar.season,
        options.granger_criterion,
        options.granger_conditional,
    )
    return Study(
        name=panel.name(series),
        options=options,
        whole=History.of(panel, series, panel.n_periods),
        history=history,
        profile=profile(history, options),
        shape=None if untestable(history.sales) else _structure(history),
        chosen=chosen,
        error_periods=periods,
        errors=errors,
        sold=float(actuals[~np.isnan(tested)].mean()) if check.periods else 0.0,
        check=check,
        pairs=_member_pairs(errors, actuals),
        nodes=list(nodes),
        links=links,
    )


def _structure(history: History) -> Structure:
    calendar, values = history.calendar, history.filled
    short_window = {"daily": 28, "weekly": 13}.get(calendar.frequency, calendar.season)
    parts = structure.decompose(values, [calendar.season, calendar.year], robust=True)
    if calendar.frequency == "daily" and calendar.year in parts.seasons:
        # Two or three years give each day of the year too few values to tell its season from noise.
        rough = parts.seasons[calendar.year]
        yearly = structure.loess(rough, 21)
        parts = replace(
            parts, seasons=parts.seasons | {calendar.year: yearly}, remainder=parts.remainder + rough - yearly
        )
    return Structure(
        structure.moving_average(values, short_window),
        structure.loess(values, max(7, len(values) // 4)),
        parts,
        structure.correlogram(values, _CORRELOGRAM_LAGS[calendar.frequency]),
        structure.bootstrap_interval(history.sales[history.observed]),
    )


def _member_pairs(errors: Mapping[str, np.ndarray], actuals: np.ndarray) -> list[PairwiseComparison]:
    """Diebold-Mariano on squared errors for each pair of members, corrected for the number of pairs."""
    pairs = []
    for members in itertools.combinations(errors, 2):
        both = ~np.isnan(errors[members[0]] + errors[members[1]])
        if not both.any():
            continue
        losses = {member: errors[member][both] ** 2 for member in members}
        better, worse = sorted(members, key=lambda member: losses[member].mean())
        gain = 1 - np.sqrt(losses[better].sum() / losses[worse].sum()) if losses[worse].any() else 0.0
        if reason := untestable(actuals[both]):
            result = Significance("Diebold-Mariano", int(both.sum()), reason=reason)
        else:
            result = diebold_mariano(losses[worse], losses[better], horizon=1)
        pairs.append(PairwiseComparison(better, worse, float(gain), result))
    corrected = benjamini_hochberg(np.array([pair.result.p_value for pair in pairs], dtype=float))
    return [replace(pair, q_value=None if np.isnan(q) else float(q)) for pair, q in zip(pairs, corrected, strict=True)]


def _nodes(panel: Panel, chosen: Sequence[int], span: slice, target: str) -> dict[Node, np.ndarray]:
    """Each series' sales and covariates. A covariate that several share, such as a chain's promotion, is one node."""
    keys = [key for key in panel.keys.columns if panel.keys[key].gather(list(chosen)).n_unique() > 1]
    owners = [",".join(f"{key}={panel.keys[key][series]}" for key in keys) for series in chosen]
    nodes = {
        Node(target, owner, True): panel.sales[series, span].astype(float)
        for series, owner in zip(chosen, owners, strict=True)
    }
    alike: dict[tuple[str, bytes], list[str]] = {}
    for series, owner in zip(chosen, owners, strict=True):
        for name, values in covariates(panel, [*panel.known, *panel.past], series, span).items():
            alike.setdefault((name, values.tobytes()), []).append(owner)
    for (name, content), sharers in alike.items():
        only_one = sum(other == name for other, _ in alike) == 1
        more = f" and {len(sharers) - 1} more" if len(sharers) > 1 else ""
        nodes[Node(name, "" if only_one and more else sharers[0] + more, False)] = np.frombuffer(content)
    return nodes
