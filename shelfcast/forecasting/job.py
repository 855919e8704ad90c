"""A config with the means to carry it out."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from datetime import date

from shelfcast.config.presets import PRESETS
from shelfcast.config.schema import Config
from shelfcast.data.panel import Panel
from shelfcast.demand.switches import DemandOptions
from shelfcast.ensemble.hierarchy import Level
from shelfcast.ensemble.hyperparameters import point_for
from shelfcast.forecasting.reading import read_panel
from shelfcast.models.base import Task
from shelfcast.runtime.errors import suggest
from shelfcast.runtime.notices import Notice
from shelfcast.runtime.progress import Stopwatch
from shelfcast.runtime.threads import one_blas_thread
from shelfcast.runtime.workers import LocalRunner, Runner, available_cores


@dataclass(frozen=True)
class SharedLevels:
    """What is settled once for all partitions, so that their results can be added up."""

    levels: list[Level]
    breakdown: list[str]


@dataclass
class Job:
    config: Config
    task: Task
    watch: Stopwatch = field(default_factory=Stopwatch)
    notices: list[Notice] = field(default_factory=list)
    """How the config came to be as it is."""
    common: SharedLevels | None = None

    @property
    def is_partition(self) -> bool:
        return self.common is not None

    def read(self, as_of: date | None = None) -> Panel:
        with self.watch.stage("read"):
            return read_panel(self.config, as_of)


@contextmanager
def started(
    config: Config, cores: int | None = None, common: SharedLevels | None = None, notices: Sequence[Notice] = ()
) -> Iterator[Job]:
    """Stages take turns with the cores: threads for global models, then processes for per-series ones.

    Work that an engine has already placed is given its `cores`, and stays where it is.
    """
    with engine(config, cores) as runner, one_blas_thread():
        effort, threads = PRESETS[config.preset].effort, cores or available_cores()
        task = Task(point_for(config.metric), config.features, effort, config.seed, threads, runner, config.demand)
        unheeded = [notice for spec in config.members if spec.options for notice in spec.build(task).option_notices()]
        unheeded += _strangers(config)
        yield Job(config, task, Stopwatch(limit=config.timeouts.member or None), [*notices, *unheeded], common)


def _strangers(config: Config) -> Iterator[Notice]:
    """The default may name a model that the config lacks. A name that the user wrote should not."""
    titles = [spec.title for spec in config.members]
    default = DemandOptions().recorded
    for name in config.demand.recorded:
        if name not in (*titles, *default):
            yield Notice("unknown_member", 1, f"demand.recorded: '{name}' is not in `models`. {suggest(name, titles)}")


@contextmanager
def engine(config: Config, cores: int | None = None) -> Iterator[Runner]:
    timeout = config.timeouts.batch or None
    if cores or config.engine == "local":
        with closing(LocalRunner(cores or available_cores(), timeout)) as local:
            yield local
    else:
        from shelfcast.runtime.cluster import cluster

        with cluster(config.engine.dask, available_cores(), timeout) as remote:
            yield remote
