"""Misreadings that nobody would notice, each beside the file in which acting would be the mistake."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from shelfcast.data.description import DataOptions
from shelfcast.data.load import load_panel
from shelfcast.runtime.errors import InputError
from tests.data.samples import days, save
from tests.data.survey.test_survey import CLEAN, TOTAL, read, till

NUMBER = pl.int_range(pl.len())
MONTHS = [f"{day:%b %Y}" for day in days(8, step=31)]


def codes(panel):
    return {notice.code: notice.message for notice in panel.notices}


@pytest.mark.parametrize("header", ["Time", "Loaded"])
def test_a_restated_row_is_refused_whatever_a_column_is_called(tmp_path, header):
    first = CLEAN.with_columns(pl.lit("06:00").alias(header))
    restated = pl.concat([first, first.tail(1).with_columns(pl.col("sales") + 1, pl.lit("07:00").alias(header))])
    options = read(tmp_path / "s.csv", first)[0].options
    save(tmp_path / "s.csv", restated)
    for attempt in (lambda: load_panel(options, 3), lambda: read(tmp_path / "s.csv")):
        with pytest.raises(InputError, match="a duplicate of"):
            attempt()
    assert read(tmp_path / "s.csv", duplicates="last")[1].sales.sum() == TOTAL + 1
    assert read(tmp_path / "s.csv", duplicates="first")[1].sales.sum() == TOTAL


def test_a_second_line_on_some_days_all_through_the_file_is_summed(tmp_path):
    lines = CLEAN.gather_every(9).with_columns(pl.col("sales") + 1)
    assert read(tmp_path / "s.csv", pl.concat([CLEAN, lines]))[1].sales.sum() == TOTAL + lines["sales"].sum()


def test_a_night_goes_by_the_config_and_not_by_headers(tmp_path):
    lines = pl.DataFrame({"date": days(9) * 2, "sales": 1, "zz": range(18), "yy": 2.0, "revenue": 3.0})
    options = DataOptions(sales=str(save(tmp_path / "s.csv", lines)), past=["yy", "revenue"], duplicates="sum")
    panel = load_panel(options.model_copy(update={"line_id": ["zz"], "summed": ["yy"]}), 3)
    assert (panel.sales[0, 0], panel.past["yy"][0, 0], panel.past["revenue"][0, 0]) == (2, 4, 3)
    with pytest.raises(InputError, match="no column 'receipt'"):
        load_panel(options.model_copy(update={"line_id": ["receipt"]}), 3)


@pytest.mark.parametrize("label", ["Draft", "Quotation sent", "Devis"])
@pytest.mark.parametrize("is_on_first_line", [False, True])
def test_drafts_and_quotations_are_no_sales(tmp_path, label, is_on_first_line):
    orders = pl.DataFrame({"order": range(60), "date": days(30) * 2})
    orders = orders.with_columns(state=pl.when(NUMBER % 6 == 1).then(pl.lit(label)).otherwise(pl.lit("Done")))
    lines = orders.join(pl.DataFrame({"item": ["jam", "tea"], "qty": 1}), how="cross", maintain_order="left_right")
    if is_on_first_line:
        lines = lines.with_columns(pl.when(pl.col("item") == "jam").then(pl.col("date", "state")))
    assert read(tmp_path / "s.csv", lines)[1].sales.sum() == 100


def test_draft_beer_is_sold(tmp_path):
    lines = till().with_columns(qty=1, type=pl.col("item").replace_strict({"jam": "Draft"}, default="Bottle"))
    assert read(tmp_path / "s.csv", lines)[1].sales.sum() == 400


@pytest.mark.parametrize(("mark", "periods"), [(" (p)", 8), ("*", 8), (" [Prov.]", 8), (" (plan)", 7)])
def test_a_provisional_period_is_sales_and_a_planned_one_is_not(tmp_path, mark, periods):
    rows = [["item", *MONTHS[:-1], MONTHS[-1] + mark], ["jam", *range(1, 9)], ["tea", *range(11, 19)]]
    assert read(tmp_path / "s.csv", rows)[1].sales[0].tolist() == list(range(1, periods + 1))


def test_months_without_a_year_count_on_past_december(tmp_path):
    rows = [["item", "Oct", "Nov", "Dec", "Jan", "Feb", "Mar"], ["jam", *range(6)], ["tea", *range(1, 7)]]
    with pytest.raises(InputError, match=r"data\.first_date"):
        read(tmp_path / "s.csv", rows)
    panel = read(tmp_path / "s.csv", first_date=date(2023, 10, 1))[1]
    assert (panel.calendar.date(5), panel.sales[1].tolist()) == (date(2024, 3, 1), [1, 2, 3, 4, 5, 6])


def test_a_label_that_sets_the_price_is_the_item_though_most_sell_once(tmp_path):
    item = np.random.default_rng(0).integers(0, 150, 120)
    lines = pl.DataFrame({"receipt": range(120), "date": days(20) * 6, "qty": [1, 2, 3] * 40, "price": item + 0.5})
    lines = lines.with_columns(zz=pl.Series([f"Thing {n}" for n in item]))
    assert read(tmp_path / "a.csv", lines)[1].n_series == len(set(item))
    assert read(tmp_path / "b.csv", lines.with_columns(pl.col("price").shuffle(seed=0)))[1].n_series == 1


@pytest.mark.parametrize("seed", range(3))
def test_order_lines_with_optional_labels_have_no_subtotals(tmp_path, seed):
    random = np.random.default_rng(seed)
    lines = pl.DataFrame({"date": days(150) * 9, "qty": random.integers(1, 3, 1350)}).sort("date")
    for name, size, share in (("sku", 30, 1), ("aa", 25, 0.9), ("bb", 20, 0.3)):
        labels = [f"{name}-{n}" if random.random() < share else None for n in random.integers(0, size, 1350)]
        lines = lines.with_columns(pl.Series(name, labels))
    proposal, panel = read(tmp_path / "s.csv", lines)
    assert "subtotals" not in proposal.reasons and np.nansum(panel.sales) == lines["qty"].sum()


@pytest.mark.parametrize("periods", [8, 30])
def test_rows_that_exceed_the_files_own_total_are_warned_of(tmp_path, periods):
    north, south, town = np.random.default_rng(0).integers(50, 99, (3, periods))
    areas = {"North": north * 3, "South": south * 3, "Leeds": town, "Total market": (north + south) * 3}
    frame = pl.DataFrame({"date": days(periods), **areas}).unpivot(index="date", variable_name="area", value_name="qty")
    assert f"is {areas['Total market'].sum():,}, but" in codes(read(tmp_path / "a.csv", frame)[1])["total_differs"]
    toothpaste = frame.with_columns(pl.col("area").replace({"Leeds": "Total Care", "Total market": "East"}))
    assert "total_differs" not in codes(read(tmp_path / "b.csv", toothpaste)[1])


@pytest.mark.parametrize("count", [4, 24])
def test_a_flag_beside_each_items_column_is_no_series(tmp_path, count):
    random, items = np.random.default_rng(0), [f"A{n}" for n in range(count)]
    columns = {"date": days(60)}
    for item in items:
        columns |= {item: random.poisson(9, 60), f"{item}_promo": random.integers(0, 2, 60)}
    proposal, panel = read(tmp_path / "s.csv", pl.DataFrame(columns))
    assert set(panel.ids) == set(items) and "A0_promo" in proposal.left_out


def test_a_column_per_item_beside_the_hour_and_the_month(tmp_path):
    hours = pl.DataFrame({"date": days(20)}).join(pl.DataFrame({"Hour": range(8, 18)}), how="cross")
    sales = dict(zip(["M01AB", "N02BE", "R03"], np.random.default_rng(0).poisson(3, (3, 200)), strict=True))
    panel = read(tmp_path / "s.csv", hours.with_columns(Month=pl.col("date").dt.month(), **sales))[1]
    assert panel.sales.sum(axis=1).tolist() == [values.sum() for values in sales.values()]


@pytest.mark.parametrize("weekdays", [(0, 1, 2, 3, 4), (4, 5, 6, 7)])
@pytest.mark.parametrize("items", [1, 4])
def test_one_row_a_week_on_varying_days_is_weekly(tmp_path, weekdays, items):
    random, monday = np.random.default_rng(0), date(2024, 1, 1)
    rows = [
        (f"i{item}", monday + timedelta(7 * week + int(random.choice(weekdays))), week + 1)
        for item in range(items)
        for week in range(30)
    ]
    panel = read(tmp_path / "s.csv", pl.DataFrame(rows, ["item", "date", "sales"], orient="row"))[1]
    assert panel.calendar.frequency == "weekly" and panel.sales.tolist() == [list(range(1, 31))] * items


def test_sales_on_random_days_a_week_apart_are_daily(tmp_path):
    offsets = np.random.default_rng(1).choice(900, 95, replace=False)
    frame = pl.DataFrame({"date": [date(2021, 1, 1) + timedelta(int(n)) for n in offsets], "sales": 3})
    assert read(tmp_path / "s.csv", frame)[1].calendar.frequency == "daily"


def test_a_bar_in_every_name_does_not_make_it_the_delimiter(tmp_path):
    for mark in "|;":
        frame = CLEAN.with_columns(item=pl.format("{} {} big {} red", "item", pl.lit(mark), pl.lit(mark)))
        assert read(tmp_path / "s.csv", frame)[1].sales.sum() == TOTAL
