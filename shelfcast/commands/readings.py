"""The runners-up among the readings of a file, each with its series, its total and the `--set` that takes it."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from shelfcast.data.panel import Panel
from shelfcast.data.survey import Proposal
from shelfcast.data.survey.config_text import argument, describe
from shelfcast.runtime.errors import InputError

_MOST_SHOWN = 8
_SECONDS = 30
"""After so long, the remaining readings of a large file are listed without being tried."""


def other_readings(proposal: Proposal, taken: Panel, read: Callable[[str, Any], Panel]) -> list[str]:
    """Every doubt's best rival comes before any doubt's second. One that fails or changes nothing is not shown."""
    if not proposal.doubts:
        return []
    doubts = proposal.doubts
    seen = {taken.fingerprint()}
    deadline = time.monotonic() + _SECONDS
    places = sorted((rank, n) for n, doubt in enumerate(doubts) for rank in range(len(doubt.others)))
    offers: dict[int, list[str]] = {}
    for rank, n in places:
        if sum(map(len, offers.values())) == _MOST_SHOWN:
            break
        setting, value, summary = doubts[n].setting, doubts[n].others[rank], "not tried"
        if time.monotonic() < deadline:
            try:
                panel = read(setting, value)
            except InputError:
                continue
            if (fingerprint := panel.fingerprint()) in seen:
                continue
            seen.add(fingerprint)
            summary = _summary(panel)
        offers.setdefault(n, []).append(f"  or {summary}: {argument(setting, value)}")
    lines = []
    for n, own in sorted(offers.items()):
        lines += [f"{describe(doubts[n])} ({_summary(taken)})", *own]
    return [*lines, "To take another reading, run init again with --force and the end of its line."] if lines else []


def _summary(panel: Panel) -> str:
    total = np.nansum(panel.sales, dtype=np.float64)
    return f"{panel.n_series:,} series, {panel.n_periods:,} {panel.calendar.unit}s, total {total:,.0f}"
