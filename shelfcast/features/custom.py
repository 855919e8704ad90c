"""Features from the user's own functions. They are handed only what was known at each row's origin."""

from collections.abc import Mapping

import numpy as np

from shelfcast.features.view import Column, Columns, View
from shelfcast.runtime.errors import suggest
from shelfcast.runtime.own_code import imported, split_path


class FeatureRows:
    """Some rows of the feature table. Each is one series, forecast from one origin for one date."""

    def __init__(self, view: View) -> None:
        self._view, self._panel = view, view.panel
        self._series = view.series + view.block.start

    def __len__(self) -> int:
        return len(self._series)

    def __getitem__(self, name: str) -> np.ndarray:
        """Per row: a key, an attribute, a known column on the row's date, or `date`, `cutoff` or `step`."""
        view, panel = self._view, self._panel
        if name in panel.descriptors.columns:
            return panel.descriptors[name].to_numpy()[self._series]
        if name in panel.known:
            return self._decoded(name, panel.known[name][self._series, view.target])
        if name in ("date", "cutoff"):
            return panel.calendar.dates(view.target if name == "date" else view.origin - 1)
        if name == "step":
            return view.step.copy()
        choices = [*panel.descriptors.columns, *panel.known, "date", "cutoff", "step"]
        raise KeyError(f"a feature's rows have no '{name}'. {suggest(name, choices)}")

    def history(self, periods: int, column: str | None = None) -> np.ndarray:
        """Row × period, oldest first, up to the cutoff: demand over the row's scale, or a known or past column."""
        when = self._view.origin[:, None] + np.arange(-periods, 0)
        matrix = self._panel.column(column) if column else self._panel.sales
        values = np.where(when >= 0, matrix[self._series[:, None], np.maximum(when, 0)], np.float32(np.nan))
        return self._decoded(column, values) if column else values / self._view.scale[:, None]

    def _decoded(self, name: str, values: np.ndarray) -> np.ndarray:
        if (labels := self._panel.labels.get(name)) is None:
            return values
        return np.array([*labels, None])[np.nan_to_num(values, nan=-1).astype(np.int64)]


def columns(view: View) -> Columns:
    for path in view.options.custom:
        rows = FeatureRows(view)
        name = split_path(path)[1]
        made = imported(path)(rows)
        named = {f"{name}.{key}": values for key, values in made.items()} if isinstance(made, Mapping) else {name: made}
        for label, values in named.items():
            numbers = np.asarray(values, dtype=np.float32)
            if numbers.shape != (len(rows),):
                raise ValueError(f"the feature {label} must be one number for each row, not the shape {numbers.shape}")
            yield Column(f"custom.{label}", "number", numbers)
