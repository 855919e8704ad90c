"""A config with the means to carry it out."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date

from shelfcast.data.load import load_panel
from shelfcast.data.panel import Panel
from shelfcast.ensemble.choosing import point_for
from shelfcast.models.base import Task
from shelfcast.pipeline.presets import PRESETS
from shelfcast.pipeline.settings import Config
from shelfcast.runtime.notices import Notice
from shelfcast.runtime.progress import Stopwatch
from shelfcast.runtime.workers import LocalRunner, available_cores


@dataclass
class Job:
    config: Config
    task: Task
    watch: Stopwatch = field(default_factory=Stopwatch)
    notices: list[Notice] = field(default_factory=list)
    """How the config came to be as it is."""

    def read(self, as_of: date | None = None) -> Panel:
        with self.watch.stage("read"):
            return load_panel(self.config.data, self.config.horizon, as_of)


@contextmanager
def started(config: Config) -> Iterator[Job]:
    """Stages take turns with the cores: threads for global models, then processes for per-series ones."""
    cores = available_cores()
    effort, runner = PRESETS[config.preset].effort, LocalRunner(cores, config.timeouts.batch or None)
    watch = Stopwatch(limit=config.timeouts.member or None)
    try:
        yield Job(config, Task(point_for(config.metric), config.features, effort, config.seed, cores, runner), watch)
    finally:
        runner.close()
