"""New and young series: from the peers' guess to their own level, by as much as their first sales say."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from shelfcast.data.groups import group_codes
from shelfcast.data.panel import Panel
from shelfcast.demand.effects import Effects
from shelfcast.launches.peers import Peers
from shelfcast.launches.ramp import Ramp
from shelfcast.launches.trial import RATIO_LEVELS, Trial
from shelfcast.launches.window import Window, ages, youth

_FEWEST_DONORS = 3
"""With fewer, a young series is left to the members."""


@dataclass
class Launches:
    """The new and young series at one origin."""

    rows: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    forecast: np.ndarray = field(default_factory=lambda: np.empty((0, 1)))
    """Row × step."""
    share: np.ndarray = field(default_factory=lambda: np.empty(0))
    """Of the published forecast. The members have the rest."""
    ratios: np.ndarray = field(default_factory=lambda: np.empty((0, len(RATIO_LEVELS))))
    """Row × `RATIO_LEVELS`: the quantiles of sales over the forecast."""
    liked: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=bool))
    """Whether it follows `data.likes`."""

    def blend(self, members: np.ndarray, own: np.ndarray) -> None:
        """Change `members` in place. It has a row for every series, and `own` one for each of these."""
        share = self.share.reshape(-1, *[1] * (members.ndim - 1))
        members[self.rows] = share * own + (1 - share) * np.nan_to_num(members[self.rows])

    def quantiles(self, forecast: np.ndarray, levels: Sequence[float]) -> np.ndarray:
        """Row × step × level, around a forecast of all series."""
        nearest = np.minimum(np.array(levels) * len(RATIO_LEVELS), len(RATIO_LEVELS) - 1).astype(np.int64)
        return forecast[self.rows, :, None] * self.ratios[:, None, nearest]

    def spread(self, forecast: np.ndarray) -> np.ndarray:
        """Row × step: the expected size of the error."""
        return forecast[self.rows] * np.abs(self.ratios - 1).mean(axis=1, keepdims=True)


def forecast_launches(
    panel: Panel,
    forecast: np.ndarray,
    factor: np.ndarray,
    effects: Effects,
    of_mean: bool,
    new: np.ndarray,
    with_young: bool = True,
    with_ramp: bool = True,
) -> Launches:
    """`forecast` is the members', before it is multiplied by `factor`.

    Of the series that have never sold, only those that `new` marks are forecast.
    """
    age = ages(panel)
    young = youth(panel.calendar)
    sells = np.nan_to_num(forecast).sum(axis=1) > 0
    donors = sells & (age > young)
    wanted = new & (age == 0)
    if donors.sum() >= _FEWEST_DONORS:
        wanted |= with_young & (age > 0) & (age <= young)
    else:
        donors = sells
    if not (wanted.any() and donors.any()):
        return Launches()
    window = Window.of(panel, age, forecast, factor, effects)
    rows = np.flatnonzero(wanted)
    peers, age = Peers(window, donors, of_mean), age[rows]
    guess = peers.guess(rows)
    liked = peers.follow_likes(guess, rows)
    age_then = np.arange(-window.sales.shape[1], panel.horizon) + _age_at_origin(panel, rows, age)[:, None]

    level = guess.level.copy()
    ratios = np.empty((len(rows), len(RATIO_LEVELS)), dtype=np.float32)
    share = 1 - age / (young + 1)
    unseen = _unseen_keys(panel, rows, donors)
    for pattern in np.unique(unseen, axis=0):
        keys = list(compress(panel.keys.columns, pattern))
        is_alike = (unseen == pattern).all(axis=1)
        ramp = Ramp.learn(window, effects, keys) if with_ramp else Ramp.flat()
        trial = Trial(peers, ramp, keys)
        # The members learn from earlier launches too, and so take over sooner.
        share[is_alike] **= 1 / (1 - ramp.credibility)
        guess.path[is_alike] *= ramp.at(age_then[is_alike])
        guess.level[is_alike & ~liked & (guess.level <= trial.largest_launch)] *= trial.launch_factor
        for periods in np.unique(age[is_alike]).tolist():
            some = np.flatnonzero(is_alike & (age == periods))
            level[some], ratios[some] = trial.after(periods, rows[some], guess[some])
    own_factor = np.where(age[:, None] > 0, window.factor[rows], guess.factor * (window.factor[rows] > 0))
    return Launches(rows, level[:, None] * guess.path[:, window.ahead] * own_factor, share, ratios, liked)


def _unseen_keys(panel: Panel, rows: np.ndarray, donors: np.ndarray) -> np.ndarray:
    """Row × key: whether no donor has its value."""
    codes = [group_codes(panel, key) for key in panel.keys.columns]
    return np.column_stack([~np.isin(values[rows], values[donors]) for values in codes])


def _age_at_origin(panel: Panel, rows: np.ndarray, age: np.ndarray) -> np.ndarray:
    """Below zero for a launch that is planned for later."""
    if panel.first_planned is None:
        return age
    return np.where(age > 0, age, np.minimum(panel.n_periods - panel.first_planned[rows], 0))
