import polars as pl
import pytest

from shelfcast.config import load_config
from shelfcast.pipeline.rollback import rollback
from shelfcast.runtime.errors import InputError
from tests.shop import CONFIG, Shop, day, notices, scaled, steady_sales

DATE, ONE = pl.col("date"), (pl.col("store") == "S0") & (pl.col("item") == "I0")


def test_an_ordinary_night_writes_the_header_and_keeps_routine_counts_out_of_the_warnings(shop):
    result = shop.night(1, sales=shop.sales.filter(~ONE | (day(-100) != DATE)))
    assert (
        shop.out / "latest/alerts.csv"
    ).read_text() == "store,item,date,kind,message,action,impact,id,since,value,series\n"
    assert result.tables["alerts"].is_empty()
    absent, first_year = result.info["notes"]
    assert absent == "1 absent rows after launch count as zero (data.missing)." and "has not seen" in first_year
    assert not [warning for warning in result.info["warnings"] if "absent rows" in warning]


def test_a_forecast_that_moves_overnight_is_named_unless_its_plan_changed(tmp_path):
    sales = scaled(steady_sales(), ONE & (day(1) == DATE), 5).with_columns(price=2.0)
    shop = Shop(tmp_path / "shop", sales, models=["naive"], data=CONFIG["data"] | {"known": ["price"]}, demand=False)
    shop.night(9, as_of=day(0))
    replanned = shop.copy(tmp_path / "replanned")
    for _ in range(2):  # A repeated night says the same.
        moved = shop.night(9, as_of=day(1)).tables["alerts"].filter(kind="moved")
        assert moved.select("store", "item").row(0) == ("S0", "I0")
    before, now = (sales.filter(ONE, date=day(night))["sales"].item() for night in (0, 1))
    assert moved["impact"][0] == pytest.approx(4 * (now - before))
    cheaper = sales.with_columns(price=pl.when(ONE & (day(1) < DATE)).then(1.5).otherwise("price"))
    assert replanned.night(9, sales=cheaper, as_of=day(1)).tables["alerts"].filter(ONE, kind="moved").is_empty()


def test_sales_far_from_their_forecast_put_the_verdict_in_doubt_in_the_summary(shop):
    shop.export(1, scaled(shop.sales, day(0) < DATE, 2))
    code, printed = shop.process()
    assert (
        code == 0 and "Trust it? Yes" not in printed and "forecast in doubt. The largest: Since 2016-03-17" in printed
    )


@pytest.mark.parametrize("partition_by", [[], ["store"]])
def test_an_alert_is_new_once_and_can_be_dismissed_or_called_wrong(tmp_path, partition_by):
    sales = scaled(steady_sales(items=8), ONE & (day(-1) == DATE), 60)
    sales = scaled(sales, (pl.col("item") == "I1") & DATE.is_between(day(-30), day(-20)), 0)
    settings = {"models": ["moving_average"], "nightly": {"refit_on_decay": False}, "gates": False}
    shop = Shop(tmp_path, sales, partition_by=partition_by, **settings)

    def listed(result):
        return result.tables["alerts"].filter(kind="outlier").select("id", "since").rows()

    def night(row):
        (tmp_path / "dismissed.csv").write_text(f"id,until,wrong\n{row}\n")
        result = shop.night(2, "dismissed=dismissed.csv")
        return result, result.forecast.filter(ONE)["forecast"].sum()

    first = shop.night(0)
    [(name, since)] = listed(first)
    assert since == day(0) and listed(shop.night(1)) == [(name, since)]

    hidden, capped = night(f"{name},{day(2)},")
    assert listed(hidden) == [] and name in notices(hidden.info)["dismissed"]["message"]
    wrong, kept = night(f"{name},,yes")
    assert listed(wrong) == [] and kept > 2 * capped and night(f"{name},,yes")[1] == kept
    expired, again = night(f"{name},{day(1)},yes")
    assert listed(expired) == [(name, since)] and again == capped
    assert "(row 2)" in notices(night("outlier-123456,,yes")[0].info)["dismissed_unknown"]["message"]
    with pytest.raises(InputError, match=r"dismissed\.csv.*row 2.*neither yes nor no"):
        night(f"{name},,perhaps")

    rollback(load_config(shop.config), first.info["run_id"])
    assert listed(shop.night(1)) == [(name, since)]
