"""Write the tiny stored state that tests keep for the present format: `python -m scripts.state_fixture`.

Run it only for a format that has not been released. A released format's fixture stands for users' states.
"""

import shutil
import tempfile
from datetime import timedelta
from pathlib import Path

import polars as pl

import shelfcast
from shelfcast.config import load_config
from shelfcast.data.generate import LAST_DAY, generate
from shelfcast.forecasting.job import started
from shelfcast.nightly.manifest import FORMAT_VERSION
from shelfcast.nightly.state import stored_forecaster

FIXTURE = Path(__file__).resolve().parent.parent / f"tests/fixtures/state_v{FORMAT_VERSION}"
_CONFIG = """\
# Generated sales. Copy `state` to `out/state`: it is one day behind them. `expected.csv` is the next night's forecast.
data:
  sales: sales.csv
  keys: [store, item]
  known: [price, promo]
  in_stock: in_stock
  holidays: US
horizon: 7
models:
  - {name: lightgbm, rows: 2000, trees: 10, leaves: 7}
  - {name: random_forest, rows: 500, trees: 2}
  - ets
  - arima
reconcile: {trust: 0.5, models: [{name: lightgbm, rows: 500, trees: 5, leaves: 4}]}
overrides: overrides.csv
orders: {stock: stock.csv, lead_time: 2, review: 2, service_level: 0.95}
mlflow: {enabled: false}
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        config = folder / "config.yaml"
        config.write_text(_CONFIG)
        sales = generate(stores=2, items=3, days=120, horizon=7).sales
        sales.write_csv(folder / "sales.csv")
        sales.select("store", "item").unique(maintain_order=True).with_columns(on_hand=5).write_csv(
            folder / "stock.csv"
        )
        first, last = LAST_DAY - timedelta(1), LAST_DAY + timedelta(2)
        (folder / "overrides.csv").write_text(
            f"store,from,to,factor,reason\n{sales['store'][0]},{first},{last},1.2,Leaflet\n"
        )
        for days_before in (2, 1):
            shelfcast.run(config, as_of=LAST_DAY - timedelta(days_before))
        shutil.copytree(folder / "out/state", folder / "state")
        with started(load_config(config)) as job:
            own = stored_forecaster(job)[0].predict(job.read()).members.latest["lightgbm"].values.ravel()
        result = shelfcast.run(config)
        result.forecast.with_columns(lightgbm=pl.Series(own)).write_csv(folder / "expected.csv")
        result.tables["orders"].write_csv(folder / "expected_orders.csv")
        shutil.rmtree(FIXTURE, ignore_errors=True)
        shutil.copytree(folder, FIXTURE, ignore=shutil.ignore_patterns("out"))
    print(f"Wrote {FIXTURE}")


if __name__ == "__main__":
    main()
