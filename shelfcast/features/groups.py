"""The sales pattern of each series' groups and of the whole panel, over its own recent mean."""

from shelfcast.features.last_year import Yearly
from shelfcast.features.view import Column, Columns, View


def columns(view: View) -> Columns:
    daily = view.calendar.frequency == "daily"
    for by, index in view.shared.index.items():
        group, name = view.group(by)[view.series], by or "all"
        level = index.sums.mean(group, view.origin, view.window)
        yearly = Yearly(view, index, group)
        yield Column(f"{name}.latest", "ratio", index.sums.mean(group, view.origin, 7 if daily else 1) / level)
        yield Column(f"{name}.year", "ratio", yearly.levels[0] / level)
        yield Column(f"{name}.typical", "ratio", yearly.typical(yearly.on_event()) / level)
        if view.calendar.frequency == "weekly":
            yield Column(f"{name}.typical_on_date", "ratio", yearly.typical(yearly.on_date()) / level)
        yield Column(f"{name}.typical_near", "ratio", yearly.typical(yearly.near(3 if daily else 1)) / level)
        yield Column(f"{name}.growth", "ratio", yearly.growth(yearly.short))
        if daily:
            weekday = index.weekday_sums.mean(group, view.latest_in_phase(7) + 1, 8)
            yield Column(f"{name}.same_season", "ratio", weekday / level)
