"""Follows docs/tutorial.md from top to bottom: it saves each file and runs each command."""

import re
import shlex
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

from shelfcast.cli import app
from shelfcast.forecasting.outputs import published_info

PAGE = (Path(__file__).parents[1] / "docs" / "tutorial.md").read_text(encoding="utf-8")
DAYS = [date(2025, 6, 28) - timedelta(k) for k in range(150)]


def export(until):
    random, rates = np.random.default_rng(0), {"Oat rings": 14, "Rye bread": 6}
    rows = [
        (day, store, item, random.poisson(rate * (1 + 2 * promo)), 2.5 - promo / 2, promo)
        for day in DAYS
        for store in ("Leeds", "York")
        for item, rate in rates.items()
        for promo in [int(item == "Rye bread" and day.toordinal() % 11 in (4, 5))]
    ]
    table = pl.DataFrame(rows, ["date", "store", "item", "units", "price", "promo"], orient="row")
    table.filter(pl.col("date") <= until).sort("date", "store", "item").write_csv("sales.csv")


def follow(text):
    for kind, name, body in re.findall(r"```(\w+) ?(\S*)\n(.*?)```", text, re.DOTALL):
        if kind == "sh":
            result = CliRunner().invoke(app, shlex.split(body)[1:], catch_exceptions=False)
            assert result.exit_code == 0, result.output
            assert "no plan for the horizon" not in result.output
            yield published_info(Path("out"))
        else:
            with Path(name).open("a", encoding="utf-8") as file:
                file.write(body)


def test_the_tutorial_leads_from_an_export_to_orders_a_second_night_and_a_review(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first_night, second_night, routine = re.split(r"## [56]\. ", PAGE)
    export(date(2025, 6, 27))
    *_, first = follow(first_night)
    forecast = pl.read_parquet("out/latest/forecast.parquet").filter(item="Oat rings", date=date(2025, 7, 2))
    assert forecast["forecast"].to_list() == pytest.approx([1.3 * 14] * 2, rel=0.2)
    rye = pl.read_parquet("out/latest/forecast.parquet").filter(store="Leeds", item="Rye bread")
    assert rye["forecast"][5:9].to_list() == pytest.approx([6, 18, 18, 6], rel=0.3)
    assert not any("no plan" in concern for concern in first["verdict"]["concerns"])
    orders = dict(pl.read_parquet("out/latest/orders.parquet").filter(store="Leeds").select("item", "order").rows())
    assert orders["Rye bread"] == 0 and 35 < orders["Oat rings"] < 70 and Path("out/latest/forecast.xlsx").exists()

    export(date(2025, 6, 28))
    second, rolled_back = follow(second_night)
    assert (second["as_of"], second["refitted"], rolled_back["run_id"]) == ("2025-06-28", False, first["run_id"])

    list(follow(routine))
    assert pl.read_csv("out/what-if.csv")["difference"].sum() == pytest.approx(2 * 3 * 12, rel=0.3)
    may = pl.read_parquet("out/review/by_month.parquet").filter(store="York", month=date(2025, 5, 1))
    sold = pl.read_csv("sales.csv").filter(pl.col("date").str.starts_with("2025-05"), store="York")
    assert may.select("revenue", "budget").row(0) == (sold["units"].dot(sold["price"]), 1500)
