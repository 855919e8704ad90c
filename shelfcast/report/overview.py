"""`report.html`: a planner's questions about a forecast, answered from its `Contents`."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from shelfcast.forecasting.launch_backtest import LaunchScore
from shelfcast.report import packing, standings, track_record, verdict, wording
from shelfcast.report.alerts import alert_listing, alert_members
from shelfcast.report.attention import METHODS, by_priority, listings, override_listing
from shelfcast.report.contents import ATTRIBUTE, Contents, named
from shelfcast.report.item_names import name_attribute
from shelfcast.report.listings import Listing
from shelfcast.report.orders import order_lists, replay_rows, supplier_listing
from shelfcast.report.page import write_page

_SUMMED = ("sales", "forecast", "low", "high", "earlier", "earlier_sales")
_ALERT_BYTES = 600_000


def write_overview(path: Path, contents: Contents, chosen: np.ndarray | None = None) -> int:
    """Returns how many series the page holds in full: the `chosen` positions, or else those that matter most."""
    facts, groups = contents.facts, added_up(contents.groups)
    order = by_priority(contents)
    if chosen is not None:
        order = order[np.argsort(~np.isin(order, chosen), kind="stable")]
    index, indexed = packing.pack_index(contents.series.select(pl.col(pl.String))[order])
    wanted = indexed if chosen is None else min(indexed, len(chosen))
    unnamed = wording.unnamed_keys(contents.series)
    item_name = name_attribute(named(contents.series, ATTRIBUTE))
    of_series = listings(contents.series)
    orders = order_lists(contents.series)
    others = {
        "alerts": alert_listing(contents, partial(wording.label, unnamed=unnamed, item_name=item_name)),
        "overrides": override_listing(contents.overrides),
        "suppliers": supplier_listing(orders["orders"].rows if orders else pl.DataFrame()),
    }
    lists = {name: listing.packed() for name, listing in others.items()}
    lists |= {name: _by_index(listing, order, indexed) for name, listing in (of_series | orders).items()}
    members = packing.pack_rows(alert_members(contents), _ALERT_BYTES)
    taken = len(members) + sum(len(packed["rows"]) for packed in lists.values())
    details, held = packing.pack_details(contents, order[:wanted], taken)
    packed_groups, groups_held, groups_in_all = packing.pack_groups(groups)
    total = groups.filter(pl.col("level") == "")
    calendar, colors = facts.calendar, standings.member_colors(facts)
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
        "alerts": contents.alert_log.height,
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
        lists=lists,
        alert_members=members,
        new_alerts=others["alerts"].rows.filter(since=facts.as_of).height if contents.alerts.height else 0,
        orders=orders,
        replay=replay_rows(facts),
        standings=standings.standings(contents),
        launches=LaunchScore.by_key(facts.launch_test),
        step_chart=standings.step_chart(contents),
        importance_chart=standings.importance_chart(contents.importance),
        top_features=standings.top_features(contents.importance),
        day=wording.day,
        days=wording.days,
        units=wording.units,
    )
    return held


def _by_index(listing: Listing, order: np.ndarray, indexed: int) -> dict[str, Any]:
    """The page knows a series by its place in the index."""
    place = np.argsort(order)[listing.rows["row"].to_numpy()]
    return listing.packed(listing.rows.with_columns(row=place).filter(place < indexed))


def added_up(groups: pl.DataFrame) -> pl.DataFrame:
    """Partitions share groups. Their ranges are added too, which errs on the wide side."""
    sums = (pl.when(pl.col(name).count() > 0).then(pl.col(name).sum()).alias(name) for name in _SUMMED)
    return groups.group_by("level", "group", "date").agg(sums).sort("level", "group", "date")
