import base64
import gzip
import json
import re
import shutil
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import shelfcast
from shelfcast.config import load_config
from shelfcast.pipeline.report import write_selection
from shelfcast.report import packing, writing
from shelfcast.report.attention import listings
from shelfcast.report.collect import drivers
from shelfcast.report.collect.past import thinned
from shelfcast.report.contents import DRIVER, Contents, named
from shelfcast.report.overview import write_overview
from shelfcast.report.verdict import judge
from shelfcast.runtime.errors import InputError
from tests.report.shops import released_alerts, run_in, write_shop


@pytest.fixture(scope="module")
def contents(first_night):
    return Contents.load(first_night.folder)


@pytest.fixture(scope="module")
def settled(contents):
    """Without the concerns of a first year, or of new items."""
    series = contents.series.with_columns(method=pl.lit("ensemble"))
    return replace(contents, series=series, facts=contents.facts.model_copy(update={"limits": {}}))


def unpacked(page, name):
    packed = re.search(f'id="packed-{name}">([^<]*)<', page.read_text(encoding="utf-8"))[1]
    return json.loads(gzip.decompress(base64.b64decode(packed)))


def live(nights, skill, wape=0.3, bias=0.0):
    days = [date(2025, 6, 1) + timedelta(night) for night in range(nights)]
    return pl.DataFrame({"as_of": days, "skill": skill, "wape": wape, "bias": bias, "periods": 1})


@pytest.mark.parametrize(
    ("scores", "nights", "answer", "concern"),
    [
        ({}, None, "Yes.", ""),
        ({"skill_over_simple": -0.1}, None, "No.", ""),
        ({"skill_over_simple": 0.01}, None, "Only as far as a simple rule.", ""),
        ({"skill_over_simple": None, "skill": -0.1}, None, "No.", ""),
        ({"skill_over_simple": None, "skill": None}, None, "Not measured.", ""),
        ({"beats_simple": 0}, None, "Yes, with care.", "could be luck"),
        ({"bias": 0.12}, None, "Yes, with care.", "12% too high"),
        ({"bias": 0.26}, live(2, 0.1, bias=-0.3), "Yes, with care.", "In the backtest, summed over all series, it was"),
        (
            {"bias": 0.26},
            live(7, 0.1, bias=-0.3),
            "Yes, with care.",
            "it was 30% too low",
        ),
        ({"bias": 0.26}, live(7, 0.1, bias=0.02), "Yes.", ""),
        ({"coverage": 0.6}, None, "Yes, with care.", "held 60% of sales, and promise 80%"),
        ({}, live(2, -0.2), "Yes.", ""),
        ({}, live(3, -0.2), "Yes, with care.", "20% more error than seasonal naive"),
        ({}, live(9, 0.1, wape=0.5), "Yes, with care.", "last 7 nights it missed by 50% of sales, against 30%"),
    ],
)
def test_the_verdict_follows_the_evidence(settled, scores, nights, answer, concern):
    scores = {"skill_over_simple": 0.2, "bias": 0.01, "coverage": 0.8, "wape": 0.3, "beats_simple": 1, **scores}
    board = settled.leaderboard.with_columns(**{name: pl.lit(value) for name, value in scores.items()})
    nothing = pl.DataFrame()
    verdict = judge(replace(settled, leaderboard=board, live=nothing if nights is None else nights, alerts=nothing))
    assert (verdict.answer, len(verdict.concerns)) == (answer, bool(concern))
    assert concern in "".join(verdict.concerns)


@pytest.mark.parametrize(
    ("kind", "share", "answer"),
    [
        ("outlier", 0.01, "Yes."),
        ("moved", 0.01, "Yes."),
        ("moved", 0.03, "Yes, with care."),
        ("recurring", 0.3, "Yes."),
        ("outlier", 0.3, "Yes, with care."),
        ("gate_last_period", 0.01, "Yes, with care."),
        ("level_shift", 0.3, "Check first."),
        ("gate_jump", 1.0, "Check first."),
    ],
)
def test_the_verdict_weighs_tonights_alerts(settled, kind, share, answer):
    board = settled.leaderboard.with_columns(skill_over_simple=0.2, beats_simple=1, bias=0.0, coverage=0.8)
    impact = share * settled.series["ahead"].sum()
    alerts, _ = released_alerts(settled, {"kind": kind, "impact": impact})
    assert judge(replace(settled, leaderboard=board, alerts=alerts)).answer == answer
    old = alerts.with_columns(since=date(2025, 6, 1))
    assert judge(replace(settled, leaderboard=board, alerts=old)).answer == answer.replace(
        "Check first.", "Yes, with care."
    )


def test_the_report_data_of_an_earlier_release_gives_its_alerts_ids(first_night, tmp_path):
    shutil.copytree(first_night.folder / "report_data", folder := tmp_path / "report_data")
    (folder / "alert_log.arrow").unlink()
    row = {
        "store": "S01",
        "item": None,
        "date": date(2025, 6, 1),
        "kind": "correction",
        "message": "M.",
        "action": "A.",
    }
    pl.DataFrame([row | {"impact": 3.0}], schema_overrides={"item": pl.String}).write_ipc(folder / "alerts.arrow")
    contents = Contents.load(tmp_path)
    assert contents.alerts.select(*row).to_dicts() == [row] and contents.alerts["id"][0].startswith("correction-")
    assert write_overview(tmp_path / "page.html", contents) == 32


def test_drivers_add_up_to_the_trees_own_forecast(shop, tmp_path):
    alone = ["models=[{name: lightgbm, rows: 2000, trees: 10}]", "quantiles=[]", "hierarchy=[]", f"output={tmp_path}"]
    result = shelfcast.run(shop, overrides=alone)
    series = Contents.load(result.folder).series
    # A young series is forecast partly from its peers.
    first_sales = pl.read_parquet(shop.parent / "sales.parquet").filter(pl.col("sales") > 0).group_by("item").min()
    series = series.filter(
        pl.col("key:item").is_in(first_sales.filter(pl.col("date") < date(2025, 3, 1))["item"].implode())
    )
    explained = series["driver_start"] + sum(named(series, DRIVER).values())
    assert explained.to_list() == pytest.approx(series["ahead"].to_list(), rel=1e-4)
    assert {"price", "<i>promo</i>", "Recent averages"} <= set(named(series, DRIVER))


def test_fallbacks_and_new_items_are_listed(contents):
    row = pl.int_range(pl.len())
    series = contents.series.with_columns(
        method=pl.when(row == 0).then(pl.lit("moving_average")).otherwise(pl.lit("ensemble")),
        failures=pl.when(row == 0).then(pl.lit("ets: diverged")),
        new=row >= 20,
    )
    lists = listings(series)
    assert lists["fallbacks"].rows["why"].to_list() == [
        "No model had a forecast: a moving average is used. ets: diverged"
    ]
    assert (lists["new"].rows.height, lists["new"].rows["ahead"][0]) == (12, series["ahead"][20:].max())


def test_old_weights_thin_out_and_recent_nights_stay():
    days = []
    for night in range(400):
        days = thinned([*days, night])
    assert (len(days), days[0], days[-4:]) == (30, 0, [396, 397, 398, 399])
    assert max(np.diff(days)) < 150


def test_stacked_partitions_make_one_page(contents, tmp_path):
    other = contents.series.with_columns(pl.col("key:store") + "b").drop("driver:price")
    both = replace(
        contents, series=pl.concat([contents.series, other], how="diagonal"), groups=pl.concat([contents.groups] * 2)
    )
    assert write_overview(tmp_path / "both.html", both) == 64
    total = unpacked(tmp_path / "both.html", "groups")[0]
    assert sum(filter(None, total["forecast"])) == pytest.approx(2 * contents.series["ahead"].sum(), rel=1e-4)


def test_30000_series_that_compress_badly_stay_under_15_mb(contents, tmp_path):
    random, count = np.random.default_rng(0), 30_000
    series = contents.series[np.arange(count) % contents.series.height].with_columns(
        pl.Series("key:item", [f"<商品 {number}> " + "名" * 20 for number in range(count)]),
        pl.Series("history", random.uniform(0, 1e7, (count, 150)).astype(np.float32)),
        pl.Series("value", np.arange(count, dtype=float)),
    )
    held = write_overview(tmp_path / "large.html", replace(contents, series=series))
    assert (tmp_path / "large.html").stat().st_size < 15_000_000
    assert 3000 < held < count
    assert f"holds {held:,} of 30,000 series" in (tmp_path / "large.html").read_text(encoding="utf-8")
    assert packing.INDEX_BYTES + packing.DETAILS_BYTES + packing.GROUPS_BYTES < 9_700_000


def test_a_selection_takes_attributes_and_refuses_what_it_cannot_do(first_night, shop, tmp_path):
    config, page = load_config(shop, ["output=first"]), tmp_path / "some.html"
    assert write_selection(page, config, "run", ["department=dairy,store=S01", "item=juice-0004"]) == (5, 5)
    with pytest.raises(InputError, match="Did you mean 'dairy'"):
        write_selection(page, config, "run", ["department=diary"])
    with pytest.raises(InputError, match="`shelfcast backtest` writes it"):
        write_selection(page, config, "backtest", ["store=S01"])
    with pytest.raises(InputError, match=r"ends in \.html"):
        write_selection(shop, config, "run", ["store=S01"])


def test_a_selection_works_out_the_drivers_that_the_run_had_no_time_for(contents, shop, tmp_path, monkeypatch):
    monkeypatch.setattr(drivers, "_LEAST_BUDGET", 3 * 7 * 20)
    monkeypatch.setattr(drivers, "_BUDGET_PER_SERIES", 0)
    shutil.copytree(shop.parent / "first", tmp_path / "out", symlinks=True)
    series = Contents.load(run_in(shop, tmp_path / "out").folder).series
    assert series["explained"].sum() == 3
    left_out = contents.series.filter(~series["explained"], pl.col("ahead") > 0).row(0, named=True)
    selector = f"store={left_out['key:store']},item={left_out['key:item']}"
    write_selection(tmp_path / "one.html", load_config(shop, [f"output={tmp_path / 'out'}"]), "run", [selector])
    (shown,) = unpacked(tmp_path / "one.html", "details")
    for name in ("driver_start", "driver:price", "driver:Recent averages"):
        assert shown[name] == pytest.approx(left_out[name], rel=1e-3)


def test_a_fault_in_the_report_is_named_and_the_forecast_is_published(tmp_path, monkeypatch):
    monkeypatch.delenv("SHELFCAST_DEBUG")
    monkeypatch.setattr(writing, "write_overview", lambda *_: 1 / 0)
    sales = pl.DataFrame({"date": [date(2025, 1, day) for day in range(1, 5)], "sales": [3, 4, 5, 4]})
    result = run_in(write_shop(tmp_path, {"sales": sales}, {}, horizon=2, models=["naive"]), "out")
    assert "The report could not be made: ZeroDivisionError" in result.info["warnings"][-1]
    assert "ZeroDivisionError" in (tmp_path / "out" / "latest" / "report.html").read_text(encoding="utf-8")
    assert (tmp_path / "out" / "latest" / "forecast.parquet").exists()
