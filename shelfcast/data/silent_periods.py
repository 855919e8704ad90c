"""Prices and promotions in an export that has a row only where something sold.

Filling the other periods with "no promotion" would make a promotion prove a sale. Instead each series is taken to
switch between its usual state and an unusual one, as a hidden Markov chain. Sales show the state; silence is evidence
for the state that sells less. The chain is fitted by expectation-maximisation, and the silent periods are drawn from
it, so the column goes with sales only as far as it really moves them.
"""

import zlib

import numpy as np

from shelfcast.data.calendar import Calendar
from shelfcast.data.filling import carry_forward
from shelfcast.runtime.compiled import compiled

_SAMPLE_CELLS = 200_000
_ROUNDS = 30
_SERIES_AT_ONCE = 2048
_PRICE_CUT = 0.96
"""A price under this share of the regular one is unusual. Nearer to one, rounding would pass for a promotion."""


def infer_silent(values: np.ndarray, sales: np.ndarray, rest: float | None, calendar: Calendar, ids: list[str]) -> None:
    """Fill the gaps of `values` in place, where `sales` is zero. `rest` is the usual value; None for a price."""
    phase = np.zeros(sales.shape[1], dtype=np.int64)
    if calendar.frequency == "daily":
        phase = calendar.dates(np.arange(sales.shape[1])).astype(np.int64) % 7  # Promotions start on set weekdays.
    sample = slice(None, None, max(1, sales.size // _SAMPLE_CELLS))
    usual = _usual(values[sample], rest, calendar)
    switching, lift = _fit(_states(values[sample], usual, rest), sales[sample], phase, calendar)
    unusual = _states(values[sample], usual, rest) == 1
    depth = (
        np.median((values[sample] / usual if rest is None else values[sample])[unusual]) if unusual.any() else np.nan
    )
    first = calendar.periods(np.array(["1970-01-01"], dtype="datetime64[D]"))[0]
    for start in range(0, len(values), _SERIES_AT_ONCE):
        rows = slice(start, start + _SERIES_AT_ONCE)
        usual = _usual(values[rows], rest, calendar)
        states = _states(values[rows], usual, rest)
        chance = _Chain(states, sales[rows], phase, calendar)
        for _ in range(3):
            chance.update(switching, lift)
        drawn = chance.draw(switching, lift, _uniform(ids[rows], np.arange(sales.shape[1]) - first))
        gaps = np.isnan(values[rows]) & (sales[rows] == 0)
        # A period takes the value of a sale in the same stretch, or else the series' or the column's typical one.
        stretch = np.cumsum(np.diff(drawn, axis=1, prepend=drawn[:, :1]) != 0, axis=1)
        elsewhere = _nearest(np.where(states == 1, values[rows], np.nan))
        elsewhere = np.where(np.isnan(elsewhere), usual * depth if rest is None else depth, elsewhere)
        filled = _nearest(values[rows], stretch)
        filled = np.where(np.isnan(filled), np.where((drawn == 1) & ~np.isnan(elsewhere), elsewhere, usual), filled)
        values[rows][gaps] = filled[gaps]


class _Chain:
    """The posterior of the states of some series, and each one's rate of sale in its usual state."""

    def __init__(self, states: np.ndarray, sales: np.ndarray, phase: np.ndarray, calendar: Calendar) -> None:
        self.states, self.phase, self.half_life = states, phase, calendar.periods_in(91)
        self.seen = ~np.isnan(sales)
        self.sales = np.nan_to_num(sales)
        self.silent = self.seen & (sales == 0)
        self.unusual = (states == 1).astype(np.float32)
        self.switches = np.zeros((phase.max() + 1, 2, 2))

    def update(self, switching: np.ndarray, lift: float) -> None:
        self._pass(switching, lift, np.empty((0, 0), dtype=np.float32))

    def draw(self, switching: np.ndarray, lift: float, uniform: np.ndarray) -> np.ndarray:
        self._pass(switching, lift, uniform)
        return self.unusual.astype(np.int8)

    def _pass(self, switching: np.ndarray, lift: float, uniform: np.ndarray) -> None:
        from scipy.ndimage import uniform_filter1d

        def smooth(values: np.ndarray) -> np.ndarray:
            local = uniform_filter1d(values.astype(np.float32), 2 * self.half_life + 1, axis=1, mode="constant")
            return np.maximum(local, 0) + 0.2 * values.mean(axis=1, keepdims=True)

        exposure = self.seen * (1 + np.float32(lift - 1) * self.unusual)
        self.rate = smooth(self.sales) / np.maximum(smooth(exposure), 1e-9)
        # Sales come in baskets, so the rate of baskets is set to match each series' share of silent periods.
        baskets = np.ones((len(self.rate), 1), dtype=np.float32)
        silent = np.clip(self.silent.sum(axis=1, keepdims=True), 0.5, None)
        for _ in range(4):
            implied = (np.exp(-baskets * self.rate * exposure) * self.seen).sum(axis=1, keepdims=True)
            periods = self.seen.sum(axis=1, keepdims=True) + 1
            baskets *= np.log(silent / periods) / np.log(np.maximum(implied, 1e-3) / periods)
        odds = np.where(self.silent, np.exp(np.clip(-baskets * self.rate * (lift - 1), -20, 20)), 1).astype(np.float32)
        self.switches[:] = 0
        _forward_backward(self.states, odds, self.phase, switching, uniform, self.unusual, self.switches)


def _fit(states: np.ndarray, sales: np.ndarray, phase: np.ndarray, calendar: Calendar) -> tuple[np.ndarray, float]:
    """Phase × from × to: the chance of each move. And how much more sells in the unusual state."""
    chain, lift = _Chain(states, sales, phase, calendar), 1.0
    share = np.clip((states == 1).sum() / ((states >= 0).sum() + 1), 1e-4, 1 - 1e-4)
    switching = np.tile(0.8 * np.eye(2) + 0.2 * np.array([1 - share, share]), (len(chain.switches), 1, 1))
    # In units of each series' mean sale, so that no series decides alone.
    unit = (chain.sales.sum(axis=1) / np.maximum((chain.sales > 0).sum(axis=1), 1) + 1e-9)[:, None]
    for _ in range(_ROUNDS):
        chain.update(switching, lift)
        counts = chain.switches + 1e-3
        switching = counts / counts.sum(axis=2, keepdims=True)
        unusual = chain.unusual * chain.seen / unit
        lift = float(((chain.sales * unusual).sum() + 1) / ((chain.rate * unusual).sum() + 1))
    return switching, lift


def _usual(values: np.ndarray, rest: float | None, calendar: Calendar) -> np.ndarray:
    """Series × period. A regular price is the highest that is common in the months around."""
    if rest is not None:
        return np.full(values.shape, rest, dtype=np.float32)
    width = max(calendar.periods_in(28), 3)
    blocks = np.pad(_nearest(values), ((0, 0), (0, -values.shape[1] % width)), mode="edge").reshape(
        len(values), -1, width
    )
    high = np.pad(np.sort(blocks, axis=2)[:, :, 4 * width // 5], ((0, 0), (1, 1)), mode="edge")
    regular = np.sort([high[:, :-2], high[:, 1:-1], high[:, 2:]], axis=0)[1]
    return np.repeat(regular, width, axis=1)[:, : values.shape[1]]


def _states(values: np.ndarray, usual: np.ndarray, rest: float | None) -> np.ndarray:
    """1 where a value is unusual, 0 where it is usual, and -1 where there is none."""
    unusual = values < _PRICE_CUT * usual if rest is None else values != usual
    return np.ascontiguousarray(np.where(np.isnan(values), -1, unusual), dtype=np.int8)


def _nearest(values: np.ndarray, stretch: np.ndarray | None = None) -> np.ndarray:
    """Each gap takes the last value before it, or else the next one, from within its own stretch."""
    filled = values.astype(np.float32)
    for order in (slice(None), slice(None, None, -1)):
        carried = values[:, order].astype(np.float32)
        carry_forward(carried)
        if stretch is not None:
            source = np.where(np.isnan(values), np.nan, stretch)[:, order].astype(np.float32)
            carry_forward(source)
            carried[source != stretch[:, order]] = np.nan
        filled = np.where(np.isnan(filled), carried[:, order], filled)
    return filled


def _uniform(ids: list[str], periods: np.ndarray) -> np.ndarray:
    """Random numbers that depend on the series and the date alone, so that every night draws alike."""
    seeds = np.array([zlib.crc32(name.encode()) for name in ids], dtype=np.uint64)
    mixed = (seeds[:, None] << np.uint64(32)) + periods.astype(np.uint64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):  # SplitMix64
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return ((mixed >> np.uint64(40)) / 2**24).astype(np.float32)


@compiled
def _forward_backward(
    states: np.ndarray,
    odds: np.ndarray,
    phase: np.ndarray,
    switching: np.ndarray,
    uniform: np.ndarray,
    unusual: np.ndarray,
    switches: np.ndarray,
) -> None:
    """Each cell's chance of the unusual state, and the expected moves. With `uniform`, one path is drawn instead."""
    n = states.shape[1]
    filtered = np.empty(n)
    for i in range(len(states)):
        chance = 0.1
        for t in range(n):
            chance = (1 - chance) * switching[phase[t], 0, 1] + chance * switching[phase[t], 1, 1]
            chance = states[i, t] if states[i, t] >= 0 else chance * odds[i, t] / (chance * odds[i, t] + 1 - chance)
            filtered[t] = chance
        for t in range(n - 1, -1, -1):
            if len(uniform):
                chance = 1.0 if uniform[i, t] < chance else 0.0
            unusual[i, t], earlier = chance, 0.0
            for to in range(2 if t else 0):
                from_usual, from_unusual = (
                    (1 - filtered[t - 1]) * switching[phase[t], 0, to],
                    filtered[t - 1] * switching[phase[t], 1, to],
                )
                weight = (chance if to else 1 - chance) / (from_usual + from_unusual + 1e-30)
                switches[phase[t], 0, to] += weight * from_usual
                switches[phase[t], 1, to] += weight * from_unusual
                earlier += weight * from_unusual
            chance = earlier
