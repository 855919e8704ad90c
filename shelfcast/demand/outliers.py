"""One-offs: a peak that nothing explains, that no other year or similar series shares, and that is gone again."""

from itertools import pairwise

import numpy as np
import polars as pl

from shelfcast.data.panel import Panel
from shelfcast.demand.expectation import Expectation
from shelfcast.demand.findings import findings
from shelfcast.demand.spans import feast_drift, quarter
from shelfcast.runtime.threads import stacked_by_rows

_LEAST_RATIO, _LEAST_DEVIATIONS = 3.5, 8.0
"""Over a typical sale. Lower catches milder freaks, and cuts more of the real peaks."""
_FEWEST_SALES = 10
_IN_DOUBT = 4.0
"""How much larger a peak must be where a promotion, an event or a season that was seen once could explain it."""


def find_outliers(expected: Expectation, groups: list[Expectation], stated: np.ndarray) -> pl.DataFrame:
    """`stated` is series × period: where the plan or an event could explain a peak."""
    calendar, season, now = expected.calendar, expected.season, expected.sales.shape[1]
    row, period, typical, ratio = stacked_by_rows(lambda rows: _peaks(expected, rows), expected.sales).T
    row = row.astype(np.int64)
    period = period.astype(np.int64)

    block = season.block(period)
    reach = feast_drift(calendar) // season.width
    near = np.clip(block[:, None] + np.arange(-reach, reach + 1), 0, season.index.shape[1] - 1)
    in_other_years = season.index[row[:, None], near].max(axis=1)
    is_yearly = in_other_years**2 >= np.maximum(1 + (ratio - 1) / season.width, _LEAST_RATIO)

    is_shared = np.zeros(len(row), dtype=bool)
    for group in groups:
        cells, prior = (group.by.codes[row], period), 5 * expected.level.dispersion[row]
        others = group.sales[cells] - expected.sales[row, period] + prior
        rise = others / (np.maximum(group.level.mean[cells] - expected.level.mean[row, period], 0) + prior)
        is_shared |= (rise > 1.5) & (ratio < _LEAST_RATIO * rise)

    is_unseen = (season.years[row, block] == 0) & (period < now - quarter(calendar))
    sure = np.where(stated[row, period] | is_unseen, ratio >= _IN_DOUBT * _LEAST_RATIO, 1)
    table = findings("outlier", expected.by, row, start=period, size=ratio, usual=typical, sure=sure)
    return table.filter(~is_yearly & ~is_shared)


def regular_share(table: pl.DataFrame, panel: Panel) -> float:
    """What capped one-offs regularly add to sales. Of the last eight quarters, none counts over twice the third."""
    capped = table.filter(pl.col("kind") == "outlier", pl.col("sure") > 0)
    if capped.height < 3:
        return 0.0
    edges = np.linspace(max(0, panel.n_periods - 2 * panel.calendar.year), panel.n_periods, 9).astype(int)
    excess = np.histogram(capped["start"], edges, weights=(capped["size"] - 1) * capped["usual"])[0]
    totals = np.array([np.fmax(panel.sales[:, start:end], 0).sum(dtype=np.float64) for start, end in pairwise(edges)])
    shares = excess / np.maximum(totals - excess, 1e-9)
    return float(np.minimum(shares, 2 * np.sort(shares)[-3]).mean())


def _peaks(expected: Expectation, rows: slice) -> np.ndarray:
    """Peak × (row, period, typical sale, ratio)."""
    sales, typical = expected.sales[rows], expected.level.typical_sale(rows)
    row, period = np.divmod(np.flatnonzero(sales > _LEAST_RATIO * typical), sales.shape[1])
    usual = typical[row, period]
    noise = np.sqrt(expected.level.dispersion[rows][row] * usual)
    is_high = (usual > 0) & (sales[row, period] > usual + _LEAST_DEVIATIONS * noise)
    having, row = np.unique(row[is_high], return_inverse=True)
    period, sales, typical = period[is_high], sales[having], typical[having]
    ratios = np.divide(sales, typical, where=(typical > 0) & (sales > 0), out=np.zeros_like(typical))
    ratio, week = ratios[row, period], expected.calendar.periods_in(7)

    # A series that has had three large orders is lumpy by nature.
    peaks = np.maximum.reduceat(ratios, np.arange(0, ratios.shape[1], 2 * week - 1), axis=1)
    third = np.sort(peaks, axis=1)[:, -3] if peaks.shape[1] >= 3 else np.zeros(len(ratios))
    is_rare = (ratio > 2 * third[row]) & ((sales > 0).sum(axis=1) >= _FEWEST_SALES)[row]

    # A rise of over a week is a change of level. So may one be that is still going on.
    near = period[:, None] + np.arange(-week - 1, week + 2)
    is_raised = np.pad(ratios, ((0, 0), (week + 1, week + 1)))[row[:, None], near + week + 1] > np.sqrt(ratio)[:, None]
    goes_on = (ratios[row, -min(week + 1, 4) :] > np.sqrt(ratio)[:, None]).all(axis=1) & (near[:, -1] >= sales.shape[1])
    is_brief = (is_raised.sum(axis=1) <= week) & ~goes_on
    return np.column_stack([rows.start + having[row], period, typical[row, period], ratio])[is_rare & is_brief]
