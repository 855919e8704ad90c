"""Write the tiny saved model that tests keep for the present format: `python -m scripts.model_fixture`.

Run it only for a format that has not been released. A released format's fixture stands for users' models.
"""

from datetime import timedelta
from pathlib import Path

import polars as pl

import shelfcast
from shelfcast.config.settings_format import FORMAT
from shelfcast.data.generate import LAST_DAY, generate

FIXTURE = Path(__file__).resolve().parent.parent / f"tests/fixtures/model_v{FORMAT}"
_MODELS = [{"name": "lightgbm", "rows": 2000, "trees": 10, "leaves": 7}, {"name": "linear", "rows": 2000}, "ets"]


def main() -> None:
    shop = generate(stores=2, items=3, days=120, horizon=7)
    is_newer = pl.col("date") > LAST_DAY - timedelta(2)
    model = shelfcast.Forecaster(7, keys=["store", "item"], known=["price", "promo"], models=_MODELS, hierarchy=[])
    model.fit(shop.sales.filter(~is_newer), future=shop.plan, attributes=shop.items).save(FIXTURE / "model")
    shop.sales.filter(is_newer).write_csv(FIXTURE / "newer.csv")
    model.predict(shop.sales.filter(is_newer)).write_csv(FIXTURE / "expected.csv")
    print(f"Wrote {FIXTURE}")


if __name__ == "__main__":
    main()
