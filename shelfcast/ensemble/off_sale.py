"""The periods in which a series is not on sale: before its planned launch, and after it is delisted."""

import numpy as np

from shelfcast.data.panel import Panel

_SILENT_DAYS = 91
"""Shorter delists sooner, and takes more long stock-outs for the end."""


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
