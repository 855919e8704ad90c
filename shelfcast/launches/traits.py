"""What is known of a series before it sells, and ridge regression on it.

Each trait is multiplied by a weight. A lower weight shrinks its coefficient more.
"""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from scipy import sparse

from shelfcast.data.amendments import as_likes
from shelfcast.data.groups import group_codes, membership
from shelfcast.data.panel import Panel
from shelfcast.launches.window import Window

_PENALTY = 0.3
"""Higher draws a small group nearer to all series."""
_NUMBER_WEIGHT = 0.15
_PRICE_WEIGHT, _LOCAL_PRICE_WEIGHT = 0.05, 0.3
"""Between items or stores, and within them. A few dear items that sell well must not teach that all do."""
_WORD_WEIGHT = 0.3
_MOST_VALUES, _MOST_TRAITS = 1500, 500
"""Of a key other than the largest, and of all else. The time of a regression grows with their cube."""
_WORD = r"\p{L}{3,}"


@dataclass
class Traits:
    matrix: sparse.csr_array
    """Series × trait. The first is the constant, and the values of the largest key follow it."""
    largest_key: int
    """How many values that has."""

    def ridge(
        self, donors: np.ndarray, targets: np.ndarray, weights: np.ndarray, rows: np.ndarray | slice
    ) -> np.ndarray:
        """Row × target, fitted on the donors. The constant is not shrunk."""
        weighted = (self.matrix[donors] * (weights / weights.mean())[:, None]).T.tocsr()
        penalties = np.append(0, np.full(self.matrix.shape[1] - 1, _PENALTY))
        normal = (weighted @ self.matrix[donors] + sparse.diags_array(penalties)).tocsr()
        sums = weighted @ targets
        # No series has two values of one key, so the largest key's block is diagonal, and is eliminated first.
        many, few = np.split(np.roll(np.arange(len(penalties)), -1), [self.largest_key])
        inverse, across = sparse.diags_array(1 / normal.diagonal()[many]), normal[many][:, few]
        reduced = (normal[few][:, few] - across.T @ inverse @ across).toarray()
        slopes = np.empty(sums.shape)
        slopes[few] = np.linalg.solve(reduced, sums[few] - across.T @ (inverse @ sums[many]))
        slopes[many] = inverse @ (sums[many] - across @ slopes[few])
        return self.matrix[rows] @ slopes


def path_traits(panel: Panel) -> Traits:
    """Keys, attributes and the words of names. They bear on the season, and on the level."""
    keys = [np.empty((panel.n_series, 0))]
    others = [np.empty((panel.n_series, 0))]
    for column in replace(panel, keys=as_likes(panel.keys, panel.likes)).descriptors.get_columns():
        if column.dtype != pl.String:
            others.append(_NUMBER_WEIGHT * _standardised(column.to_numpy()))
            continue
        codes = column.fill_null("").rank("dense").to_numpy().astype(np.int64) - 1
        if 0 < codes.max() < panel.n_series - 1:
            (keys if column.name in panel.keys.columns else others).append(membership(codes).T)
        others.append(_WORD_WEIGHT * _words(column.fill_null("").unique().sort())[codes])
    largest, *smaller = sorted(keys, key=lambda block: -block.shape[1])
    blocks = [
        largest,
        *(_commonest(block, _MOST_VALUES) for block in smaller),
        _commonest(_joined(others), _MOST_TRAITS),
    ]
    return Traits(_joined([np.ones((panel.n_series, 1)), *blocks]), largest.shape[1])


def level_traits(window: Window, of_path: Traits) -> Traits:
    """Those of the path, the regular price, and how widely an item is listed or how much a store lists."""
    panel, blocks = window.panel, [of_path.matrix]
    if window.price is not None:
        blocks += _price_parts(panel, _standardised(window.price)[:, 0])
    # An item that is only in an attributes file was put in every store by default, which says nothing.
    is_listed = panel.launch < panel.n_periods
    if panel.first_planned is not None:
        is_listed |= panel.first_planned >= 0
    for key in panel.keys.columns:
        codes = group_codes(panel, key)
        breadth = np.log(np.maximum(np.bincount(codes, is_listed), 1))[codes]
        blocks.append(np.where(is_listed, breadth - breadth[is_listed].mean(), 0)[:, None])
    return replace(of_path, matrix=_joined(blocks))


def _price_parts(panel: Panel, price: np.ndarray) -> list[np.ndarray]:
    """By each key, and the rest. That an item sells more where it is cheaper says little of other, cheaper items."""
    parts = []
    for key in panel.keys.columns:
        codes = group_codes(panel, key)
        parts.append((np.bincount(codes, price) / np.bincount(codes))[codes])
        price = price - parts[-1]
    return [_PRICE_WEIGHT * np.column_stack(parts), _LOCAL_PRICE_WEIGHT * price[:, None]]


def _commonest(block: sparse.csr_array, count: int) -> sparse.csr_array:
    columns = sparse.csc_array(block)
    return columns[:, np.argsort(-np.diff(columns.indptr), kind="stable")[:count]]


def _words(names: pl.Series) -> sparse.csr_array:
    """Name × word, for the words that some of the names share."""
    words = pl.DataFrame({"word": names.str.to_lowercase().str.extract_all(_WORD).list.unique()}).with_row_index()
    words = words.explode("word").drop_nulls().filter(pl.len().over("word").is_between(2, len(names) - 1))
    codes = words["word"].rank("dense").to_numpy().astype(np.int64) - 1
    cells = words["index"].to_numpy().astype(np.int64), codes
    return sparse.csr_array((np.ones(len(codes)), cells), shape=(len(names), codes.max(initial=-1) + 1))


def _standardised(values: np.ndarray) -> np.ndarray:
    """Series × 1, and zero where unknown."""
    masked = np.ma.masked_invalid(values)
    return np.clip(((masked - masked.mean()) / masked.std()).filled(0), -4, 4)[:, None]


def _joined(blocks: list) -> sparse.csr_array:
    return sparse.hstack([sparse.csr_array(block) for block in blocks], format="csr", dtype=np.float64)
