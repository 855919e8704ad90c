from concurrent.futures import ThreadPoolExecutor
from datetime import date

import polars as pl
import pytest

from shelfcast.config import load_config
from shelfcast.data.database import ForecastTable
from shelfcast.data.load import load_panel
from shelfcast.data.sql import restore_forecast, write_forecast
from shelfcast.runtime.errors import InputError, ShelfcastError
from tests.data.databases import sql  # noqa: F401
from tests.data.samples import days
from tests.postgres import postgres_url  # noqa: F401

NIGHT = date(2024, 1, 31)
KEY = 'the "item"; (%s) :x'
FORECAST = pl.DataFrame({KEY: ["0870", "O'Neil"], "date": days(2, date(2024, 2, 1)), "forecast": [1.5, 2.5]})


def test_writing_twice_equals_writing_once(sql):  # noqa: F811
    table = ForecastTable(url_env="SHOP_DB", table="forecasts")
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda _: write_forecast(table, FORECAST, NIGHT), range(2)))
    stored = [tuple(map(str, row)) for row in sql("SELECT * FROM forecasts ORDER BY date")]
    assert stored == [("2024-01-31", "0870", "2024-02-01", "1.5"), ("2024-01-31", "O'Neil", "2024-02-02", "2.5")]
    write_forecast(table, FORECAST[:1], date(2024, 2, 1))
    assert sql("SELECT count(*) FROM forecasts") == [(3,)]
    write_forecast(table.model_copy(update={"keep_history": False}), FORECAST, date(2024, 2, 2))
    assert sql("SELECT count(*) FROM forecasts") == [(2,)]


def test_a_failed_write_leaves_the_table_as_it_was(sql):  # noqa: F811
    sql("CREATE TABLE forecasts (as_of date, forecast float CHECK (forecast < 9))")
    table = ForecastTable(url_env="SHOP_DB", table="forecasts")
    write_forecast(table, pl.DataFrame({"forecast": [1.0]}), NIGHT)
    with pytest.raises(ShelfcastError, match="nothing was written"):
        write_forecast(table, pl.DataFrame({"forecast": [2.0, 10.0]}), NIGHT)
    with pytest.raises(InputError, match="lacks the columns q10"):
        write_forecast(table, pl.DataFrame({"q10": [2.0]}), NIGHT)
    assert sql("SELECT forecast FROM forecasts") == [(1.0,)]


def test_sqlite_paths_are_relative_to_the_config(tmp_path):
    (tmp_path / "c.yaml").write_text("data: {sales: {query: SELECT * FROM t, url: 'sqlite:///a.db'}}\nhorizon: 1")
    options = load_config(load_config(tmp_path / "c.yaml")).data
    with pytest.raises(InputError, match="no SQLite file"):
        load_panel(options, 1)
    frame = FORECAST.rename({"forecast": "sales"})
    write_forecast(ForecastTable(url="sqlite:///a.db", table="t").relative_to(tmp_path), frame, NIGHT)
    assert load_panel(options, 1).sales.tolist() == [[1.5, 2.5]]


BOTH = ForecastTable(url_env="SHOP_DB", table="forecasts", orders_table="orders")


def forecast_of(items, value=1.5, key="item"):
    return pl.DataFrame({key: items, "forecast": [value] * len(items)})


def orders_of(units):
    return pl.DataFrame({"item": ["a"], "order": [units], "runs_out": pl.Series([None], dtype=pl.Date)})


def test_restoring_a_night_removes_later_ones_from_both_tables(sql):  # noqa: F811
    for day in (1, 2, 3):
        write_forecast(BOTH, forecast_of(["a"], float(day)), date(2024, 1, day), orders_of(10 * day))
    restore_forecast(BOTH, forecast_of(["a"], 2.5), date(2024, 1, 2), orders_of(25))
    assert sql("SELECT forecast FROM forecasts ORDER BY as_of") == [(1.0,), (2.5,)]
    assert sql('SELECT "order", runs_out FROM orders ORDER BY as_of') == [(10, None), (25, None)]
    restore_forecast(BOTH, forecast_of(["a"]), date(2024, 1, 1))
    assert (sql("SELECT forecast FROM forecasts"), sql("SELECT * FROM orders")) == ([(1.5,)], [])


def test_orders_that_are_refused_take_the_forecast_back(sql):  # noqa: F811
    sql('CREATE TABLE orders (as_of date, item text, "order" integer CHECK ("order" < 9), runs_out date)')
    write_forecast(BOTH, forecast_of(["a"], 1.0), NIGHT, orders_of(1))
    for write in (write_forecast, restore_forecast):
        with pytest.raises(ShelfcastError, match="nothing was written"):
            write(BOTH, forecast_of(["a"], 2.0), NIGHT, orders_of(10))
    assert (sql("SELECT forecast FROM forecasts"), sql('SELECT "order" FROM orders')) == ([(1.0,)], [(1,)])


def test_a_column_that_a_later_night_gains_is_named_and_stops_nothing(sql):  # noqa: F811
    write_forecast(BOTH, forecast_of(["a"]), NIGHT)
    overridden = forecast_of(["a"], 4.0).with_columns(model_forecast=3.0)
    (notice,) = write_forecast(BOTH, overridden, NIGHT)
    assert "without model_forecast" in notice.message
    assert sql("SELECT forecast FROM forecasts") == [(4.0,)]
    sql("ALTER TABLE forecasts ADD model_forecast float")
    assert write_forecast(BOTH, overridden, NIGHT) == []
    assert sql("SELECT model_forecast FROM forecasts") == [(3.0,)]


def test_a_users_table_is_matched_whatever_its_case_and_types(sql):  # noqa: F811
    sql("CREATE TABLE Forecasts (AS_OF varchar(10), Store integer, Till uuid, Forecast numeric(9, 2))")
    till = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
    frame = pl.DataFrame({"Store": ["07", "12"], "Till": [till] * 2, "forecast": [1.5, 2.5]})
    for _ in range(2):
        write_forecast(ForecastTable(url_env="SHOP_DB", table="Forecasts"), frame, NIGHT)
    stored = [(*row[:2], str(row[2]), float(row[3])) for row in sql("SELECT * FROM forecasts ORDER BY store")]
    assert stored == [("2024-01-31", 7, till, 1.5), ("2024-01-31", 12, till, 2.5)]


@pytest.mark.parametrize(("items", "problem"), [(["7", "A1"], "'A1' is not one"), (["07", "7"], "'07' and '7' would")])
def test_keys_that_an_integer_column_cannot_tell_apart_are_refused(sql, items, problem):  # noqa: F811
    sql("CREATE TABLE forecasts (as_of date, item integer, forecast float)")
    with pytest.raises(InputError, match=problem):
        write_forecast(BOTH, forecast_of(items), NIGHT)


def test_long_names_work_every_night(sql):  # noqa: F811
    name = "номер_товара_в_каталоге_поставщика_и_магазина"
    table = ForecastTable(url_env="SHOP_DB", table=f"{name}_table")
    for value in (1.0, 2.0):
        write_forecast(table, forecast_of(["a"], value, key=name), NIGHT)
    assert sql(f'SELECT "{name}", forecast FROM "{name}_table"') == [("a", 2.0)]


@pytest.mark.parametrize("kind", ["numeric", "numeric(9, 0)", "float"])
def test_keys_that_any_column_of_numbers_would_merge_are_refused(sql, kind):  # noqa: F811
    sql(f"CREATE TABLE forecasts (as_of date, item {kind}, forecast float)")
    with pytest.raises(InputError, match="'07' and '7' would"):
        write_forecast(BOTH, forecast_of(["07", "7"]), NIGHT)
    write_forecast(BOTH, forecast_of(["07", "8"]), NIGHT)
    assert sql("SELECT count(*) FROM forecasts") == [(2,)]


@pytest.mark.parametrize("kind", ["integer", "numeric(9, 0)"])
def test_a_figure_is_never_rounded_to_a_whole_number(sql, request, kind):  # noqa: F811
    sql(f"CREATE TABLE forecasts (as_of date, item text, forecast {kind})")
    write_forecast(BOTH, pl.DataFrame({"item": ["A"], "forecast": [3.0]}), NIGHT)
    slow = pl.DataFrame({"item": ["A"], "forecast": [0.17]})
    if "sqlite" in request.node.name:
        write_forecast(BOTH, slow, NIGHT)
        assert sql("SELECT forecast FROM forecasts") == [(0.17,)]
        return
    with pytest.raises(InputError, match=r"would round 0\.17"):
        write_forecast(BOTH, slow, NIGHT)
    assert sql("SELECT forecast FROM forecasts") == [(3,)]


@pytest.mark.parametrize("keep_history", [True, False])
def test_a_second_job_cannot_delete_the_first_ones_rows(sql, keep_history):  # noqa: F811
    sql("CREATE TABLE forecasts (as_of date, item integer, forecast float)")
    table = ForecastTable(url_env="SHOP_DB", table="forecasts", keep_history=keep_history)
    first = pl.DataFrame({"item": ["07", "8"], "forecast": [1.0, 2.0]})
    write_forecast(table, first, NIGHT, own=[])
    for other in (first.with_columns(item=pl.Series(["7", "9"])), first.with_columns(pl.col("forecast") * 3)):
        with pytest.raises(InputError, match="give each job its own table"):
            write_forecast(table, other, NIGHT, own=["2024-01-30"])
    assert sql("SELECT item, forecast FROM forecasts ORDER BY item") == [(7, 1), (8, 2)]
    # The job itself: without its output folder, after a correction, and on the next night.
    write_forecast(table, first, NIGHT, own=[])
    write_forecast(table, first.head(1), NIGHT, own=[str(NIGHT)])
    write_forecast(table, first, date(2024, 2, 1), own=[])
    assert sql("SELECT count(*) FROM forecasts") == [(3 if keep_history else 2,)]
