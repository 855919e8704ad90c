"""What the established series say of one that has not sold: ridge regressions of their levels and paths on traits."""

from dataclasses import dataclass

import numpy as np

from shelfcast.data.amendments import ID_SEPARATOR
from shelfcast.data.groups import group_codes
from shelfcast.launches.traits import level_traits, path_traits
from shelfcast.launches.window import Window

_FOLDS = 4
_HIGHEST_PATH = 20


@dataclass
class Guess:
    """For some series. Level × path is what each would sell."""

    level: np.ndarray
    """Per period, at the regular price and off promotion."""
    path: np.ndarray
    """Series × the window's periods, with the series' own plan in it."""
    factor: np.ndarray
    """Series × step: what the demand stage multiplies its peers' forecasts by."""

    def __getitem__(self, rows: np.ndarray) -> "Guess":
        return Guess(self.level[rows], self.path[rows], self.factor[rows])


class Peers:
    def __init__(self, window: Window, donors: np.ndarray, of_mean: bool) -> None:
        """`donors` marks the series to learn from. For a forecast `of_mean`, the larger ones count for more."""
        self.window, self.donors, self.of_mean = window, donors, of_mean
        plain = np.hstack([window.sales, window.forecast]) / window.lift
        self.levels = plain[:, window.ahead].mean(axis=1, dtype=np.float64)
        self.paths = np.minimum(plain / np.maximum(self.levels, 1e-9).astype(np.float32)[:, None], _HIGHEST_PATH)
        self.floor = np.quantile(self.levels[donors], 0.1) / 4
        # A store's items, or an item's stores, launch together. The typical launch is then a sum of means.
        self.is_summed = of_mean and sum(1 < key.n_unique() < len(key) for key in window.panel.keys) > 1
        self.of_path = path_traits(window.panel)
        self.of_level = level_traits(window, self.of_path)

    def log(self, levels: np.ndarray) -> np.ndarray:
        """Series that hardly sell must not weigh on the others."""
        return np.log(np.maximum(levels, self.floor))

    def guess(self, rows: np.ndarray, hidden: np.ndarray | bool = False) -> Guess:
        """From the donors that are not hidden."""
        donors = np.flatnonzero(self.donors & ~np.asarray(hidden))
        size = self.levels[donors] / self.levels[donors].mean()
        logs = self.log(self.levels[donors])[:, None]
        levels = np.exp(self.of_level.ridge(donors, logs, size ** (0.1 * self.of_mean), slice(None))[:, 0])
        if self.is_summed:
            levels *= self.levels[donors].sum() / levels[donors].sum()
        paths = np.hstack([self.paths[donors], self.window.factor[donors]])
        weights = np.sqrt(size)
        is_seen = ~np.isnan(paths)
        shared = (weights @ np.where(is_seen, paths, 0) + 1e-9) / (weights @ is_seen + 1e-9)
        paths = self.of_path.ridge(donors, np.where(is_seen, paths, shared), weights, rows)
        path, factor = np.hsplit(np.maximum(paths, 0.1 * shared), [self.paths.shape[1]])
        return Guess(np.minimum(levels[rows], self.levels[donors].max()), path * self.window.lift[rows], factor)

    def blind_guess(self, keys: list[str]) -> tuple[Guess, int]:
        """For every series, as if its values of these keys had never sold; NaN where that leaves no donor.

        Without keys, only the series itself has not. Also returns how many independent guesses there are.
        """
        window, everything = self.window, np.arange(self.window.panel.n_series)
        groups = [group_codes(window.panel, key) for key in keys] or [np.random.default_rng(0).permutation(everything)]
        blind = Guess(*(np.full(shape, np.nan) for shape in (len(everything), window.lift.shape, window.factor.shape)))
        for fold in range(_FOLDS):
            in_fold = np.array([codes % _FOLDS == fold for codes in groups])
            rows = np.flatnonzero(in_fold.all(axis=0))
            hidden = in_fold.sum(axis=0) > 0
            if (self.donors & ~hidden).any():
                guess = self.guess(rows, hidden)
                blind.level[rows], blind.path[rows] = guess.level, guess.path
        return blind, min(len(np.unique(codes[self.donors])) for codes in groups)

    def follow_likes(self, guess: Guess, rows: np.ndarray) -> np.ndarray:
        """Change the guess for these series to what `data.likes` says. Returns which of them it named and served."""
        window, panel, is_served = self.window, self.window.panel, np.zeros(len(rows), dtype=bool)
        position = {name: row for row, name in enumerate(panel.ids)} if panel.likes else {}
        for like in panel.likes:
            names = panel.keys[like.key]
            if not self.levels[(names == like.like).to_numpy()].any():
                continue
            named = np.flatnonzero(names[rows] == like.new)
            keys = panel.keys[rows[named]].with_columns(names[rows[named]].replace(like.new, like.like))
            models = np.array([position.get(ID_SEPARATOR.join(row), -1) for row in keys.rows()], dtype=np.int64)
            # Where the like is not sold in the same store, its traits still stand in.
            sells = (models >= 0) & (self.levels[models] > 0)
            own, models = named[sells], models[sells]
            path = self.paths[models] * window.lift[rows[own]]
            guess.path[own] = np.where(np.isnan(path), guess.path[own], path)
            guess.level[own], guess.factor[own] = self.levels[models], window.factor[models]
            guess.level[named] *= like.factor
            is_served[named] = True
        return is_served
