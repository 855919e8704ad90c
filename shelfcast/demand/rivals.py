"""The promotions and prices of similar items, as known columns of their own, where they have moved sales."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl
from pydantic import BaseModel

from shelfcast.data.groups import group_codes, membership
from shelfcast.data.panel import Panel
from shelfcast.demand.effects import Effects, Term, poisson_slopes
from shelfcast.demand.spans import quarter

_LEAST_DEVIATIONS = 6.0
"""Of the pooled slope. High, as neighbouring periods and series are not independent."""
_LEAST_EFFECT = 0.03
"""The typical change in sales that is worth a column. Lower lets in more rivals, and makes every table wider."""
_SAMPLE_CELLS = 100_000
_MOST_CANDIDATES = 6


class Rivals(BaseModel):
    term: Term
    by: list[str]
    """Series are rivals where they agree on all of these keys and attributes."""

    @property
    def name(self) -> str:
        return of_rivals(self.term.column)

    def values(self, panel: Panel) -> np.ndarray:
        """Series × period: the mean of the others' flags, or of their price cuts. Zero where there are no others."""
        own = self.term.values(panel)
        if self.term.kind == "price":
            own = _price_cuts(panel.known[self.term.column], quarter(panel.calendar))
        group = group_codes(panel, *self.by)
        listed = np.arange(own.shape[1]) >= panel.launch[:, None]
        own = own * listed
        summing = membership(group)
        others = (summing @ listed.astype(np.float32))[group] - listed
        return np.round(((summing @ own)[group] - own) / np.maximum(others, 1), 4)


def find_rivals(panel: Panel, effects: Effects) -> list[Rivals]:
    """For each price or flag, the grouping within which others' values explain sales best, if they clearly do."""
    best: dict[str, tuple[float, Rivals]] = {}
    for evidence, _, rival in _clear_effects(panel, effects, _offers(effects)):
        if evidence > best.get(rival.name, (0.0, None))[0]:
            best[rival.name] = evidence, rival
    return [rival for _, rival in best.values()]


def clearest_loss(panel: Panel, effects: Effects) -> tuple[float, Rivals] | None:
    """The slope of log sales in the rivals' value that most clearly lowers them.

    Columns are tried one by one, as a flag and a price cut that come together would each hide the other's effect.
    """
    found = (clear for term in _offers(effects) for clear in _clear_effects(panel, effects, [term]))
    losses = [(evidence, slope, rival) for evidence, slope, rival in found if slope < 0]
    return max(losses, key=lambda loss: loss[0])[1:] if losses else None


def _offers(effects: Effects) -> list[Term]:
    return [term for term in effects.terms if term.kind in ("price", "flag") and abs(term.slope) > 0.1]


def _clear_effects(panel: Panel, effects: Effects, terms: list[Term]) -> Iterator[tuple[float, float, Rivals]]:
    """Each with its evidence in standard errors, and its slope."""
    recent = panel.since(panel.n_periods - 2 * panel.calendar.year)
    for by in _candidates(panel) if terms else []:
        group = group_codes(recent, *by)
        every = min(max(1, recent.sales.size // _SAMPLE_CELLS), group.max() + 1)
        sample = recent.select(np.flatnonzero(group % every == 0))
        rivals = [Rivals(term=term, by=by) for term in terms]
        own = [term.values(sample) for term in terms]
        theirs = [rival.values(sample) for rival in rivals]
        # What is set for a whole group at once says nothing of rivalry.
        differs = [
            np.abs(a - b)[a != 0].mean() > 0.2 if t.kind == "flag" and a.any() else True
            for t, a, b in zip(terms, own, theirs, strict=True)
        ]
        few = np.arange(0, sample.n_series, max(1, sample.sales.size // _SAMPLE_CELLS))
        fitted = sample.select(few)
        slopes, errors = poisson_slopes(fitted, [values[few] for values in (*theirs, *own)], effects.pattern(fitted))
        for rival, values, slope, error, usable in zip(rivals, theirs, slopes, errors, differs, strict=False):
            evidence = abs(slope) / error
            if usable and evidence >= _LEAST_DEVIATIONS and abs(slope) * values.std() >= _LEAST_EFFECT:
                yield evidence, slope, rival


def with_rivals(panel: Panel, rivals: list[Rivals]) -> Panel:
    if not rivals:
        return panel
    return replace(panel, known=panel.known | {rival.name: rival.values(panel) for rival in rivals})


def _candidates(panel: Panel) -> list[list[str]]:
    """Each key, and each attribute within each key that it does not describe: a category within a store."""
    descriptors, keys = panel.descriptors, panel.keys.columns
    attributes = [column.name for column in panel.attributes.get_columns() if column.dtype == pl.String]

    def groups(*columns: str) -> int:
        return descriptors.select(columns).n_unique() if columns else 1

    candidates = [
        [key for key in keys if key == name or groups(key, name) > groups(key)] + [name] for name in attributes
    ]
    candidates += [[other for other in keys if other != key] for key in keys]
    usable = [by for by in candidates if groups(*by) <= panel.n_series / 1.5]
    return sorted(usable, key=lambda by: -groups(*by))[:_MOST_CANDIDATES]


def _price_cuts(prices: np.ndarray, window: int) -> np.ndarray:
    """How far the log price lies below its highest of the last periods."""
    from scipy.ndimage import maximum_filter1d

    prices = np.where(prices > 0, prices, np.float32(0))
    regular = maximum_filter1d(prices, window, axis=1, origin=(window - 1) // 2, mode="nearest")
    return np.log(np.divide(regular, prices, where=prices > 0, out=np.ones_like(prices)))


def of_rivals(column: str) -> str:
    return f"rivals' {column}"
