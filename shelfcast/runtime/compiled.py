"""Compilation of inner loops. The cache on disk only saves time: nothing that is wrong with it may end a run."""

import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching
from numba.core.runtime import rtsys

from shelfcast.runtime.progress import log


class _InTemporaryFolder(caching.InTreeCacheLocator):
    """For a read-only install whose user has no home folder to write to."""

    def __init__(self, py_func: Callable[..., Any], py_file: str) -> None:
        super().__init__(py_func, py_file)
        self._private = Path(tempfile.gettempdir()) / f"shelfcast-{os.getuid()}"
        self._cache_path = str(self._private / self.get_suitable_cache_subpath(py_file))

    def ensure_cache_path(self) -> None:
        self._private.mkdir(mode=0o700, exist_ok=True)
        # The cache is code, so it must be a folder that nobody else can have written to.
        status = self._private.lstat()
        if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o077:
            raise PermissionError(f"{self._private} is not private")
        super().ensure_cache_path()


class _Files(caching.CompileResultCacheImpl):
    _locator_classes = (*caching.CompileResultCacheImpl._locator_classes, _InTemporaryFolder)


class _Cache(caching.FunctionCache):
    _impl_class = _Files

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # numba's own method first imports all that compiling needs, which takes a third of a second.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception as error:  # Unpickling a damaged file can raise anything.
            log.info("Compiling again, as a file in %s is damaged: %s", self.cache_path, type(error).__name__)
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:  # A full disk, or a damaged index that could not be replaced.
            _warn_uncached()


class _NoCache(caching.NullCache):
    def save_overload(self, sig: Any, cres: Any) -> None:
        _warn_uncached()


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    if not numba.config.DISABLE_JIT:
        try:
            dispatcher._cache = _Cache(function)
        except (RuntimeError, OSError):  # No folder can be written to.
            dispatcher._cache = _NoCache()
    return dispatcher


def as_floats(values: np.ndarray) -> np.ndarray:
    """One layout and type per argument keeps numba to one compilation per loop."""
    return np.require(values, np.float32, ["C", "W"])


def as_ints(values: np.ndarray) -> np.ndarray:
    return np.require(values, np.int32, ["C", "W"])


def awaits_compilation(function: Any) -> bool:
    """Whether a compiled function has a cache that other processes share, with nothing in it yet."""
    stored = getattr(function, "_cache", None)
    try:
        return isinstance(stored, _Cache) and not stored._cache_file._load_index()
    except Exception:  # A damaged index is replaced when the function is first called.
        return False


@cache
def _warn_uncached() -> None:
    log.warning("Compiled code cannot be stored, so every run compiles. Set NUMBA_CACHE_DIR to a writable folder.")
