from datetime import date, timedelta

import polars as pl
import pytest

import shelfcast
from shelfcast.data.amendments import Like
from shelfcast.runtime.errors import InputError
from tests.launches.shops import ITEM, NOW, STORE, aged, launched, rates

DAYS = [date(2024, 1, 1) + timedelta(k) for k in range(120)]
RATES = {("A", "007"): 10, ("B", "007"): 20, ("A", "tea"): 50, ("B", "tea"): 5, ("B", "jam"): 8}


def run(folder, likes, rates=RATES, **settings):
    rows = [(store, item, day, rate) for (store, item), rate in rates.items() for day in DAYS]
    pl.DataFrame(rows, ["store", "item", "date", "sales"], orient="row").write_csv(folder / "sales.csv")
    (folder / "likes.csv").write_text(likes)
    data = {"keys": ["store", "item"], "sales": str(folder / "sales.csv"), "likes": str(folder / "likes.csv")}
    settings |= {"horizon": 2, "models": ["moving_average"], "hierarchy": [], "mlflow": {"enabled": False}}
    result = shelfcast.run({"data": data, "output": str(folder / "out"), **settings})
    means = result.forecast.group_by("store", "item").agg(pl.col("forecast").mean())
    return {(store, item): mean for store, item, mean in means.rows()}, result.info


@pytest.mark.parametrize("settings", [{}, {"partition_by": ["store"]}])
def test_a_new_item_starts_as_its_like_in_each_store_and_the_like_sells_on(tmp_path, settings):
    forecast, info = run(tmp_path, "Item,Like,Factor\nnew,7,0.5\n", **settings)
    assert forecast == pytest.approx(RATES | {("A", "new"): 5, ("B", "new"): 10})
    assert any("2 new or young series start from their like" in note for note in info["notes"])
    assert any("have never sold" in concern for concern in info["verdict"]["concerns"])


@pytest.mark.parametrize("settings", [{}, {"partition_by": ["store"]}])
def test_a_new_store_lists_what_its_like_does(tmp_path, settings):
    forecast, _ = run(tmp_path, "store,like\nC,A\n", **settings)
    assert forecast == pytest.approx(RATES | {("C", "007"): 10, ("C", "tea"): 50})


def test_an_item_that_has_only_zeros_so_far_starts_as_its_like(tmp_path):
    forecast, _ = run(tmp_path, "item,like\nnew,tea\n", RATES | {("A", "new"): 0, ("A", "dud"): 0})
    assert forecast == pytest.approx(RATES | {("A", "new"): 50, ("A", "dud"): 0})


def test_an_established_item_ignores_its_like_and_an_unknown_like_is_named(tmp_path):
    forecast, info = run(tmp_path, "item,like\ntea,jam\nnew,cofee\n")
    assert forecast == pytest.approx(RATES)
    assert any("data.likes" in warning and "line 3" in warning for warning in info["warnings"])


@pytest.mark.parametrize(
    ("likes", "message"),
    [
        ("store,item,like\nA,new,tea\n", "exactly one of the keys"),
        ("like\ntea\n", "no key column"),
        ("item,like\nnew,tea\nnew,jam\n", "row 3: repeats"),
        ("item,like\ntea,tea\n", "row 2: it is said to be like itself"),
        ("item,like,factor\nnew,tea,0\n", "row 2: 'factor' must be above zero"),
        ("item,like\n,tea\n", "row 2: 'item' is empty"),
    ],
)
def test_a_slip_is_refused_with_its_place(tmp_path, likes, message):
    with pytest.raises(InputError, match=f"likes.csv.*{message}"):
        run(tmp_path, likes)


def test_a_like_serves_in_a_store_that_does_not_sell_it():
    truth, likes = rates(1.0), (Like("item", "3", "4", 2.0),)
    forecast, launches = launched(truth, aged((ITEM == 3) | ((ITEM == 4) & (STORE == 5))), likes=likes)
    assert forecast[ITEM == 3] == pytest.approx(2 * truth[ITEM == 4, NOW:], rel=0.15) and launches.liked.sum() == 6


def test_own_sales_soon_outweigh_a_wrong_like():
    truth = rates()
    forecast, _ = launched(truth, aged(ITEM == 3, 3), likes=(Like("item", "3", "4", 10.0),))
    assert forecast[ITEM == 3] == pytest.approx(truth[ITEM == 3, NOW:], rel=0.15)
