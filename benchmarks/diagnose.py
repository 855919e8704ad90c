"""How long `shelfcast diagnose` takes on 3,000 generated daily series of three years, from start to exit.

Usage: python benchmarks/diagnose.py [--page]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from shelfcast.data.generate import generate

CONFIG = """\
data:
  sales: sales.parquet
  keys: [store, item]
  known: [price, promo]
  future: plan.parquet
  attributes: items.parquet
  in_stock: in_stock
horizon: 28
"""


def main() -> None:
    shop = generate(stores=10, items=300, days=1095)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for table in ("sales", "plan", "items"):
            getattr(shop, table).write_parquet(folder / f"{table}.parquet")
        (folder / "config.yaml").write_text(CONFIG)
        first = shop.sales.row(0, named=True)
        page = ["--series", f"store={first['store']},item={first['item']}"] if "--page" in sys.argv else []
        started = time.perf_counter()
        subprocess.run([sys.executable, "-m", "shelfcast", "diagnose", folder / "config.yaml", *page], check=True)
        print(f"\n{time.perf_counter() - started:.1f} s, with {sum(os.times()[2:4]):.1f} s of CPU")


if __name__ == "__main__":
    main()
