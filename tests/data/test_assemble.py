from datetime import date

import numpy as np
import polars as pl
import pytest

from shelfcast.data.assemble import NEVER
from shelfcast.data.filling import carry_forward
from shelfcast.demand.closures import Closures
from shelfcast.runtime.errors import InputError
from tests.data.samples import assert_same, clean, counts, days, from_frame, load, save

NAN = np.nan


def table(**items):
    """A row per item and day, from lists in which "-" is an absent row."""
    rows = [(item, day, value) for item, values in items.items() for day, value in zip(days(9), values, strict=False)]
    schema = {"item": pl.String, "date": pl.Date, "sales": pl.Float64}
    return pl.DataFrame([row for row in rows if row[2] != "-"], schema=schema, orient="row")


@pytest.mark.parametrize(
    ("history", "frequency", "ahead"),
    [
        ("2024-02-26 2024-02-27 2024-02-28", "daily", "2024-02-29 2024-03-01"),
        ("2023-11-01 2023-12-01 2024-01-01", "monthly", "2024-02-01 2024-03-01"),
        ("2023-11-30 2023-12-31 2024-01-31", "monthly", "2024-02-29 2024-03-31"),
        ("2023-02-28 2023-03-31 2023-04-30", "monthly", "2023-05-31 2023-06-30"),
        ("2023-02-28 2023-03-28 2023-04-28", "monthly", "2023-05-28 2023-06-28"),
        ("2023-11-15 2023-12-15 2024-01-15", "monthly", "2024-02-15 2024-03-15"),
        ("2023-02-01 2023-03-01", "monthly", "2023-04-01 2023-05-01"),
        ("2023-09-29 2023-10-31 2023-11-30 2023-12-29", "monthly", "2024-01-31 2024-02-29"),
        ("2023-01-02 2023-02-01 2023-03-01 2023-04-03", "monthly", "2023-05-01 2023-06-01"),
        ("2023-04-01 2023-07-01 2023-10-01", "quarterly", "2024-01-01 2024-04-01"),
        ("2023-06-30 2023-09-30 2023-12-31", "quarterly", "2024-03-31 2024-06-30"),
        ("2023-02-01 2023-05-01 2023-08-01", "quarterly", "2023-11-01 2024-02-01"),
    ],
)
def test_future_dates_follow_the_inputs_convention(history, frequency, ahead):
    panel = from_frame(pl.DataFrame({"date": history.split(), "sales": 1}))
    assert (panel.calendar.frequency, panel.n_periods) == (frequency, len(history.split()))
    assert panel.calendar.dates(panel.n_periods + np.arange(2)).astype(str).tolist() == ahead.split()


@pytest.mark.parametrize("weekday", range(7))
def test_weeks_on_any_weekday_with_a_gap(weekday):
    dates = days(6, date(2024, 1, 1 + weekday), step=7)
    panel = from_frame(pl.DataFrame({"date": dates[:2] + dates[3:5], "sales": 1}))
    assert (panel.sales.tolist(), panel.calendar.date(5)) == ([[1, 1, 0, 1, 1]], dates[5])
    assert panel.calendar.label == ("end" if weekday >= 4 else "start")
    inside = np.datetime64(dates[1]) + np.arange(7) * (-1 if weekday >= 4 else 1)
    assert panel.calendar.periods(inside).tolist() == [1] * 7


@pytest.mark.parametrize(("missing", "gap"), [("zero", 0), ("unknown", NAN)])
def test_launch_and_the_missing_policy(missing, gap):
    panel = from_frame(table(a=[1, "-", None, 4, 5], b=["-", "-", 0, 2, "-"]), missing=missing)
    np.testing.assert_array_equal(panel.sales, [[1, gap, NAN, 4, 5], [NAN, NAN, 0, 2, gap]])
    assert (panel.launch.tolist(), panel.last_row.tolist()) == ([0, 2], [4, 3])
    assert counts(panel) == {"absent_rows": 2, "empty_target": 1}


@pytest.mark.parametrize(("returns", "value"), [("zero", 0), ("unknown", NAN)])
def test_returns(returns, value):
    panel = from_frame(table(a=[3, -2, 1]), returns=returns)
    np.testing.assert_array_equal(panel.sales, [[3, value, 1]])
    assert counts(panel) == {"returns": 1}


@pytest.mark.parametrize("flags", [[True, False, None], ["yes", "No", ""], [12, 0, 3], ["in stock", "OOS", "1"]])
def test_stock_outs_are_not_demand(flags):
    panel = from_frame(table(a=[3, 0, 1]).with_columns(stock=pl.Series(flags)), in_stock="stock")
    np.testing.assert_array_equal(panel.sales, [[3, NAN, 1]])
    assert counts(panel) == {"out_of_stock": 1}


def test_missing_future_values_are_filled_and_counted():
    sales = table(a=[1, 1, 1], b=[1, 1, 1]).with_columns(
        price=pl.Series([2.0, None, 3.0, 5.0, 5.0, 6.0]), promo=pl.Series([0, 0, 1, 1, 0, 0])
    )
    plan = pl.DataFrame({"item": ["a"], "date": date(2024, 1, 4), "price": 4.0, "promo": 1})
    panel = from_frame(sales, 2, plan, known=["price", "promo"])
    assert panel.known["price"].tolist() == [[2, 2, 3, 4, 4], [5, 5, 6, 6, 6]]
    assert panel.known["promo"].tolist() == [[0, 0, 1, 1, 0], [1, 0, 0, 0, 0]]
    filled = [(notice.code, notice.count) for notice in panel.notices]
    assert filled == [("filled_history", 1), ("filled_horizon", 3), ("filled_horizon", 3)]
    assert (panel.price, panel.first_planned.tolist()) == ("price", [3, -1])


def test_a_column_that_all_series_share_is_filled_from_the_others():
    sales = table(a=[1, 1, 1], b=[1, "-", 1]).with_columns(holiday=pl.col("date") == date(2024, 1, 2))
    assert from_frame(sales, 1, known=["holiday"]).known["holiday"].tolist() == [[0, 1, 0, 0]] * 2


def test_a_plan_with_fewer_keys_applies_to_every_match():
    plan = pl.DataFrame({"item": ["tea"], "date": date(2024, 1, 4), "price": 9.0})
    panel = from_frame(clean(3).with_columns(price=pl.int_range(pl.len()) % 4), 1, plan, known=["price"])
    assert panel.known["price"][:, -1].tolist() == [0, 9, 2, 9]


def test_carry_forward_equals_a_loop():
    values = np.where(np.random.default_rng(0).random((9, 30)) < 0.5, NAN, np.arange(270.0).reshape(9, 30))
    expected = values.copy()
    for period in range(1, 30):
        expected[:, period] = np.where(np.isnan(values[:, period]), expected[:, period - 1], values[:, period])
    carry_forward(values)
    np.testing.assert_array_equal(values, expected)


def test_rows_after_the_last_sale_are_the_plan():
    panel = from_frame(table(a=[1, 2, None, None]).with_columns(price=pl.Series([1, 2, 3, 4])), 2, known=["price"])
    assert (panel.sales.tolist(), panel.known["price"].tolist()) == ([[1, 2]], [[1, 2, 3, 4]])


def test_nothing_after_the_as_of_date_is_read_but_the_plan(tmp_path):
    frame = clean().with_columns(price=pl.int_range(pl.len()) * 1.0, visits=pl.col("sales") * 2)
    as_of = date(2024, 1, 20)
    later = pl.col("date") > as_of
    changed = frame.with_columns(pl.when(later).then(pl.col(n) + 5).otherwise(n).alias(n) for n in ("sales", "visits"))
    changed = pl.concat([changed, changed[-1].with_columns(item=pl.lit("launched later"))])
    options = {"as_of": as_of, "known": ["price"], "past": ["visits"]}
    panel = load(save(tmp_path / "a.parquet", frame), **options)
    assert_same(load(save(tmp_path / "b.parquet", changed), **options), panel)
    assert (panel.n_periods, panel.known["price"][0, -3:].tolist()) == (20, [80, 84, 88])
    with pytest.raises(InputError, match="as-of"):
        load(tmp_path / "a.parquet", as_of=date(2020, 1, 1))


@pytest.mark.parametrize("frequency", ["daily", "weekly"])
def test_the_order_of_rows_does_not_matter(frequency):
    number = pl.int_range(pl.len())
    frame = clean().with_columns(
        price=number / 7, display=(number % 3).cast(pl.String) + "x", group=pl.col("item") + "!"
    )
    options = {"known": ["price", "display"], "static": ["group"], "frequency": frequency}
    assert_same(from_frame(frame.sample(fraction=1, shuffle=True, seed=3), **options), from_frame(frame, **options))


def test_attributes_join_on_the_keys_that_they_have():
    stores = pl.DataFrame({"store": ["NA", "0870"], "size": [2, 1]})
    items = pl.DataFrame({"item": ["tea", "jam"], "group": ["drink", "food"], "ends": ["2024-01-05", None]})
    panel = from_frame(clean(3), attributes=[stores, items], delisted="ends")
    assert panel.keys["item"].to_list() == ["4006381333931", "jam", "tea"] * 2
    assert panel.attributes.rows() == [(size, group) for size in (1, 2) for group in (None, "food", "drink")]
    assert panel.delisted_from.tolist() == [NEVER, NEVER, 4] * 2
    assert np.isnan(panel.sales[1]).all() and counts(panel) == {"no_attributes": 2}
    assert from_frame(clean(3), attributes=[items], new_items=False).n_series == 4


def test_attributes_that_cannot_be_joined_are_refused():
    with pytest.raises(InputError, match=r"row 2: a duplicate of attributes, row 1 \(item=tea\)"):
        from_frame(clean(3), attributes=[pl.DataFrame({"item": "tea", "size": [1, 2]})])
    with pytest.raises(InputError, match="none of the key columns"):
        from_frame(clean(3), attributes=[pl.DataFrame({"sku": ["tea"]})])


def test_a_weekday_that_never_sells_is_a_closure_but_not_once_it_has_opened():
    frame, is_saturday = clean(140), pl.col("date").dt.weekday() == 6
    panel = from_frame(frame.filter(~is_saturday), 7)
    assert Closures.learn(panel).closed(panel)[0, -7:].tolist() == [False] * 5 + [True, False]
    opened = from_frame(frame.filter(~is_saturday | (pl.col("date") > date(2024, 4, 1))))
    assert list(opened.events) == list(panel.events) == ["Every Saturday"]
    assert not Closures.learn(opened).events and not from_frame(frame).events


def test_events_and_holidays():
    events = pl.DataFrame({"date": ["2024-01-03", "2024-01-02", "2024-01-02"], "event": "Fair"})
    panel = from_frame(clean(3), events=events, holidays="DE-BY")
    assert panel.events["Fair"].tolist() == days(2, date(2024, 1, 2))
    assert date(2024, 1, 6) in panel.events["Epiphany"].tolist()
    with pytest.raises(InputError, match=r"data\.holidays: 'DE-BX'"):
        from_frame(clean(3), holidays="DE-BX")
