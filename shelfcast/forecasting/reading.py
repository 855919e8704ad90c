"""The sales that a config names: all at once, in partitions, or one partition alone."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date
from pathlib import Path

from shelfcast.config.schema import Config
from shelfcast.data.inputs import Inputs
from shelfcast.data.load import load_panel
from shelfcast.data.panel import Panel
from shelfcast.data.partitions import PartitionedData, find_partitions, folder_name
from shelfcast.data.read import read_inputs
from shelfcast.runtime.errors import LockError
from shelfcast.runtime.files import new_name, remove
from shelfcast.runtime.lock import locked

PARTITIONS = "partitions"


def read_panel(config: Config, as_of: date | None = None) -> Panel:
    if not config.partition:
        return load_panel(config.data, config.horizon, as_of, to_fit=True)
    with partitioned(config, as_of) as data:
        return data.named(config.partition).panel()


def read_tables(config: Config, as_of: date | None = None) -> Inputs:
    if not config.partition:
        return read_inputs(config.data, as_of)
    with partitioned(config, as_of) as data:
        return data.named(config.partition).inputs()


@contextmanager
def partitioned(config: Config, as_of: date | None) -> Iterator[PartitionedData]:
    """Converted files go into the output folder, which is the storage that workers share."""
    scratch = Path(config.output, "staging", new_name())
    for left_behind in scratch.parent.glob("*/.lock"):
        with suppress(LockError), locked(left_behind.parent):
            remove(left_behind.parent)
    with locked(scratch):
        try:
            yield find_partitions(config.data, config.partition_by, config.horizon, as_of, scratch)
        finally:
            remove(scratch)


def state_home(config: Config) -> Path:
    """The folder that holds `state` and `latest`."""
    output = Path(config.output)
    return output / PARTITIONS / folder_name(config.partition) if config.partition else output
