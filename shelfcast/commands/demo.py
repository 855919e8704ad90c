"""`shelfcast demo`."""

from pathlib import Path
from typing import Annotated

import typer

from shelfcast.commands.common import Overrides
from shelfcast.commands.run import run
from shelfcast.runtime.errors import InputError

_HEADER = "# Generated sample data, written by `shelfcast demo`. No figure here comes from a real shop."
_CONFIG = f"""{_HEADER}
data:
  sales: sales.parquet
  keys: [store, item]
  known: [price, promo]
  future: plan.csv
  attributes: items.csv
  holidays: US
  in_stock: in_stock
horizon: 28
orders:
  stock: stock.csv
  on_order: open.csv
  lead_time: 2
  review: 3
  service_level: 0.95
excel: true
title: Generated sample data
csv: true
gates: false  # The sample is generated anew each time.
"""


def demo(
    out: Annotated[Path, typer.Option(help="Where to write the sample data and results.")] = Path("shelfcast-demo"),
    stores: Annotated[int, typer.Option(min=1, max=1000)] = 3,
    items: Annotated[int, typer.Option(min=1, max=100_000)] = 60,
    days: Annotated[int, typer.Option(min=14, max=5000)] = 900,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    overrides: Overrides = None,
) -> None:
    """Run the whole job on generated sample data."""
    from shelfcast.data.generate import generate, generate_stock, with_names
    from shelfcast.report.terminal import say

    config = out / "config.yaml"
    ours = config.is_file() and config.read_bytes().startswith(_HEADER.encode())
    if out.exists() and not ours and (out.is_file() or any(out.iterdir())):
        raise InputError(f"{out} holds files that the demo did not write. Choose an empty folder with --out.")
    out.mkdir(parents=True, exist_ok=True)
    config.write_text(_CONFIG)
    shop = generate(stores, items, days, horizon=28, seed=seed)
    shop.sales.write_parquet(out / "sales.parquet")
    shop.plan.write_csv(out / "plan.csv")
    with_names(shop.items).write_csv(out / "items.csv")
    stock, on_order = generate_stock(shop, seed)
    stock.write_csv(out / "stock.csv")
    on_order.write_csv(out / "open.csv")
    say(f"Generated sample data, not real sales: {stores} stores × {items} items × {days} days, in {out}/")
    run(config, refit=True, overrides=overrides)
    say(f"\nThese figures describe generated data. Next: shelfcast backtest {config}")
