"""What multiplies each series' level: its season, known columns and events, by one regression for all series.

The regression has a log link and a level that moves freely. Each coefficient is shrunk towards those of similar series.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from shelfcast.data.calendar import Calendar
from shelfcast.data.panel import Panel
from shelfcast.models.regressors import Regressors
from shelfcast.models.shrinkage import Prior, empirical_prior
from shelfcast.runtime.threads import across_cores, spans

LONGEST_SEASON = 24
"""A longer one has too many phases for an index each, and is described by waves."""
_WAVES = 12
_ROUNDS = 3
"""Each but the last also sets the prior. More follows large effects further, and the noise of sparse series too."""
_MOST_EVENTS = 80
"""The commonest are kept. Time and memory grow with the square of their number."""
_CELLS_AT_ONCE = 250_000
# Periods between the knots of the level. Closer knots leave less of a slow regressor to learn from.
_KNOT_SPACING = {"daily": 28, "weekly": 13, "monthly": 24, "quarterly": 8}
_YEARLY_KNOT_SPACING = 91
# In years. Shorter follows a changing season sooner, and is noisier.
_HALF_LIFE = {"daily": 0.75, "weekly": 1.5, "monthly": 2.5, "quarterly": 4.0}
# The standard deviation of an effect, in logs, before any series has been seen.
_USUAL_SIZE = {"season": 0.3, "wave": 0.15, "year": 0.1, "known": 0.5, "event": 0.3, "month": 0.03, "days": 0.03}
_LARGEST_EFFECT = 4.0
"""In logs."""
_PRICE_UNIT = 0.4
"""Of the log price. Other columns go by their range in each series, but an elasticity is comparable as it is."""
_LOG_FLOOR = (0.1, 3.0)
"""In levels: for every series, and times its share of zeros. Higher estimates the mean better, and tames less."""


@dataclass
class Design:
    """The regressors of some series over some periods."""

    shared: np.ndarray
    """Period × regressor."""
    own: np.ndarray
    """Series × regressor × period."""

    def effect(self, slopes: np.ndarray) -> np.ndarray:
        """Series × period, in logs. `slopes` is series × regressor, the shared ones first."""
        count = self.shared.shape[1]
        total = slopes[:, :count] @ self.shared.T
        # Over an empty axis, einsum reads whatever lies in memory, and a NaN there would void every forecast.
        if self.own.size:
            total = total + np.einsum("sk,skt->st", slopes[:, count:], self.own)
        return np.clip(total, -_LARGEST_EFFECT, _LARGEST_EFFECT)


@dataclass
class SeriesEffects:
    regressors: Regressors | None
    season: int
    names: list[str]
    """Of the shared regressors."""
    slopes: np.ndarray
    """Series × regressor: the shared ones, then the known columns."""
    ranges: np.ndarray
    """Series × known column × (mean, lowest, highest, unit)."""

    def multipliers(self, panel: Panel, positions: np.ndarray, rows: np.ndarray, periods: slice) -> np.ndarray:
        """Series × period, for the series at `positions` in the panel, which were `rows` of the fit."""
        columns = _shared_columns(panel, self.regressors, self.season)
        shared = _stacked(columns, self.names, periods)

        def of(part: slice) -> np.ndarray:
            known = _known(panel, self.regressors, positions[part], periods)
            return np.exp(Design(shared, _standardised(known, self.ranges[rows[part]])).effect(self.slopes[rows[part]]))

        return np.concatenate(across_cores(of, spans(len(rows), 1 + _CELLS_AT_ONCE // len(shared))))


def fit_effects(
    panel: Panel,
    positions: np.ndarray,
    sales: np.ndarray,
    regressors: Regressors | None,
    season: int,
    families: frozenset[str],
    groups: list[np.ndarray],
) -> SeriesEffects:
    """`sales` holds the latest periods of the series at `positions`. `families` names the shared regressors to use."""
    periods = slice(panel.n_periods - sales.shape[1], panel.n_periods)
    columns = _shared_columns(panel, regressors, season)
    # In under two years a yearly wave cannot be told from the level. Longer periods have waves for their season.
    if panel.calendar.frequency != "daily" or sales.shape[1] < 1.9 * panel.calendar.per_year:
        families -= {"year"}
    names = [name for name, x in columns.items() if _family(name) in families and np.ptp(x[periods]) > 0]
    events = sorted(
        (name for name in names if _family(name) == "event"), key=lambda name: -columns[name][periods].sum()
    )
    names = [name for name in names if name not in events[_MOST_EVENTS:]]
    shared = _stacked(columns, names, periods)
    parts = spans(len(sales), 1 + _CELLS_AT_ONCE // sales.shape[1])
    ranges = np.concatenate(
        across_cores(lambda part: _ranges(_known(panel, regressors, positions[part], periods), sales[part]), parts)
    )
    own_names = regressors.known_names() if regressors else []
    if f"known.{panel.price}" in own_names:
        ranges[:, own_names.index(f"known.{panel.price}"), 3] = _PRICE_UNIT
    kinds = [_family(name) for name in names + own_names]
    slopes = np.zeros((len(sales), len(kinds)), np.float32)
    usual = np.array([_USUAL_SIZE[kind] ** 2 for kind in kinds])
    prior = Prior(slopes.copy(), usual)
    regression = _Regression(shared, panel.calendar, "year" in families)
    seasonal = np.array(kinds) == "season"

    def improve(prior: Prior, information: np.ndarray | None, part: slice) -> np.ndarray:
        """Returns each period's sum of the residuals, and of their squares."""
        own = _standardised(_known(panel, regressors, positions[part], periods), ranges[part])
        gram, moment, standard = regression.linearised(sales[part], own, slopes[part])
        precision = gram + np.diag(1 / prior.variance)
        moment = moment + prior.mean[part] / prior.variance
        if information is None:
            slopes[part] = np.linalg.solve(precision, moment[..., None])[..., 0]
        else:
            covariance = np.linalg.inv(precision)
            slopes[part] = (covariance @ moment[..., None])[..., 0]
            information[part] = np.maximum(1 / np.einsum("skk->sk", covariance) - 1 / prior.variance, 0)
            information[part, seasonal] = np.einsum("skk->sk", gram)[:, seasonal]
        return np.array([standard.sum(axis=0), np.square(standard).sum(axis=0)], np.float64)

    for done in range(1, _ROUNDS + 1 if kinds else 0):
        information = np.empty_like(slopes) if done < _ROUNDS else None
        residuals = np.sum(across_cores(partial(improve, prior, information), parts), axis=0)
        if information is not None:
            # Series that err together are fewer witnesses than they seem.
            alike = (np.square(residuals[0]).sum() / (residuals[1].sum() + 1e-9) - 1) / max(1, len(sales) - 1)
            prior = empirical_prior(slopes, information, prior, usual, kinds, groups, float(np.clip(alike, 0, 1)))
    return SeriesEffects(regressors, season, names, slopes, ranges)


class _Regression:
    """One step of iteratively reweighted least squares, with the level partialled out (Robinson 1988)."""

    def __init__(self, shared: np.ndarray, calendar: Calendar, is_yearly: bool) -> None:
        age = np.arange(len(shared))[::-1]
        spacing = _YEARLY_KNOT_SPACING if is_yearly else _KNOT_SPACING[calendar.frequency]
        knots = np.arange(0, len(shared) + spacing - 1, spacing)
        self.basis = np.maximum(0, 1 - np.abs(age[:, None] - knots) / spacing).astype(np.float32)
        self.recency = (0.5 ** (age / calendar.per_year / _HALF_LIFE[calendar.frequency])).astype(np.float32)
        self.shared = shared
        self.swings = shared - self._local_mean(shared.T, np.ones((1, len(shared)), np.float32)).T
        self.pairs = np.triu_indices(shared.shape[1])
        self.products = self.swings[:, self.pairs[0]] * self.swings[:, self.pairs[1]]

    def linearised(self, sales: np.ndarray, own: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each series' Gram matrix and moments over its error variance, and its standardised residuals."""
        seen = (~np.isnan(sales)).astype(np.float32)
        sales = np.fmax(sales, 0)
        multiplier = np.exp(Design(self.shared, own).effect(slopes))
        level = self._local_mean(sales / multiplier, seen * multiplier) + np.float32(1e-9)
        count = seen.sum(axis=1, keepdims=True)
        # Where a series hardly sells, a ratio to its level says little.
        weights = seen * np.minimum(1, level * count / (level * seen).sum(axis=1, keepdims=True))
        # A log tames peaks. The floor that lets it take zeros rises with their share, where a log would mislead.
        floor = _LOG_FLOOR[0] + _LOG_FLOOR[1] * (seen * (sales == 0)).sum(axis=1, keepdims=True) / count
        residuals = (1 + floor) * np.log(sales / (level * multiplier) + floor)
        residuals -= self._local_mean(residuals, weights)
        weighted = weights * residuals
        variance = (weighted * residuals).sum(axis=1, keepdims=True) / count + np.float32(1e-5)
        standard = weighted / np.sqrt(variance)
        # Huber's weights, at 2.5 standard deviations.
        weights *= (
            self.recency
            / self.recency[-len(self.recency) // 2 :].mean()
            / np.maximum(1, np.abs(standard) / 2.5)
            / variance
        )
        swings = own - self._local_mean(own, seen[:, None])
        weighted_swings, size = swings * weights[:, None], self.shared.shape[1]
        gram = np.empty((len(sales), slopes.shape[1], slopes.shape[1]))
        gram[:, self.pairs[0], self.pairs[1]] = gram[:, self.pairs[1], self.pairs[0]] = weights @ self.products
        gram[:, size:, :size] = weighted_swings @ self.swings
        gram[:, :size, size:] = gram[:, size:, :size].swapaxes(1, 2)
        gram[:, size:, size:] = weighted_swings @ swings.swapaxes(1, 2)
        score = np.hstack([(weights * residuals) @ self.swings, np.einsum("skt,st->sk", weighted_swings, residuals)])
        return gram, score + (gram @ slopes[..., None])[..., 0], standard

    def _local_mean(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        def sums(terms: np.ndarray) -> np.ndarray:
            return (terms.reshape(-1, terms.shape[-1]) @ self.basis).reshape(*terms.shape[:-1], self.basis.shape[1])

        at_knots = sums(values * weights) / (sums(weights) + np.float32(1e-9))
        return (at_knots.reshape(-1, self.basis.shape[1]) @ self.basis.T).reshape(values.shape)


def _family(name: str) -> str:
    return name.partition(".")[0]


def _shared_columns(panel: Panel, regressors: Regressors | None, season: int) -> dict[str, np.ndarray]:
    calendar, periods = panel.calendar, np.arange(panel.n_periods + panel.horizon)
    # Counted from a fixed day, so that a phase stays the same when the history's start moves.
    phase = (periods - calendar.periods(np.array(["2001-01-01"], "datetime64[D]"))[0]) % season
    columns = {f"season.{k}": phase == k for k in range(season if 1 < season <= LONGEST_SEASON else 0)}
    for k in range(1, 1 + (_WAVES if season > LONGEST_SEASON else season // 12)):
        columns[f"wave.sin{k}"], columns[f"wave.cos{k}"] = (f(2 * np.pi * k * phase / season) for f in (np.sin, np.cos))
    if calendar.frequency == "monthly":
        edges = calendar.first_days(np.append(periods, len(periods)))
        columns["days.weekdays"] = np.busday_count(edges[:-1], edges[1:]) - 21.74
        columns["days.weekend"] = np.busday_count(edges[:-1], edges[1:], "Sat Sun") - 8.7
    columns |= regressors.shared(panel) if regressors else {}
    return {name: values.astype(np.float32) for name, values in columns.items()}


def _stacked(columns: dict[str, np.ndarray], names: list[str], periods: slice) -> np.ndarray:
    matrix = np.empty((periods.stop - periods.start, len(names)), np.float32)
    for column, name in enumerate(names):
        matrix[:, column] = columns[name][periods]
    return matrix


def _known(panel: Panel, regressors: Regressors | None, positions: np.ndarray, periods: slice) -> np.ndarray:
    """Series × known column × period."""
    columns = regressors.known(panel, (positions, periods)) if regressors else {}
    matrix = np.empty((len(positions), len(columns), periods.stop - periods.start), np.float32)
    for column, values in enumerate(columns.values()):
        matrix[:, column] = values
    return matrix


def _ranges(known: np.ndarray, sales: np.ndarray) -> np.ndarray:
    known = np.where(np.isnan(sales)[:, None], np.float32(np.nan), known)
    mean = np.nansum(known, axis=2) / np.maximum((~np.isnan(known)).sum(axis=2), 1)
    low = np.nan_to_num(np.fmin.reduce(known, axis=2))
    high = np.nan_to_num(np.fmax.reduce(known, axis=2))
    return np.stack([mean, low, high, np.where(high > low, high - low, 1)], axis=2, dtype=np.float32)


def _standardised(known: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """No column is followed far beyond the range that the fit saw, and an unknown value has no effect."""
    mean, low, high, unit = np.moveaxis(ranges[..., None], 2, 0)
    values = (np.clip(known, 1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low) - mean) / unit
    values[np.isnan(values)] = 0
    return values
