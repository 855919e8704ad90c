"""Compilation of inner loops. The cache on disk only saves time: nothing that is wrong with it may end a run."""

import hashlib
import inspect
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

from shelfcast.runtime.cache_folder import cache_folder
from shelfcast.runtime.files import remove
from shelfcast.runtime.progress import log

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_helpers: list[Callable[..., Any]] = []
_setting_up = threading.Lock()


class Loop:
    """A function that numba compiles, or loads from the cache, when it is first called."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self.dispatcher(*arguments)
        except OSError:  # It was compiled, and could not be stored.
            _warn_uncached()
        except Exception as error:  # Unpickling a damaged file can raise anything.
            has_run = tuple(map(numba.typeof, arguments)) in getattr(self.dispatcher, "signatures", ())
            if has_run or isinstance(error, numba.NumbaError) or not (stored := self.stored()):
                raise
            log.info("Compiling again, as a file in %s is damaged: %s", stored[0].parent, type(error).__name__)
            for path in stored:
                remove(path)
        try:
            return self.dispatcher(*arguments)
        except OSError:
            self._dispatcher = numba.njit(**_OPTIONS)(self.function)
            return self._dispatcher(*arguments)

    @property
    def dispatcher(self) -> Any:
        if self._dispatcher is None:
            with _setting_up:
                self._dispatcher = self._dispatcher or self._cached()
        return self._dispatcher

    def compile(self, *types: Any) -> None:
        self.dispatcher.compile(types)

    def stored(self) -> list[Path]:
        """Its files in the cache."""
        return sorted(folder.rglob("*.nb?")) if (folder := self.folder()) else []

    def folder(self) -> Path | None:
        """One for each version of its source.

        numba writes its index before the code that it points to. In a folder that held an older version, a write that
        failed would leave the old code under the new name.
        """
        names = self.function.__globals__
        helpers = [helper for helper in _helpers if names.get(helper.__name__) is helper]
        sources = [Path(inspect.getfile(function)) for function in (self.function, *helpers)]
        digest = hashlib.sha256(numba.__version__.encode() + b"".join(path.read_bytes() for path in sources))
        name = f"loop-{sources[0].stem}.{self.function.__name__}-{digest.hexdigest()[:16]}"
        return cache_folder(sources[0].with_name("__pycache__"), name)

    def _cached(self) -> Any:
        if not (folder := self.folder()):
            _warn_uncached()
            return numba.njit(**_OPTIONS)(self.function)
        hosts, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)  # type: ignore[attr-defined]
        try:
            return numba.njit(cache=True, **_OPTIONS)(self.function)
        finally:
            numba.config.CACHE_DIR = hosts  # type: ignore[attr-defined]


def compiled(function: Callable[..., Any]) -> Loop:
    return Loop(function)


def called_by_loops(function: Callable[..., Any]) -> Callable[..., Any]:
    """It is compiled as a part of each loop that calls it."""
    _helpers.append(function)
    return register_jitable(error_model="numpy")(function)


def as_floats(values: np.ndarray) -> np.ndarray:
    """One layout and type per argument keeps numba to one compilation per loop."""
    return np.require(values, np.float32, ["C", "W"])


def as_ints(values: np.ndarray) -> np.ndarray:
    return np.require(values, np.int32, ["C", "W"])


@cache
def _warn_uncached() -> None:
    log.warning("Compiled code cannot be stored, so every run compiles. Set NUMBA_CACHE_DIR to a writable folder.")
