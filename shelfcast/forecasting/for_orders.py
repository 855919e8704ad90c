"""What orders need of a night's forecast: its distribution, and the demand behind a silence."""

from dataclasses import dataclass

import numpy as np

from shelfcast.demand.estimate import Demand
from shelfcast.ensemble.combiner import Combiner
from shelfcast.ensemble.intervals import Outlook
from shelfcast.ensemble.quantiles import Cells, ErrorScale
from shelfcast.forecasting.finish import cells_of, with_unknowns
from shelfcast.forecasting.member_forecasts import MemberForecasts


@dataclass
class ForOrders:
    published: Outlook
    """Series × step, as is the next."""
    on_sale: Outlook
    """For a series that has lately fallen silent, its demand if it were back on sale."""
    is_silent: np.ndarray
    has_stopped: np.ndarray
    """Per series: whether it is silent lately, and whether it is silent at all."""

    @classmethod
    def of(
        cls,
        forecast: np.ndarray,
        members: MemberForecasts,
        demand: Demand,
        combiner: Combiner,
        scale: ErrorScale,
        reads_recorded: np.ndarray,
    ) -> "ForOrders":
        selling = ~(members.closed | members.off_sale)[0]
        spread = with_unknowns(members, forecast[None], scale.of(cells_of(members, forecast[None])) * selling)
        published = Outlook(forecast, spread[0])
        is_silent = demand.chance_back.min(axis=1) < 1
        rows = np.flatnonzero(is_silent)
        values = members.values[:, :, rows] / demand.chance_back[rows]
        # A member that reads recorded sales has the silence in its history, and not in a factor.
        values[:, reads_recorded] = np.nan
        combined = combiner.for_series(rows).predict(values[0], members.scales.rmse[0, rows])
        combined = np.where(np.isnan(combined), members.fallback[0, rows] / demand.chance_back[rows], combined)
        on_sale = Outlook(forecast.copy(), published.spread.copy())
        on_sale.forecast[rows] = combined * selling[rows]
        on_sale.spread[rows] = scale.of(Cells(combined[None], values, members.scales[:, rows]))[0] * selling[rows]
        return cls(published, on_sale, is_silent, demand.has_stopped)
