from datetime import timedelta

import numpy as np
import polars as pl

import shelfcast
from shelfcast.config import load_config
from shelfcast.data.load import load_panel
from shelfcast.demand.estimate import demand_of
from tests.demand.shops import START

DAYS = [START + timedelta(k) for k in range(40)]


def config(folder, **files):
    rates = {("A", "old"): 10, ("B", "old"): 20, ("A", "tea"): 5, ("B", "tea"): 5}
    rows = [(store, item, day, rate) for (store, item), rate in rates.items() for day in DAYS]
    pl.DataFrame(rows, ["store", "item", "date", "sales"], orient="row").write_csv(folder / "sales.csv")
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text)
    data = {"keys": ["store", "item"], **{name: str(folder / f"{name}.csv") for name in ("sales", *files)}}
    settings = {"horizon": 4, "models": ["moving_average"], "hierarchy": [], "mlflow": {"enabled": False}}
    return load_config({"data": data, "output": str(folder / "out"), **settings})


def test_corrections_change_demand_and_leave_the_recorded_sales(tmp_path):
    lines = ["store,item,from,to,sales", "A,,2021-02-01,2021-02-02,", "B,tea,2021-02-03,,7", "C,,2021-02-01,,"]
    settings = config(tmp_path, corrections="\n".join(lines))
    panel = load_panel(settings.data, 4)
    estimate = demand_of(panel, settings.demand)
    assert np.argwhere(np.isnan(estimate.panel.sales)).tolist() == [[0, 28], [0, 29], [1, 28], [1, 29]]
    assert (estimate.panel.sales[3, 30], panel.sales[3, 30]) == (7, 5)
    assert estimate.alerts == []
    assert any(notice.code == "unmatched_corrections" and "line 4" in notice.message for notice in panel.notices)


def test_a_new_code_inherits_in_every_store_and_takes_over_on_its_date(tmp_path):
    result = shelfcast.run(config(tmp_path, successors="item,replaces,factor,date\nnew,old,0.5,2021-02-15"))
    forecast = {keys: rows["forecast"].to_list() for keys, rows in result.forecast.group_by("store", "item")}
    assert forecast["A", "old"] == [10, 10, 0, 0] and forecast["A", "new"] == [0, 0, 5, 5]
    assert forecast["B", "new"] == [0, 0, 10, 10] and forecast["B", "tea"] == [5] * 4


def test_a_chain_of_codes_passes_the_history_on_whatever_the_order_of_its_lines(tmp_path):
    settings = config(tmp_path, successors="item,replaces\nnewest,new\nnew,old")
    totals = shelfcast.run(settings).forecast.group_by("item").agg(pl.col("forecast").sum())
    assert dict(totals.rows()) == {"old": 0, "new": 0, "newest": 120, "tea": 40}
