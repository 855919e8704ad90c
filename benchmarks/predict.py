"""For speed.py: load a saved Forecaster and forecast from a config's sales, or first fit and save it.

The config's files must be Parquet.
"""

import argparse
from datetime import date
from pathlib import Path

import pandas as pd
import yaml

import shelfcast


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--fit-until", type=date.fromisoformat)
    args = parser.parse_args()
    settings = yaml.safe_load(args.config.read_text())
    data = settings.pop("data")
    names = [name for name in ("sales", "future", "attributes", "events") if name in data]
    frames = {name: pd.read_parquet(args.config.parent / data.pop(name)) for name in names}
    sales = frames.pop("sales")
    if args.fit_until:
        earlier = sales[pd.to_datetime(sales[data.get("date", "date")]) <= pd.Timestamp(args.fit_until)]
        shelfcast.Forecaster(**settings, **data).fit(earlier, **frames).save(args.folder)
    else:
        shelfcast.Forecaster.load(args.folder).predict(sales, future=frames.get("future"))


if __name__ == "__main__":
    main()
