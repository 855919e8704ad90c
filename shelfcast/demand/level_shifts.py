"""A new level that has lasted. The history before it is restated at that level, so that every member follows at once.

The break is where a Poisson likelihood ratio peaks: a CUSUM in its generalised form. It counts only if it is far larger
than the row's own earlier swings over as many periods, and if last year did not do the same.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from shelfcast.data.panel import since_first_sale
from shelfcast.demand.draft import SERIES, Draft, Grouping
from shelfcast.runtime.threads import by_rows

_AGES = {"daily": (6, 112), "weekly": (2, 16), "monthly": (2, 9), "quarterly": (2, 4)}
"""The fewest and the most periods since a break. The members catch up by themselves, so it fades out by the most."""
_LEAST_RATIO = 1.3
_DOUBTFUL, _CERTAIN = 3.5, 5.0
"""In standard deviations of earlier swings. Between them a shift is followed in part. Lower follows more noise."""
_USUAL_SWING = 0.2
"""Counts as one earlier swing, so that a short history cannot look steadier than it has shown itself to be."""
_SUSPECT_RATIO = 2.0
"""A lasting change of this size is named even where it is too uncertain to follow."""


class _Shifts(NamedTuple):
    """One value for each row whose sales have changed for a while."""

    row: np.ndarray
    age: np.ndarray
    seen: np.ndarray
    """The new level over the old."""
    followed: np.ndarray
    """The part of that ratio which is trusted to last; 1 for none."""


def follow_level_shifts(draft: Draft) -> None:
    """Groups go first: a store's slow movers show a shift only together."""
    calendar, now = draft.panel.calendar, draft.panel.n_periods
    fewest, most = _AGES[calendar.frequency]
    ages = np.arange(fewest, min(most, now - draft.recent // 2) + 1)
    if not len(ages):
        return
    window = slice(max(0, now - 2 * calendar.year - draft.recent), now)
    exposure, sales = np.empty((2, *draft.sales[:, window].shape), np.float32)

    def start(rows: slice) -> None:
        seen = since_first_sale(draft.sales[rows])[:, window] & ~np.isnan(draft.sales[rows, window])
        exposure[rows], sales[rows] = draft.pattern[rows, window] * seen, np.fmax(draft.sales[rows, window], 0)

    by_rows(start, sales)
    named = np.zeros(len(sales), dtype=bool)
    for by in [*draft.groupings, SERIES]:
        totals, weights = (sales, exposure) if by is SERIES else _like_for_like(by, sales, exposure, calendar.year)
        found = by_rows(partial(_find_shifts, totals, weights, ages, draft), totals)
        for row, age, ratio, followed in (shift for part in found for shift in zip(*part, strict=True)):
            series = by.series(row)
            if by is not SERIES and not _is_broad(sales[series], exposure[series], age, draft.recent, ratio):
                continue
            if followed != 1:
                draft.changed["level_shift"] += int(np.count_nonzero(draft.sales[series, :-age] > 0))
                for values in (draft.sales, draft.for_totals, sales):
                    values[series, :-age] *= np.float32(followed)
            if draft.explains and (followed != 1 or not named[series].all()):
                named[series] = True
                _explain(draft, by, row, age, ratio, followed, totals[row, -age:].mean())


def _explain(draft: Draft, by: Grouping, row: int, age: int, ratio: float, followed: float, level: float) -> None:
    start = draft.panel.n_periods - age
    message = f"Since {draft.date(start)} sales have run at {ratio:.2f} times their earlier level."
    if followed == 1:
        action = "Left to the models, which follow slowly: such swings have come and gone before. Check the forecast."
    elif np.log(followed) / np.log(ratio) < 0.8:
        action = f"The forecast follows in part, as if the history had been {followed:.2f} times as high."
    else:
        action = "The forecast follows the new level."
    draft.alert(by, row, start, "level_shift", message, action, level * (1 - 1 / ratio) * draft.panel.horizon)


def _like_for_like(by: Grouping, sales: np.ndarray, exposure: np.ndarray, year: int) -> tuple[np.ndarray, np.ndarray]:
    """Each series is expected to sell at its rate of the last year, so those that come and go do not move a group."""
    rate = sales[:, -year:].sum(axis=1) / np.maximum(exposure[:, -year:].sum(axis=1), 1e-9)
    return by.total(sales), by.total(exposure * rate[:, None])


class _Rates:
    """Sales over exposure in any window of each row. Windows are given as row × any number."""

    def __init__(self, sales: np.ndarray, exposure: np.ndarray) -> None:
        self.sold, self.weight = (
            np.pad(x.cumsum(axis=1, dtype=np.float64), ((0, 0), (1, 0))) for x in (sales, exposure)
        )
        self.sale = self.sold[:, -1:] / np.maximum((sales > 0).sum(axis=1, keepdims=True), 1)
        self.usual = self.weight[:, -1:] / np.maximum((exposure > 0).sum(axis=1, keepdims=True), 1)

    def __call__(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """NaN where much of the window is unobserved. One without sales counts a quarter of one, to stay finite."""
        row, last = np.arange(len(self.sold))[:, None], self.sold.shape[1] - 1
        sold, weight = (
            x[row, np.clip(end, 0, last)] - x[row, np.clip(start, 0, last)] for x in (self.sold, self.weight)
        )
        enough = weight >= 0.45 * self.usual * (end - start)
        return np.where(sold > 0, sold, self.sale / 4) / np.where(enough, weight, np.nan)


def _find_shifts(sales: np.ndarray, exposure: np.ndarray, ages: np.ndarray, draft: Draft, block: slice) -> _Shifts:
    sales, exposure = sales[block], exposure[block]
    calendar, before, now = draft.panel.calendar, draft.recent, sales.shape[1]
    rows, age = _likeliest_breaks(sales, exposure, ages, before)
    if not len(rows):
        return _Shifts(rows, rows, rows, rows)
    sales, exposure, length, step = sales[rows], exposure[rows], age[:, None], calendar.periods_in(7)
    rate, end = _Rates(sales, exposure), np.full((len(rows), 1), now)

    def swing(until: np.ndarray) -> np.ndarray:
        return np.log(rate(until - length, until) / rate(until - length - before, until - length))

    shift = swing(end)[:, 0]
    variance = _swing_variance(swing(end - length - np.arange(0, now, step)), step / np.maximum(age, step))
    # A few scattered sales cannot show a rate, however quiet the series was before.
    since = np.arange(now, 0, -1) - length
    for window in since <= 0, (since > 0) & (since <= before):
        selling, observed = ((values > 0).sum(axis=1, where=window) for values in (sales, exposure))
        variance += (1 - selling / np.maximum(observed, 1)) / np.maximum(selling, 0.5)
    deviation, nearby = np.sqrt(variance), [-step, 0, step] if calendar.frequency in ("daily", "weekly") else [0]
    last_year = swing(end - calendar.year + np.array(nearby)) * np.sign(shift)[:, None]
    # What last year did within the noise is taken for no season.
    size = np.abs(shift) - np.fmax(np.fmax.reduce(last_year, axis=1) - deviation, 0)
    confidence = np.clip((size / deviation - _DOUBTFUL) / (_CERTAIN - _DOUBTFUL), 0, 1)
    confidence *= np.minimum(2 - 2 * age / (_AGES[calendar.frequency][1] + 1), 1)
    # Both halves of the time since must show it, and the latest periods too: one peak is no new level.
    half, latest = end - length // 2, end - np.minimum(length // 2, step)
    parts = np.hstack([rate(end - length, half), rate(half, end), rate(latest, end)])
    lasting = (np.log(parts / rate(end - length - before, end - length)) / shift[:, None] > 0.5).all(axis=1)
    lasting &= (sales > 0).sum(axis=1, where=since <= length // 2 - length) > 0
    follows = confidence * size > np.log(_LEAST_RATIO) / 2
    suspect = (size > np.log(_SUSPECT_RATIO)) & (size > 3 * deviation) & (age <= before // 2)
    kept = lasting & (follows | suspect)
    return _Shifts(
        block.start + rows[kept],
        age[kept],
        np.exp(shift[kept]),
        np.exp(np.sign(shift) * size * confidence * follows)[kept],
    )


def _swing_variance(swings: np.ndarray, independence: np.ndarray) -> np.ndarray:
    """Per row. The largest fifth is cut to size, or one Christmas would hide every later shift."""
    sizes, count = np.sort(np.abs(swings), axis=1), (~np.isnan(swings)).sum(axis=1)
    limit = sizes[np.arange(len(sizes)), 4 * np.maximum(count - 1, 0) // 5][:, None]
    # Cutting a normal sample there leaves 0.68 of its variance.
    variance = np.nansum(np.minimum(sizes, limit) ** 2, axis=1) / np.maximum(count, 1) / 0.68
    return (variance * count * independence + _USUAL_SWING**2) / (count * independence + 1)


def _likeliest_breaks(
    sales: np.ndarray, exposure: np.ndarray, ages: np.ndarray, before: int
) -> tuple[np.ndarray, np.ndarray]:
    """The rows whose likeliest break is large, and its age."""
    length = min(ages[-1] + before, sales.shape[1])
    sold, weight = (values[:, : -length - 1 : -1].cumsum(axis=1, dtype=np.float64) for values in (sales, exposure))
    new, both = ages - 1, np.minimum(ages + before, length) - 1
    with np.errstate(all="ignore"):
        recent, earlier, pooled = sold[:, new], sold[:, both] - sold[:, new], sold[:, both] / weight[:, both]
        up, down = recent / weight[:, new] / pooled, earlier / (weight[:, both] - weight[:, new]) / pooled
        gain = np.nan_to_num(recent * np.log(up), copy=False) + np.nan_to_num(earlier * np.log(down), copy=False)
        best = gain.argmax(axis=1)
        ratio = np.take_along_axis(up / down, best[:, None], axis=1)[:, 0]
        # The gain is in units sold. Over the size of a sale it is in purchases, which is what chance acts on.
        purchases = (sales[:, -length:] > 0).sum(axis=1) / sold[:, -1]
        selling = (sales[:, -length:] > 0).sum(axis=1) / (exposure[:, -length:] > 0).sum(axis=1)
        is_clear = gain.max(axis=1) * purchases > _DOUBTFUL**2 / 2 * (1 - selling)
        rows = np.flatnonzero(is_clear & np.isfinite(np.log(ratio)) & (np.abs(np.log(ratio)) > np.log(_LEAST_RATIO)))
    return rows, ages[best[rows]]


def _is_broad(sales: np.ndarray, exposure: np.ndarray, age: int, before: int, ratio: float) -> bool:
    """Whether most of a group's series moved with it. One large series must not move the others."""
    new, old = slice(-age, None), slice(-age - before, -age)
    expected = sales[:, old].sum(axis=1) / np.maximum(exposure[:, old].sum(axis=1), 1e-9) * exposure[:, new].sum(axis=1)
    moved = (sales[:, new].sum(axis=1) - expected * ratio**0.5) * np.log(ratio) > 0
    # A series has a vote as far as it had sales to show a change by.
    votes = np.minimum((sales[:, old] > 0).mean(axis=1) * age, 5) * (expected > 0)
    return bool(votes @ moved > 0.65 * votes.sum())
