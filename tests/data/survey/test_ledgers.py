"""Sales among other movements of stock, refunds, and order lines apart from their orders."""

import polars as pl
import pytest

from shelfcast.data.description import DataOptions
from shelfcast.data.load import load_panel
from shelfcast.data.read import refunds
from shelfcast.runtime.errors import InputError
from tests.data.samples import days, save
from tests.data.survey.test_survey import read

# Each day, each of two items sells 2 and then 3 units, and 20 come in on every fourth day.
MOVES = pl.DataFrame(
    [
        (day, item, quantity, quantity < 20)
        for n, day in enumerate(days(20))
        for item in ("jam", "tea")
        for quantity in ((2, 3) if n % 4 else (2, 20, 3))
    ],
    schema=["date", "item", "qty", "out"],
    orient="row",
)
SOLD, RECEIVED = 200, 200
SIGNED = pl.when("out").then(-pl.col("qty")).otherwise("qty")


def kind(out, other):
    return pl.when("out").then(pl.lit(out)).otherwise(pl.lit(other))


@pytest.mark.parametrize(
    "columns",
    [
        {"zz": kind("Sale", "Transfer in")},
        {"zz": kind("Sales Receipt", "Purchase"), "qty": SIGNED},
        {"zz": kind("K1", "K2"), "qty": SIGNED},
        {"qty": SIGNED},
    ],
)
@pytest.mark.parametrize("newest_first", [False, True])
def test_only_what_leaves_the_stock_is_sales(tmp_path, columns, newest_first):
    ledger = MOVES.with_columns(**columns).drop("out")
    proposal, panel = read(tmp_path / "s.csv", ledger.reverse() if newest_first else ledger)
    assert panel.sales.tolist() == [[5] * 20] * 2
    assert "only_rows" in [doubt.setting for doubt in proposal.doubts]


@pytest.mark.parametrize("header", ["doc_type", "zz"])
def test_unknown_codes_are_a_doubt_whose_setting_works(tmp_path, header):
    proposal, panel = read(tmp_path / "s.csv", MOVES.with_columns(kind("K1", "K2").alias(header)).drop("out"))
    doubt = next(doubt for doubt in proposal.doubts if doubt.setting == "only_rows")
    assert panel.sales.sum() == SOLD + RECEIVED
    assert read(tmp_path / "s.csv", only_rows=doubt.others[0])[1].sales.sum() == SOLD


def test_the_column_of_what_goes_out_is_the_target(tmp_path):
    frame = pl.DataFrame({"date": days(20), "Qty In": [50, 0] * 10, "Qty Out": range(20)})
    assert read(tmp_path / "s.csv", frame)[1].sales.tolist() == [list(range(20))]


def test_ways_to_pay_are_no_movements(tmp_path):
    frame = MOVES.with_columns(terms=kind("Invoice", "Transfer")).drop("out")
    assert read(tmp_path / "s.csv", frame)[1].sales.sum() == SOLD + RECEIVED


@pytest.mark.parametrize("column", ["is_return", "zz"])
def test_a_refund_is_known_by_a_flag_or_by_a_negative_amount_under_any_header(tmp_path, column):
    lines = pl.DataFrame({"date": days(20), "item": "jam"}).join(pl.DataFrame({"qty": [1, 6, 2]}), how="cross")
    is_refund = pl.col("qty") == 2
    mark = is_refund if column == "is_return" else pl.col("qty") * pl.when(is_refund).then(-2.5).otherwise(2.5)
    assert read(tmp_path / "s.csv", lines.with_columns(mark.alias(column)))[1].sales.tolist() == [[5] * 20]


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize(("column", "usual", "last"), [("kind", "Sale", "Refund"), ("amount", 2.5, -2.5)])
def test_a_refund_in_the_last_file_is_warned_of(tmp_path, monkeypatch, suffix, column, usual, last):
    monkeypatch.setattr(refunds, "_HEAD_ROWS", 20)
    frame = pl.DataFrame({"date": days(60), "sales": 1, column: [usual] * 59 + [last]})
    for name, part in (("a", frame.head(30)), ("b", frame.tail(30))):
        getattr(part, f"write_{suffix}")(tmp_path / f"{name}.{suffix}")
    notices = load_panel(DataOptions(sales=str(tmp_path)), 3).notices
    assert [notice.count for notice in notices if notice.code == "refunds_added"] == [1]


@pytest.fixture
def orders(tmp_path):
    numbers = pl.DataFrame({"order_id": range(40)})
    save(tmp_path / "lines.csv", numbers.join(pl.DataFrame({"sku": ["jam", "tea"], "quantity": [2, 3]}), how="cross"))
    return numbers.with_columns(date=pl.Series(days(20) * 2))


def test_order_lines_take_the_date_of_their_order_and_not_their_own_of_shipping(tmp_path, orders):
    save(tmp_path / "orders.csv", orders)
    save(tmp_path / "lines.csv", pl.read_csv(tmp_path / "lines.csv").with_columns(ship_date=pl.Series(days(80))))
    proposal, panel = read(tmp_path)
    assert (proposal.options.keys, panel.sales.tolist()) == (["sku"], [[4] * 20, [6] * 20])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda orders: pl.concat([orders, orders.head(1)]), "orders.csv, row 42: this 'order_id' is in an earlier"),
        (lambda orders: orders.slice(1), "lines.csv, row 2: 'date' is empty"),
        (lambda orders: orders.rename({"order_id": "ref"}), "shares no order number"),
    ],
)
def test_orders_that_do_not_join_are_named(tmp_path, orders, change, message):
    save(tmp_path / "orders.csv", change(orders))
    files = {"sales": str(tmp_path / "lines.csv"), "order_headers": str(tmp_path / "orders.csv")}
    with pytest.raises(InputError, match=message):
        load_panel(DataOptions(**files, keys=["sku"], target="quantity"), 3)
