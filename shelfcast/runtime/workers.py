"""One budget of cores, and batches of work spread over it."""

import os
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import loky

from shelfcast.runtime.deadline import deadline
from shelfcast.runtime.orphans import end_with_parent
from shelfcast.runtime.progress import log

_POLL_SECONDS = 0.2
_START_SECONDS = 60
_MOST_LOSSES = 4
"""After so many batches in a row, the rest are given up, so that a model that always hangs cannot hold up a run."""
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "POLARS_MAX_THREADS")


def available_cores() -> int:
    """Cores that this process may use. Honours CPU affinity, container limits and SHELFCAST_THREADS."""
    asked = os.environ.get("SHELFCAST_THREADS", "")
    return int(asked) if asked.isdigit() and int(asked) > 0 else loky.cpu_count()


def worker_environment(cores: int = 1) -> dict[str, str]:
    """A worker is a process, so its share of the cores is all that `available_cores` finds there."""
    return dict.fromkeys(_THREAD_LIMITS, "1") | {"SHELFCAST_THREADS": str(cores)}


@dataclass(frozen=True)
class Lost:
    """Stands in for the result of a batch whose worker died or hung."""

    reason: str
    traceback: str = ""


class Runner(Protocol):
    lost: int
    """How many batches have died or hung."""
    cores_each: int
    """How many cores a batch may use."""

    @property
    def processes(self) -> int:
        """How many batches run at once."""

    def map(self, function: Callable[[Any], Any], batches: Sequence[Any]) -> Iterator[Any]:
        """Yield `function(batch)`, or `Lost`, for each batch in order."""

    def close(self) -> None:
        """Release the workers. The runner can still be used afterwards."""

    def unhurried(self, most_here: int) -> "Runner":
        """The same engine for long, large tasks: with no time limit, and at most so many at once on this machine."""

    def check_storage(self, folder: Path, files: Sequence[Path]) -> None:
        """Raise unless every worker can read the files, and shares the folder."""


def until_hopeless(runner: Runner, results: Generator[Any], count: int) -> Iterator[Any]:
    """Passes the results on, and counts the lost ones."""
    losses = 0
    with closing(results):
        for _ in range(count):
            if losses >= _MOST_LOSSES:
                yield Lost(f"not tried, after {losses} batches in a row died or hung")
                continue
            result = next(results)
            losses = losses + 1 if isinstance(result, Lost) else 0
            runner.lost += isinstance(result, Lost)
            yield result


@dataclass
class _Running:
    position: int
    future: Future
    starting: Future | None = None
    """Ends when a new worker has done its imports, which a busy machine must not turn into a hang."""
    since: float = field(default_factory=time.monotonic)

    def is_overdue(self, timeout: float | None) -> bool:
        if self.starting and self.starting.done():
            self.starting, self.since = None, time.monotonic()
        return timeout is not None and time.monotonic() - self.since > timeout + _START_SECONDS * bool(self.starting)


class LocalRunner:
    """Spawned worker processes: LightGBM and polars hang after a fork. With one core, work stays in this process."""

    def __init__(self, processes: int, timeout: float | None = None, cores_each: int = 1) -> None:
        self.processes, self.timeout, self.cores_each, self.lost = processes, timeout, cores_each, 0
        # One pool per worker, so that a worker's death costs only its own batch.
        self._pools: dict[int, loky.ProcessPoolExecutor] = {}

    def map(self, function: Callable[[Any], Any], batches: Sequence[Any]) -> Iterator[Any]:
        results = self._here(function, batches) if self.processes == 1 else self._on_workers(function, batches)
        return until_hopeless(self, results, len(batches))

    def close(self) -> None:
        for worker in list(self._pools):
            self._stop(worker)

    def unhurried(self, most_here: int) -> "LocalRunner":
        processes = min(self.processes, most_here)
        return LocalRunner(processes, cores_each=self.processes // processes)

    def check_storage(self, folder: Path, files: Sequence[Path]) -> None:
        """The workers are on this machine."""

    def _here(self, function: Callable[[Any], Any], batches: Sequence[Any]) -> Generator[Any]:
        for batch in batches:
            try:
                with deadline(self.timeout):
                    result = function(batch)
            except TimeoutError:
                result = self._hung()
            yield result

    def _on_workers(self, function: Callable[[Any], Any], batches: Sequence[Any]) -> Generator[Any]:
        waiting = deque(enumerate(batches))
        running = dict[int, _Running]()
        done = dict[int, Any]()
        try:
            for wanted in range(len(batches)):
                while wanted not in done:
                    for worker in range(self.processes):
                        if waiting and worker not in running:
                            position, batch = waiting.popleft()
                            running[worker] = self._start(worker, position, function, batch)
                    wait([work.future for work in running.values()], _POLL_SECONDS, FIRST_COMPLETED)
                    for worker, work in list(running.items()):
                        if work.future.done() or work.is_overdue(self.timeout):
                            done[work.position] = self._collect(worker, running.pop(worker).future)
                yield done.pop(wanted)
        finally:
            for worker in running:
                self._stop(worker)

    def _start(self, worker: int, position: int, function: Callable[[Any], Any], batch: Any) -> _Running:
        if worker in self._pools:
            try:
                return _Running(position, self._pools[worker].submit(function, batch))
            except loky.BrokenProcessPool:  # It died while idle.
                self._stop(worker)
        # loky replaces a worker that has grown, which after a partition is what we want.
        warnings.filterwarnings("ignore", "A worker was restarted", UserWarning, "loky")
        self._pools[worker] = loky.ProcessPoolExecutor(
            1, initializer=end_with_parent, initargs=(os.getpid(),), env=worker_environment(self.cores_each)
        )
        starting = self._pools[worker].submit(callable, function)
        return _Running(position, self._pools[worker].submit(function, batch), starting)

    def _collect(self, worker: int, future: Future) -> Any:
        if future.done() and not isinstance(future.exception(), loky.BrokenProcessPool):
            return future.result()
        lost = Lost("its worker process died") if future.done() else self._hung()
        log.warning("A batch was lost: %s.", lost.reason)
        self._stop(worker)
        return lost

    def _hung(self) -> Lost:
        return Lost(f"it hung: no result in {self.timeout:g} s (timeouts.batch)")

    def _stop(self, worker: int) -> None:
        if pool := self._pools.pop(worker, None):
            pool.shutdown(kill_workers=True)
