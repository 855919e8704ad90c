from concurrent.futures import ThreadPoolExecutor
from datetime import date

import polars as pl
import pytest

from shelfcast.config import load_config
from shelfcast.data.database import ForecastTable
from shelfcast.data.load import load_panel
from shelfcast.data.sql import write_forecast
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
