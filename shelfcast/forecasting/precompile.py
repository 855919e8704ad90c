"""Compiles the inner loops of a default run: beside the first run, or at installation with `python -m`."""

import gc
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from numba.core.sigutils import normalize_signature

from shelfcast.demand import episodes, expectation, findings, groupings, level_shifts, recurring, season, zero_runs
from shelfcast.ensemble import solver
from shelfcast.features import grouping, regression, sums
from shelfcast.models import state_space, trees
from shelfcast.runtime.compiled import awaits_compilation
from shelfcast.runtime.orphans import end_with_parent
from shelfcast.runtime.workers import available_cores

_MATRIX, _DOUBLES = "f4[:, ::1]", "f8[:, ::1]"
LOOPS = {
    regression._follow: f"{_MATRIX}, f4[:, :, ::1], i4[:, ::1], f8[::1], f8[:, :, :, ::1], f8[:, :, ::1], "
    f"{_DOUBLES}, {_MATRIX}, {_MATRIX}",
    grouping._chain: f"{_MATRIX}, u4[::1], f8, {_DOUBLES}, {_DOUBLES}, {_MATRIX}",
    trees.descend: f"{_MATRIX}, i8, i8, i4[::1], i4[::1], f4[::1], b1[::1], i4[:, ::1], i4[::1], b1[:, ::1], "
    f"{_DOUBLES}, u4[:, ::1], i4[:, ::1], {_DOUBLES}",
    solver.adapt: f"{_DOUBLES}, f8[:, :, ::1], {_DOUBLES}, f8, f8, b1",
    sums._since: "b1[:, ::1],",
    sums._smooth: f"{_MATRIX}, f8",
    sums._window: "f8[:, :, ::1], i8, i4[::1], i4[::1], i4[::1], i8",
    sums._accumulate: f"{_MATRIX}, i8",
    state_space._run: f"{_MATRIX}, {_MATRIX}, {_MATRIX}, {_MATRIX}, f4[:, :, ::1], f4",
    level_shifts._scan: f"{_MATRIX}, {_MATRIX}, f4[::1], i8, {_MATRIX}",
    season._other_years: f"{_MATRIX}, {_MATRIX}, f4[::1], f8, {_MATRIX}, {_MATRIX}",
    season._add_blocks: f"{_MATRIX}, {_MATRIX}, i8, i8, {_MATRIX}, {_MATRIX}",
    recurring._factors: f"{_MATRIX}, {_MATRIX}, f4[::1], i4[:, ::1], {_MATRIX}",
    expectation._smooth: f"{_MATRIX}, {_MATRIX}, f8, {_MATRIX}, {_DOUBLES}",
    findings._scale: f"i4[:, ::1], f4[::1], i4[::1], i4[::1], {_MATRIX}",
    episodes._add_windows: f"{_MATRIX}, {_MATRIX}, i4[:, ::1], {_DOUBLES}",
    zero_runs._scan: f"{_MATRIX}, {_MATRIX}, f8, i8, {_MATRIX}",
    groupings._add_observed: f"{_MATRIX}, {_MATRIX}, f4[::1], i4[::1], {_MATRIX}, {_MATRIX}",
}
"""With their arguments' types. The first are the slow ones that a run needs late; it compiles the last itself."""


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """The run never waits for the second process: it finds a loop in the cache, or compiles it itself."""
    helper = None
    if available_cores() > 1 and awaits_compilation(solver.adapt) and awaits_compilation(regression._follow):
        with suppress(OSError):
            helper = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, "--beside-a-run"],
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
    gc.disable()
    if "--beside-a-run" in sys.argv:
        end_with_parent()
    for loop, types in LOOPS.items():
        # The cache files a loop under its signature as given. A call looks for types, and would not find text.
        loop.compile(normalize_signature(f"({types})")[0])  # type: ignore[attr-defined]
