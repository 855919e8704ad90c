"""Compilation of inner loops, cached on disk wherever numba finds a folder that it may write to."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # a read-only install and no home folder
        return numba.njit(nogil=True, error_model="numpy")(function)
