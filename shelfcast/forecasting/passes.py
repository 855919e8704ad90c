"""Forecasts from many origins in few passes: origins whose views of the history agree are asked for together."""

from dataclasses import dataclass, field, replace

import numpy as np

from shelfcast.demand.estimate import Demand
from shelfcast.demand.likely_promotions import LikelyPromotions
from shelfcast.demand.views import View
from shelfcast.ensemble.off_sale import off_sale
from shelfcast.ensemble.scales import SeriesScales
from shelfcast.forecasting.forecast_rows import ForecastRows
from shelfcast.forecasting.member_forecasts import MemberForecasts
from shelfcast.launches.forecast import Launches
from shelfcast.models.base import Forecast


@dataclass
class Pass:
    """Origins that wait for the members that read one view."""

    names: list[str]
    is_main: bool
    origins: list[int] = field(default_factory=list)
    views: list[View] = field(default_factory=list)

    def admits(self, view: View) -> bool:
        return not self.views or view.continues(self.views[-1])

    def add(self, view: View) -> None:
        if self.names:
            # Only the last panel is kept, as it holds the earlier ones.
            self.views = [*(replace(earlier, panel=view.panel) for earlier in self.views), view]
            self.origins = [*self.origins, view.panel.n_periods]

    def take(self) -> tuple[list[int], list[View]]:
        waiting = self.origins, self.views
        self.origins, self.views = [], []
        return waiting


@dataclass
class Sheet:
    """What the passes have forecast so far. The lists run over origins."""

    values: dict[str, list[np.ndarray]]
    failed: dict[str, str]
    explain: int | None
    with_new: bool
    """Whether series with no history get a forecast."""
    origins: list[int] = field(default_factory=list)
    closed: list[np.ndarray] = field(default_factory=list)
    off_sale: list[np.ndarray] = field(default_factory=list)
    peaks: list[np.ndarray] = field(default_factory=list)
    doubt: list[np.ndarray] = field(default_factory=list)
    fallback: list[np.ndarray] = field(default_factory=list)
    scales: list[SeriesScales] = field(default_factory=list)
    launches: list[Launches] = field(default_factory=list)
    likely: list[LikelyPromotions | None] = field(default_factory=list)
    latest: dict[str, Forecast] = field(default_factory=dict)
    rows: ForecastRows | None = None

    def add_origin(self, demand: Demand) -> None:
        self.origins.append(demand.panel.n_periods)
        self.closed.append(demand.view.factor == 0)
        self.off_sale.append(np.logical_or(*off_sale(demand.panel)))
        self.peaks.append(demand.peaks)
        self.doubt.append(demand.doubt)
        self.likely.append(demand.likely)

    def forecasts(self) -> MemberForecasts:
        return MemberForecasts(
            self.origins,
            np.array(list(zip(*self.values.values(), strict=True))),
            np.array(self.closed),
            np.array(self.off_sale),
            np.array(self.fallback),
            np.array(self.peaks),
            np.array(self.doubt),
            SeriesScales.joined(self.scales),
            self.launches,
            self.likely,
            {name: self.latest[name] for name in self.values},
            self.rows,
        )
