import hashlib

import numpy as np
import polars as pl
import pytest

from shelfcast.config import load_config
from shelfcast.models.base import Forecast, Model
from shelfcast.pipeline.run import run
from shelfcast.pipeline.what_if import what_if
from shelfcast.runtime.errors import InputError


class Demand(Model):
    def fit(self, panel):
        pass

    def predict(self, panel, origin):
        price, promo = (panel.known[name][:, origin : origin + panel.horizon] for name in ("price", "promo"))
        return Forecast(np.nan_to_num(4 - price / 100 + promo))


@pytest.fixture(scope="module")
def stored(write_config, shop, tmp_path_factory):
    """A run of 26 June. The files have moved on since."""
    folder = tmp_path_factory.mktemp("stored")
    path = write_config(folder / "c.yaml", models=[f"{__name__}:Demand"], demand={"peers": False})
    run(load_config(path), np.datetime64("2025-06-26").item())
    return path


def digest(folder):
    files = [path for part in ("state", "runs") for path in sorted((folder / part).rglob("*")) if path.is_file()]
    return (folder / "latest").resolve(), {path: hashlib.sha256(path.read_bytes()).digest() for path in files}


def test_a_partial_plan_moves_only_its_cells_and_nothing_is_fitted_or_stored(stored, shelfcast, tmp_path, monkeypatch):
    monkeypatch.setattr(Demand, "fit", lambda *_: pytest.fail("it was fitted"))
    (tmp_path / "plan.csv").write_text("item,date,price\nbakery-0001,2025-06-28,100\nbakery-0001,2025-08-01,1\n")
    out = stored.parent / "out"
    before, said = digest(out), shelfcast("what-if", stored, tmp_path / "plan.csv", "--out", tmp_path / "w.parquet")
    table = pl.read_parquet(tmp_path / "w.parquet")
    assert digest(out) == before
    assert table["baseline"].to_list() == pl.read_parquet(out / "latest/forecast.parquet")["forecast"].to_list()
    moved = table.filter(pl.col("difference") != 0)
    assert moved.select("store", "item", pl.col("date").dt.day()).rows() == [
        (s, "bakery-0001", 28) for s in ("S01", "S02")
    ]
    assert moved["difference"].to_numpy() == pytest.approx((moved["baseline_price"].to_numpy() - 100) / 100, abs=1e-5)
    assert "2 values of price" in said and "1 rows of" in said and "outside all that their series has had" in said
    assert "inputs have changed" not in said


def test_a_change_applies_where_every_filter_matches(stored):
    where = ["store=S01", "department=bakery", "date=2025-06-27", "date=2025-06-29"]
    found = what_if(load_config(stored), None, ["promo+=1", "price*=1"], where)
    assert found.changed == {"promo": 4}
    assert found.totals["difference"][0] == pytest.approx(4, abs=1e-4)


def test_the_lift_and_the_margin_are_those_of_the_changed_periods(stored, tmp_path):
    one = {"store": "S01", "item": "bakery-0001"}
    pl.DataFrame([one | {"on_hand": 0, "unit_cost": 0.5}]).write_csv(tmp_path / "stock.csv")
    config = load_config(stored, [f"orders={{stock: {tmp_path / 'stock.csv'}, lead_time: 1, service_level: 0.9}}"])
    found = what_if(config, None, ["promo+=2"], ["store=S01", "item=bakery-0001", "date=2025-06-27..2025-06-29"])
    assert found.changed == {"promo": 3}
    cells = found.table.filter(pl.col("difference") != 0)
    totals = {row["total"].strip(): row for row in found.totals.to_dicts()}
    assert totals["units in the changed periods"]["change"] == pytest.approx(6 / cells["baseline"].sum(), rel=1e-4)
    assert found.largest["change"].to_list() == pytest.approx([6 / cells["baseline"].sum()], rel=1e-4)
    assert totals["revenue"]["difference"] - totals["margin"]["difference"] == pytest.approx(6 * 0.5, rel=1e-3)
    assert "no_cost" in [notice.code for notice in found.notices]
    for dates, fix in {"2025-06-29..2025-06-28": "They run from", "28 June": "or a range as"}.items():
        with pytest.raises(InputError, match=fix):
            what_if(config, None, ["promo=1"], [f"date={dates}"])


def test_a_what_if_equals_a_night_with_that_plan(write_config, shop, tmp_path):
    plan = pl.read_csv(shop / "plan.csv").with_columns(pl.col("price") * 0.7, promo=1)
    plan.write_csv(tmp_path / "other.csv")
    config = load_config(write_config(tmp_path / "c.yaml", models=[{"name": "linear", "rows": 2000}, "naive"]))
    run(config)
    found = what_if(config, tmp_path / "other.csv", [], [])
    night = run(load_config(config, ["data.future=other.csv"]))
    assert not night.info["refitted"]
    assert found.table.select(night.forecast.columns).equals(night.forecast)
    assert found.table["difference"].sum() > 0
    assert "do not react to the change, which damps its effect: naive" in found.notices[-1].message


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Give a plan file"),
        (["missing.csv"], "missing.csv"),
        (["--change", "prize=1"], "Did you mean 'price'"),
        (["--change", "price=cheap"], "'price' holds numbers"),
        (["--change", "price"], "write it as promo=1"),
        (["--change", "promo=1", "--where", "store=S9"], "no forecast has that store"),
        (["--change", "promo=1", "--set", "seed=1"], "config has changed"),
        (["--change", "promo=1", "--set", "output=empty"], "holds no stored run"),
        (["--change", "promo=1", "--out", "out/latest/forecast.parquet"], "belongs to a stored run"),
        (["--change", "promo=1", "--out", "out/archive/2025-06-26.parquet"], "belongs to a stored run"),
    ],
)
def test_a_mistake_is_named(stored, shelfcast, arguments, message, monkeypatch):
    monkeypatch.chdir(stored.parent)
    with pytest.raises(InputError, match=message):
        shelfcast("what-if", stored, *arguments)


def test_a_plan_in_the_default_place_of_the_result_is_kept(stored, shelfcast, tmp_path):
    plan = tmp_path / "what-if.csv"
    plan.write_text("date,promo\n2025-06-28,1\n")
    with pytest.raises(InputError, match="is an input"):
        shelfcast("what-if", stored, plan, "--set", f"output={tmp_path}")
    assert plan.read_text() == "date,promo\n2025-06-28,1\n"
