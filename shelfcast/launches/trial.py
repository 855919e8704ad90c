"""How far a guess and a few sales can each be trusted, measured on the established series as if they were as new."""

import numpy as np

from shelfcast.launches.peers import Guess, Peers
from shelfcast.launches.ramp import Ramp

_ASSUMED_VARIANCE, _ASSUMED_GUESSES = 1.0, 1
"""Of a guess's error in logs, and for how many measured guesses that counts."""
_FIRST_SALES_NOISE = 2.0
"""A launch's sales are taken to vary this much more than an established series' do."""
_MOST_TRIALS = 1000
_TRIALS_PER_BIN = 60
RATIO_LEVELS = (np.arange(200) + 0.5) / 200


class Trial:
    """The established series, guessed as if these of their keys were new."""

    def __init__(self, peers: Peers, ramp: Ramp, keys: list[str]) -> None:
        self.peers, self.window = peers, peers.window
        blind, count = peers.blind_guess(keys)
        rows = np.flatnonzero(peers.donors & ~np.isnan(blind.level))
        if not len(rows):  # Such as a second store. Only the assumed variance is left to speak for it.
            rows, count = np.flatnonzero(peers.donors), 0
            blind = peers.guess(np.arange(len(peers.donors)))
        self.rows = rows[:: 1 + len(rows) // _MOST_TRIALS]
        self.guess = blind[self.rows]
        self.truth = self.window.forecast[self.rows].sum(axis=1) / self.guess.path[:, self.window.ahead].sum(axis=1)
        self.measured = float(np.mean((peers.log(self.truth) - np.log(self.guess.level)) ** 2))
        self.variance = (count * self.measured + _ASSUMED_GUESSES * _ASSUMED_VARIANCE) / (count + _ASSUMED_GUESSES)
        # Small launches say nothing of a far larger one.
        self.launch_factor, self.largest_launch = 1.0, 2 * np.fmax.reduce(blind.level[ramp.rows], initial=0)
        errors = peers.log(ramp.levels * peers.levels[peers.donors].mean()) - np.log(blind.level[ramp.rows])
        if len(errors := errors[~np.isnan(errors)]) > 1:
            # Launches may start higher or lower than established series sell. Two standard errors of that are chance.
            shift = errors.mean() - np.mean(peers.log(self.truth) - np.log(self.guess.level))
            self.launch_factor = np.exp(shift * max(0, 1 - 4 * errors.var() / ramp.launches / (shift**2 + 1e-12)))
            self.variance += ramp.credibility * (errors.var() - self.variance)

    def after(self, periods: int, rows: np.ndarray, guess: Guess) -> tuple[np.ndarray, np.ndarray]:
        """For series that have sold for so many periods: their levels, and the quantiles of sales over forecasts."""
        theirs, count = self._own_level(self.rows, self.guess, periods)
        misses = count * (self.peers.log(theirs) - self.peers.log(self.truth)) ** 2
        noise = _FIRST_SALES_NOISE * misses.sum() / max(np.count_nonzero(count), 1) + 1e-6

        def weighed(own: np.ndarray, count: np.ndarray, guessed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            left = noise / (noise + count * self.variance)
            return own ** (1 - left) * guessed**left, left

        level, _ = weighed(*self._own_level(rows, guess, periods), guess.level)
        tried, left = weighed(theirs, count, self.guess.level)
        # The earliest periods of the window, which those levels have not seen, stand for the horizon.
        early = slice(max(self.window.sales.shape[1] - periods, -(-self.window.sales.shape[1] // 2)))
        ratios = self.window.sales[self.rows, early] / np.maximum(tried[:, None] * self.guess.path[:, early], 1e-9)
        unmeasured = np.random.default_rng(0).normal(0, max(self.variance - self.measured, 0) ** 0.5, ratios.shape)
        return level, _by_level(ratios * np.exp(left[:, None] * unmeasured), tried, level)

    def _own_level(self, rows: np.ndarray, guess: Guess, periods: int) -> tuple[np.ndarray, np.ndarray]:
        """From the latest periods alone, and how many of them had a sale."""
        end = self.window.sales.shape[1]
        latest = slice(end - periods, end)
        sales, lift = self.window.sales[rows, latest], self.window.lift[rows, end - periods :]
        # A promotion's lift is itself a guess, and the stir of a launch passes.
        promoted = np.log(lift[:, :periods] / lift.min(axis=1, keepdims=True))
        weights = ~np.isnan(sales) * 0.5 ** (3 * np.arange(periods)[::-1] / max(periods, 1)) / (0.02 + promoted**2)
        sold, expected = ((weights * values).sum(axis=1) for values in (np.fmax(sales, 0), guess.path[:, latest]))
        return sold / np.maximum(expected, 1e-9), (sales > 0).sum(axis=1) * (expected > 1e-9)


def _by_level(ratios: np.ndarray, tried: np.ndarray, level: np.ndarray) -> np.ndarray:
    """For each level, the quantiles of the ratios of the trials near it. Slow sellers have more zeros."""
    count = np.clip(len(tried) // _TRIALS_PER_BIN, 1, 4)
    edges = np.quantile(tried, np.arange(1, count) / count)
    quantiles = np.empty((count, len(RATIO_LEVELS)))
    for number in range(count):
        chosen = ratios[np.searchsorted(edges, tried) == number]
        chosen = ratios if np.isnan(chosen).all() else chosen
        quantiles[number] = np.quantile(np.append(chosen[~np.isnan(chosen)], 1), RATIO_LEVELS)
    return quantiles[np.searchsorted(edges, level)]
