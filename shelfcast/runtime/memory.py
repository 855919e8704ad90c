"""How much memory this process may count on, and giving back what it has freed."""

import ctypes
import os
import resource
from contextlib import suppress
from pathlib import Path

import psutil

GB = 2**30
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> float:
    """Bytes, counting those that it holds already. Honours container and process limits, and SHELFCAST_MEMORY_GB."""
    with suppress(KeyError, ValueError):
        return float(os.environ["SHELFCAST_MEMORY_GB"]) * GB
    limits = [psutil.virtual_memory().available + psutil.Process().memory_info().rss]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text(encoding="ascii")))
    return float(min(limit for limit in limits if limit > 0))


def release_freed_memory() -> None:
    """glibc keeps what threads have freed, hundreds of megabytes after a fit. Other C libraries lack the call."""
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)
