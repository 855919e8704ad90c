"""Work that trials share: a member's forecasts on disk, and its feature tables and past demand in memory."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from weakref import WeakKeyDictionary
from zipfile import BadZipFile

import numpy as np

from shelfcast.data.panel import Panel
from shelfcast.demand.estimate import Demand, DemandModel
from shelfcast.forecasting.members import Members
from shelfcast.models.base import Forecast, Model
from shelfcast.models.registry import MODELS, ModelSpec, model_class
from shelfcast.models.tabular import TabularModel
from shelfcast.runtime.files import new_name

_MOST_KEPT_PANELS = 4
"""Each holds a training table. More spares later windows their tables too, and takes memory."""
_LARGEST_KEPT_DEMAND = 300_000
"""In cells. Every origin of every window has its own."""


class Memory:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.reused = 0
        """How many fits have been saved."""
        self._prints: WeakKeyDictionary[Panel, str] = WeakKeyDictionary()
        self._kept: dict[str, Panel] = {}
        self.demand: dict[tuple[str, str], tuple[DemandModel | None, Demand]] = {}
        """By the fingerprints of the sales at the fit and at the origin."""

    def __reduce__(self) -> tuple[type, tuple[Path]]:
        """Another process shares only the folder."""
        return Memory, (self.folder,)

    def fingerprint(self, panel: Panel) -> str:
        if panel not in self._prints:
            self._prints[panel] = f"{panel.fingerprint()}-{panel.horizon}"
        return self._prints[panel]

    def release(self) -> None:
        self._kept.clear()
        self.demand.clear()

    def same_as(self, panel: Panel) -> Panel:
        """Feature tables are cached by panel object, so equal panels to fit on must be one object.

        The first few stay: they are those of the first windows, which no trial is pruned before.
        """
        if len(self._kept) < _MOST_KEPT_PANELS:
            self._kept.setdefault(self.fingerprint(panel), replace(panel))  # A fit forgets its own panel's table.
        return self._kept.get(self.fingerprint(panel), panel)


class RememberedMembers(Members):
    """Members that do no work that an earlier trial has done. No trial can change how demand is estimated."""

    def __init__(self, members: Members, specs: list[ModelSpec], memory: Memory) -> None:
        super().__init__([], members.task, members.watch, members.of_totals)
        self.prior_weights, self.running_own_code = members.prior_weights, members.running_own_code
        self.models = {spec.title: Remembered(members.models[spec.title], spec, memory) for spec in specs}
        self.memory, self._cutoff = memory, ""

    def demand_at(self, panel: Panel, alerts: bool = False) -> Demand:
        if self.demand_model is None:
            self._cutoff = self.memory.fingerprint(panel) if panel.sales.size <= _LARGEST_KEPT_DEMAND else ""
        if not self._cutoff:
            return super().demand_at(panel)
        key = self._cutoff, self.memory.fingerprint(panel)
        if key not in self.memory.demand:
            demand = super().demand_at(panel)
            self.memory.demand[key] = self.demand_model, demand
        self.demand_model, demand = self.memory.demand[key]
        return demand


class Remembered(Model):
    """A model that is fitted only when it is asked for a forecast that no earlier trial has made."""

    def __init__(self, model: Model, spec: ModelSpec, memory: Memory) -> None:
        super().__init__(model.task)
        task = model.task
        reads_features = spec.name not in MODELS or issubclass(model_class(spec.name), TabularModel)
        features = task.features.model_dump_json() if reads_features else None
        self.model, self.memory = model, memory
        self.history: list[object] = [
            spec.name,
            sorted(spec.options.items()),
            features,
            task.point,
            task.effort,
            task.seed,
        ]
        self.postponed: list[tuple[str, Panel]] = []
        self.counted = 0

    def fit(self, panel: Panel) -> None:
        self._postpone("fit", panel)

    def refit(self, panel: Panel) -> None:
        self._postpone("refit", panel)

    def predict(self, panel: Panel, origin: int) -> Forecast:
        return self.predict_many(panel, [origin])[0]

    def predict_many(self, panel: Panel, origins: Sequence[int]) -> list[Forecast]:
        key = repr((self.history, self.memory.fingerprint(panel), list(origins)))
        path = self.memory.folder / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.npz"
        if forecasts := _read(path):
            # One fit serves many origins, and is counted once.
            if self.counted != len(self.history):
                self.memory.reused, self.counted = self.memory.reused + 1, len(self.history)
            return forecasts
        while self.postponed:
            verb, history = self.postponed.pop(0)
            getattr(self.model, verb)(self.memory.same_as(history))
        forecasts = self.model.predict_many(panel, origins)
        _write(path, forecasts)
        return forecasts

    def _postpone(self, verb: str, panel: Panel) -> None:
        self.postponed.append((verb, panel))
        self.history.append((verb, self.memory.fingerprint(panel)))


def _write(path: Path, forecasts: list[Forecast]) -> None:
    reasons = [[[[int(row), why] for row, why in by.items()] for by in (f.skipped, f.failed)] for f in forecasts]
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{new_name()}.npz")
    values = np.array([forecast.values for forecast in forecasts])
    np.savez(partial, values=values, reasons=np.frombuffer(json.dumps(reasons).encode(), dtype=np.uint8))
    partial.replace(path)


def _read(path: Path) -> list[Forecast]:
    """Nothing where the file is absent or damaged."""
    try:
        with np.load(path) as stored:
            pairs = zip(stored["values"], json.loads(stored["reasons"].tobytes()), strict=True)
            return [Forecast(values, dict(skipped), dict(failed)) for values, (skipped, failed) in pairs]
    except (OSError, ValueError, EOFError, BadZipFile):
        return []
