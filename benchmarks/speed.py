"""Whole processes with default settings, timed one after the other in one run. Run nothing beside it.

    python benchmarks/speed.py first config.yaml ... --nixtla       a first run, and the Nixtla set-up's one fit
    python benchmarks/speed.py night config.yaml --other COMMAND    a first run, and the night after it
    python benchmarks/speed.py demo --other COMMAND                 the demo, with nothing compiled and after precompile
    python benchmarks/speed.py tune config.yaml --trials 20         a first run, and a search

`--other` is a second shelfcast, such as that of an older release. Each run writes to a folder of its own. `night` needs
the sales in one Parquet file, and holds back its last date from the first run.
"""

import argparse
import os
import shlex
import shutil
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
import yaml
from processes import measure

import shelfcast
from shelfcast.runtime.urls import sqlite_url

Measured = Iterator[tuple[str, tuple[float, float]]]
"""What was run, with its seconds and gigabytes."""


def in_folder(folder: Path, **settings: Path) -> list[str]:
    paths = {"output": folder / "out", "mlflow.uri": sqlite_url(folder / "mlflow.db")}
    return [f"--set={key}={value}" for key, value in (paths | settings).items()]


def first(command: list[str], config: Path, folder: Path, _: argparse.Namespace) -> Measured:
    yield "first run", measure([*command, "run", str(config), *in_folder(folder)])


def night(command: list[str], config: Path, folder: Path, _: argparse.Namespace) -> Measured:
    data = yaml.safe_load(config.read_text())["data"]
    sales, day = pl.scan_parquet(config.parent / data["sales"]), pl.col(data.get("date", "date"))
    last, files = sales.select(day.max()).collect().item(), {"data.sales": folder / "sales.parquet"}
    sales.filter(day < last).sink_parquet(files["data.sales"])
    if "future" in data:
        plan, files["data.future"] = pl.scan_parquet(config.parent / data["future"]), folder / "plan.parquet"
        planned = sales.filter(day == last).select(plan.collect_schema().names())
        pl.concat([planned, plan], how="vertical_relaxed").sink_parquet(files["data.future"])
    run = [*command, "run", str(config), *in_folder(folder, **files)]
    yield "first run", measure(run)
    shutil.copyfile(config.parent / data["sales"], files["data.sales"])
    yield "later night", measure(run)


def uncompiled(folder: Path) -> dict[str, str]:
    """The environment of a copy of the package without its compiled loops, which an empty cache would take over."""
    package = Path(shelfcast.__file__).parent
    shutil.copytree(package, folder / "shelfcast", ignore=shutil.ignore_patterns("loop-*", "mlflow-*"))
    return os.environ | {"PYTHONPATH": str(folder), "PYTHONSAFEPATH": "1", "NUMBA_CACHE_DIR": str(folder / "cache")}


def demo(command: list[str], _config: Path, folder: Path, _: argparse.Namespace) -> Measured:
    empty_cache = uncompiled(folder / "compiled")
    yield "demo", measure([*command, "demo", "--out", str(folder / "demo")], empty_cache)
    if command[0] == sys.executable:
        compiled = uncompiled(folder / "precompiled")
        yield "precompile", measure([sys.executable, "-m", "shelfcast.forecasting.precompile"], compiled)
        yield "then demo", measure([*command, "demo", "--out", str(folder / "second")], compiled)


def tune(command: list[str], config: Path, folder: Path, args: argparse.Namespace) -> Measured:
    yield from first(command, config, folder, args)
    search = ["tune", str(config), "--trials", str(args.trials), "--out", str(folder / "tuned.yaml")]
    yield f"{args.trials} trials", measure([*command, *search, *in_folder(folder)])


def main() -> None:
    jobs = {job.__name__: job for job in (first, night, demo, tune)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("job", choices=jobs)
    parser.add_argument("configs", nargs="*", type=Path, default=[Path("generated")])
    parser.add_argument("--other", metavar="COMMAND", help="a second shelfcast")
    parser.add_argument("--nixtla", action="store_true", help="also time benchmarks/nixtla.py")
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--repeats", type=int, default=1, help="take turns so many times, and give the medians")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="leave the outputs under this folder")
    args = parser.parse_args()
    commands = {"shelfcast": [sys.executable, "-m", "shelfcast"]}
    if args.other:
        commands["other"] = shlex.split(args.other)
    with tempfile.TemporaryDirectory() as scratch:
        parent = (args.keep or Path(scratch)).resolve()
        parent.mkdir(parents=True, exist_ok=True)
        for config in args.configs:
            costs = defaultdict(list)
            for _ in range(args.repeats):
                root = Path(tempfile.mkdtemp(dir=parent))
                for name, command in commands.items():
                    (root / name).mkdir()
                    for what, cost in jobs[args.job](command, config.resolve(), root / name, args):
                        costs[name, what].append(cost)
                if args.nixtla:
                    script = [sys.executable, str(Path(__file__).with_name("nixtla.py"))]
                    costs["Nixtla", "first run"].append(measure([*script, str(config), str(root / "nixtla.parquet")]))
            results = {key: np.median(repeats, axis=0) for key, repeats in costs.items()}
            print(f"{config}, in {root}" if args.keep else config)
            for (name, what), (seconds, gigabytes) in results.items():
                ours = results["shelfcast", what]
                shares = f"shelfcast takes {ours[0] / seconds:.0%} and {ours[1] / gigabytes:.0%}"
                line = f"  {name:10} {what:12} {seconds:6.1f} s {gigabytes:5.2f} GB"
                print(line if name == "shelfcast" else f"{line}   {shares}", flush=True)


if __name__ == "__main__":
    main()
