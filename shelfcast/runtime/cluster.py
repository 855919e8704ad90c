"""Batches of work on a Dask cluster. Dask places them, and repeats those whose worker is lost."""

import fcntl
import logging
import os
import pickle
import tempfile
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from shelfcast import __version__
from shelfcast.runtime.errors import InputError, ShelfcastError
from shelfcast.runtime.files import new_name
from shelfcast.runtime.workers import LocalRunner, Lost, until_hopeless, worker_environment

try:
    import cloudpickle
    import distributed
except ImportError:
    raise InputError(
        "engine: Dask is not installed. Install shelfcast with its `dask` extra: run pip install '.[dask]' in its "
        "folder. Or set `engine: local`."
    ) from None

_CONNECT_SECONDS = 5
_WORKER_SECONDS = 30
_SAME_VERSION = ("lightgbm", "numpy", "polars", "scikit-learn", "statsforecast")


@dataclass
class DaskRunner:
    client: Any
    address: str
    timeout: float | None
    most: int | None = None
    """How many batches may be under way at once."""
    lost: int = 0
    cores_each: int = 1

    @property
    def processes(self) -> int:
        return max(1, sum(self.client.nthreads().values()))

    def map(self, function: Callable[[Any], Any], batches: Sequence[Any]) -> Iterator[Any]:
        return until_hopeless(self, self._results(function, batches), len(batches))

    def close(self) -> None:
        """The workers belong to the cluster."""

    def unhurried(self, most_here: int) -> "DaskRunner":
        return DaskRunner(self.client, self.address, None, most_here if self.address == "local" else None)

    def check_storage(self, folder: Path, files: Sequence[Path]) -> None:
        with tempfile.NamedTemporaryFile(dir=folder, prefix=".probe-") as probe:
            faults = self.client.run(_storage_fault, probe.name, [str(path) for path in files])
        for worker, fault in sorted(faults.items()):
            if fault:
                raise InputError(
                    f"engine: the Dask worker {worker} {fault}. Every worker needs the input files and {folder} at "
                    "these same paths, on storage that they all share, such as NFS."
                )

    def _results(self, function: Callable[[Any], Any], batches: Sequence[Any]) -> Generator[Any]:
        # As bytes, or Dask would search every batch for tasks of its own. As a task, so that it outlives a worker.
        shared = self._submit(pickle.loads, cloudpickle.dumps(function)) if batches else None
        waiting = (self._submit(_run, shared, cloudpickle.dumps(batch), self.timeout) for batch in batches)
        running = deque(islice(waiting, self.most))
        while running:
            result = self._result(running.popleft())
            running.extend(islice(waiting, 1))
            yield result

    def _submit(self, *call: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.submit(*call, key=f"shelfcast-{new_name()}")

    def _result(self, future: Any) -> Any:
        staffed = time.monotonic()
        try:
            while not future.done():
                with suppress(TimeoutError):
                    future.exception(timeout=2)
                if future.done() or self.client.nthreads():
                    staffed = time.monotonic()
                elif time.monotonic() - staffed > 2 * _WORKER_SECONDS:
                    raise ShelfcastError(
                        f"engine: every Dask worker at {self.address} is gone. Start some, and run again."
                    )
            if future.status == "error" and isinstance(future.exception(), distributed.KilledWorker):
                return Lost("every worker that tried it died")
            if future.cancelled():
                raise ConnectionError("its work was cancelled")
        except (OSError, distributed.CancelledError, distributed.client.ClosedClientError) as error:
            raise ShelfcastError(f"engine: lost the Dask scheduler at {self.address}: {error}. Run again.") from None
        return future.result()


@contextmanager
def cluster(address: str, cores: int, timeout: float | None) -> Iterator[DaskRunner]:
    """`local` starts a cluster that listens only on loopback."""
    with ExitStack() as stack:
        target = stack.enter_context(_local_cluster(cores)) if address == "local" else address
        try:
            patience = _WORKER_SECONDS if address == "local" else _CONNECT_SECONDS
            client = distributed.Client(target, timeout=patience, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise ShelfcastError(
                f"engine: cannot reach a Dask scheduler at {address}: {str(error).splitlines()[0]}. Start one with "
                "`dask scheduler`, correct the address, or set `engine: local`."
            ) from None
        stack.enter_context(closing(client))
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise ShelfcastError(
                f"engine: the Dask scheduler at {address} has no workers. Start some with `dask worker {address}`."
            ) from None
        _check_versions(client)
        yield DaskRunner(client, address, timeout)


def _local_cluster(cores: int) -> Any:
    return distributed.LocalCluster(
        n_workers=cores,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address=None,
        scheduler_kwargs={"dashboard": False},
        memory_limit=None,
        silence_logs=logging.ERROR,
        env=worker_environment(),
    )


def _check_versions(client: Any) -> None:
    def versions() -> dict[str, str]:
        # Nested, so that it is sent whole to a worker that cannot import shelfcast.
        from importlib import import_module, metadata

        try:
            return {"shelfcast": import_module("shelfcast").__version__} | {n: metadata.version(n) for n in names}
        except ImportError:
            return {}

    names = _SAME_VERSION
    ours = versions()
    for worker, theirs in sorted(client.run(versions).items()):
        if theirs != ours:
            differing = ", ".join(f"{name} {version}" for name, version in theirs.items() if version != ours[name])
            raise InputError(
                f"engine: the Dask worker {worker} has {differing or 'no shelfcast'}. Install shelfcast {__version__} "
                "on every worker, with the same libraries as here."
            )


def _run(function: Callable[[Any], Any], batch: bytes, timeout: float | None) -> Any:
    # Dask gives each task one of a worker's threads, however many cores its machine has.
    os.environ.setdefault("SHELFCAST_THREADS", "1")
    return next(LocalRunner(1, timeout).map(function, [pickle.loads(batch)]))


def _storage_fault(probe: str, files: list[str]) -> str | None:
    for path in files:
        if not os.access(path, os.R_OK):
            return f"cannot read {path}"
    folder = Path(probe).parent
    if not Path(probe).exists():
        return f"does not see what is written to {folder}"
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            fcntl.flock(file, fcntl.LOCK_EX)
    except OSError as error:
        return f"cannot write and lock files in {folder} ({error.strerror})"
    return None
