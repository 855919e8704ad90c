"""Runs of zeros that are too long to be chance. Five zeros are news for a fast mover; fifty are not for a slow one."""

import numpy as np
import polars as pl

from shelfcast.data.calendar import Calendar
from shelfcast.demand.episodes import Episodes
from shelfcast.demand.expectation import Expectation
from shelfcast.demand.findings import findings
from shelfcast.demand.spans import recent
from shelfcast.runtime.compiled import as_floats, called_by_loops, compiled

IMPROBABLE = 13.0
"""Minus the log of a probability. Lower finds shorter stock-outs, and takes more true zeros for them."""
_FEWEST_PERIODS = 3.5
_STRAY = 0.2
"""Sales on under this share of the periods that would usually have one do not end a run."""


def improbable_runs(sales: np.ndarray, pattern: np.ndarray, calendar: Calendar) -> Episodes:
    sales = as_floats(sales)
    pattern = as_floats(pattern)
    keep = 0.5 ** (1 / recent(calendar))
    return Episodes.scanned(lambda rows, found: _scan(sales[rows], pattern[rows], keep, calendar.year, found), sales)


def runs_as_findings(kind: str, expected: Expectation, runs: Episodes, sure: np.ndarray | float = 1) -> pl.DataFrame:
    usual = expected.usual_in(runs)
    return findings(kind, expected.by, runs.row, start=runs.start, end=runs.end, size=0, usual=usual, sure=sure)


@called_by_loops
def zero_surprise(dispersion: float) -> float:
    """Minus the log of a negative binomial's chance of zero, per unit of its mean."""
    return np.log(dispersion) / (dispersion - 1) if dispersion > 1 else 1.0


@compiled
def _scan(sales: np.ndarray, pattern: np.ndarray, keep: float, year: int, found: np.ndarray) -> int:
    """Each run is judged by the periods before it, less earlier improbable runs. After a year's run, a row starts anew.

    The chance of a zero is the larger of the series' own recent share of zeros and a negative binomial's.
    """
    count, n = 0, sales.shape[1]
    for i in range(len(sales)):
        sold, exposure, selling, squares, periods, t = 0.0, 0.0, 0.0, 0.0, 0.0, 0
        while t < n:
            end = t + 1
            if sales[i, t] == 0 and periods >= _FEWEST_PERIODS:
                silence, end = 0.0, t
                while end < n and not sales[i, end] > 0:
                    silence += pattern[i, end] if sales[i, end] == 0 else 0.0
                    end += 1
                rate, usual = sold / exposure, exposure / periods
                # A zero is no more surprising than this, so most runs need no logarithm.
                if rate * silence >= IMPROBABLE:
                    by_count = rate * usual * zero_surprise(squares / sold)
                    zeros = max(exposure - selling, 0.0) / usual + np.exp(-by_count)
                    surprise = min(by_count, -np.log(zeros / (periods + 1)))
                    # The rate is itself uncertain, which makes a long run likelier than its zeros one by one.
                    seen = selling / usual
                    needed = np.expm1(IMPROBABLE / seen) * seen / surprise
                    if surprise > 0 and silence / usual >= needed:
                        end = _past_strays(sales[i], end, needed, exposure / selling)
                        while end < n and sales[i, end - 1] != 0:
                            end -= 1
                        noticed = min(t + np.ceil(needed), end)
                        found[count, 0], found[count, 1], found[count, 2] = i, t, noticed
                        found[count, 3], found[count, 4] = end, rate
                        if end - t >= year:
                            sold, exposure, selling, squares, periods = 0.0, 0.0, 0.0, 0.0, 0.0
                        count, t = count + 1, end
                        continue
            for s in range(t, end):
                if sales[i, s] > 0 or (sales[i, s] == 0 and sold > 0):
                    value, usual = float(sales[i, s]), pattern[i, s] * sold / max(exposure, 1e-12)
                    if periods >= _FEWEST_PERIODS:
                        value = min(value, 6 * pattern[i, s] * sold / selling + 1e-6)
                    squares = keep * squares + ((value - usual) ** 2 if sold > 0 else 0.0)
                    sold, exposure, periods = keep * sold + value, keep * exposure + pattern[i, s], keep * periods + 1
                    selling = keep * selling + (pattern[i, s] if value > 0 else 0.0)
            t = end
    return count


@called_by_loops
def _past_strays(sales: np.ndarray, end: int, needed: float, spacing: float) -> int:
    """Where a run ends, if lone sales do not end it. `spacing` is the usual number of periods between sales."""
    while end < len(sales):
        following, zeros = end + 1, 0
        while following < len(sales) and not sales[following] > 0:
            zeros += sales[following] == 0
            following += 1
        if zeros < min(needed, spacing / _STRAY) or zeros < 2:
            break
        end = following
    return end
