"""Settings for a process that runs one command and ends. A program that imports shelfcast keeps its own."""

import ctypes
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from shelfcast.runtime.environment import brief_spinning
from shelfcast.runtime.memory import share_arenas

_OBJECTS_BETWEEN_SCANS = 100_000
"""Imports and numba make many objects that last. Scanning them less often is faster, and frees cycles later."""
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_LARGEST_REUSED = 32 * 2**20
_FREED_BYTES_KEPT = 96 * 2**20
"""Memory that glibc gives back must be mapped again for the next array. More is faster, and adds to the peak."""
is_command = False


@contextmanager
def tuned_process() -> Iterator[None]:
    global is_command
    is_command = True
    gc.set_threshold(_OBJECTS_BETWEEN_SCANS)
    if sys.platform == "linux":
        # Polars' allocator otherwise gives freed memory back only while Polars works, so it stays through the fits.
        os.environ.setdefault("_RJEM_MALLOC_CONF", "background_thread:true")
    share_arenas()
    with suppress(AttributeError, OSError):  # Other C libraries lack the call.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED)
        mallopt(_M_TRIM_THRESHOLD, _FREED_BYTES_KEPT)
    try:
        with brief_spinning():
            yield
    finally:
        gc.freeze()  # Spares the exit a last scan.
