"""How much memory this process may count on, and giving back what it has freed."""

import ctypes
import math
import os
import resource
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from shelfcast.runtime.errors import InputError
from shelfcast.runtime.workers import available_cores

GB = 2**30
_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")
_CgroupFiles = tuple[list[str], str, list[str]]
_CGROUP_FILES: dict[str, _CgroupFiles] = {
    "": (["memory.max", "memory.high"], "memory.current", ["active_file", "inactive_file"]),
    "memory": (["memory.limit_in_bytes"], "memory.usage_in_bytes", ["total_active_file", "total_inactive_file"]),
}
"""By controller: the limits, the present use, and the page cache's rows in `memory.stat`."""
_LEAST_MEMORY = 0.3 * GB
"""What the libraries take as they load. Under a lower limit, the kernel kills even the smallest job."""
_LEAST_ADDRESS_SPACE = 1.9 * GB
_LEAST_DATA = 1.0 * GB
"""Libraries and threads reserve far more than they use. Less lets a job abort or hang; more refuses one that fits."""
_RESERVED = 0.75 * GB
"""Address space that holds no data: libraries' code, stacks and idle buffers."""
_ARENAS_PER_CORE = 0.5 * GB
"""By default, glibc reserves up to eight arenas of 64 MB for each core."""
_M_ARENA_MAX, _FEWEST_ARENAS = -8, 2


def available_memory() -> float:
    """Bytes, counting those that it holds already. Honours cgroup and process limits, and SHELFCAST_MEMORY_GB."""
    if (stated := _stated_memory()) is not None:
        return stated
    free = min(psutil.virtual_memory().available, _cgroup_room()) + psutil.Process().memory_info().rss
    address_space = max(_process_limit(resource.RLIMIT_AS) - _RESERVED, 0)
    return float(min(free, _cgroup_limit(), address_space, _process_limit(resource.RLIMIT_DATA)))


def check_limits() -> None:
    """Call it before the numerical libraries load: short of address space, they abort or hang without a message."""
    if _stated_memory() is not None:
        return
    instead = "To cap real memory, use systemd's MemoryMax or a container's limit."
    for name, limit, least, advice in (
        ("`ulimit -v` (systemd's LimitAS)", _process_limit(resource.RLIMIT_AS), _LEAST_ADDRESS_SPACE, instead),
        ("`ulimit -d` (systemd's LimitDATA)", _process_limit(resource.RLIMIT_DATA), _LEAST_DATA, instead),
        (
            "The container, MemoryHigh or MemoryMax",
            _cgroup_limit(),
            _LEAST_MEMORY,
            "A large job needs more.",
        ),
    ):
        if limit < least:
            raise InputError(
                f"{name} allows {limit / GB:.2f} GB of memory, and shelfcast needs at least {least / GB:.1f} GB. "
                f"Raise the limit. {advice} SHELFCAST_MEMORY_GB overrides what counts as available."
            )
    # A command has set the variable. A program that imports shelfcast has its own say.
    is_tight = _process_limit(resource.RLIMIT_AS) < _LEAST_ADDRESS_SPACE + _ARENAS_PER_CORE * available_cores()
    if is_tight and "MALLOC_ARENA_MAX" not in os.environ:
        warnings.warn("Under this `ulimit -v`, start Python with MALLOC_ARENA_MAX=2, or a run may abort.", stacklevel=1)


def release_freed_memory() -> None:
    """glibc keeps what threads have freed, hundreds of megabytes after a fit. Other C libraries lack the call."""
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)


def share_arenas() -> None:
    """Hold glibc to an arena for each core. By default it gives one to each thread, and what is freed there stays.

    An arena also reserves 64 MB, so under a `ulimit` their number must not grow with the cores.
    """
    if "MALLOC_ARENA_MAX" in os.environ:
        return
    arenas = _FEWEST_ARENAS if _has_process_limit() else max(_FEWEST_ARENAS, available_cores())
    os.environ["MALLOC_ARENA_MAX"] = str(arenas)  # For the workers.
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, arenas)


def _has_process_limit() -> bool:
    return min(_process_limit(resource.RLIMIT_AS), _process_limit(resource.RLIMIT_DATA)) < math.inf


def _stated_memory() -> float | None:
    try:
        return float(os.environ["SHELFCAST_MEMORY_GB"]) * GB
    except (KeyError, ValueError):
        return None


def _process_limit(kind: int) -> float:
    limit = resource.getrlimit(kind)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def _cgroup_limit() -> float:
    return min((limit for limit, _ in _cgroups()), default=math.inf)


def _cgroup_room() -> float:
    """What the group's other processes have left."""
    return max(min((limit - used for limit, used in _cgroups()), default=math.inf), 0)


def _cgroups() -> Iterator[tuple[int, int]]:
    """Each limit, and the bytes in use under it. Files in the page cache give way, and do not count."""
    for folder, (limits, usage, cached) in _cgroup_folders():
        used = 0
        with suppress(OSError, ValueError):
            statistics = dict(line.split() for line in (folder / "memory.stat").read_text("ascii").splitlines())
            used = int((folder / usage).read_text("ascii")) - sum(int(statistics.get(name, 0)) for name in cached)
        for name in limits:
            with suppress(OSError, ValueError):  # A group without a limit has no file, or one that says "max".
                yield int((folder / name).read_text("ascii")), used


def _cgroup_folders() -> Iterator[tuple[Path, _CgroupFiles]]:
    """Of this process's group and all above it, in cgroup v2 and v1. In a container the root is its own group."""
    groups = {"": "/", "memory": "/"}
    with suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text(encoding="utf-8").splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), group)
    for controller, files in _CGROUP_FILES.items():
        own = Path(groups[controller].lstrip("/"))
        for folder in (own, *own.parents):
            yield _CGROUP_ROOT / controller / folder, files
