"""Time and memory of a whole command, for the other benchmarks."""

import contextlib
import subprocess
import sys
import time

import psutil


def measure(command: list[str], environment: dict[str, str] | None = None) -> tuple[float, float]:
    """Seconds, and the peak resident gigabytes of the process and its workers together."""
    started, peak = time.perf_counter(), 0
    process = psutil.Popen(command, stdout=sys.stderr, env=environment)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, sum(p.memory_info().rss for p in [process, *process.children(recursive=True)]))
        time.sleep(0.1)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - started, peak / 2**30
