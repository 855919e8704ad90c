import os
import resource
import subprocess
import sys
from types import SimpleNamespace

import pytest

from shelfcast.runtime import memory
from shelfcast.runtime.errors import InputError

MB = 2**20
SERVICE = "system.slice/shelfcast.service"


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    """Stands in for the kernel's files."""
    monkeypatch.delenv("SHELFCAST_MEMORY_GB", raising=False)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)

    def write(own, limits):
        for name, content in {"own": own, **limits}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")

    return write


@pytest.mark.parametrize(
    ("own", "limits"),
    [
        (f"0::/{SERVICE}", {f"{SERVICE}/memory.max": 50 * MB, "system.slice/memory.max": "max"}),
        (f"0::/{SERVICE}", {f"{SERVICE}/memory.max": 60 * MB, "system.slice/memory.max": 50 * MB}),
        (f"0::/{SERVICE}", {"system.slice/other.service/memory.max": MB, "memory.max": 50 * MB}),
        (f"4:cpu,memory:/{SERVICE}\n0::/", {f"memory/{SERVICE}/memory.limit_in_bytes": 50 * MB}),
        ("4:memory:/docker/abc", {"memory/memory.limit_in_bytes": 50 * MB}),
        (f"0::/{SERVICE}", {f"{SERVICE}/memory.max": "max", f"{SERVICE}/memory.high": 50 * MB}),
        ("unreadable", {"memory.max": 50 * MB}),
    ],
)
def test_the_tightest_cgroup_above_the_process_counts(cgroups, own, limits):
    cgroups(own, limits)
    assert memory.available_memory() == 50 * MB
    with pytest.raises(InputError, match=r"MemoryMax allows 0\.05 GB"):
        memory.check_limits()


@pytest.mark.parametrize(
    ("limit", "usage", "prefix"),
    [("memory.max", "memory.current", ""), ("memory/memory.limit_in_bytes", "memory/memory.usage_in_bytes", "total_")],
)
def test_what_others_use_in_the_cgroup_is_not_available_but_cached_files_are(
    cgroups, monkeypatch, limit, usage, prefix
):
    statistics = f"anon 1\n{prefix}active_file {100 * MB}\n{prefix}inactive_file {200 * MB}"
    cgroups("0::/", {limit: 1000 * MB, usage: 900 * MB, usage.rpartition(".")[0] + ".stat": statistics})
    monkeypatch.setattr("psutil.Process.memory_info", lambda _: SimpleNamespace(rss=50 * MB))
    assert memory.available_memory() == 450 * MB


def test_a_stated_amount_overrides_the_limits(cgroups, monkeypatch):
    cgroups("0::/", {"memory.max": MB})
    monkeypatch.setenv("SHELFCAST_MEMORY_GB", "3")
    memory.check_limits()
    assert memory.available_memory() == 3 * 2**30


@pytest.mark.parametrize(
    ("arguments", "megabytes", "code"),
    [
        (["-m", "shelfcast", "run", "config.yaml"], 800, 2),
        (["-m", "shelfcast", "demo"], 1500, 2),
        (["-c", "from shelfcast import run"], 800, 1),
    ],
)
def test_too_little_address_space_is_refused_at_once(arguments, megabytes, code, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", ":".join(sys.path))
    done = subprocess.run(
        [sys.executable, *arguments],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (megabytes * MB,) * 2),
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == code and "`ulimit -v`" in done.stderr


@pytest.mark.parametrize(
    ("cores", "address_space", "stated", "arenas"),
    [(1, None, None, "2"), (16, None, None, "16"), (16, 8000 * MB, None, "2"), (16, 8000 * MB, "5", "5")],
)
def test_a_command_has_an_arena_for_each_core_unless_it_is_limited_or_told(cores, address_space, stated, arenas):
    environment = {name: value for name, value in os.environ.items() if name != "MALLOC_ARENA_MAX"}
    environment |= {"SHELFCAST_THREADS": str(cores)} | ({"MALLOC_ARENA_MAX": stated} if stated else {})
    script = (
        "import os; from shelfcast.runtime.process import tuned_process\n"
        "with tuned_process(): print(os.environ['MALLOC_ARENA_MAX'])"
    )
    done = subprocess.run(
        [sys.executable, "-c", script],
        preexec_fn=address_space and (lambda: resource.setrlimit(resource.RLIMIT_AS, (address_space,) * 2)),
        env=environment,
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stdout.strip() == arenas
