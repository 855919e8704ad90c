"""One budget of cores, and batches of work spread over it."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import loky

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "POLARS_MAX_THREADS"), "1")


def available_cores() -> int:
    """Cores that this process may use. Honours CPU affinity, container limits and SHELFCAST_THREADS."""
    asked = os.environ.get("SHELFCAST_THREADS", "")
    return int(asked) if asked.isdigit() and int(asked) > 0 else loky.cpu_count()


@dataclass(frozen=True)
class Lost:
    """Stands in for the result of a batch whose worker died or hung."""

    reason: str


class Runner(Protocol):
    def map(self, function: Callable[[Any], Any], batches: Sequence[Any]) -> Iterator[Any]:
        """Yield `function(batch)`, or `Lost`, for each batch in order."""

    def close(self) -> None:
        """Release the workers. The runner can still be used afterwards."""


class LocalRunner:
    """Spawned worker processes: LightGBM and polars hang after a fork."""

    def __init__(self, processes: int) -> None:
        self.processes = processes
        self._pool: loky.ProcessPoolExecutor | None = None

    def map(self, function: Callable[[Any], Any], batches: Sequence[Any]) -> Iterator[Any]:
        if self.processes == 1 or len(batches) <= 1:
            yield from map(function, batches)
            return
        self._pool = self._pool or loky.ProcessPoolExecutor(self.processes, env=_ONE_THREAD)
        for future in [self._pool.submit(function, batch) for batch in batches]:
            try:
                yield future.result()
            except loky.BrokenProcessPool:
                self.close()
                yield Lost("its worker process died")

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None
