"""The members' side of a backtest: fit at each cutoff, forecast from each origin, keep everything."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from shelfcast.data.known import known_at
from shelfcast.data.panel import Panel
from shelfcast.demand.closures import Closures
from shelfcast.demand.corrections import corrected
from shelfcast.demand.estimate import Demand
from shelfcast.ensemble.hierarchy import Hierarchy
from shelfcast.ensemble.out_of_sample import OutOfSample
from shelfcast.evaluation.metrics import Scorer
from shelfcast.evaluation.origins import Splits
from shelfcast.forecasting.job import Job
from shelfcast.forecasting.member_forecasts import MemberForecasts
from shelfcast.forecasting.members import Members
from shelfcast.forecasting.totals import choose_levels, predict_totals, total_members, totals_of


@dataclass
class CrossValidation:
    panel: Panel
    """With the user's corrections."""
    splits: Splits
    members: MemberForecasts
    sales: np.ndarray
    """Series × period: what the ensemble learns from. NaN where a series was forecast as closed."""
    hierarchy: Hierarchy | None
    closures: list[Closures]
    """What each fold's fit learned."""

    @property
    def names(self) -> list[str]:
        return list(self.members.latest)

    @property
    def out_of_sample(self) -> OutOfSample:
        return OutOfSample(self.members.origins, self.members.values, self.sales, self.members.scales)

    @cached_property
    def scorer(self) -> Scorer:
        """For all its origins."""
        return Scorer.at(self.panel, self.members.origins, self.hierarchy)

    def before(self, period: int) -> "CrossValidation":
        """As it stood when only the periods before this one had been observed."""
        members = self.members[: sum(origin < period for origin in self.members.origins)]
        return replace(self, panel=self.panel.upto(period), members=members, sales=self.sales[:, :period])


def backtest_members(
    job: Job, panel: Panel, splits: Splits, members: Members | None = None, explain: int | None = None
) -> CrossValidation:
    levels = choose_levels(job, panel)
    members = members or Members(job.config.members, job.task, job.watch)
    hierarchy = Hierarchy.of(panel, levels) if levels else None
    return cross_validate(job, panel, splits, members, hierarchy, total_members(job, levels), explain)


def cross_validate(
    job: Job,
    panel: Panel,
    splits: Splits,
    members: Members,
    hierarchy: Hierarchy | None,
    of_totals: Members | None,
    explain: int | None = None,
) -> CrossValidation:
    parts, closures = [], []
    for origins in splits.folds:
        at_cutoff = known_at(panel, origins[0])
        fit_members(fitting_panel(at_cutoff, origins[0], job.config.backtest.window), members, hierarchy, of_totals)
        closures.append(members.closures)
        # Kept in a list or a name, the cutoff's known columns would stay in memory through the later origins.
        histories = chain(iter([at_cutoff]), (known_at(panel, origin) for origin in origins[1:]))
        del at_cutoff
        parts.append(forecast_all(map(members.demand_at, histories), members, hierarchy, of_totals, explain))
    forecasts = MemberForecasts.joined(parts)
    stated = corrected(panel)
    # A closed period teaches the ensemble nothing: every member has it right.
    sales = stated.sales.copy() if forecasts.closed.any() else stated.sales
    for origin, closed in zip(splits.origins, forecasts.closed if forecasts.closed.any() else [], strict=False):
        arrived = sales[:, origin : origin + panel.horizon]
        arrived[closed[:, : arrived.shape[1]]] = np.nan
    return CrossValidation(stated, splits, forecasts, sales, hierarchy, closures)


def forecast_all(
    demands: Iterable[Demand],
    members: Members,
    hierarchy: Hierarchy | None,
    of_totals: Members | None,
    explain: int | None = None,
    with_new: bool = False,
) -> MemberForecasts:
    """The members' forecasts from each origin, with those of the models of totals."""
    if not (hierarchy and of_totals):
        return members.predict_from(demands, explain, with_new)
    totals = []

    def summed(demand: Demand) -> Demand:
        totals.append(totals_of(demand, hierarchy))
        return demand

    forecasts = members.predict_from(map(summed, demands), explain, with_new)
    return replace(forecasts, totals=predict_totals(of_totals, totals))


def fitting_panel(panel: Panel, cutoff: int, window: int | None) -> Panel:
    return known_at(panel, cutoff).since(cutoff - (window or cutoff))


def fit_members(history: Panel, members: Members, hierarchy: Hierarchy | None, of_totals: Members | None) -> None:
    demand = members.fit(history)
    if hierarchy and of_totals:
        of_totals.fit(totals_of(demand, hierarchy))
