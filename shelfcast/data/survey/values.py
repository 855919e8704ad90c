"""What the values of a few thousand rows show about their columns."""

from collections.abc import Iterable
from itertools import combinations

import numpy as np
import polars as pl

from shelfcast.data.read import names, numbers
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.table import spellings

# More rows tell a rare pattern from chance, and slow `init` on a file with many columns.
_SAMPLE_ROWS, _ARITHMETIC_ROWS = 20_000, 1_000


def sample(frame: pl.DataFrame) -> pl.DataFrame:
    if frame.height <= _SAMPLE_ROWS:
        return frame
    return frame[np.sort(np.random.default_rng(0).choice(frame.height, _SAMPLE_ROWS, replace=False))]


def figures(frame: pl.DataFrame, columns: Iterable[str], reading: Reading) -> pl.DataFrame:
    """Those of the columns that mostly hold numbers, as numbers."""
    kept = []
    for name in columns:
        column, values = frame[name], numbers.rough(frame[name])
        filled = column.count()
        if column.dtype == pl.Categorical:
            text = spellings(column)
            empty = text.filter(numbers.is_empty(text, reading, lenient=True))
            filled -= int(column.cast(pl.String).is_in(empty.implode()).sum())
        # The odd word in a column that is named like sales must be reported, and not make another the target.
        if values.count() > (0.3 if names.says(name, "units", "sales", "money") else 0.7) * filled:
            kept.append(values)
    return pl.DataFrame(kept)


def is_whole(values: pl.Series) -> bool:
    return (values.drop_nulls() % 1 == 0).sum() >= 0.98 * values.count()


def is_flag(values: pl.Series) -> bool:
    return values.drop_nulls().is_in([0.0, 1.0]).all()


def is_fixed_by(values: pl.Series, by: pl.Series) -> bool:
    """Whether each value of `by` always comes with the same value, and does so often enough to show it."""
    pairs = pl.DataFrame([values.alias("value"), by.alias("by")]).drop_nulls()
    groups = pairs["by"].n_unique()
    return pairs.height >= max(4 * groups, 12) and pairs.n_unique() == groups > 1


def is_nearly_fixed_by(values: pl.Series, by: pl.Series) -> bool:
    """As a unit price is by its item: it changes now and then, but never doubles as an amount for two does."""
    pairs = pl.DataFrame([values.alias("value"), by.alias("by")]).drop_nulls().filter(pl.col("value") > 0)
    spread = pl.col("value").max() / pl.col("value").min()
    groups = pairs.group_by("by").agg(spread, pl.len()).filter(pl.col("len") > 2)
    steady = int(groups.filter(pl.col("value") < 1.7)["len"].sum())
    seen = int(groups["len"].sum())
    return (
        pairs.n_unique() < 0.4 * pairs.height and groups.height > 1 and 2 * seen > pairs.height and steady >= 0.9 * seen
    )


def is_set_by(price: pl.Series, by: pl.Series) -> bool:
    """Also in a short log, where most items sell once: those that sell again do so at the same price."""
    pairs = pl.DataFrame([price.alias("price"), by.alias("by")]).drop_nulls()
    again = pairs.height - pairs["by"].n_unique()
    changed = pairs.n_unique() - pairs["by"].n_unique()
    return (again >= 5 and changed <= 0.1 * again and price.n_unique() > 3) or is_nearly_fixed_by(price, by)


def counts_behind(frame: pl.DataFrame) -> dict[str, str]:
    """Each column that is a count times something, and that count: revenue and units, or litres and bottles."""
    columns = {column.name: column.head(_ARITHMETIC_ROWS).to_numpy() for column in frame}
    is_money = (
        {name for name in columns if names.says(name, "money")}
        if any(names.says(name, "units") for name in columns)
        else set()
    )
    varying = {name: values for name, values in columns.items() if len(np.unique(values[values > 0])) > 1}
    counts = [
        name
        for name in varying
        if is_whole(frame[name]) and not names.says(name, "price", "id") and name not in is_money
    ]
    counts.sort(key=lambda name: (not names.says(name, "units"), np.nanmean(varying[name])))
    behind: dict[str, str] = {}
    for a, b in combinations([*counts, *(name for name in columns if name not in counts)], 2):
        for name, values in varying.items() if a in counts else ():
            if name not in (a, b) and _is_product(values, columns[a], columns[b]):
                behind.setdefault(name, a)
    for count in counts:
        for name, values in varying.items():
            if name != count and count not in behind and is_multiple(values, varying[count]):
                behind.setdefault(name, count)
    return behind


def _is_product(product: np.ndarray, a: np.ndarray, b: np.ndarray) -> bool:
    """Discounts spoil some rows. A factor of one proves nothing."""
    telling = (a > 1) & (b > 0) & (b != 1) & (product > 0)
    return telling.sum() >= 5 and np.isclose(product[telling], (a * b)[telling], rtol=0.01).mean() > 0.6


def is_multiple(values: np.ndarray, count: np.ndarray) -> bool:
    """Whether few factors, such as one price for each item, turn many different counts into these values."""
    both = (values > 0) & (count > 0)
    pairs = np.unique(np.column_stack([values[both], count[both]]), axis=0)
    factors = np.round(np.log(pairs[:, 0] / pairs[:, 1]), 3)
    is_larger_or_split = len(pairs) > 0 and (np.median(factors) > 0 or (pairs[:, 0] % 1 != 0).any())
    is_proportional = np.array_equal(values[~np.isnan(values + count)] == 0, count[~np.isnan(values + count)] == 0)
    return len(pairs) >= 12 and is_larger_or_split and is_proportional and len(np.unique(factors)) <= len(pairs) / 4
