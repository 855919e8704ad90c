"""What a planner does with the report, with a mouse, a keyboard and a thumb."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest
from selenium.webdriver import Keys

import shelfcast
from shelfcast.report.contents import Contents
from shelfcast.report.overview import write_overview
from tests.browser import open_page
from tests.report.shops import MARKUP, drawn, released_alerts, run_in, search, wait_for, write_shop


@pytest.fixture(scope="module")
def night(shop):
    keys = pl.read_parquet(shop.parent / "sales.parquet").select("store", "item").unique(maintain_order=True)
    keys.with_columns(on_hand=pl.int_range(32) % 5, supplier=pl.lit("<i>A</i>")).write_csv(shop.parent / "stock.csv")
    orders = "orders={stock: stock.csv, lead_time: 1, review: 5, service_level: 0.95}"
    return shelfcast.run(shop, overrides=["output=everyday", "breakdown=true", orders])


@pytest.fixture(scope="module")
def desk(night):
    with open_page(night.folder / "report.html") as page:
        yield page
        assert page.console_errors() == []


def visit(page, path, address=""):
    page.driver.get("about:blank")
    page.driver.get(path.resolve().as_uri() + address)
    wait_for(page, "document.getElementById('item-name').textContent")
    return page


def find(page, selector):
    return page.driver.find_element("css selector", selector)


def press(page, within, text):
    page.driver.find_element(
        "xpath", f"//*[@id='{within}']//*[(self::button or self::summary) and .='{text}']"
    ).send_keys(Keys.ENTER)


def shows(page, name):
    page.driver.execute_script("window.wanted = arguments[0]", name)
    return wait_for(page, "document.getElementById('item-name').textContent === wanted")


def test_an_item_has_an_address_and_no_other_item_stands_in(desk, night):
    page = visit(desk, night.folder / "report.html")
    search(page, "s02 m&m")
    order = page.text("#item-order")
    page.driver.refresh()
    assert shows(page, f"S02 · {MARKUP}") and drawn(page, "parts-chart") and page.text("#item-order") == order
    search(page, "no such thing")
    assert not find(page, "#item-view").is_displayed()
    visit(page, night.folder / "report.html", "#item/store=S02/item=gone")
    assert page.text("#item-name") == "No such series" and not find(page, "#item-view").is_displayed()


def test_the_breakdown_is_drawn_by_week(desk, night):
    page = visit(desk, night.folder / "report.html")
    search(page, "s01 m&m")
    own, chart = night.tables["breakdown"].filter(store="S01", item=MARKUP), drawn(page, "parts-chart")
    for name in ("Base", "Calendar", "Forecast"):
        assert chart[name]["y"] == pytest.approx([own[name.lower()].sum()], rel=0.01, abs=0.01)


def test_what_runs_out_can_be_shown_whole_sorted_and_filtered(desk, night):
    page = visit(desk, night.folder / "report.html")
    assert page.count("#short tbody tr") == 10
    press(page, "short", "Show all")
    days = [int(text.split()[0]) % 30 for text in page.text("#short td[data-label='Runs out']").split("\n")]
    assert len(days) > 10 and days == sorted(days)
    press(page, "short", "Order")
    orders = [int(text) for text in page.text("#short td[data-label='Order']").split("\n")]
    assert orders == sorted(orders, reverse=True) and orders[0] == night.orders["order"].max()
    find(page, "#short input").send_keys("s02")
    assert 0 < page.count("#short tbody tr") == page.text("#short tbody").count("S02") < len(days)


def test_the_keyboard_reaches_the_longer_view_and_the_values(desk, night):
    page = visit(desk, night.folder / "report.html")
    start = "document.getElementById('group-chart').layout?.xaxis.range[0]"
    recent = wait_for(page, start)
    press(page, "sell", "Longer")
    assert wait_for(page, f"{start} < '{recent}'")
    press(page, "sell", "Values")
    last = night.forecast.filter(date=date(2025, 7, 6))["forecast"].sum()
    shown = wait_for(page, "document.querySelector('#sell details td[data-label=Forecast]')?.textContent")
    assert float(shown.replace(",", "")) == pytest.approx(last, rel=1e-3)


@pytest.mark.parametrize(
    ("skill", "bias", "answer"),
    [(0.2, 0, "Yes."), (0.2, 0.3, "Yes, with care."), (0, 0, "Only as far as"), (-0.2, 0, "No."), (None, 0, "Not me")],
)
def test_each_verdict(desk, night, tmp_path, skill, bias, answer):
    contents = Contents.load(night.folder)
    board = contents.leaderboard.with_columns(skill=skill, skill_over_simple=skill, bias=bias, coverage=0.8)
    contents.facts.limits, contents.alerts = {}, pl.DataFrame()
    contents.series = contents.series.with_columns(method=pl.lit("ensemble"))
    write_overview(tmp_path / "page.html", replace(contents, leaderboard=board.with_columns(beats_simple=1)))
    assert visit(desk, tmp_path / "page.html").text(".verdict").startswith(answer)


def test_a_red_verdict_and_every_alert_lead_to_their_items_on_a_page_too_small_for_all(desk, night, tmp_path):
    contents = Contents.load(night.folder)
    across = {"item": MARKUP, "kind": "level_shift", "message": "It <fell>.", "impact": 1e5}
    others = [{"store": "S01", "kind": f"kind{n}", "message": f"Number {n}.", "impact": 200.0 - n} for n in range(130)]
    contents.alerts, contents.alert_log = released_alerts(contents, across, *others)
    contents.leaderboard = contents.leaderboard.with_columns(skill_over_simple=0.2)
    first = contents.series.with_row_index().filter(pl.col("key:item") == MARKUP)["index"][0]
    write_overview(tmp_path / "page.html", contents, np.array([first]))
    page = visit(desk, tmp_path / "page.html")
    assert page.text(".verdict").startswith("Check first.") and page.text(".verdict a") == f"item={MARKUP}"
    find(page, ".verdict a").click()
    wait_for(page, "document.getElementById('found').textContent.startsWith('2 series')")
    assert "It <fell>." in page.text("#item-alerts") and "Number 129." in page.text("#item-alerts")
    find(page, "#results button:last-child").click()
    assert shows(page, f"S02 · {MARKUP}") and find(page, "#item-absent").is_displayed()
    assert "It <fell>." in page.text("#item-alerts") and "Number" not in page.text("#item-alerts")


def test_monthly_sales_without_groups_have_last_years_total_and_name_their_benchmarks(desk, tmp_path):
    dates = pl.date_range(date(2020, 1, 1), date(2023, 12, 1), "1mo", eager=True)
    sales = pl.DataFrame({"date": dates, "sales": np.random.default_rng(0).poisson(50, 48)})
    config = write_shop(tmp_path, {"sales": sales}, {}, horizon=3, models=["moving_average", "naive"], breakdown=True)
    run_in(config, "out", date(2023, 11, 30))
    page = visit(desk, run_in(config, "out").folder / "report.html")
    assert drawn(page, "group-chart") and f"A year earlier: {sales['sales'][36:39].sum()}" in page.text("#group-answer")
    assert "Backtest, against best simple" in page.text(".tiles") and "Live, against seasonal" in page.text(".tiles")
    assert len(drawn(page, "parts-chart")["Base"]["y"]) == 3


def test_on_a_phone_names_stay_whole_beside_their_figures_and_a_swipe_scrolls(night):
    with open_page(night.folder / "report.html", 390) as page:
        drawn(page, "item-chart")
        run = page.driver.execute_script
        assert run("return document.documentElement.scrollWidth") == 390
        cells = run("return [...document.querySelectorAll('#short td')].map(cell => cell.getBoundingClientRect())")
        assert max(cell["right"] for cell in cells) <= 390 and cells[0]["width"] > 300

        run("document.getElementById('group-chart').scrollIntoView({block: 'center', behavior: 'instant'})")
        state = "return [scrollY, document.getElementById('group-chart').layout.xaxis.range]"
        top, dates = run(state)
        for step, kind in enumerate(["touchStart", *["touchMove"] * 8, "touchEnd"]):
            points = [] if kind == "touchEnd" else [{"x": 200 + 4 * step, "y": 480 - 20 * step}]
            page.driver.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        assert wait_for(page, f"scrollY > {top + 50}") and run(state)[1] == dates
