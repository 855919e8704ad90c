"""The sales pattern of each series' groups and of the whole panel, over its own recent mean."""

from shelfcast.features.last_year import Yearly
from shelfcast.features.view import Column, Columns, Track, View


def columns(view: View) -> Columns:
    for by, index in view.shared.index.items():
        groups, place = view.distinct(view.group(by)[view.series])
        for name, kind, values in _of_groups(groups, index):
            yield Column(f"{by or 'all'}.{name}", kind, values[place])


def _of_groups(view: View, index: Track) -> Columns:
    daily, group = view.calendar.frequency == "daily", view.series
    level = index.sums.mean(group, view.origin, view.window)
    yearly = Yearly(view, index, group)
    yield Column("latest", "ratio", index.sums.mean(group, view.origin, 7 if daily else 1) / level)
    yield Column("year", "ratio", yearly.levels[0] / level)
    yield Column("typical", "ratio", yearly.typical(yearly.on_event()) / level)
    if view.calendar.frequency == "weekly":
        yield Column("typical_on_date", "ratio", yearly.typical(yearly.on_date()) / level)
    yield Column("typical_near", "ratio", yearly.typical(yearly.near(3 if daily else 1)) / level)
    yield Column("growth", "ratio", yearly.growth(yearly.short))
    if daily:
        yield Column("same_season", "ratio", index.weekday_sums.mean(group, view.latest_in_phase(7) + 1, 8) / level)
