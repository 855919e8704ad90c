"""What `init` makes of files laid out as other systems write them."""

from datetime import datetime, time, timedelta

import numpy as np
import polars as pl
import pytest

from shelfcast.data.description import DataOptions
from shelfcast.data.load import load_panel
from shelfcast.data.read import names
from shelfcast.data.survey import survey
from tests.data.samples import KEYS, as_rows, clean, days, from_frame, save

CLEAN = clean(items=("jam", "oats", "tea"))
TOTAL = CLEAN["sales"].sum()
PRICE = pl.col("item").replace_strict({"jam": 2.5, "oats": 1.2, "tea": 4.0})


def read(path, content=None, **given):
    if content is not None:
        save(path, content)
    proposal = survey(DataOptions(sales=str(path), **given))
    return proposal, load_panel(proposal.options, 3)


def till(seed=0, count=400):
    rng = np.random.default_rng(seed)
    stamps = [datetime.combine(days(30)[n * 30 // count], time(9)) + timedelta(minutes=n % 400) for n in range(count)]
    return pl.DataFrame({"when": stamps, "item": rng.choice(["jam", "oats", "tea"], count)})


@pytest.mark.parametrize(
    ("header", "word"),
    [
        ("QUANTITYORDERED", "quantity"),
        ("Verkaufsmenge", "menge"),
        ("Код номенклатуры", "номенклатура"),
        ("商品名", "商品"),
    ],
)
def test_words_that_are_run_together_or_inflected(header, word):
    assert word in names.words(header)


def test_the_count_behind_the_money_is_the_target_whatever_their_names(tmp_path):
    frame = CLEAN.select(*KEYS, "date", aa="sales", zz=pl.col("sales") * PRICE)
    proposal, panel = read(tmp_path / "s.csv", frame)
    assert (proposal.options.target, panel.sales.sum()) == ("aa", TOTAL)
    assert "the count behind zz" in proposal.reasons["target"]


@pytest.mark.parametrize("header", ["Quantity (- Refund)", "Sales excl. tax", "Bottles Sold", "item_cnt_day", "orders"])
def test_the_target_among_other_figures(tmp_path, header):
    others = {"app_sessions": pl.col("sales").reverse() + 300, "unit_price": PRICE}
    frame = CLEAN.with_columns(**others).rename({"sales": header})
    assert read(tmp_path / "s.csv", frame)[0].options.target == header


def test_a_numbered_column_that_tells_the_rows_apart_is_a_key_but_not_one_that_does_so_by_chance(tmp_path):
    frame = CLEAN.select("item", "date", "sales", xy=pl.col("store").replace({"0870": "1", "NA": "2"}))
    assert read(tmp_path / "a.csv", frame)[0].options.keys == ["item", "xy"]
    rng = np.random.default_rng(0)
    lines = till().with_columns(pl.col("when").dt.date(), qty=pl.Series(rng.integers(1, 5, 400)))
    lines = lines.with_columns(pl.Series(name, rng.choice(list("abcdefgh"), 400)) for name in ("aa", "bb", "cc", "dd"))
    proposal, panel = read(tmp_path / "b.csv", lines)
    assert (proposal.options.keys, panel.n_series) == (["item"], 3)
    assert ["aa", "item"] in proposal.doubts[-1].others


def test_an_item_column_with_no_header(tmp_path):
    rows = as_rows(CLEAN.filter(store="NA").drop("store"))
    rows[0][0] = ""
    assert read(tmp_path / "s.csv", rows)[1].ids == ["jam", "oats", "tea"]


@pytest.mark.parametrize("other", [{"member_no": pl.int_range(pl.len()) % 37 + 1000}, {"money": PRICE}])
def test_lines_are_counted_and_no_code_or_price_becomes_the_target(tmp_path, other):
    proposal, panel = read(tmp_path / "s.csv", till().with_columns(**other).rename({"item": "what"}))
    assert (proposal.options.count_rows, panel.n_series, panel.sales.sum()) == (True, 3, 400)


def test_the_earliest_complete_date_is_the_sales_and_the_other_is_a_doubt(tmp_path):
    late, gaps = pl.col("when") + pl.duration(days=2), pl.when(pl.int_range(pl.len()) % 3 == 0)
    frame = till().select("item", aa=late, bb="when", cc=gaps.then(pl.col("when") - pl.duration(days=1)), qty=1)
    proposal, _ = read(tmp_path / "s.csv", frame)
    assert (proposal.options.date, [doubt.others for doubt in proposal.doubts]) == ("bb", [["aa"]])


def test_an_order_whose_date_is_only_on_its_first_line(tmp_path):
    first = till().with_columns(nr=pl.int_range(pl.len()), qty=1)
    second = first.filter(pl.col("nr") % 9 == 0).with_columns(when=None, item=pl.lit("salt"))
    proposal, panel = read(tmp_path / "s.csv", pl.concat([first, second]).sort("nr", maintain_order=True))
    assert (proposal.options.undated_rows, panel.n_series, panel.sales.sum()) == ("fill_down", 4, 445)


def test_every_other_answer_to_a_doubt_makes_a_config_that_works(tmp_path):
    number = pl.int_range(pl.len())
    frame = till().with_columns(
        qty=2,
        type=pl.when(number % 10 == 5).then(pl.lit("Refund")).otherwise(pl.lit("Order")),
        status=pl.when(number % 40 == 0).then(pl.lit("Cancelled")).otherwise(pl.lit("Done")),
        region=pl.Series(["north", "south"] * 200),
    )
    proposal, panel = read(tmp_path / "s.csv", frame)
    assert (proposal.options.return_rows, proposal.options.skip_rows) == (
        {"type": ["Refund"]},
        {"status": ["Cancelled"]},
    )
    assert [doubt.setting for doubt in proposal.doubts] == ["return_rows", "skip_rows", "keys"]
    for doubt in proposal.doubts:
        changed, other = read(tmp_path / "s.csv", **{doubt.setting: doubt.others[0]})
        assert getattr(changed.options, doubt.setting) == doubt.others[0]
        assert other.fingerprint() != panel.fingerprint()
        assert "refunds_added" not in [notice.code for notice in other.notices]


def test_a_column_per_item_or_per_month(tmp_path):
    table = CLEAN.filter(store="NA").pivot("item", index="date", values="sales").with_columns(Hour=248)
    proposal, panel = read(tmp_path / "a.csv", table.with_columns(Total=pl.sum_horizontal("jam", "oats", "tea")))
    assert (panel.ids, proposal.left_out["Total"]) == (["jam", "oats", "tea"], "it is their sum")
    months = [f"{day:%b}" for day in days(12, step=31)]
    _, panel = read(tmp_path / "b.csv", [["Year", *months], [2022, *range(1, 13)], [2023, *range(13, 25)]])
    assert panel.sales.tolist() == [list(range(1, 25))]


@pytest.mark.parametrize("labels", [("Price", "Pieces sold"), ("aa", "bb")])
def test_measures_in_rows_under_a_merged_item(tmp_path, labels):
    rows = [["Product", "", *days(40)]]
    for price, (item, *units) in enumerate(CLEAN.filter(store="NA").pivot("date", index="item", values="sales").rows()):
        rows += [[item, labels[0], *((price + 2.5) * value for value in units)], ["", labels[1], *units]]
    proposal, panel = read(tmp_path / "s.xlsx", rows)
    assert (panel.ids, panel.sales.tolist()) == (["jam", "oats", "tea"], from_frame(CLEAN).sales[3:].tolist())
    assert f"the rows of {labels[0]}" in proposal.left_out


@pytest.mark.parametrize("is_compact", [True, False])
def test_a_pivot_table_with_a_row_that_heads_each_store(tmp_path, is_compact):
    rows = [["Row Labels", *days(40)] if is_compact else [*KEYS, *days(40)]]
    for store in ("0870", "NA"):
        items = CLEAN.filter(store=store).pivot("date", index="item", values="sales").rows()
        subtotal = np.sum([row[1:] for row in items], axis=0)
        rows += [[store, *subtotal], *items] if is_compact else [[store, "", *subtotal], *(["", *row] for row in items)]
    _, panel = read(tmp_path / "s.csv", rows)
    assert (panel.keys.rows(), panel.sales.sum()) == (from_frame(CLEAN).keys.rows(), TOTAL)


def test_the_one_sheet_with_dates_and_figures(tmp_path):
    returns = [["Returned", "Order ID"], *(["Yes", f"CA-2024-{n}"] for n in range(10001, 10009))]
    assert read(tmp_path / "s.xlsx", {"Returns": returns, "Orders": CLEAN})[0].options.sheet == ["Orders"]


def test_each_file_of_a_folder_gets_its_role(tmp_path):
    for year, part in enumerate((CLEAN[:120], CLEAN[120:]), 2023):
        save(tmp_path / f"sales_{year}.csv", part)
    save(tmp_path / "stores.csv", [["store", "size"], ["0870", 120], ["NA", 80]])
    features = clean(43, items=("x",)).select("store", "date", promo=pl.col("sales") % 2, rain="sales")
    save(tmp_path / "features.csv", features)
    save(tmp_path / "submission.csv", [["id", "sales"], [1, 0], [2, 0]])
    proposal, panel = read(tmp_path)
    assert (proposal.options.sales, panel.sales.sum()) == (str(tmp_path / "sales_202*.csv"), TOTAL)
    assert (list(panel.known), list(panel.past), panel.attributes.columns) == (["promo"], ["rain"], ["size"])
    assert list(proposal.left_out) == ["submission.csv"]


def test_a_key_that_may_name_staff_is_offered_to_be_summed_over(tmp_path):
    staff = pl.DataFrame({"store": ["N", "N", "S", "S"], "zz": ["Aa Bb", "Cc Dd", "Ee Ff", "Gg Hh"]})
    frame = staff.with_columns(units=pl.Series([1, 2, 3, 5])).join(pl.DataFrame({"date": days(10)}), how="cross")
    proposal, panel = read(tmp_path / "s.csv", frame)
    assert panel.n_series == 4 and [["store"]] in [doubt.others for doubt in proposal.doubts]
    assert read(tmp_path / "s.csv", keys=["store"])[1].sales.tolist() == [[3] * 10, [8] * 10]


def test_a_column_of_row_totals_is_no_key(tmp_path):
    items = np.random.default_rng(0).integers(10, 90, (4, 12))
    rows = [items[:2].sum(axis=0), *items[:2], items[2:].sum(axis=0), *items[2:]]
    lines = [["label", *days(12), "zz"]]
    lines += [[name, *row, row.sum()] for name, row in zip(["N", "jam", "tea", "S", "jam", "tea"], rows, strict=True)]
    proposal, panel = read(tmp_path / "s.csv", "\n".join(",".join(map(str, line)) for line in lines))
    assert (proposal.options.keys, panel.sales.sum()) == (["heading", "label"], items.sum())


@pytest.mark.parametrize(("header", "row"), [("zz,,yy", "{day},{item},{n}"), ("day,sold,", "{day},{n},{item}")])
def test_an_item_column_with_no_header_in_any_place(tmp_path, header, row):
    rows = [row.format(day=day, item=item, n=n) for day in days(12) for item, n in (("jam", 2), ("tea", 3))]
    assert read(tmp_path / "s.csv", "\n".join([header, *rows]))[1].sales.tolist() == [[2] * 12, [3] * 12]


def test_items_under_each_store_keep_its_name(tmp_path):
    rows = [f"{day},{n + 5},{n % 3},{n % 5},7" for n, day in enumerate(days(12))]
    panel = read(tmp_path / "s.csv", "\n".join([",North,,South,", "date,jam,tea,jam,tea", *rows]))[1]
    assert panel.keys["item"].to_list() == ["North / jam", "North / tea", "South / jam", "South / tea"]


def test_a_year_and_a_month_are_known_by_their_values(tmp_path):
    frame = pl.DataFrame({"aa": [2022] * 3 + [2023] * 9, "bb": [10, 11, 12, *range(1, 10)], "units": range(20, 32)})
    calendar = read(tmp_path / "s.csv", frame)[1].calendar
    assert (calendar.frequency, str(calendar.start)) == ("monthly", "2022-10-01")
