import shlex
from datetime import date, datetime, time

import numpy as np
import polars as pl
import pytest
import yaml
from typer.testing import CliRunner

from shelfcast.cli import app
from shelfcast.config import load_config
from shelfcast.data.load import load_panel
from shelfcast.runtime.errors import InputError
from tests.data.samples import KEYS, as_rows, assert_same, clean, days, from_frame, save

CLEAN = clean()
NUMBER = pl.int_range(pl.len())


@pytest.fixture
def init(tmp_path, monkeypatch):
    """Saves a file, runs `init` on it, and returns the `data` section that was written."""
    monkeypatch.chdir(tmp_path)

    def run(name, content=None, *arguments, answers=None):
        if content is not None:
            save(tmp_path / name, content)
        run.output = CliRunner().invoke(app, ["init", name, *arguments], answers, catch_exceptions=False).output
        return yaml.safe_load((tmp_path / "config.yaml").read_text())["data"]

    return run


def panel(path="config.yaml"):
    return load_panel(load_config(path).data, 3)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
def test_each_column_gets_its_role_and_no_outcome_is_known(init, suffix):
    frame = CLEAN.rename({"store": "Store No", "item": "SKU", "date": "Day", "sales": "Units Sold"}).with_columns(
        row_id=NUMBER,
        item_name=pl.col("SKU") + " in a box",
        category=pl.col("SKU").str.len_chars().cast(pl.String) + "c",
        weekday=pl.col("Day").dt.strftime("%a"),
        price=2 + NUMBER % 3 / 4,
        promo=pl.when(NUMBER % 5 == 0).then(pl.lit("yes")).otherwise(pl.lit("no")),
        revenue=pl.col("Units Sold") * 2.5,
        customers=NUMBER % 7,
        promo_sales=NUMBER % 4,
        avg_price=2 + NUMBER % 5 / 4,
        x7=NUMBER % 11,
        in_stock=NUMBER % 9 > 0,
    )
    assert init(f"s{suffix}", frame) == {
        "sales": f"s{suffix}",
        "keys": ["Store No", "SKU"],
        "date": "Day",
        "target": "Units Sold",
        "frequency": "daily",
        "past": ["price", "promo", "revenue", "customers", "promo_sales", "avg_price", "x7"],
        "static": ["category"],
        "in_stock": "in_stock",
        "missing": "zero",
        "duplicates": "error",
        "price": "price",
        "summed": ["revenue", "customers"],
    }
    assert "Units Sold (its name says units sold" in init.output
    assert "item_name (it is another name for SKU)" in init.output


def test_names_that_say_nothing(init):
    frame = clean(stores=("1", "2", "3"), items=("p", "q")).rename(
        {"store": "a", "item": "b", "date": "c", "sales": "d"}
    )
    data = init("s.csv", frame.with_columns((pl.col("c").cast(pl.Int32) + 25569).alias("c")))
    assert (data["keys"], data["date"], data["target"]) == (["a", "b"], "c", "d")


def test_a_plan_in_the_file_is_evidence_but_an_outcome_stays_past(init):
    frame = pl.DataFrame({"date": days(9), "sales": [1, 2, 3] * 2 + [None] * 3, "z": range(9), "revenue": range(9)})
    data = init("s.csv", frame)
    assert (data["keys"], data["known"], data["past"]) == ([], ["z"], ["revenue"])


def test_with_a_plan_a_promotion_is_known_but_not_a_price_that_exists_only_when_something_sold(init, tmp_path):
    frame = pl.DataFrame({"date": days(9), "sales": [0, 2, 3] * 3, "price": [None, 2.5, 3] * 3, "promo": [0, 0, 1] * 3})
    save(tmp_path / "plan.csv", "date,promo,price\n2024-01-10,1,2\n")
    data = init("s.csv", frame, "--set", "data.future=plan.csv")
    assert (data["known"], data["past"], data["future"]) == (["promo"], ["price"], "plan.csv")
    assert "ignored, as they are in data.past: price" in init.output


def test_receipts(init):
    lines = [
        (f"{n}-{half}", datetime.combine(day, time(9 + n % 7, half)), store, item, sales / 2, 1.5 + half, f"c{n % 9}")
        for n, (store, item, day, sales) in enumerate(CLEAN.rows())
        for half in (0, 1)
    ]
    data = init(
        "s.csv", [["InvoiceNo", "InvoiceDate", "Shop", "StockCode", "Quantity", "UnitPrice", "CustomerID"], *lines]
    )
    assert (data["keys"], data["target"], data["past"]) == (["Shop", "StockCode"], "Quantity", ["UnitPrice"])
    assert "known" not in data
    np.testing.assert_array_equal(panel().sales, from_frame(CLEAN).sales)


def test_a_pivot_table_on_the_second_sheet(init):
    table = CLEAN.pivot("date", index=KEYS, values="sales").with_columns(Total=pl.sum_horizontal(pl.exclude(KEYS)))
    header, *body = as_rows(table)
    body[1][0] = body[3][0] = None
    data = init("s.xlsx", {"About": [["Made by", "the till"], ["For", "us"]], "Data": [["Units"], header, *body]})
    assert (data["sheet"], data["blank_keys"]) == (["Data"], "fill_down")
    assert_same(panel(), from_frame(CLEAN))


@pytest.mark.parametrize("by", ["store", "date"])
def test_a_key_or_date_that_is_only_in_the_files_names(init, tmp_path, by):
    for (value,), part in clean(14).group_by(by):
        save(tmp_path / "in" / f"sales_{value}.csv", part.drop(by))
    assert init("in/*.csv")["from_filename"] == by
    assert_same(panel(), from_frame(clean(14)))


def test_a_file_exported_twice_is_noticed(init):
    assert init("s.csv", pl.concat([CLEAN, CLEAN]))["keys"] == KEYS
    assert "160 rows are duplicates" in init.output
    assert_same(panel(), from_frame(CLEAN))


def test_awkward_names_survive_the_config(init):
    names = {"store": "no", "item": "a: [b], #c", "date": "*when*", "sales": 'Sales, "net"'}
    data = init("my #1 [x].csv", CLEAN.rename(names))
    assert [*data["keys"], data["date"], data["target"]] == list(names.values())
    np.testing.assert_array_equal(panel().sales, from_frame(CLEAN).sales)


def test_a_doubt_is_named_with_an_argument_that_settles_it(init):
    frame = CLEAN.rename({"sales": "Cases"}).with_columns(pl.col("Cases").reverse().alias("Pieces (net)"))
    assert init("s.csv", frame)["target"] == "Cases"
    figures, advice = next(line for line in init.output.splitlines() if "--set" in line).split(": ", 1)
    assert figures.endswith(f"{panel().n_series} series, 40 days, total {CLEAN['sales'].sum():,.0f}")
    assert init("s.csv", None, "--force", *shlex.split(advice))["target"] == "Pieces (net)"


def test_on_a_terminal_it_shows_the_first_rows_and_asks(init, monkeypatch):
    monkeypatch.setattr("shelfcast.commands.init._can_ask", lambda: True)
    frame = pl.DataFrame({"Week": range(1, 13), "Cases": range(5, 17), "Pieces": [7, 3, 9] * 4})
    data = init("s.csv", frame, answers="soon\n2024-01-01\n7\n2\n")
    assert (data["first_date"], data["target"]) == (date(2024, 1, 1), "Pieces")
    assert "2024-01-08  6" in init.output and "2024-01-08  3" in init.output


def test_a_date_in_parts_is_written_as_a_list(init):
    frame = pl.DataFrame({"Year": 2024, "Month": range(1, 13), "Units": range(5, 17)})
    assert init("s.csv", frame)["date"] == ["Year", "Month"]
    assert init("s.csv", None, "--force", "--set", "data.date=[Year, Month]")["date"] == ["Year", "Month"]
    assert panel().sales.tolist() == [list(range(5, 17))]


def test_set_out_and_force(init, tmp_path):
    init("s.csv", CLEAN)
    with pytest.raises(InputError, match="--force"):
        init("s.csv", None, "--set", "horizon=2")
    assert init("s.csv", None, "--force", "--set", "data.keys=[item]", "--set", "data.frequency=weekly")["keys"] == [
        "item"
    ]
    assert panel().sales.shape == (2, 5)
    init("s.csv", None, "--out", "jobs/daily.yaml")
    assert "sales: ../s.csv" in (tmp_path / "jobs/daily.yaml").read_text()
    assert_same(panel("jobs/daily.yaml"), from_frame(CLEAN))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("", "s.csv: is empty"),
        ("date,sales\n", "s.csv: is empty from row 2"),
        (as_rows(CLEAN)[1:], "row 1: holds data where the header should be"),
        (CLEAN.drop("date"), "no column holds dates"),
        (CLEAN.drop("sales"), "no column holds sales figures"),
        ([*as_rows(CLEAN), ["1", "tea", "2024-01-01", "ten"]], "row 162: 'ten'"),
        ([*as_rows(CLEAN), ["1", "tea", "2204-01-01", "1"]], "row 162: 2204-01-01"),
    ],
    ids=range(7),
)
def test_bad_files_get_no_config(init, tmp_path, content, expected):
    with pytest.raises(InputError, match=expected):
        init("s.csv", content)
    assert not (tmp_path / "config.yaml").exists()
