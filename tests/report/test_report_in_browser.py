import re
import shlex
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

import shelfcast
from shelfcast.cli import app
from shelfcast.report.contents import Contents
from shelfcast.report.overview import write_overview
from tests.browser import open_page
from tests.report.shops import HOSTILE, MARKUP, drawn, run_in, search, wait_for, write_shop


@pytest.fixture(scope="module")
def browser(first_night):
    with open_page(first_night.folder / "report.html") as page:
        yield page


@pytest.fixture
def visit(browser):
    def opened(path):
        browser.network_requests()
        if browser.address != path.resolve().as_uri():
            browser.address = path.resolve().as_uri()
            browser.driver.get(browser.address)
        drawn(browser, "group-chart"), drawn(browser, "item-chart")
        return browser

    yield opened
    assert (browser.console_errors(), browser.network_requests()) == ([], [])


def values(trace):
    return {date.fromisoformat(day): y for day, y in zip(trace["x"], trace["y"], strict=True) if y is not None}


def test_five_questions_in_order_and_totals_that_match_the_forecast(visit, first_night):
    page = visit(first_night.folder / "report.html")
    assert page.text("h2").split("\n") == [
        "Can I trust tonight's forecast?",
        "What will we sell?",
        "What needs my attention?",
        "Show me this item",
        "Which model wins?",
    ]
    assert f"{first_night.forecast['forecast'].sum():,.0f} forecast for the next 7 days" in page.text("#group-answer")
    assert "all 32 series" in page.text("#holdings")
    page.driver.find_element("xpath", "//*[@id='groups']//button[contains(., 'food & more')]").click()
    assert page.text("#group-answer").startswith("<u>food & more</u>: ")
    food, chart = first_night.tables["totals"].filter(category="<u>food & more</u>"), drawn(page, "group-chart")
    for name, column in {"Forecast": "forecast", "Low": "q10", "80% range": "q90"}.items():
        assert values(chart[name]) == pytest.approx(dict(food.select("date", column).rows()), rel=1e-4)


def test_a_searched_item_shows_its_own_sales_forecast_marks_weights_and_drivers(visit, shop, first_night):
    page, item = visit(first_night.folder / "report.html"), {"store": "S02", "item": MARKUP}
    search(page, "s02 m&m")
    assert page.text("#results button") == page.text("#item-name") == f"S02 · {MARKUP}"
    sales, chart = pl.read_parquet(shop.parent / "sales.parquet").filter(**item), drawn(page, "item-chart")
    assert values(chart["Sold"]) == dict(sales.filter("in_stock").select("date", "sales").rows())
    forecast = dict(first_night.forecast.filter(**item).select("date", "forecast").rows())
    assert values(chart["Forecast"]) == pytest.approx(forecast, rel=2e-3)
    assert list(values(chart["Out of stock"])) == sales.filter(in_stock=False)["date"].to_list()
    planned = pl.concat([sales, pl.read_parquet(shop.parent / "plan.parquet").filter(**item)], how="diagonal")
    promoted = planned.filter(pl.col("<i>promo</i>") == 1)["date"].to_list()
    assert list(values(chart["&lt;i&gt;promo&lt;/i&gt;"])) == promoted
    assert "<i>promo</i>" in page.text("#item-chart .y2tick text")
    weights = drawn(page, "weights-chart")["lightgbm"]["y"]
    assert len(weights) == 5
    assert weights[-1] == pytest.approx(first_night.tables["series"].filter(**item)["weight_lightgbm"][0], abs=1e-3)
    assert page.count("#drivers-chart .bars .point") == 10
    start = float(re.search(r"level of ([\d.]+)", page.text("#drivers-note"))[1])
    assert start + sum(drawn(page, "drivers-chart")["Units"]["x"]) == pytest.approx(sum(forecast.values()), abs=0.6)


def test_names_show_as_typed(visit, first_night):
    page = visit(first_night.folder / "report.html")
    for name in HOSTILE.values():
        search(page, f"S01 {name}")
        assert page.text("#item-name") == f"S01 · {name}"
    search(page, "creme brulee")
    assert page.count("#results button") == 2
    search(page, "no such thing")
    assert page.text("#found") == "No series matches."
    assert page.count("main b, main img, main i, main u") == 0


def test_a_listed_series_opens_when_clicked(visit, first_night):
    page = visit(first_night.folder / "report.html")
    link = page.driver.find_elements("css selector", "#misses a")[-1]
    link.click()
    assert page.text("#item-name") == link.text


def test_a_series_left_out_is_found_with_the_command_that_shows_it(visit, shop, first_night, tmp_path):
    contents = Contents.load(first_night.folder)
    write_overview(tmp_path / "few.html", contents, np.array([31]))
    page = visit(tmp_path / "few.html")
    assert "holds 1 of 32 series" in page.text("#holdings")
    search(page, "S01 M&M")
    assert not page.driver.find_element("id", "item-view").is_displayed()
    words = shlex.split(page.text("#item-command").replace("config.yaml", shlex.quote(str(shop))))
    assert CliRunner().invoke(app, [*words[1:], "--set", "output=first"]).exit_code == 0
    page = visit(shop.parent / "first" / "selection.html")
    assert page.text("#item-name") == f"S01 · {MARKUP}"


def test_a_backtest_draws_its_forecast_beside_the_sales(visit, shop):
    result = shelfcast.backtest(shop, overrides=["output=tested", "metric=mase"])
    page = visit(result.folder / "report.html")
    chart, start = drawn(page, "item-chart"), date.fromisoformat(result.info["scored_origins"][0])
    assert list(values(chart["Forecast"])) == [start + timedelta(step) for step in range(1, 8)]
    assert max(values(chart["Sold"])) > start + timedelta(7) and "80% range" in chart
    assert "sums of medians" in page.text("#sell")
    assert page.count("#leaderboard tbody tr") == result.leaderboard.height
    assert page.count("#drivers-chart .bars .point") and len(drawn(page, "weights-chart")["lightgbm"]["y"]) == 4


@pytest.mark.parametrize(("every", "periods", "span"), [("1w", 70, "3 weeks"), ("1mo", 4, "3 months")])
def test_one_series_without_keys_quantiles_or_trees(visit, tmp_path, every, periods, span):
    dates = pl.date_range(date(2020, 1, 1), date(2030, 1, 1), every, eager=True)[:periods]
    sales = pl.DataFrame({"date": dates, "sales": np.random.default_rng(0).poisson(50, periods)})
    config = write_shop(tmp_path, {"sales": sales}, {}, horizon=3, quantiles=[], models=["moving_average"])
    result = run_in(config, "out")
    page = visit(result.folder / "report.html")
    assert f"{result.forecast['forecast'].sum():,.0f} forecast for the next {span}" in page.text("#item-answer")
    assert list(values(drawn(page, "group-chart")["Forecast"])) == result.forecast["date"].to_list()
    assert page.text(".verdict").startswith("Not measured.") == (periods == 4)
    assert "needs a fitted lightgbm" in wait_for(page, "document.getElementById('drivers-note').textContent")
    assert not re.search(r"\b(nan|NaN|null|undefined)\b", page.text())
