"""Where the history and the plan say nothing, notices of what a forecast has assumed."""

from collections.abc import Iterator

import numpy as np

from shelfcast.data.beyond_plan import ASSUMED
from shelfcast.data.panel import Panel
from shelfcast.forecasting.forecaster import EnsembleForecast
from shelfcast.launches.forecast import Launches
from shelfcast.launches.window import ages, youth
from shelfcast.runtime.notices import Notice


def assumption_notices(prediction: EnsembleForecast) -> list[Notice]:
    panel = prediction.panel
    return [*_beyond_plan(prediction), *_unseen_season(panel), *_launches(panel, prediction.members.launches[0])]


def _beyond_plan(prediction: EnsembleForecast) -> Iterator[Notice]:
    panel = prediction.panel
    if not panel.unplanned:
        return
    alike: dict[int, dict[str, list[str]]] = {}
    for part in panel.unplanned:
        alike.setdefault(part.first_step, {}).setdefault(ASSUMED[part.rule], []).append(f"'{part.column}'")
    sentences = []
    for step, by_rule in sorted(alike.items()):
        assumed = "; ".join(f"for {', '.join(names)}, {rule}" for rule, names in by_rule.items())
        sentences.append(f"There is no plan from {panel.calendar.date(panel.n_periods + step)}. Assumed {assumed}.")
    if prediction.members.likely[0]:
        sentences.append("Promotions are expected as often as in the last year, and their lift is spread evenly.")
    yield Notice("beyond_plan", panel.horizon - min(alike), " ".join(sentences))


def _unseen_season(panel: Panel) -> Iterator[Notice]:
    """The history has not seen a period if it starts after the same time a year earlier."""
    calendar, now = panel.calendar, panel.n_periods
    first_sale = int((panel.sales[:, : calendar.year] > 0).any(axis=0).argmax())
    if (steps := min(first_sale + calendar.year - now, panel.horizon)) > 0:
        message = (
            f"The history has not seen the time of year from {calendar.date(now)} to {calendar.date(now + steps - 1)}. "
            "The forecast assumes no seasonal rise or fall there."
        )
        yield Notice("unseen_season", steps, message)


def _launches(panel: Panel, launches: Launches) -> Iterator[Notice]:
    if count := int((launches.share < 1).sum()):
        span = f"{youth(panel.calendar)} {panel.calendar.unit}s"
        message = f"{count:,} series first sold in the last {span}, and are forecast partly from similar series."
        yield Notice("young", count, message)
    if count := int(launches.liked.sum()):
        yield Notice("likes", count, f"{count:,} new or young series start from their like (data.likes).")
    if panel.likes:
        named = panel.has_like
        named[launches.rows[launches.liked]] = False
        if len(unserved := np.flatnonzero(named & (ages(panel) <= youth(panel.calendar)))):
            message = (
                f"{len(unserved):,} series do not follow data.likes, as their like does not sell, or is in another "
                f"partition. The first: {panel.name(unserved[0])}."
            )
            yield Notice("unheeded_likes", len(unserved), message)
