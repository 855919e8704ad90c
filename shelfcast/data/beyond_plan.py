"""Where the horizon runs past the plan: the value that each known column most likely has there.

Promotions that nobody has planned yet get no dates. The demand stage adds their usual lift.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from shelfcast.data.calendar import Calendar

Rule = Literal["last", "usual", "regular", "mean", "last_year"]
ASSUMED: dict[Rule, str] = {
    "last": "the last value",
    "usual": "the usual value",
    "regular": "the regular price",
    "mean": "last year's mean",
    "last_year": "last year's values",
}
_LONGEST_OFFER_DAYS = 63
"""A price that stays down for longer is the new regular price."""
_SAMPLE_CELLS = 200_000
_CLEAR_GAIN = 0.5
"""Another rule must halve the plain one's squared error on the history."""


@dataclass(frozen=True)
class Unplanned:
    column: str
    rule: Rule
    cells: np.ndarray
    """Series × step: where the value is assumed."""

    @property
    def first_step(self) -> int:
        return int(self.cells.any(axis=0).argmax())

    def select(self, series: np.ndarray) -> "Unplanned":
        return replace(self, cells=self.cells[series])


def plan_end(values: np.ndarray, now: int, rest: float | None, calendar: Calendar) -> int:
    """The period after the last one that any series has a value for. `values` still has its gaps.

    A plan that lists only promotions may just have none there. It has ended only if no spell of the last year went
    without one for so long.
    """
    plan, length = values[:, now:], values.shape[1]
    given = np.flatnonzero(~np.isnan(plan).all(axis=0))
    end = now + int(given.max(initial=-1)) + 1
    if end in (now, length) or rest is None or (plan == rest).any():
        return end
    history = values[:, max(0, now - calendar.year) : now]
    busy = np.flatnonzero((np.abs(history - rest) > 0).any(axis=0))
    longest_spell = np.diff(busy, prepend=-1, append=history.shape[1]).max() - 1
    return end if length - end > longest_spell else length


def assume_from(end: int, values: np.ndarray, rest: float | None, is_text: bool, calendar: Calendar) -> Rule:
    """Replace the plain filling from `end` on, in place."""
    known, steps = values[:, :end], values.shape[1] - end
    rule, lag = _best_rule(_sample(known, calendar), steps, rest, is_text, calendar)
    if rule == "last_year":
        assumed = known[:, end - lag + np.arange(steps) % lag]
    elif rule == "mean":
        assumed = _mean(known[:, -calendar.year :])
    elif rest is not None:
        assumed = weekly_habits(known, rest, end + np.arange(steps), calendar)
    else:
        return rule
    np.copyto(values[:, end:], assumed, where=~np.isnan(assumed))
    return rule


def end_offers(prices: np.ndarray, gaps: np.ndarray, calendar: Calendar) -> bool:
    """Put the regular price, in place, where the plan has a gap of a week or more. `gaps` is series × step.

    Returns whether it did. Where most cuts have been markdowns and not offers, the last price stands.
    """
    from scipy.ndimage import binary_opening

    now = prices.shape[1] - gaps.shape[1]
    length = offer_length(calendar)
    if not _cuts_pass(_sample(prices[:, :now], calendar), calendar):
        return False
    # A daily job's plan may give one price a week.
    week = np.ones((1, calendar.periods_in(7)))
    gaps = binary_opening(np.pad(gaps, ((0, 0), (0, week.size)), "edge"), week)[:, : gaps.shape[1]]
    for period in now + np.flatnonzero(gaps.any(axis=0)):
        rows = gaps[:, period - now]
        prices[rows, period] = np.fmax.reduce(prices[rows, period - length : period], axis=1)
    return True


def offer_length(calendar: Calendar) -> int:
    return max(2, calendar.periods_in(_LONGEST_OFFER_DAYS))


def regular_prices(prices: np.ndarray, calendar: Calendar) -> np.ndarray:
    """Series × period: the prices without the cuts that passed (a morphological closing). Zero where there is none."""
    from scipy.ndimage import grey_closing

    return grey_closing(np.where(prices > 0, prices, np.float32(0)), size=(1, offer_length(calendar)))


def _cuts_pass(prices: np.ndarray, calendar: Calendar) -> bool:
    settled = prices.shape[1] - offer_length(calendar)
    is_cut = (prices[:, 1:] < 0.98 * prices[:, :-1]) & (prices[:, 1:] > 0)
    has_passed = regular_prices(prices, calendar)[:, 1:] > 1.01 * prices[:, 1:]
    return bool(2 * (is_cut & has_passed)[:, :settled].sum() > is_cut[:, :settled].sum()) and settled > 0


def _best_rule(
    known: np.ndarray, steps: int, rest: float | None, is_text: bool, calendar: Calendar
) -> tuple[Rule, int]:
    """The rule that would have done best in the history, and the length of a year: by weekday, or by date."""

    def error(guess: np.ndarray | float, lag: int = 0) -> float:
        misses = known[:, lag:] - guess
        misses = misses[np.isfinite(misses)]
        return float(np.mean(misses != 0 if is_text else misses**2)) if misses.size else np.inf

    def after(lag: int) -> float:
        return error(known[:, :-lag], lag) if known.shape[1] >= lag + calendar.periods_in(56) else np.inf

    errors: dict[Rule, float]
    if rest is not None:
        errors = {"usual": error(rest if is_text else _mean(known))}
    else:
        errors = {"last": after(min(-(-steps // 2), known.shape[1] // 2) or 1), "mean": error(_mean(known))}
        errors["mean"] /= 1.1 * _CLEAR_GAIN  # On pure noise it only just halves the error.
    lag = min((364, 365) if calendar.frequency == "daily" else (calendar.year,), key=after)
    errors["last_year"] = after(lag) / _CLEAR_GAIN
    return min(errors, key=errors.__getitem__), lag


def weekly_habits(known: np.ndarray, rest: float, periods: np.ndarray, calendar: Calendar) -> np.ndarray:
    """Series × these periods: the resting value, unless a weekday nearly always has another, as Sundays may."""
    weeks = min(known.shape[1] // 7, 13)
    if calendar.frequency != "daily" or weeks < 4:
        return np.full((len(known), len(periods)), rest, dtype=np.float32)
    latest = np.sort(known[:, -7 * weeks :].reshape(len(known), weeks, 7), axis=1)
    low = latest[:, weeks // 8]
    high = latest[:, -1 - weeks // 8]
    by_weekday = np.where(low == high, low, np.float32(rest))
    # A value that the whole week shares is a long promotion, and no habit of the weekday.
    by_weekday[(by_weekday != rest).all(axis=1)] = rest
    return by_weekday[:, (periods - known.shape[1]) % 7]


def _mean(values: np.ndarray) -> np.ndarray:
    return np.ma.masked_invalid(values).mean(axis=1, keepdims=True).filled(np.nan).astype(np.float32)


def _sample(known: np.ndarray, calendar: Calendar) -> np.ndarray:
    latest = known[:, -2 * calendar.year :]
    return latest[:: max(1, latest.size // _SAMPLE_CELLS)]
