"""A job in partitions on a Dask scheduler and three workers, each in a network namespace of its own.

    python benchmarks/cluster.py

It runs the job on this machine, on the cluster, and on the cluster with one worker's link cut in mid-partition.
The three forecasts must be the same. It needs root and iproute2. The namespaces reach only each other, and share this
machine's cores and files.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import polars as pl
from polars.testing import assert_frame_equal
from scale import write_chain

HUB = f"shelfcast-{os.getpid()}-hub"
WORKERS = [f"shelfcast-{os.getpid()}-worker{number}" for number in range(3)]
HUB_ADDRESS = "10.0.0.1"
SCHEDULER = f"tcp://{HUB_ADDRESS}:8786"


def ip(arguments: str) -> None:
    subprocess.run(["ip", *arguments.split()], check=True)


@contextmanager
def network() -> Iterator[None]:
    """The hub has a bridge, with a link to each worker."""
    with ExitStack() as stack:
        for name in (HUB, *WORKERS):
            ip(f"netns add {name}")
            stack.callback(ip, f"netns delete {name}")
            ip(f"-n {name} link set lo up")
        ip(f"-n {HUB} link add switch up type bridge")
        ip(f"-n {HUB} address add {HUB_ADDRESS}/24 dev switch")
        for number, name in enumerate(WORKERS):
            ip(f"-n {HUB} link add port{number} type veth peer name uplink netns {name}")
            ip(f"-n {HUB} link set port{number} master switch up")
            ip(f"-n {name} address add 10.0.0.{10 + number}/24 dev uplink")
            ip(f"-n {name} link set uplink up")
        yield


@contextmanager
def running(namespace: str, module: str, *arguments: str) -> Iterator[subprocess.Popen]:
    command = ["ip", "netns", "exec", namespace, sys.executable, "-m", module, *arguments]
    with subprocess.Popen(command, stdout=sys.stderr) as process:
        try:
            yield process
        finally:
            process.kill()


def forecast(folder: Path, name: str, engine: str, cut_off: subprocess.Popen | None = None) -> pl.DataFrame:
    """`cut_off` is the first worker, if its link is to be cut."""
    output, started = folder / name, time.perf_counter()
    settings = [f"--set={setting}" for setting in (f"output={output}", f"engine={engine}", "mlflow.enabled=false")]
    with running(HUB, "shelfcast", "run", str(folder / "config.yaml"), *settings) as driver:
        if cut_off:
            while not has_partition(cut_off, output):
                if driver.poll() is not None:
                    sys.exit("The run ended before that worker had a partition.")
                time.sleep(0.1)
            ip(f"-n {HUB} link set port0 down")
            print(f"A worker is cut off after {time.perf_counter() - started:.0f} s.")
        if driver.wait():
            sys.exit(f"The run '{name}' failed.")
    print(f"{name:10} {time.perf_counter() - started:5.0f} s", flush=True)
    return pl.read_parquet(output / "latest/forecast.parquet")


def has_partition(worker: subprocess.Popen, output: Path) -> bool:
    return any(f"process {worker.pid} " in lock.read_text() for lock in output.glob("partitions/*/.lock"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name, default in {"stores": 6, "items": 500, "days": 730}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, network(), ExitStack() as stack:
        folder = Path(scratch)
        write_chain(folder, args.stores, args.items, args.days, regions=args.stores)
        alone = forecast(folder, "local", "local")
        stack.enter_context(running(HUB, "dask", "scheduler", "--host", HUB_ADDRESS, "--no-dashboard"))
        options = ["--nthreads", "1", "--memory-limit", "0", "--no-nanny", "--no-dashboard"]
        workers = [stack.enter_context(running(name, "dask", "worker", SCHEDULER, *options)) for name in WORKERS]
        engine = f"{{dask: '{SCHEDULER}'}}"
        assert_frame_equal(forecast(folder, "cluster", engine), alone, check_exact=True)
        assert_frame_equal(forecast(folder, "cut", engine, cut_off=workers[0]), alone, check_exact=True)
    print(f"All three forecasts are the same, in {len(alone):,} rows.")


if __name__ == "__main__":
    main()
