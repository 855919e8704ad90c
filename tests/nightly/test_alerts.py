from datetime import date

import numpy as np
import polars as pl
import pytest
from shelfcast.forecasting.alert_table import alert_table, merged_alerts

from shelfcast.data.alerts import Alert
from shelfcast.data.calendar import Calendar
from shelfcast.data.panel import Panel
from tests.shop import CONFIG, Shop, day, scaled, steady_sales

DATE, ONE = pl.col("date"), (pl.col("store") == "S0") & (pl.col("item") == "I0")
JANUARY = Calendar("daily", date(2024, 1, 1))


def table(keys, *alerts):
    return alert_table(Panel(JANUARY, pl.DataFrame(keys), np.zeros((2, 5)), 1), list(alerts))


def test_an_ordinary_night_writes_the_header_and_keeps_routine_counts_out_of_the_warnings(shop):
    result = shop.night(1, sales=shop.sales.filter(~ONE | (day(-100) != DATE)))
    assert (shop.out / "latest/alerts.csv").read_text() == "store,item,date,kind,message,action,impact\n"
    assert result.tables["alerts"].is_empty()
    absent, first_year = result.info["notes"]
    assert absent == "1 absent rows after launch count as zero (data.missing)." and "has not seen" in first_year
    assert not [warning for warning in result.info["warnings"] if "absent rows" in warning]


def test_the_table_has_the_keys_that_an_alert_concerns_and_the_largest_impact_first():
    alerts = table(
        {"kind": ["a", "b"], "^item$": ["=1+1", "007"]},
        Alert(None, 0, "all", "M", "A", 1),
        Alert(1, 4, "one", "M", "A", 30),
        Alert(None, 5, "some", "M", "A", 2, {"kind": "a"}),
    )
    assert alerts.columns == ["kind", "^item$", "date", "_kind", "message", "action", "impact"]
    assert [row[:4] for row in alerts.rows()] == [
        ("b", "007", date(2024, 1, 5), "one"),
        ("a", None, date(2024, 1, 6), "some"),
        (None, None, date(2024, 1, 1), "all"),
    ]


@pytest.mark.parametrize("keys", [{"message": ["a", "b"]}, {}])
def test_partitions_share_an_alert_or_are_named_in_it(keys):
    everywhere, local = Alert(None, 0, "k", "Stale.", "A", 2), Alert(None, 0, "k", "Thin.", "A", 3)
    merged = merged_alerts({"store=1": table(keys, everywhere), "store=2": table(keys, everywhere, local)})
    assert [(row[-3], row[-1]) for row in merged.rows()] == [("Stale.", 4), ("In store=2: Thin.", 3)]
    assert merged_alerts({"store=1": table(keys), "store=2": table(keys)}).columns == merged.columns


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
