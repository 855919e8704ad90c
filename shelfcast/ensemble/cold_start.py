"""Forecasts for series with no history, borrowed from similar series; and the end of those that are delisted."""

import numpy as np
import polars as pl
from scipy import sparse

from shelfcast.data.groups import group_codes, membership
from shelfcast.data.panel import Panel
from shelfcast.models.base import Point

_SILENT_DAYS = 91
"""Shorter delists sooner, and takes more long stock-outs for the end."""
_PENALTY = 1.0
"""Higher draws a small group's level nearer to that of all series."""
_PRICE_BANDS = 8


def from_similar(
    panel: Panel, forecast: np.ndarray, new: np.ndarray, donors: np.ndarray, point: Point, levels: list[float]
) -> tuple[np.ndarray, np.ndarray]:
    """The new series' forecasts (series × step) and quantiles (series × step × level).

    The level comes from a regression of the donors' forecasts on keys, attributes and price, so a new item in a
    large store starts high. The path over the horizon is that of the donors that share its groups.
    """
    from sklearn.linear_model import PoissonRegressor, Ridge

    level = forecast[donors].mean(axis=1, dtype=np.float64)
    groups = [group_codes(panel, c.name) for c in panel.descriptors.get_columns() if c.dtype == pl.String]
    design = _design(panel, groups)
    if point == "mean":
        model = PoissonRegressor(alpha=_PENALTY / len(donors), max_iter=300).fit(design[donors], level / level.mean())
        expected = level.mean() * model.predict(design)
    else:
        expected = np.exp(Ridge(_PENALTY).fit(design[donors], np.log(level + 0.01 * level.mean())).predict(design))
    expected = np.minimum(expected, level.max())

    paths = forecast[donors] / level[:, None]
    path, weight = np.tile(paths.mean(axis=0), (panel.n_series, 1)), np.ones(panel.n_series)
    for group in groups:
        members = membership(group)[:, donors]
        size = members.sum(axis=1)[group]
        # A small group is more alike, but its average is noisier.
        likeness = np.log(len(donors) / np.maximum(size, 1)) * size / (size + 3)
        path += (likeness / np.maximum(size, 1))[:, None] * (members @ paths)[group]
        weight += likeness
    path /= weight[:, None]

    recent = panel.sales[donors, -max(panel.horizon, 4) :] / expected[donors, None]
    ratios = np.nanquantile(recent, levels) if np.isfinite(recent).any() else np.ones(len(levels))
    points = expected[new, None] * path[new]
    return points, points[:, :, None] * ratios


def _design(panel: Panel, groups: list[np.ndarray]) -> sparse.csr_array:
    numbers = [c.to_numpy() for c in panel.attributes.get_columns() if c.dtype.is_numeric()]
    blocks = [membership(group).T for group in groups]
    if panel.price in panel.known:
        prices = np.ma.masked_invalid(panel.known[panel.price][:, panel.n_periods :]).mean(axis=1).filled(np.nan)
        price = _standardised(np.log(np.where(prices > 0, prices, np.nan)))
        bands = np.searchsorted(np.quantile(price, np.arange(1, _PRICE_BANDS) / _PRICE_BANDS), price)
        blocks += [price[:, None], 0.2 * membership(bands).T, *(0.3 * block * price[:, None] for block in blocks)]
    blocks += [0.3 * _standardised(values)[:, None] for values in numbers]
    return sparse.hstack([sparse.csr_array(block) for block in blocks], format="csr", dtype=np.float64)


def _standardised(values: np.ndarray) -> np.ndarray:
    masked = np.ma.masked_invalid(values)
    return np.clip(((masked - masked.mean()) / masked.std()).filled(0), -4, 4)


def off_sale(panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    """Series × step: periods before a new item's planned launch, and periods after a series is delisted."""
    ahead = panel.n_periods + np.arange(panel.horizon)
    unlaunched = np.zeros((panel.n_series, panel.horizon), dtype=bool)
    if panel.first_planned is not None:
        unlaunched = (panel.launch == panel.n_periods)[:, None] & (ahead < panel.first_planned[:, None])
    stated = False if panel.delisted_from is None else ahead >= panel.delisted_from[:, None]
    return unlaunched, stated | np.broadcast_to(_gone_silent(panel)[:, None], unlaunched.shape)


def _gone_silent(panel: Panel) -> np.ndarray:
    """Series that are in no plan, and whose rows stopped far longer ago than they ever paused."""
    silent = np.zeros(panel.n_series, dtype=bool)
    if panel.last_row is None:
        return silent
    quiet = panel.n_periods - 1 - panel.last_row
    planned = silent if panel.first_planned is None else panel.first_planned >= 0
    least = max(4, panel.calendar.periods_in(_SILENT_DAYS))
    for series in np.flatnonzero((panel.last_row >= 0) & (quiet >= least) & ~planned):
        sold = np.flatnonzero(panel.sales[series] > 0)
        # A series that has sold only a few times has not yet shown how long it can pause.
        pause = np.diff(sold).max(initial=1) * (3 + 30 / max(len(sold), 1))
        silent[series] = quiet[series] > min(pause, max(1.1 * panel.calendar.year, pause / 2))
    return silent
