"""A first run and a later night on a generated chain: whole process, default settings.

    python benchmarks/scale.py --stores 1
    python benchmarks/scale.py --stores 10
    python benchmarks/scale.py --stores 100 --items 3000 --regions 10

With `--regions`, the stores are dealt to so many regions, and the job is partitioned by region.
"""

import argparse
import shlex
import subprocess
import sys
import tempfile
from datetime import timedelta
from pathlib import Path

import polars as pl
import pyarrow.parquet as pq
import yaml
from processes import measure

from shelfcast.data.generate import LAST_DAY, generate
from shelfcast.runtime.urls import sqlite_url

HORIZON = 28


def write_chain(folder: Path, stores: int, items: int, days: int, regions: int) -> None:
    """`days` of history in one file, and one more day in `new_day.parquet`."""
    (folder / "sales").mkdir(parents=True)
    writer, new_days, plans, is_new = None, [], [], pl.col("date") == LAST_DAY
    for store in range(stores):
        shop = generate(1, items, days + 1, HORIZON, first_store=store)
        history = shop.sales.filter(~is_new).to_arrow(compat_level=pl.CompatLevel.oldest())
        writer = writer or pq.ParquetWriter(folder / "sales/history.parquet", history.schema)
        writer.write_table(history)
        new_days.append(shop.sales.filter(is_new))
        plans += [new_days[-1].select(shop.plan.columns), shop.plan]
    writer.close()
    pl.concat(new_days).write_parquet(folder / "new_day.parquet")
    pl.concat(plans).write_parquet(folder / "plan.parquet")
    shop.items.write_parquet(folder / "items.parquet")
    events = [LAST_DAY - timedelta(day) for day in range(-10, days, 91)]
    pl.DataFrame({"date": events, "event": "clearance"}).write_parquet(folder / "events.parquet")
    data = {"sales": "sales", "keys": ["store", "item"], "known": ["price", "promo"], "in_stock": "in_stock"}
    data |= {"future": "plan.parquet", "attributes": ["items.parquet"], "events": "events.parquet", "holidays": "US"}
    config = {"data": data, "horizon": HORIZON}
    if regions:
        names = pl.concat(new_days)["store"].unique(maintain_order=True)
        dealt = [f"R{store * regions // stores + 1:02d}" for store in range(stores)]
        pl.DataFrame({"store": names, "region": dealt}).write_parquet(folder / "stores.parquet")
        data["attributes"].append("stores.parquet")
        config["partition_by"] = ["region"]
    (folder / "config.yaml").write_text(yaml.safe_dump(config))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name, default in {"stores": 10, "items": 3049, "days": 1941, "regions": 0}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--set", action="append", default=[], help="passed on to shelfcast")
    parser.add_argument("--other", metavar="COMMAND", help="a second shelfcast to time, such as an older release")
    parser.add_argument("--only-write", type=Path, metavar="FOLDER", help="write the data and the config, and stop")
    args = parser.parse_args()
    if args.only_write:
        return write_chain(args.only_write, args.stores, args.items, args.days, args.regions)
    commands = {"shelfcast": [sys.executable, "-m", "shelfcast"]}
    if args.other:
        commands["other"] = shlex.split(args.other)
    print(f"{args.stores * args.items:,} series × {args.days:,} days")
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run([sys.executable, *sys.argv, "--only-write", scratch], check=True)
        folder = Path(scratch)
        for name, command in commands.items():
            settings = [f"output={folder / name}", f"mlflow.uri={sqlite_url(folder / f'{name}.db')}", *args.set]
            run = [*command, "run", str(folder / "config.yaml"), *(f"--set={setting}" for setting in settings)]
            first = measure(run)
            new_day = (folder / "new_day.parquet").rename(folder / "sales/new_day.parquet")
            later = measure(run)
            new_day.rename(folder / "new_day.parquet")
            for night, (seconds, gigabytes) in {"first run": first, "later night": later}.items():
                print(f"{name:10} {night:12} {seconds:6.0f} s {gigabytes:5.2f} GB", flush=True)


if __name__ == "__main__":
    main()
