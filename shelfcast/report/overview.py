"""`report.html`: a planner's questions about a forecast, answered from its `Contents`."""

from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from shelfcast.forecasting.launch_backtest import LaunchScore
from shelfcast.report import packing, standings, track_record, verdict, wording
from shelfcast.report.attention import METHODS, by_priority, largest_alerts, listings
from shelfcast.report.contents import ATTRIBUTE, Contents, named
from shelfcast.report.item_names import name_attribute
from shelfcast.report.orders import order_lists, replay_rows
from shelfcast.report.page import write_page

_SUMMED = ("sales", "forecast", "low", "high", "earlier", "earlier_sales")


def write_overview(path: Path, contents: Contents, chosen: np.ndarray | None = None) -> int:
    """Returns how many series the page holds in full: the `chosen` positions, or else those that matter most."""
    facts, groups = contents.facts, added_up(contents.groups)
    order = by_priority(contents)
    if chosen is not None:
        order = order[np.argsort(~np.isin(order, chosen), kind="stable")]
    index, indexed = packing.pack_index(contents.series.select(pl.col(pl.String))[order])
    wanted = indexed if chosen is None else min(indexed, len(chosen))
    details, held = packing.pack_details(contents, order[:wanted])
    packed_groups, groups_held, groups_in_all = packing.pack_groups(groups)
    total, unnamed = groups.filter(pl.col("level") == ""), wording.unnamed_keys(contents.series)
    calendar, colors = facts.calendar, standings.member_colors(facts)
    alerts, place = largest_alerts(contents), np.argsort(order)
    script = {
        "dates": total["date"].to_numpy(),
        "end": total.filter(pl.col("date") <= facts.as_of).height,
        "ahead": facts.origin - facts.periods,
        "horizon": facts.horizon,
        "year": calendar.year,
        "unit": calendar.unit,
        "span": facts.span(facts.horizon),
        "band": f"{facts.band[1] - facts.band[0]:.0%} range" if facts.band else None,
        "backtest": facts.command == "backtest",
        "explainedBy": facts.explained_by,
        "colors": list(colors.items()),
        "methods": METHODS,
        "alerts": [[int(place[a["row"]]), f"{a['message']} {a['action']}"] for a in alerts if a["row"] is not None],
        "unnamed": unnamed,
        "indexed": indexed,
        "held": held,
        "series": contents.series.height,
    }
    write_page(
        path,
        "report.html",
        facts=facts,
        script=script,
        index=index,
        details=details,
        groups=packed_groups,
        groups_held=groups_held,
        groups_in_all=groups_in_all,
        total_has_band=total["low"].count() > 0,
        chosen=chosen is not None,
        covered=(calendar.date(facts.origin), calendar.date(facts.origin + facts.horizon - 1)),
        verdict=verdict.judge(contents),
        track_record=track_record.total_chart(total),
        live_chart=track_record.live_chart(contents.live),
        alerts=alerts,
        alerts_in_all=contents.alerts.height,
        lists=listings(contents.series),
        orders=order_lists(contents.series),
        replay=replay_rows(facts),
        overrides=contents.overrides,
        place=place,
        standings=standings.standings(contents),
        launches=LaunchScore.by_key(facts.launch_test),
        step_chart=standings.step_chart(contents),
        importance_chart=standings.importance_chart(contents.importance),
        top_features=standings.top_features(contents.importance),
        label=partial(wording.label, unnamed=unnamed, item_name=name_attribute(named(contents.series, ATTRIBUTE))),
        day=wording.day,
        days=wording.days,
        units=wording.units,
    )
    return held


def added_up(groups: pl.DataFrame) -> pl.DataFrame:
    """Partitions share groups. Their ranges are added too, which errs on the wide side."""
    sums = (pl.when(pl.col(name).count() > 0).then(pl.col(name).sum()).alias(name) for name in _SUMMED)
    return groups.group_by("level", "group", "date").agg(sums).sort("level", "group", "date")
