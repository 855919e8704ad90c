"""The contract that every model keeps."""

import pickle
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Literal

import cloudpickle
import numpy as np

from shelfcast.data.panel import Panel
from shelfcast.demand.switches import DemandOptions
from shelfcast.features.options import FeatureOptions
from shelfcast.runtime.notices import Notice
from shelfcast.runtime.section import Options
from shelfcast.runtime.workers import LocalRunner, Runner

Point = Literal["mean", "median", "mape"]


@dataclass(frozen=True)
class Task:
    """What is asked of a model, and the means that it may use."""

    point: Point = "mean"
    """The mean, the median, or the value with the least percentage error."""
    features: FeatureOptions = field(default_factory=FeatureOptions)
    effort: float = 1.0
    """Multiplies every budget that the user has not set."""
    seed: int = 0
    threads: int = 1
    runner: Runner = field(default_factory=lambda: LocalRunner(1))
    demand: DemandOptions = field(default_factory=DemandOptions)
    """How sales become the demand that the model is given."""


@dataclass
class Forecast:
    values: np.ndarray
    """float32, series × step. A row of NaN means that the model has no forecast for that series."""
    skipped: dict[int, str] = field(default_factory=dict)
    """Why a series was left out on purpose, by its position in the panel."""
    failed: dict[int, str] = field(default_factory=dict)
    """Why a series that was attempted has no forecast."""


class Model(ABC):
    """Fit once, then forecast from the cutoff or from any later origin.

    The panel given to `predict` may hold other series than the one given to `fit`: match them by `panel.ids`.
    """

    Options: ClassVar[type[Options]] = Options

    def __init__(self, task: Task | None = None, **options: Any) -> None:
        self.task = task or Task()
        self.options: Any = self.Options(**options)

    @abstractmethod
    def fit(self, panel: Panel) -> None:
        """Learn from a panel that ends at the cutoff."""

    @abstractmethod
    def predict(self, panel: Panel, origin: int) -> Forecast:
        """Forecast `panel.horizon` steps from `origin`, reading only `panel.upto(origin)`."""

    def predict_many(self, panel: Panel, origins: Sequence[int]) -> list[Forecast]:
        """Override where many origins can share one pass over the data."""
        return [self.predict(panel.upto(origin), origin) for origin in origins]

    def refit(self, panel: Panel) -> None:
        """Bring a fitted model up to a later cutoff. Override where that can be cheaper than a new fit."""
        self.fit(panel)

    def option_notices(self) -> list[Notice]:
        """Warnings about options that are accepted but can have no effect."""
        return []

    def save(self, folder: Path) -> None:
        """By default a pickle, which is only a cache: a model whose `load` raises is fitted again."""
        learned = {name: value for name, value in vars(self).items() if name not in ("task", "options")}
        (folder / "cache.pickle").write_bytes(cloudpickle.dumps(learned))

    def load(self, folder: Path) -> None:
        vars(self).update(pickle.loads((folder / "cache.pickle").read_bytes()))
