"""What is known of a series before it sells, as the columns of a regression.

Each trait is multiplied by a weight. A lower weight shrinks its coefficient more.
"""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy import sparse

from shelfcast.data.groups import group_codes, membership
from shelfcast.data.panel import Panel
from shelfcast.launches.window import Window

_NUMBER_WEIGHT = 0.15
_PRICE_WEIGHT, _LOCAL_PRICE_WEIGHT = 0.05, 0.3
"""Between items or stores, and within them. A few dear items that sell well must not teach that all do."""
_WORD_WEIGHT = 0.3
_WORD = r"\p{L}{3,}"


def path_traits(panel: Panel) -> sparse.csr_array:
    """Series × trait: keys, attributes and the words of names. They bear on the season, and on the level."""
    blocks = [np.ones((panel.n_series, 1))]
    for column in _as_likes(panel).descriptors.get_columns():
        if column.dtype != pl.String:
            blocks.append(_NUMBER_WEIGHT * _standardised(column.to_numpy()))
            continue
        codes = column.fill_null("").rank("dense").to_numpy().astype(np.int64) - 1
        if 0 < codes.max() < panel.n_series - 1:
            blocks.append(membership(codes).T)
        blocks.append(_WORD_WEIGHT * _words(column.fill_null("").unique().sort())[codes])
    return _joined(blocks)


def level_traits(window: Window, of_path: sparse.csr_array) -> sparse.csr_array:
    """Those of the path, the regular price, and how widely an item is listed or how much a store lists."""
    panel, blocks = window.panel, [of_path]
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
    return _joined(blocks)


def _price_parts(panel: Panel, price: np.ndarray) -> list[np.ndarray]:
    """By each key, and the rest. That an item sells more where it is cheaper says little of other, cheaper items."""
    parts = []
    for key in panel.keys.columns:
        codes = group_codes(panel, key)
        parts.append((np.bincount(codes, price) / np.bincount(codes))[codes])
        price = price - parts[-1]
    return [_PRICE_WEIGHT * np.column_stack(parts), _LOCAL_PRICE_WEIGHT * price[:, None]]


def _as_likes(panel: Panel) -> Panel:
    """Each new item or store under the name of the one that it is said to be like."""
    keys = panel.keys
    for key in {like.key for like in panel.likes}:
        keys = keys.with_columns(keys[key].replace({like.new: like.like for like in panel.likes if like.key == key}))
    return replace(panel, keys=keys)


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
