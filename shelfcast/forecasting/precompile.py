"""Compiles the inner loops of a default run: beside the first run, or at installation with `python -m`."""

import gc
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from numba import b1, f4, f8, i4, i8, types, u4

from shelfcast.data import groups
from shelfcast.demand import episodes, expectation, findings, level_shifts, recurring, season, zero_runs
from shelfcast.ensemble import solver
from shelfcast.features import grouping, regression, sums
from shelfcast.models import state_space, trees
from shelfcast.runtime.orphans import end_with_parent
from shelfcast.runtime.workers import available_cores

_MATRIX, _DOUBLES, _CUBE = f4[:, ::1], f8[:, ::1], f8[:, :, ::1]
_DESIGN = types.NamedTuple((_MATRIX, f4[:, :, ::1], i8[::1]), regression.LaneDesign)
_EQUATIONS = types.NamedTuple((_CUBE, _CUBE, _DOUBLES, _CUBE, _DOUBLES), regression.Equations)
LOOPS = {
    regression._follow: (
        _MATRIX,
        _DESIGN,
        i4[:, ::1],
        f8[::1],
        _EQUATIONS,
        _EQUATIONS,
        _CUBE,
        _DOUBLES,
        _CUBE,
        _DOUBLES,
        _MATRIX,
    ),
    regression._estimate: (_DESIGN, i4[:, ::1], _CUBE, _DOUBLES),
    regression._transpose: (_MATRIX, _MATRIX),
    grouping._chain: (_MATRIX, u4[::1], f8, _DOUBLES, _DOUBLES, _MATRIX),
    trees.descend: (
        _MATRIX,
        i8,
        i8,
        i4[::1],
        i4[::1],
        f4[::1],
        b1[::1],
        i4[:, ::1],
        i4[::1],
        b1[:, ::1],
        _DOUBLES,
        u4[:, ::1],
        i4[:, ::1],
        _DOUBLES,
    ),
    solver.adapt: (_DOUBLES, _CUBE, _DOUBLES, f8, f8, b1),
    sums._since: (b1[:, ::1],),
    sums._smooth: (_MATRIX, f8),
    sums._window: (_CUBE, i8, i8, i4[::1], i4[::1], i4[::1], i8),
    sums._accumulate: (_MATRIX, i8),
    state_space._run: (_MATRIX, _MATRIX, _MATRIX, _MATRIX, f4[:, :, ::1], f4),
    level_shifts._scan: (_MATRIX, _MATRIX, f4[::1], i8, _MATRIX),
    season._other_years: (_MATRIX, _MATRIX, f4[::1], f8, _MATRIX, _MATRIX),
    season._add_blocks: (_MATRIX, _MATRIX, i8, i8, _MATRIX, _MATRIX),
    recurring._factors: (_MATRIX, _MATRIX, f4[::1], i4[:, ::1], _MATRIX),
    expectation._smooth: (_MATRIX, _MATRIX, f8, _MATRIX, _DOUBLES),
    findings._scale: (i4[:, ::1], f4[::1], i4[::1], i4[::1], _MATRIX),
    episodes._add_windows: (_MATRIX, _MATRIX, i4[:, ::1], _DOUBLES),
    zero_runs._scan: (_MATRIX, _MATRIX, f8, i8, _MATRIX),
    groups._add_observed: (_MATRIX, _MATRIX, f4[::1], i4[::1], _MATRIX, _MATRIX),
}
"""With their arguments' types. The first are the slow ones that a run needs late; it compiles the last itself."""


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """The run never waits for the second process: it finds a loop in the cache, or compiles it itself."""
    helper = None
    late = solver.adapt, regression._follow
    if available_cores() > 1 and all(loop.folder() and not loop.stored() for loop in late):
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
    for loop, arguments in LOOPS.items():
        loop.compile(*arguments)
