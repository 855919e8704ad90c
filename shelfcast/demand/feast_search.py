"""Which series move with which feast. Each fit learns it anew."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from shelfcast.data.panel import Panel, since_first_sale
from shelfcast.demand.effects import Effects
from shelfcast.demand.feast_profiles import DISTANCES, Occurrences, distinctness
from shelfcast.demand.feasts import DAYS_PER_PERIOD, EASTER, RAMADAN, Feast, end_of_ramadan, feast_days
from shelfcast.demand.groupings import groupings_of
from shelfcast.runtime.threads import blanked

_LATEST = 4
"""Older occurrences are not read."""
_SAME_FEAST_DAYS = 10
_POWER_DEVIATION = 0.5
"""How far a series is expected to differ from its group, in powers of the profile."""
_LEAST_DISTINCTNESS = 4.0
"""In standard errors, and one more for each tenfold of the pairs of a series and a feast that are tried."""
_LISTED = 1.1
"""Where two feasts fit nearly as well, a listed one wins."""


@dataclass
class _Claim:
    """That one row moves with a feast."""

    row: int
    feast: Feast
    sizes: np.ndarray
    """Per period of the history."""
    evidence: float


def learn_feasts(panel: Panel, effects: Effects) -> list[Feast]:
    """Series go first, and those that show nothing by themselves then show it together."""
    if panel.calendar.frequency not in DAYS_PER_PERIOD or panel.n_periods <= panel.calendar.year:
        return []
    panel = panel.since(panel.n_periods - (_LATEST + 1) * panel.calendar.year)
    sales = blanked(panel.sales, ~since_first_sale(panel.sales))
    pattern = effects.pattern(panel)
    seen = (sales >= 0).sum(axis=1)
    is_claimed = np.zeros(sales.shape, dtype=bool)
    rates = np.fmax(sales, 0).sum(axis=1) / np.maximum(seen, 1)
    occasions, feasts = _distinct(feast_days(panel)), []
    for by in groupings_of(panel)[::-1]:
        # A slow seller shows nothing alone.
        rows = np.flatnonzero((sales > 0).sum(axis=1) > seen / 2) if by.column is None else np.unique(by.codes)
        totals, weights = (matrix[rows] for matrix in by.observed(sales, pattern, rates))
        tried = panel, totals, weights, _LEAST_DISTINCTNESS + np.log10(max(len(rows), 1) * len(occasions))
        claims = [claim for name, days in occasions for claim in _claims(name, days, *tried)]
        # For some years in a row, Ramadan keeps step with Easter. Then they part.
        easters = {claim.row: claim.sizes != 1 for claim in claims if claim.feast.name == EASTER}
        if easters and RAMADAN not in panel.events:
            rivals = _claims(RAMADAN, end_of_ramadan(panel), *tried)
            claims += [claim for claim in rivals if ((claim.sizes != 1) & easters.get(claim.row, False)).any()]
        for claim in sorted(claims, key=lambda claim: -claim.evidence):
            series = by.series(rows[claim.row])
            periods = np.flatnonzero(claim.sizes != 1)
            series = series[is_claimed[np.ix_(series, periods)].mean(axis=1) < 0.25]
            powers = np.ones(len(series)) if by.column is None else _powers(claim.sizes, sales[series], pattern[series])
            is_claimed[np.ix_(series, periods)], sales[np.ix_(series, periods)] = True, np.nan
            claim.feast.series = {panel.ids[row]: x for row, x in zip(series, powers.tolist(), strict=True) if x}
            feasts += [claim.feast] if claim.feast.series else []
    return feasts


def _distinct(firsts: dict[str, np.ndarray]) -> list[tuple[str, np.ndarray]]:
    """Easter Monday is no other feast than Easter, nor is the second day of Eid another than the first."""
    kept: list[tuple[str, np.ndarray]] = []
    for name, days in firsts.items():
        nearest = (np.abs(days[:, None] - other).min(axis=1).astype(np.int64) for _, other in kept)
        if not any(np.ptp(apart) <= 2 and apart.max() <= _SAME_FEAST_DAYS for apart in nearest):
            kept.append((name, days))
    return kept


def _claims(
    name: str, days: np.ndarray, panel: Panel, sales: np.ndarray, pattern: np.ndarray, least: float
) -> Iterator[_Claim]:
    periods = panel.calendar.periods(days[:, None] + DISTANCES)
    is_past = (periods >= 0) & (periods < panel.n_periods)
    chosen = np.flatnonzero(is_past[:, np.abs(DISTANCES) <= 14].all(axis=1))[-_LATEST:]
    if len(chosen) < 2:
        return
    around, usual = (matrix.take(periods[chosen], axis=1, mode="clip") for matrix in (sales, pattern))
    around[:, ~is_past[chosen]] = np.nan
    length = DAYS_PER_PERIOD[panel.calendar.frequency]
    days_in = (days[chosen] - panel.calendar.first_days(np.zeros(1))).astype(np.int64)
    held = Occurrences.of(around, usual, days[chosen], length)
    for row in held.suspects().tolist():
        steps, evidence = held.profile(row)
        if not steps:
            continue
        sold = sales[row].repeat(length)
        expected = pattern[row].repeat(length)
        if distinctness(steps, sold, expected, days_in[held.expected[row].any(axis=1)]) >= least:
            feast = Feast(name=name, steps=steps, series={})
            sizes = feast.sizes(panel, days)[: panel.n_periods]
            yield _Claim(row, feast, sizes, evidence * (_LISTED if name in panel.events else 1))


def _powers(sizes: np.ndarray, sales: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """How far each series of a group follows its profile, drawn towards one. Zero for one that plainly does not."""
    logs = np.log(np.maximum(sizes, 0.05))
    expected = np.where(np.isnan(sales), 0, pattern)
    # In units of a typical sale, so that a series in cents is trusted no more than one in crates.
    counts = np.fmax(sales, 0) * ((sales > 0).sum(axis=1) / np.maximum(np.nansum(sales, axis=1), 1e-9))[:, None]
    powers = np.array([0, 0.5, 1, 1.5])
    totals = expected @ np.exp(logs[:, None] * powers) + 1e-9
    likelihood = (counts @ logs)[:, None] * powers - counts.sum(axis=1)[:, None] * np.log(totals)
    return powers[(likelihood - 0.5 * ((powers - 1) / _POWER_DEVIATION) ** 2).argmax(axis=1)]
