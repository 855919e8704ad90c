"""Prices, promotions and other columns: at the target, around it, and against the series' past and its groups."""

import numpy as np

from shelfcast.features.sums import Sums, at, periods_since
from shelfcast.features.view import Column, Columns, View

_LONGEST_RUN = 14
_LEVELS = ("now", "over_usual", "over_year")


def columns(view: View) -> Columns:
    for name, described in view.schema.known.items():
        build = {"price": _price, "flag": _flag, "text": _text, "number": _number}[described.kind]
        for column in build(view, name):
            if not described.inferred or column.name in _LEVELS:
                yield column._replace(name=f"{name}.{column.name}")
    for name, described in view.schema.past.items():
        track, (series, origin) = view.covariate(name), view.anchors
        if described.kind == "text":
            yield Column(f"{name}.latest", "category", at(track.values, series, origin - 1, origin))
            continue
        usual = track.sums.mean(series, origin, view.window)
        yield Column(f"{name}.usual", "number", usual)
        yield Column(f"{name}.latest", "number", track.sums.mean(series, origin, _short(view)) - usual)


def _short(view: View) -> int:
    return view.calendar.periods_in(7)


def _shifted(view: View, name: str, by: int) -> np.ndarray:
    """The column near the target, as far as it is known at the origin."""
    return at(view.covariate(name).values, view.series, view.target + by, view.origin + view.panel.horizon)


def _usual(view: View, name: str, length: int) -> np.ndarray:
    return view.covariate(name).sums.mean(*view.anchors, length)[view.anchor]


def _against_last_year(view: View, name: str) -> np.ndarray:
    earlier = at(view.covariate(name).values, view.series, view.shared.by_event[0][view.target], view.origin)
    return _shifted(view, name, 0) - earlier


def _price(view: View, name: str) -> Columns:
    now = _shifted(view, name, 0)
    usual = _usual(view, name, view.window)
    yield Column("log", "number", now)
    yield Column("over_usual", "effect", now - usual)
    yield Column("over_year", "effect", now - _usual(view, name, view.calendar.year))
    yield Column("over_latest", "effect", now - _usual(view, name, _short(view)))
    yield Column("over_before", "effect", now - _shifted(view, name, -1))
    yield Column("before_over_usual", "effect", _shifted(view, name, -1) - usual)
    yield Column("earlier_over_usual", "effect", _shifted(view, name, -2) - usual)
    yield Column("over_next", "effect", now - _shifted(view, name, 1))
    for by in view.schema.groupings:
        means = view.shared.group_mean(name, by)
        group = view.group(by)[view.series]
        theirs = means.values[group, view.target]
        yield Column(f"over_{by}", "number", now - theirs)
        yield Column(f"{by}_over_usual", "effect", theirs - means.sums.mean(group, view.origin, view.window))


def _flag(view: View, name: str) -> Columns:
    values = view.covariate(name).values
    now = _shifted(view, name, 0)
    yield Column("now", "number", now)
    yield Column("over_usual", "effect", now - _usual(view, name, view.window))
    yield Column("latest", "number", _usual(view, name, _short(view)))
    yield Column("before", "effect", _shifted(view, name, -1))
    yield Column("next", "effect", _shifted(view, name, 1))
    yield Column("over_last_year", "effect", _against_last_year(view, name))
    if view.calendar.frequency == "daily":
        sums = view.covariate(name).sums
        end = np.minimum(view.target + 7, view.origin + view.panel.horizon)
        usual = _usual(view, name, view.window)
        yield Column("past_week", "effect", sums.mean(view.series, view.target + 1, 7) - usual)
        yield Column("coming_week", "effect", sums.mean(view.series, end, 7) - usual)
    on, sales = values > 0, view.sales.values
    first = view.reach(_LONGEST_RUN + 1)
    changed = np.diff(on[:, first:], axis=1, prepend=~on[:, first, None])
    target = view.target - first
    yield Column("run", "number", np.minimum(periods_since(changed)[view.series, target], _LONGEST_RUN))
    until = periods_since(np.roll(changed, -1, axis=1)[:, ::-1])[:, ::-1][view.series, target]
    visible = until < view.panel.horizon - view.step
    yield Column("run_left", "number", np.where(visible, np.minimum(until, _LONGEST_RUN), np.nan))
    recent = slice(view.reach(2 * view.window), sales.shape[1])
    alike = [
        Sums(np.where(cells, sales[:, recent], np.nan), first=recent.start).mean(*view.anchors, 2 * view.window)
        for cells in (~on[:, recent], on[:, recent])
    ]
    yield Column("sales_alike", "ratio", np.where(now > 0, alike[1][view.anchor], alike[0][view.anchor]) / view.scale)
    if not view.schema.known[name].same_for_all:
        for by in view.shared.group:
            theirs = view.shared.group_mean(name, by).values[view.group(by)[view.series], view.target]
            yield Column(by or "all", "effect", theirs)


def _text(view: View, name: str) -> Columns:
    for label, by in (("now", 0), ("before", -1), ("next", 1)):
        yield Column(label, "category", _shifted(view, name, by))


def _number(view: View, name: str) -> Columns:
    yield Column("over_usual", "number", _shifted(view, name, 0) - _usual(view, name, view.window))
    yield Column("over_last_year", "number", _against_last_year(view, name))
