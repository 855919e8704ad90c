import zipfile
from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from typer.testing import CliRunner

from shelfcast.cli import app
from shelfcast.config import load_config
from shelfcast.models.base import Forecast, Model
from shelfcast.pipeline.review import review
from shelfcast.review.writing import month_table
from shelfcast.runtime.errors import InputError
from tests.browser import open_page
from tests.report.shops import wait_for
from tests.shop import CONFIG, Shop, day, steady_sales

DATE, KEYS = pl.col("date"), ["store", "item", "date"]
NAMES = ["=1+1", "<b>Tea</b>"]


class Planned(Model):
    """The number of periods that it was fitted on, plus the number that it has seen, plus 10 on promotion."""

    def fit(self, panel):
        self.fitted = panel.n_periods

    def predict(self, panel, origin):
        return Forecast(self.fitted + origin + 10 * panel.known["promo"][:, origin : origin + panel.horizon])


def reviewed(shop, *overrides, **options):
    return review(load_config(shop.config, overrides), **options)


def promoted_sales():
    """100 a day at a price of 2. One item of a store at a time is at 1.50, sells 300, and takes 20 from each other."""
    sales, random = steady_sales(stores=4), np.random.default_rng(0)
    offers = sales.select("store", "date").unique(maintain_order=True)
    offers = offers.with_columns(offer=pl.Series([f"I{n}" for n in random.integers(0, 14, offers.height)]))
    sales = sales.join(offers, ["store", "date"]).with_columns(promo=(pl.col("offer") == pl.col("item")).cast(pl.Int8))
    usual = pl.when(pl.col("promo") == 1).then(300).otherwise(100 - 20 * pl.col("promo").max().over("store", "date"))
    sales = sales.with_columns(sales=usual * random.normal(1, 0.01, sales.height), price=2 - pl.col("promo") / 2)
    return sales.drop("offer")


def month_of(folder, **settings):
    """Three nights. The last has a refit, an override and one more promotion."""
    data = CONFIG["data"] | {"known": ["promo", "price"], "future": "plan.parquet", "attributes": "items.csv"}
    settings |= {"models": [f"{__name__}:Planned"], "horizon": 6, "gates": False, "budget": "budget.csv"}
    shop = Shop(folder, promoted_sales(), data=data, demand={"peers": False}, **settings)
    items = {"item": ["I0", "I1", "I2", "I3"], "category": [NAMES[0], *[NAMES[1]] * 3], "unit_cost": [1.0] * 4}
    pl.DataFrame(items).write_csv(folder / "items.csv")
    (folder / "budget.csv").write_text("item,month,units\nI0,Feb 2016,7\nI1,Feb 2016,20\nI2,Feb 2016,30\nI9,Feb 2016,1")
    (folder / "overrides.csv").write_text(f"store,item,from,to,factor\nS0,I1,{day(3)},{day(3)},2")
    plan = shop.sales.select(*KEYS, promo=0, price=2.0).filter(day(0) < DATE)
    plan.write_parquet(folder / "plan.parquet")
    shop.night(0, "nightly.refit_on_decay=false")
    shop.night(1, "nightly.refit_on_decay=false")
    added = (pl.col("item") == "I0") & (day(4) == DATE)
    plan.with_columns(promo=added.cast(pl.Int32)).write_parquet(folder / "plan.parquet")
    shop.night(2, "overrides=overrides.csv", refit=True)
    return shop


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    return month_of(tmp_path_factory.mktemp("review"))


@pytest.fixture(scope="module")
def found(shop):
    return reviewed(shop, by="category", lead=2)


def test_months_agree_with_the_till_the_forecast_and_the_budget(shop, found):
    tea = month_table(found).filter(category=NAMES[1])
    sold = shop.sales.filter(pl.col("item") != "I0", day(2) >= DATE)
    february, march = (sold.filter(DATE.dt.month() == month) for month in (2, 3))
    assert tea.select("units", "revenue", "budget").row(3) == pytest.approx(
        (february["sales"].sum(), february["sales"].dot(february["price"]), 50)
    )
    ahead = shop.forecast().filter(pl.col("item") != "I0")["forecast"].sum()
    assert tea.select("units", "covered").row(4) == pytest.approx((march["sales"].sum() + ahead, 24 / 31))
    assert "row 5" in " ".join(found.notes) and "only some series" in " ".join(found.notes)


def test_accuracy_is_that_of_the_forecast_published_at_the_lead_time(shop, found):
    sold = shop.sales.filter(date=day(2))["sales"]
    total = found.accuracy_listing().rows.row(0, named=True)
    assert found.scored == [day(2)] and total["bias"] == pytest.approx(16 * 242 / sold.sum() - 1)
    assert total["wape"] == pytest.approx((sold - 242).abs().sum() / sold.sum())


def test_a_change_is_split_into_its_causes(found):
    """The runs share 4 days of 16 series, and the later one has seen and been fitted on 2 days more."""
    causes = found.change_listing().rows.select("before", "new_sales", "plan", "overrides", "refit", "now").row(0)
    assert found.since == day(0) and causes == pytest.approx((64 * 242, 128, 40, 246, 128, 64 * 246 + 286))


def test_promotions_have_the_lift_the_loss_and_the_margin_that_they_were_made_with(shop, found):
    count = shop.sales.filter(day(2) >= DATE)["promo"].sum()
    total = found.promotion_listing(each=False).rows.row(0, named=True)
    figures = [total[name] / count for name in ("sold", "base", "taken", "margin")]
    assert figures == pytest.approx([300, 100, 60, 150], rel=0.06) and total["discount"] == pytest.approx(0.25)
    assert total["extra_margin"] / count == pytest.approx(150 - 100 - 60, abs=6)


def test_nothing_is_taken_from_items_that_lost_nothing(shop, tmp_path):
    alone = shop.copy(tmp_path / "shop")
    noise = np.random.default_rng(1).normal(1, 0.1, shop.sales.height)
    alone.export(2, shop.sales.with_columns(sales=(100 + 200 * pl.col("promo")) * noise))
    total = reviewed(alone).promotion_listing(each=False).rows.row(0, named=True)
    assert total["taken"] is None and total["lift"] == pytest.approx(2, abs=0.1)


def test_partitions_give_the_same_review(found, tmp_path):
    parted = reviewed(month_of(tmp_path, partition_by=["store"]), by="category", lead=2)
    assert_frame_equal(month_table(parted), month_table(found))
    assert_frame_equal(parted.change_listing().rows, found.change_listing().rows)
    assert_frame_equal(parted.accuracy_listing().rows, found.accuracy_listing().rows)


@pytest.mark.parametrize(("every", "rate"), [("1w", 7), ("1mo", 1)])
def test_weeks_are_shared_out_by_their_days_and_months_stay_whole(tmp_path, every, rate):
    dates = pl.date_range(date(2014, 1, 1), day(0), every, eager=True)
    sales = pl.DataFrame({"store": "S0", "item": "I0", "date": dates, "sales": 10.0 * rate})
    shop = Shop(tmp_path, sales, models=["naive"])
    shop.night(0)
    found = reviewed(shop)
    february = month_table(found).filter(month=date(2016, 2, 1)).row(0, named=True)
    assert (february["units"], february["units_last_year"]) == pytest.approx((290, 280) if rate == 7 else (10, 10))
    assert february["revenue"] is None and february["budget"] is None and found.since is None


@pytest.mark.parametrize(
    ("options", "budget", "problem"),
    [
        ({"by": "catgory"}, "", "category"),
        ({"lead": 7}, "", "reach 6 periods"),
        ({"since": "2001-01-01"}, "", "from 2016-03-16 to 2016-03-17"),
        ({}, "month,target\n2016-01,5", "no column 'units' or 'revenue'"),
        ({}, "store,item,month,units\nS0,,2016-01,5\n,I0,2016-01,5", "row 3.*count twice"),
    ],
)
def test_mistakes_are_named(shop, tmp_path, options, budget, problem):
    (tmp_path / "b.csv").write_text(budget or "month,units\n2016-01,5")
    with pytest.raises(InputError, match=problem):
        reviewed(shop, f"budget={tmp_path / 'b.csv'}", **options)


def test_the_page_and_the_workbook_keep_names_as_text_and_nothing_stored_changes(shop):
    before = shop.files("state", "runs", "archive")
    assert CliRunner().invoke(app, ["review", str(shop.config), "--by", "category"]).exit_code == 0
    assert shop.files("state", "runs", "archive") == before
    assert set(pl.read_excel(shop.out / "review/review.xlsx", sheet_name="Changes")["category"]) == {"Total", *NAMES}
    with zipfile.ZipFile(shop.out / "review/review.xlsx") as book:
        assert not any(b"<f>" in book.read(name) for name in book.namelist())
    with open_page(shop.out / "review/review.html", 390) as page:
        wait_for(page, "!document.querySelector('.listing > script')")
        assert NAMES[1] in page.text("#groups tbody") and page.count("main b") == 0
        assert page.driver.execute_script("return document.documentElement.scrollWidth") == 390
        assert (page.console_errors(), page.network_requests()) == ([], [])
