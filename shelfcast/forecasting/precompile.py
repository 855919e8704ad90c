"""The first run after installing compiles its inner loops. A second process takes those that are needed last."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from shelfcast.ensemble import solver
from shelfcast.features import response
from shelfcast.models import trees
from shelfcast.runtime.compiled import awaits_compilation
from shelfcast.runtime.orphans import end_with_parent
from shelfcast.runtime.workers import available_cores

LOOPS = {
    response.regress: "f4[:, ::1], f4[:, :, ::1], i4[::1], i4[::1], i4[::1], f8[::1], f8",
    trees.descend: "f4[:, ::1], i8, i8, i4[::1], i4[::1], f4[::1], b1[::1], i4[:, ::1], i4[::1], b1[:, ::1], "
    "f8[:, ::1], u4[:, ::1], i4[:, ::1], f8[:, ::1]",
    solver.adapt: "f8[:, ::1], f8[:, :, ::1], f8[:, ::1], f8, f8, b1",
}
"""With their arguments' types, in the order in which a run needs them."""


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """The run never waits for that process: it finds a loop in the cache, or compiles it itself."""
    helper = None
    if available_cores() > 1 and all(awaits_compilation(loop) for loop in LOOPS):
        with suppress(OSError):
            helper = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            )
    try:
        yield
    finally:
        if helper:
            helper.kill()
            helper.wait()


if __name__ == "__main__":
    end_with_parent()
    for loop, types in LOOPS.items():
        loop.compile(f"({types})")  # type: ignore[attr-defined]
