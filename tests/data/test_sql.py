import traceback
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import polars as pl
import pytest
import sqlalchemy as sa

from shelfcast.config import load_config
from shelfcast.data.database import ForecastTable
from shelfcast.data.load import load_panel
from shelfcast.data.sql import write_forecast
from shelfcast.runtime.errors import InputError, ShelfcastError
from tests.data.samples import KEYS, assert_same, clean, days, from_frame
from tests.postgres import PASSWORD, free_port, postgres_url  # noqa: F401

NIGHT = date(2024, 1, 31)
KEY = 'the "item"; (%s) :x'
FORECAST = pl.DataFrame({KEY: ["0870", "O'Neil"], "date": days(2, date(2024, 2, 1)), "forecast": [1.5, 2.5]})


@pytest.fixture(params=["sqlite", "postgresql"])
def sql(request, tmp_path, monkeypatch):
    """Runs a statement in an empty database, whose URL is in SHOP_DB."""
    url = f"sqlite:///{tmp_path}/shop.db" if request.param == "sqlite" else request.getfixturevalue("postgres_url")
    monkeypatch.setenv("SHOP_DB", url)
    engine = sa.create_engine(url.replace("postgresql:", "postgresql+psycopg:"), poolclass=sa.NullPool)

    def run(statement, rows=None):
        with engine.begin() as connection:
            result = connection.execute(sa.text(statement), rows)
            return [tuple(row) for row in result] if result.returns_rows else None

    for name in ("sales", "forecasts"):
        run(f"DROP TABLE IF EXISTS {name}")
    run("CREATE TABLE sales (store text, item text, date date, sales numeric(9, 2))")
    rows = clean().cast({"date": pl.String}).to_dicts()
    day = ":date" if request.param == "sqlite" else "CAST(:date AS date)"
    run(f"INSERT INTO sales VALUES (:store, :item, {day}, :sales)", rows)
    return run


def config(query="SELECT * FROM sales", **address):
    return load_config(
        {"data": {"sales": {"query": query, **(address or {"url_env": "SHOP_DB"})}, "keys": KEYS}, "horizon": 3}
    )


def test_a_query_gives_the_panel_of_the_same_rows_in_a_file(sql):
    query = "SELECT * FROM sales WHERE item NOT LIKE '%:none%';"
    assert_same(load_panel(config(query).data, 3), from_frame(clean()))


def test_a_bad_empty_or_writing_query_is_bad_input(sql):
    for query, expected in (
        ("SELECT * FROM nowhere", "the query failed: .*nowhere"),
        ("SELECT * FROM sales WHERE sales < 0", "the sales query: is empty"),
        ("DELETE FROM sales RETURNING *", "the query failed"),
    ):
        with pytest.raises(InputError, match=expected):
            load_panel(config(query).data, 3)
    assert sql("SELECT count(*) FROM sales") == [(160,)]


def test_writing_twice_equals_writing_once(sql):
    table = ForecastTable(url_env="SHOP_DB", table="forecasts")
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda _: write_forecast(table, FORECAST, NIGHT), range(2)))
    stored = [tuple(map(str, row)) for row in sql("SELECT * FROM forecasts ORDER BY date")]
    assert stored == [("2024-01-31", "0870", "2024-02-01", "1.5"), ("2024-01-31", "O'Neil", "2024-02-02", "2.5")]
    write_forecast(table, FORECAST[:1], date(2024, 2, 1))
    assert sql("SELECT count(*) FROM forecasts") == [(3,)]
    write_forecast(table.model_copy(update={"keep_history": False}), FORECAST, date(2024, 2, 2))
    assert sql("SELECT count(*) FROM forecasts") == [(2,)]


def test_a_failed_write_leaves_the_table_as_it_was(sql):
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


def test_no_message_or_dump_holds_the_password(postgres_url, monkeypatch):  # noqa: F811
    closed = f"127.0.0.1:{free_port()}"
    for url in (
        postgres_url.replace(PASSWORD, "hunter2"),
        f"postgresql://me:hunter2@{closed}/shop",
        f"postgresql://me@{closed}/shop?password=hunter2",
        f"postgresql://me:x@hunter2@{closed}/shop",
        f"unknown://me:hunter2@{closed}/shop",
        "password=hunter2",
    ):
        monkeypatch.setenv("SHOP_DB", url)
        with pytest.raises(ShelfcastError) as caught:
            load_panel(config().data, 3)
        assert "hunter2" not in "".join(traceback.format_exception(caught.value)) + config().model_dump_json()
    for key in ("url", "url_env"):
        with pytest.raises(InputError, match=r"variable") as caught:
            config(**{key: postgres_url})
        assert PASSWORD not in str(caught.value)
    monkeypatch.delenv("SHOP_DB")
    with pytest.raises(InputError, match="SHOP_DB is not set"):
        load_panel(config().data, 3)
