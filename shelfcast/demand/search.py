"""Sales → findings. Each kind is sought in what the earlier ones leave unexplained, and groups go before series."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.data.panel import Panel, since_first_sale
from shelfcast.demand.effects import Effects, weekdays
from shelfcast.demand.expectation import Expectation
from shelfcast.demand.feasts import Feast, feast_findings
from shelfcast.demand.findings import joined, take_out
from shelfcast.demand.first_peaks import find_first_peaks
from shelfcast.demand.groupings import Grouping
from shelfcast.demand.level_shifts import find_level_shifts
from shelfcast.demand.outliers import find_outliers
from shelfcast.demand.recurring import find_recurring, slots_of
from shelfcast.demand.silences import find_closed_weekdays, find_silences
from shelfcast.demand.switches import DemandOptions
from shelfcast.runtime.threads import stacked_by_rows


def find(
    panel: Panel, groupings: list[Grouping], effects: Effects, options: DemandOptions, feasts: Sequence[Feast] = ()
) -> pl.DataFrame:
    """The table of `findings.py`. The panel's closed periods must be NaN."""
    calendar, horizon, tables = panel.calendar, panel.horizon, []
    rest = np.empty(panel.sales.shape, dtype=np.float32)
    rates = stacked_by_rows(lambda rows: _copy_since_first_sale(panel.sales[rows], rest[rows]), rest)
    single = Expectation(groupings[-1], calendar, rest, np.ones_like(rest), rates)

    def keep(table: pl.DataFrame) -> None:
        if table.is_empty():
            return
        # A kind that is off, or a pause in doubt, is taken out too, or it would be found as another kind.
        take_out(table.with_columns(sure=pl.when(pl.col("size") == 0).then(1).otherwise("sure")), groupings, rest)
        tables.append(table.filter(pl.col("kind").is_in(options.kinds)))

    keep(feast_findings(feasts, panel, groupings[-1]))
    if calendar.frequency == "daily":
        for by in groupings:
            keep(find_closed_weekdays(single.of_groups(by), horizon))
    lift = effects.lift(panel)
    single.pattern = weekdays(replace(panel, sales=rest))
    if lift is not None:
        single.pattern *= lift

    listed = _event_periods(panel)
    if calendar.frequency == "daily":
        keep(find_recurring(single, groupings, slots_of(panel)))
    if calendar.frequency in ("daily", "weekly"):
        keep(find_first_peaks(single, panel))
    for by in groupings:
        keep(_unlisted(find_silences(single.of_groups(by), horizon), listed, panel))
    groups = [single.of_groups(by) for by in groupings[:-1]]
    single.wider = groups[-1] if groups else None
    if options.outliers:
        keep(_unlisted(find_outliers(single, groups, _stated(panel, effects, listed)), listed, panel))
    for by in groupings if options.level_shifts else []:
        keep(find_level_shifts(single.of_groups(by), single, lift, horizon))
    return joined(tables)


def _copy_since_first_sale(sales: np.ndarray, into: np.ndarray) -> np.ndarray:
    """Returns each series' mean."""
    into[:] = np.where(since_first_sale(sales), sales, np.float32(np.nan))
    return np.fmax(into, 0).sum(axis=1) / np.maximum((into >= 0).sum(axis=1), 1).astype(np.float32)


def _event_periods(panel: Panel) -> np.ndarray:
    """Those with a holiday or an event, other than one that comes every week."""
    yearly = [days for days in panel.events.values() if len(days) < 2 or np.diff(days).max().astype(int) > 7]
    return panel.calendar.periods(np.concatenate(yearly)) if yearly else np.empty(0, dtype=np.int64)


def _unlisted(table: pl.DataFrame, listed: np.ndarray, panel: Panel) -> pl.DataFrame:
    """What people state beats what is inferred: a gap or a peak on an event's own days is the event's, and stays in."""
    if table.is_empty():
        return table
    on_event = pl.col("start").is_in(listed) & (pl.col("end") - 1).is_in(listed) & (panel.calendar.frequency == "daily")
    is_brief = (pl.col("end") - pl.col("start") < 7) & (pl.col("start") < panel.n_periods)
    is_stated = on_event & is_brief & pl.col("kind").is_in(["stock_out", "no_data", "outlier"])
    return table.with_columns(sure=pl.when(is_stated).then(0).otherwise("sure"))


def _stated(panel: Panel, effects: Effects, listed: np.ndarray) -> np.ndarray:
    """Series × period: on promotion, or in the days up to an event."""
    run_up = listed[:, None] - np.arange(panel.calendar.periods_in(3) + 1)
    return effects.promoted(panel) | np.isin(np.arange(panel.n_periods), run_up)
