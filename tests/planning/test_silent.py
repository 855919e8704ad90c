"""A series that has stopped selling is ordered for only where its shelf is empty."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import shelfcast

DAYS = [date(2024, 1, 1) + timedelta(k) for k in range(300)]
CASES = {
    "selling": (0, 0),
    "empty": (14, 0),
    "stocked": (14, 3),
    "gone": (200, 0),
    "uncounted": (14, None),
    "pushed": (14, 3),
}
"""Item → days of silence, and stock."""


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    folder = tmp_path_factory.mktemp("silent")
    sales = np.random.default_rng(0).poisson(20, (len(CASES) + 10, 300))
    for row, (silence, _) in enumerate(CASES.values()):
        sales[row, 300 - silence :] = 0
    items, stock = [*CASES, *map(str, range(10))], [on_hand for _, on_hand in CASES.values()] + [0] * 10
    table = pl.DataFrame({"item": np.repeat(items, 300), "date": DAYS * len(items), "sales": sales.ravel()})
    table.write_csv(folder / "sales.csv")
    pl.DataFrame({"item": items, "on_hand": stock}).write_csv(folder / "stock.csv")
    (folder / "overrides.csv").write_text("item,from,to,forecast\npushed,2024-10-27,2024-11-09,20\n")
    config = {"data": {"sales": str(folder / "sales.csv"), "keys": ["item"]}, "horizon": 14, "output": str(folder)}
    config |= {"orders": {"stock": str(folder / "stock.csv"), "lead_time": 2, "review": 7}, "hierarchy": []}
    config |= {"overrides": str(folder / "overrides.csv"), "models": ["moving_average"], "mlflow": {"enabled": False}}
    return shelfcast.run(config)


def test_an_empty_shelf_is_restocked_for_its_demand_when_on_sale(night):
    orders = dict(night.orders["item", "order"].rows())
    assert orders["empty"] == pytest.approx(7 * 20, rel=0.15) and orders["selling"] == pytest.approx(7 * 20, rel=0.15)
    assert night.tables["alerts"].filter(kind="empty_shelf")["item"].to_list() == ["empty"]
    assert night.forecast.filter(item="empty")["forecast"].mean() < 4


def test_what_has_stock_and_does_not_sell_is_not_restocked_unless_an_override_says_so(night):
    orders = dict(night.orders["item", "order"].rows())
    assert orders["stocked"] == 0 and orders["pushed"] > 100
    assert any("get no order. The first: item=stocked." in warning for warning in night.info["warnings"])


def test_a_series_that_is_long_gone_or_was_not_counted_is_not_taken_for_an_empty_shelf(night):
    orders = dict(night.orders["item", "order"].rows())
    assert orders["gone"] == 0 and orders["uncounted"] < 70
