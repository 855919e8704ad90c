"""A LightGBM model, held as the text that LightGBM stores it in."""

import re
from functools import cached_property
from typing import Any, Self

import numpy as np

from shelfcast.models.trees import LEAF, Trees, rounded_down
from shelfcast.runtime.environment import brief_spinning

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
        with brief_spinning():
            import lightgbm

        return lightgbm.Booster(model_str=self.text)

    @cached_property
    def trees(self) -> Trees | None:
        """None for the rare kinds of model that only LightGBM can evaluate."""
        if "average_output" in self._head or any(tree.get("is_linear") == "1" for tree in self._fields):
            return None
        if (self._column("decision_type", np.int32) >> 2 == _ZERO_IS_MISSING).any():
            return None
        return self._parsed()

    def num_trees(self) -> int:
        return len(self._fields)

    def scores(self, values: np.ndarray, threads: int = 1) -> np.ndarray:
        """Before any link function."""
        if self.trees:
            return self.trees.predict(values, threads)
        return self.native.predict(values, raw_score=True, num_threads=threads)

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
        return _numbers(" ".join(tree.get(name, "") for tree in self._fields), dtype)

    def _parsed(self) -> Trees:
        """All splits come first, then all leaves. LightGBM numbers each tree's leaves -1, -2 and so on."""
        feature, kind, left, right, leaves, sets = (
            self._column(name, np.int32)
            for name in ("split_feature", "decision_type", "left_child", "right_child", "num_leaves", "num_cat")
        )
        threshold = self._column("threshold")
        splits = leaves - 1
        first_split, first_leaf, first_set = (np.cumsum(counts) - counts for counts in (splits, leaves, sets))
        first_leaf += len(feature)
        tree = np.repeat(np.arange(len(leaves)), splits)
        children = np.column_stack([left, right])
        children = np.where(children < 0, first_leaf[tree, None] + ~children, first_split[tree, None] + children)
        # Where the fit saw no missing value, LightGBM reads one as zero.
        missing_left = np.where(kind >> 2 == _NAN_IS_MISSING, kind & _DEFAULT_LEFT > 0, threshold >= 0)
        inner = " ".join(fields["internal_value"] for fields in self._fields if fields["num_leaves"] != "1")

        def with_leaves(of_splits: np.ndarray, fill: int) -> np.ndarray:
            return np.concatenate([of_splits, np.full((leaves.sum(), *of_splits.shape[1:]), fill, of_splits.dtype)])

        return Trees(
            np.where(splits > 0, first_split, first_leaf).astype(np.int32),
            with_leaves(feature, LEAF),
            with_leaves(rounded_down(threshold), 0),
            with_leaves(missing_left, 0),
            with_leaves(children.astype(np.int32), 0),
            np.concatenate([_numbers(inner), self._column("leaf_value")]),
            with_leaves(np.where(kind & _CATEGORICAL, first_set[tree] + threshold, -1).astype(np.int32), -1),
            self._categories(),
        )

    def _categories(self) -> np.ndarray:
        """LightGBM keeps each set as the bits of a few 32-bit words."""
        # Each tree's boundaries start again from zero.
        lengths = np.diff(self._column("cat_boundaries", np.int32))
        lengths = lengths[lengths > 0]
        words = np.zeros((len(lengths), lengths.max(initial=0)), "<u4")
        words[np.arange(words.shape[1]) < lengths[:, None]] = self._column("cat_threshold", np.uint32)
        bits = np.unpackbits(words.view(np.uint8), axis=1, bitorder="little")
        return np.pad(bits, ((0, 0), (0, 1))).astype(bool)


def _numbers(text: str, dtype: type = np.float64) -> np.ndarray:
    return np.array(text.split(), dtype)
