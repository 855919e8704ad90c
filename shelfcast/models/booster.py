"""A LightGBM model, held as the text that LightGBM stores it in."""

import re
from functools import cached_property
from typing import Any, Self

import numpy as np

from shelfcast.models.trees import LEAF, Trees, rounded_down

_END = "end of trees\n"
# The bits of a split's `decision_type`, and the kinds of missing value that its next two bits name.
_CATEGORICAL, _DEFAULT_LEFT = 1, 2
_ZERO_IS_MISSING, _NAN_IS_MISSING = 1, 2


class Booster:
    def __init__(self, text: str) -> None:
        self.text = text
        body, end, self._tail = text.partition(_END)
        self._head, *blocks = re.split(r"^Tree=\d+\n", body, flags=re.MULTILINE)
        if not (end and blocks):
            raise ValueError("not a whole LightGBM model")
        self._fields = [dict(line.split("=", 1) for line in block.splitlines() if line) for block in blocks]

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Booster, (self.text,)

    @cached_property
    def native(self) -> Any:
        import lightgbm

        return lightgbm.Booster(model_str=self.text)

    @cached_property
    def trees(self) -> Trees | None:
        """None for the rare kinds of model that only LightGBM can evaluate."""
        if "average_output" in self._head or any(tree.get("is_linear") == "1" for tree in self._fields):
            return None
        if (self._column("decision_type", np.int32) >> 2 == _ZERO_IS_MISSING).any():
            return None
        return Trees.joined([_parsed(tree) for tree in self._fields])

    def num_trees(self) -> int:
        return len(self._fields)

    def scores(self, values: np.ndarray, threads: int = 1) -> np.ndarray:
        return self.trees.predict(values, threads) if self.trees else self.native.predict(values, num_threads=threads)

    def predict(self, values: np.ndarray, **options: Any) -> np.ndarray:
        return self.native.predict(values, **options)

    def dump_model(self) -> dict[str, Any]:
        return self.native.dump_model()

    def gains(self, n_features: int) -> np.ndarray:
        return np.bincount(self._column("split_feature", np.int32), self._column("split_gain"), n_features)

    def scaled(self, factor: float) -> Self:
        """With every score multiplied by the factor."""

        def times(tree: dict[str, str], name: str) -> str:
            return " ".join(map(repr, (factor * _numbers(tree[name])).tolist()))

        names = "leaf_value", "internal_value"
        return self._of([tree | {name: times(tree, name) for name in names} for tree in self._fields])

    def followed_by(self, later: Self) -> Self:
        return later._of(self._fields + later._fields)

    def _of(self, trees: list[dict[str, str]]) -> Self:
        blocks = [
            f"Tree={number}\n" + "".join(f"{name}={text}\n" for name, text in tree.items()) + "\n\n"
            for number, tree in enumerate(trees)
        ]
        sizes = "tree_sizes=" + " ".join(str(len(block)) for block in blocks)
        return type(self)(re.sub(r"tree_sizes=.*", sizes, self._head) + "".join(blocks) + _END + self._tail)

    def _column(self, name: str, dtype: type = np.float64) -> np.ndarray:
        return _numbers(" ".join(tree[name] for tree in self._fields if tree[name]), dtype)


def _numbers(text: str, dtype: type = np.float64) -> np.ndarray:
    return np.array(text.split(), dtype)


def _parsed(tree: dict[str, str]) -> Trees:
    """The splits come first, then the leaves. LightGBM numbers its leaves -1, -2 and so on."""
    feature, kind, left, right = (
        _numbers(tree[name], np.int32) for name in ("split_feature", "decision_type", "left_child", "right_child")
    )
    threshold, leaf_values = _numbers(tree["threshold"]), _numbers(tree["leaf_value"])
    children = np.column_stack([left, right])
    # Where the fit saw no missing value, LightGBM reads one as zero.
    missing_left = np.where(kind >> 2 == _NAN_IS_MISSING, kind & _DEFAULT_LEFT > 0, threshold >= 0)
    edges, words = (
        _numbers(tree.get("cat_boundaries", "0"), np.int32),
        _numbers(tree.get("cat_threshold", ""), np.uint32),
    )
    bits = (words[:, None] >> np.arange(32, dtype=np.uint32) & 1).ravel()
    categories = np.zeros((len(edges) - 1, 32 * np.diff(edges).max(initial=0) + 1), bool)
    for goes_left, first, last in zip(categories, edges[:-1], edges[1:], strict=True):
        goes_left[: 32 * (last - first)] = bits[32 * first : 32 * last]

    def with_leaves(of_splits: np.ndarray, fill: int) -> np.ndarray:
        return np.concatenate([of_splits, np.full((len(leaf_values), *of_splits.shape[1:]), fill, of_splits.dtype)])

    return Trees(
        np.zeros(1, np.int32),
        with_leaves(feature, LEAF),
        with_leaves(rounded_down(threshold), 0),
        with_leaves(missing_left, 0),
        with_leaves(np.where(children < 0, len(feature) + ~children, children), 0),
        np.concatenate([_numbers(tree["internal_value"])[: len(feature)], leaf_values]),
        with_leaves(np.where(kind & _CATEGORICAL, threshold, -1).astype(np.int32), -1),
        categories,
    )
