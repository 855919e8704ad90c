"""What the global models share: one sampled feature table in, one forecast per row out."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np
from pydantic import BaseModel, Field, PositiveFloat, PositiveInt

from shelfcast.data.panel import Panel
from shelfcast.features.cache import already_built, cached
from shelfcast.features.rows import Rows, forecast_rows, training_rows
from shelfcast.features.schema import Schema
from shelfcast.features.table import Table, build_table, table_parts
from shelfcast.models.base import Forecast, Model, Point
from shelfcast.models.targets import Target, Transform
from shelfcast.runtime.memory import release_freed_memory
from shelfcast.runtime.section import Options

_FEWEST_ROWS = 30
_MOST_CACHED_ROWS = 900_000


class TabularOptions(Options):
    rows: PositiveInt | None = None
    """How many (series, origin, step) rows to train on. By default it follows the data and the preset."""
    half_life: PositiveFloat | None = None
    """A target this many periods older is half as likely to be sampled."""
    strategy: Literal["direct", "recursive"] = "direct"
    """Forecast every step from the origin, or one step at a time from the model's own forecasts."""
    transform: Transform | None = None
    """What the model learns to predict. By default it follows `metric`."""
    corrections: list[Literal["bias", "autoregression"]] = []
    """Corrections learned from out-of-sample errors. They cost a second fit."""
    residual_lags: int = Field(1, ge=1, le=14)
    """The order of the residual autoregression."""


@dataclass
class Training:
    table: Table
    labels: np.ndarray
    weights: np.ndarray
    noise: np.ndarray
    """Per row, how much the scaled series usually moves."""

    def sample(self, size: int, seed: int) -> "Training":
        if size >= len(self.labels):
            return self
        return self[np.sort(np.random.default_rng(seed).choice(len(self.labels), size, replace=False))]

    def share(self, number: int, count: int, size: int) -> "Training":
        """One of `count` parts of this size, which overlap as little as they can."""
        if size >= len(self.labels):
            return self
        dealt = np.argsort(np.arange(len(self.labels)) % count, kind="stable")
        return self[np.sort(np.roll(dealt, -number * (len(dealt) // count))[:size])]

    def __getitem__(self, which: np.ndarray) -> "Training":
        return Training(self.table[which], self.labels[which], self.weights[which], self.noise[which])


class _Stored(BaseModel):
    features: Schema
    target: Target
    names: list[str]
    """The table's columns; none where there was too little history to fit."""


def _same_codes(later: Schema, earlier: Schema) -> bool:
    """Whether the earlier schema still describes the data. Spreads and the order of groupings may have drifted."""

    def codes(schema: Schema) -> tuple:
        columns = {name: (c.kind, c.same_for_all, set(c.labels)) for name, c in (schema.known | schema.past).items()}
        return columns, set(schema.groupings), schema.model_dump(exclude={"known", "past", "groupings"})

    return codes(later) == codes(earlier)


class TabularModel(Model):
    Options: ClassVar[type[Options]] = TabularOptions
    noise_powers: ClassVar[dict[Point, float]] = {"mean": 2.0, "median": 0.6, "mape": 0.0}
    schema: Schema
    names: list[str] = []

    @abstractmethod
    def learn(self, training: Training) -> None: ...

    @abstractmethod
    def apply(self, table: Table) -> np.ndarray:
        """The label that each row is expected to have."""

    def default_transform(self) -> Transform:
        return "scale" if self.task.point == "mean" else "log"

    def learn_again(self, training: Training, same_table: bool) -> None:
        """Learn from a later cutoff. With `same_table`, the features and labels mean what they did in the last fit."""
        self.learn(training)

    def fit(self, panel: Panel) -> None:
        self._fit(panel, again=False)

    def refit(self, panel: Panel) -> None:
        self._fit(panel, again=True)

    def predict(self, panel: Panel, origin: int) -> Forecast:
        return self.predict_many(panel, [origin])[0]

    def predict_many(self, panel: Panel, origins: Sequence[int]) -> list[Forecast]:
        if not self.names:
            skipped = dict.fromkeys(range(panel.n_series), "too little history to train on")
            return [Forecast(np.full((panel.n_series, panel.horizon), np.nan), skipped) for _ in origins]
        if self.options.strategy == "recursive":
            return [Forecast(self._recursive(panel.upto(origin))) for origin in origins]
        return [Forecast(values) for values in self._direct(panel, origins)]

    def tables(self, panel: Panel, origins: Sequence[int]) -> Iterator[Table]:
        """The rows to forecast, with the columns that the fit saw."""
        rows, threads = forecast_rows(panel.n_series, origins, panel.horizon), self.task.threads
        if len(rows) > _MOST_CACHED_ROWS:
            parts = table_parts(panel, self.schema, rows, threads)
        else:
            key = self.schema.model_dump_json(), tuple(origins)
            parts = iter([cached(panel, key, lambda: build_table(panel, self.schema, rows, threads))])
        for part in parts:
            if part.names != self.names:
                raise ValueError("the feature table no longer has the columns that the model was fitted on")
            yield part

    def table_of(self, panel: Panel, origins: Sequence[int], wanted: Callable[[Rows], np.ndarray]) -> Table:
        """Some of the rows that `tables` gives. They are built only if that table is no longer at hand."""
        rows = forecast_rows(panel.n_series, origins, panel.horizon)
        if table := already_built(panel, (self.schema.model_dump_json(), tuple(origins))):
            return table[wanted(rows)]
        return build_table(panel, self.schema, rows[wanted(rows)], self.task.threads)

    def save_learned(self, folder: Path) -> None:
        super().save(folder)

    def load_learned(self, folder: Path) -> None:
        super().load(folder)

    def save(self, folder: Path) -> None:
        stored = _Stored(features=self.schema, target=self.target, names=self.names)
        (folder / "table.json").write_text(stored.model_dump_json(), encoding="utf-8")
        if self.names:
            self.save_learned(folder)

    def load(self, folder: Path) -> None:
        stored = _Stored.model_validate_json((folder / "table.json").read_bytes())
        if stored.names:
            self.load_learned(folder)
        self.schema, self.target, self.names = stored.features, stored.target, stored.names

    def _fit(self, panel: Panel, again: bool) -> None:
        panel = panel.with_horizon(1) if self.options.strategy == "recursive" else panel
        schema = Schema.learn(panel, self.task.features)
        earlier_names = self.names if again else []
        same_schema = bool(earlier_names) and _same_codes(schema, self.schema)
        if not same_schema:
            self.schema = schema
        self.target = Target(transform=self.options.transform or self.default_transform())
        self.names = []
        if (training := self._training(panel)) is None:
            return
        release_freed_memory()  # What built the table would add to the fit's peak.
        self.names = training.table.names
        rows = training.table.rows
        # The way back from a log needs the variance of errors on targets that the model has not seen.
        needed = self.target.transform in ("log", "boxcox") and self.task.point != "median"
        aside = ((7 * rows.series + rows.target) % 17 == 0) & needed
        seen = training[np.flatnonzero(~aside)] if aside.any() else training
        if again:
            self.learn_again(seen, same_schema and self.names == earlier_names and self.target.transform != "boxcox")
        else:
            self.learn(seen)
        if aside.any():
            held = training[np.flatnonzero(aside)]
            self.target.variance = float(np.var(held.labels - self.apply(held.table)))

    def _training(self, panel: Panel) -> Training | None:
        size = self.options.rows or int(self.task.effort * np.clip(5 * panel.n_series * panel.horizon, 80_000, 500_000))
        rows = training_rows(panel, size, self.task.seed, self.options.half_life)
        # A series that has never sold has no scale, and its forecast is zero.
        rows = rows[
            rows.origin > np.where((panel.sales > 0).any(axis=1), (panel.sales > 0).argmax(axis=1), np.inf)[rows.series]
        ]
        if len(rows) < _FEWEST_ROWS:
            return None
        key = self.schema.model_dump_json(), size, self.task.seed, self.options.half_life
        table = cached(panel, key, lambda: build_table(panel, self.schema, rows, self.task.threads))
        point = self.task.point
        noise = table.deviation if point == "mean" else table.noise
        typical = np.median(noise[noise > 0]) if (noise > 0).any() else 1.0
        noise = np.maximum(np.nan_to_num(noise, nan=typical), typical / 4).astype(np.float32)
        # Scaled metrics divide errors by the noise. Going only part of the way keeps noisy series in the fit.
        weights = noise ** -self.noise_powers[point]
        scaled = panel.sales[rows.series, rows.target] / table.scale
        scaled = np.minimum(scaled, 30 * np.maximum(noise, 1) + 5 / np.maximum(table.scale, 0.02))
        self.target.learn_power(scaled)
        return Training(table, self.target.labels(scaled, panel, table), weights / weights.mean(), noise)

    def _direct(self, panel: Panel, origins: Sequence[int]) -> np.ndarray:
        parts = []
        for table in self.tables(panel, origins):
            scaled = self.target.scaled(self.apply(table), panel, table, self.task.point)
            parts.append(np.where(np.isnan(table.scale), 0, np.maximum(scaled, 0) * table.scale).astype(np.float32))
        return np.concatenate(parts).reshape(panel.n_series, len(origins), panel.horizon).swapaxes(0, 1)

    def _recursive(self, panel: Panel) -> np.ndarray:
        def extended(values: np.ndarray) -> np.ndarray:
            return np.pad(values, ((0, 0), (0, panel.horizon - 1)), constant_values=np.nan)

        past = {name: extended(values) for name, values in panel.past.items()}
        stock = None if panel.out_of_stock is None else np.pad(panel.out_of_stock, ((0, 0), (0, panel.horizon - 1)))
        rolling = replace(panel, sales=extended(panel.sales), past=past, out_of_stock=stock, horizon=1)
        values = np.empty((panel.n_series, panel.horizon), dtype=np.float32)
        for step, origin in enumerate(range(panel.n_periods, panel.n_periods + panel.horizon)):
            values[:, step] = self._direct(rolling.upto(origin), [origin])[0, :, 0]
            rolling.sales[:, origin : origin + 1] = values[:, step, None]
        return values
