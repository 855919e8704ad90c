"""A new level that has lasted. The history before it is restated at that level, so that every member follows at once.

The break is where a Poisson likelihood ratio peaks (Page's CUSUM, in its generalised form). It counts only if it is far
larger than the row's own earlier swings over as many periods, and if last year did not do the same.
"""

import numpy as np

from shelfcast.data.panel import since_first_sale
from shelfcast.demand.draft import SERIES, Draft, Grouping

_AGES = {"daily": (6, 112), "weekly": (2, 16), "monthly": (2, 9), "quarterly": (2, 4)}
"""The fewest and the most periods since a break. The members catch up by themselves, so it fades out by the most."""
_LEAST_RATIO = 1.3
_DOUBTFUL, _CERTAIN = 3.5, 5.0
"""In standard deviations of earlier swings. Between them a shift is followed in part. Lower follows more noise."""
_USUAL_SWING = 0.2
"""Counts as one earlier swing, so that a short history cannot look steadier than it has shown itself to be."""


def follow_level_shifts(draft: Draft) -> None:
    """Groups go first: a store's slow movers show a shift only together."""
    calendar, now = draft.panel.calendar, draft.panel.n_periods
    fewest, most = _AGES[calendar.frequency]
    ages = np.arange(fewest, min(most, now - draft.recent // 2) + 1)
    if not len(ages):
        return
    window = slice(max(0, now - 2 * calendar.year - draft.recent), now)
    seen = since_first_sale(draft.sales)[:, window] & ~np.isnan(draft.sales[:, window])
    exposure = draft.pattern[:, window] * seen
    sales = np.where(seen, draft.sales[:, window], np.float32(0))
    for by in [*draft.groupings, SERIES]:
        if by is SERIES:
            totals, weights = sales, exposure
        else:
            totals, weights = _like_for_like(by, sales, exposure, calendar.year)
        rows, age, shift = _shifts(totals, weights, ages, draft)
        for row, periods, ratio in zip(rows.tolist(), age.tolist(), np.exp(shift).tolist(), strict=True):
            series = by.series(row)
            if by is SERIES or _is_broad(sales[series], exposure[series], periods, draft.recent, ratio):
                earlier = draft.sales[series, : now - periods]
                draft.changed["level_shift"] += int(np.count_nonzero(earlier > 0))
                draft.sales[series, : now - periods] = earlier * np.float32(ratio)
                sales[series, :-periods] *= np.float32(ratio)
                draft.for_totals[series, : now - periods] *= np.float32(ratio)
                if draft.explains:
                    message = (
                        f"Since {draft.date(now - periods)} sales have run at {ratio:.2f} times their earlier level."
                    )
                    impact = totals[row, -periods:].mean() * (1 - 1 / ratio) * draft.panel.horizon
                    draft.alert(
                        by, row, now - periods, "level_shift", message, "The forecast follows the new level.", impact
                    )


def _like_for_like(by: Grouping, sales: np.ndarray, exposure: np.ndarray, year: int) -> tuple[np.ndarray, np.ndarray]:
    """Each series is expected to sell at its rate of the last year, so those that come and go do not move a group."""
    rate = sales[:, -year:].sum(axis=1) / np.maximum(exposure[:, -year:].sum(axis=1), 1e-9)
    return by.total(sales), by.total(exposure * rate[:, None])


def _shifts(sales: np.ndarray, exposure: np.ndarray, ages: np.ndarray, draft: Draft) -> tuple[np.ndarray, ...]:
    """The rows that have shifted, how many periods ago, and the log of the ratio to follow."""
    calendar, before = draft.panel.calendar, draft.recent
    rows, age = _likeliest_breaks(sales, exposure, ages, before)
    sales, exposure, now = sales[rows], exposure[rows], sales.shape[1]
    sold, weight = (np.pad(values.cumsum(axis=1, dtype=np.float64), ((0, 0), (1, 0))) for values in (sales, exposure))
    # One typical sale on either side, so that a window without sales is not an infinite fall.
    lift = (sold[:, -1] / np.maximum((sales > 0).sum(axis=1), 1))[:, None] / 4

    def rate(start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """NaN where much of the window is unobserved."""
        bounds = np.clip(start, 0, now), np.clip(end, 0, now)
        (sold_from, sold_to), (weight_from, weight_to) = (
            [np.take_along_axis(s, b, axis=1) for b in bounds] for s in (sold, weight)
        )
        usual = (weight[:, -1] / np.maximum((exposure > 0).sum(axis=1), 1))[:, None]
        observed = weight_to - weight_from
        return (sold_to - sold_from + lift * (sold_to == sold_from)) / np.where(
            observed >= 0.45 * usual * (end - start), observed, np.nan
        )

    def swing(end: np.ndarray) -> np.ndarray:
        start = end - age[:, None]
        return np.log(rate(start, end) / rate(start - before, start))

    end = np.full((len(rows), 1), now)
    shift, old = swing(end)[:, 0], rate(end - age[:, None] - before, end - age[:, None])[:, 0]
    step = calendar.periods_in(7)
    earlier = swing(end - age[:, None] - np.arange(0, now, step))
    count = (~np.isnan(earlier)).sum(axis=1)
    independent = count * step / np.maximum(age, step)
    variance = (np.nansum(earlier**2, axis=1) / np.maximum(count, 1) * independent + _USUAL_SWING**2) / (
        independent + 1
    )
    # A few scattered sales cannot show a rate, however quiet the series was before.
    since = np.arange(now, 0, -1) - age[:, None]
    for window in since <= 0, (since > 0) & (since <= before):
        selling, observed = ((values > 0).sum(axis=1, where=window) for values in (sales, exposure))
        variance += (1 - selling / np.maximum(observed, 1)) / np.maximum(selling, 0.5)
    last_year = swing(end - calendar.year + np.array([-step, 0, step]) * (calendar.frequency in ("daily", "weekly")))
    seasonal = np.fmax(np.fmax.reduce(last_year * np.sign(shift)[:, None], axis=1), 0)
    size = np.maximum(np.abs(shift) - seasonal, 0)
    confidence = np.clip((size / np.sqrt(variance) - _DOUBTFUL) / (_CERTAIN - _DOUBTFUL), 0, 1)
    confidence *= np.minimum(2 - 2 * age / (_AGES[calendar.frequency][1] + 1), 1)
    # Both halves of the time since must show it, and the latest periods too: one peak is no new level.
    half, latest = end - age[:, None] // 2, end - np.minimum(age[:, None] // 2, step)
    parts = np.hstack([rate(end - age[:, None], half), rate(half, end), rate(latest, end)])
    lasting = (np.log(parts / old[:, None]) / shift[:, None] > 0.5).all(axis=1)
    chosen = (
        lasting
        & (confidence * size > np.log(_LEAST_RATIO) / 2)
        & (sold[:, -1] > np.take_along_axis(sold, half, axis=1)[:, 0])
    )
    # A seasonal part that is within the noise is taken for none.
    size = np.abs(shift) - np.maximum(seasonal - np.sqrt(variance), 0)
    return rows[chosen], age[chosen], (np.sign(shift) * size * confidence)[chosen]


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
        gain = np.nan_to_num(recent * np.log(up)) + np.nan_to_num(earlier * np.log(down))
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
