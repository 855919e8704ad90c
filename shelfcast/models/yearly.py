"""Each series' yearly profile, by week, shrunk towards its group's.

ETS and ARIMA cannot hold a season of 52 weeks. Dividing by this profile first lets them see a peak coming.
"""

from weakref import WeakKeyDictionary

import numpy as np

from shelfcast.data.calendar import Calendar
from shelfcast.data.groups import EVERYTHING, group_codes, membership
from shelfcast.data.panel import Panel, since_first_sale
from shelfcast.features.grouping import choose_groupings
from shelfcast.features.options import Groups
from shelfcast.runtime.threads import stacked_by_rows

WEEKS = 52
_YEARS = 4
_LOWEST = 0.05
"""Sales are divided by the profile. Lower follows an item out of season more closely, and magnifies a stray sale."""
_STEEPEST = 0.3
"""The most growth in half a year, in logs, that is allowed for. Beyond that it is a step, which will not go on."""
_OWN_DOUBT = 15
"""The precision of the prior on a series' extra share for its own reading. Less lets one lucky year count for more."""
# How much of each reading to expect back, until enough weeks have been seen twice: the series' own, its own
# smoothed, and that of each grouping.
_USUAL_OWN, _USUAL_GROUPS = (0.2, 0.1), 0.6
_known: WeakKeyDictionary[Panel, tuple[list[np.ndarray], np.ndarray | None]] = WeakKeyDictionary()


def week_of_year(calendar: Calendar, periods: np.ndarray) -> np.ndarray:
    """In years of 364 days, so that a week always starts on the same weekday."""
    return (calendar.dates(periods).astype(np.int64) + 3) // 7 % WEEKS


def similar_series(panel: Panel) -> list[np.ndarray]:
    """Each series' group, for the groupings whose members move most alike."""
    return [group_codes(panel, by) for by in choose_groupings(panel, Groups(most=2))]


def yearly_profiles(panel: Panel, groups: list[np.ndarray] | None = None) -> np.ndarray | None:
    """Series × week of the year, averaging one. None where the data has no weeks, or under a year of them."""
    if panel.calendar.frequency not in ("daily", "weekly") or panel.n_periods < panel.calendar.year:
        return None
    swings = stacked_by_rows(lambda series: _swings(panel, series), panel.sales)
    groups = [*(similar_series(panel) if groups is None else groups), group_codes(panel, EVERYTHING)]
    usual = np.array([*_USUAL_OWN, *[_USUAL_GROUPS / len(groups)] * len(groups)])
    readings = _readings(swings, groups)
    (shares, extra) = _shares(swings, groups, usual)
    blend = readings @ shares
    profile = 1 + blend + extra[:, None] * (readings[..., 0] - blend)
    profile = np.maximum(profile / profile.mean(axis=1, keepdims=True), _LOWEST)
    # The last column of `swings` is the panel's last week.
    return np.roll(profile, week_of_year(panel.calendar, np.array([panel.n_periods - 1]))[0] + 1, axis=1)


def groups_and_profiles(panel: Panel) -> tuple[list[np.ndarray], np.ndarray | None]:
    """Worked out once for all the models that are fitted on a panel."""
    if panel not in _known:
        groups = similar_series(panel)
        _known[panel] = groups, yearly_profiles(panel, groups)
    return _known[panel]


def _swings(panel: Panel, series: slice) -> np.ndarray:
    """Series × year × week: sales over the mean of the twelve months around them, less one."""
    per_week = 7 if panel.calendar.frequency == "daily" else 1
    last = week_of_year(panel.calendar, panel.n_periods - 1 + np.arange(per_week))
    ahead = int((last == last[0]).sum()) - 1
    length = _YEARS * WEEKS * per_week
    sales = panel.sales[series, -(length - ahead) :]
    sales = np.where(since_first_sale(sales), sales, np.float32(np.nan))
    sales = np.pad(sales, ((0, 0), (length - ahead - sales.shape[1], ahead)), constant_values=np.nan)
    sales = sales.reshape(len(sales), -1, per_week)
    # A product is far quicker than a sum over so short an axis.
    counts, totals = (values @ np.ones(per_week, np.float32) for values in (sales >= 0, np.fmax(sales, 0)))
    seen = counts > per_week / 2
    weekly = np.where(seen, totals / np.maximum(counts, 1, dtype=np.float64), 0)
    first = seen.argmax(axis=1)[:, None]
    start = np.minimum(np.maximum(np.arange(seen.shape[1]) - WEEKS // 2, first), seen.shape[1] - WEEKS)

    def over_year(values: np.ndarray) -> np.ndarray:
        running = np.pad(values.cumsum(axis=1), ((0, 0), (1, 0)))
        return np.take_along_axis(running, start + WEEKS, axis=1) - np.take_along_axis(running, start, axis=1)

    total = over_year(weekly)
    weeks = over_year(seen)
    usable = seen & (weeks >= 0.7 * WEEKS) & (total > 0)
    # Near either end of a series the twelve months are not centred, and growth would pass for a season.
    level = np.log(np.maximum(total, 1e-9) / np.maximum(weeks, 1))
    last_start = seen.shape[1] - WEEKS
    off_centre = np.arange(seen.shape[1]) - WEEKS // 2 - start
    inner = np.clip(start - np.sign(off_centre) * (WEEKS // 2), np.minimum(first, last_start), last_start)
    growth = np.clip(level - np.take_along_axis(level, inner + WEEKS // 2, axis=1), -_STEEPEST, _STEEPEST)
    total *= np.exp(growth * np.abs(off_centre) / (np.abs(start - inner) + 8))
    swings = np.divide(weekly * weeks, total, where=usable, out=np.full(seen.shape, np.nan)) - 1
    return swings.reshape(len(swings), _YEARS, WEEKS)


def _readings(swings: np.ndarray, groups: list[np.ndarray]) -> np.ndarray:
    """Series × week × reading. A series with no reading of its own takes its first group's."""
    seen = (~np.isnan(swings)).sum(axis=1)
    own = np.nansum(swings, axis=1) / np.maximum(seen, 1)
    trust = _steadiness(own)[:, None] * (seen > 0)
    others = [
        ((membership(group) @ (trust * own))[group] - trust * own)
        / np.maximum((membership(group) @ trust)[group] - trust, 1e-9 + trust.mean())
        for group in groups
    ]
    own = np.where(seen > 0, own, others[0])
    smooth = np.mean([np.roll(own, shift, axis=1) for shift in range(-2, 3)], axis=0)
    return np.stack([own, smooth, *others], axis=2)


def _steadiness(swings: np.ndarray) -> np.ndarray:
    return 1 / (0.05 + np.abs(np.diff(swings, axis=1)).mean(axis=1))


def _shares(swings: np.ndarray, groups: list[np.ndarray], usual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How much of each reading of the earlier years came back in the last one, over all series.

    And for each series, how much of what that blend left out of its own reading came back as well.
    """
    from scipy.optimize import nnls

    latest = swings[:, -1]
    both = ~np.isnan(latest) & ~np.isnan(swings[:, :-1]).all(axis=1)
    weeks = int(both.any(axis=0).sum())
    if weeks < 8:
        return usual, np.zeros(len(swings))
    weight = np.broadcast_to(_steadiness(np.nan_to_num(latest))[:, None], both.shape)[both]
    readings = _readings(swings[:, :-1], groups)
    fitted = nnls(readings[both] * weight[:, None], latest[both] * weight)[0]
    shares = usual + weeks / (weeks + 8) * (fitted / max(1, fitted.sum()) - usual)
    blend = readings @ shares
    left_out = (readings[..., 0] - blend) * both
    missed = np.where(both, latest - blend, 0)
    noise = np.square(missed).sum(axis=1) / np.maximum(both.sum(axis=1), 1)
    extra = (left_out * missed).sum(axis=1) / (np.square(left_out).sum(axis=1) + _OWN_DOUBT * noise + 1e-9)
    return shares, np.clip(extra, -0.3, 0.9)
