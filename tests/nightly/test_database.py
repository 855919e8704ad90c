import polars as pl
import pytest
import sqlalchemy as sa

from shelfcast import ShelfcastError
from tests.postgres import PASSWORD, postgres_url  # noqa: F401
from tests.shop import Shop, day

SETTINGS = {
    "data": {"sales": {"query": "SELECT * FROM nightly_sales", "url_env": "SHOP_DB"}, "keys": ["store", "item"]},
    "database": {"table": "nightly_forecasts", "url_env": "SHOP_DB"},
}


@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
def test_nights_from_a_query_to_a_table(kind, request, tmp_path, monkeypatch, caplog):
    url = request.getfixturevalue("postgres_url") if kind == "postgresql" else f"sqlite:///{tmp_path}/shop.db"
    monkeypatch.setenv("SHOP_DB", url)
    engine = sa.create_engine(url.replace("postgresql:", "postgresql+psycopg:"), poolclass=sa.NullPool)
    shop = Shop(tmp_path, **SETTINGS)
    shop.sales.to_pandas().assign(date=lambda rows: rows["date"].dt.date).to_sql("nightly_sales", engine, index=False)

    def written():
        with engine.connect() as connection:
            rows = connection.exec_driver_sql(
                "SELECT as_of, forecast FROM nightly_forecasts ORDER BY store, item, date"
            )
            return pl.DataFrame([(str(as_of), value) for as_of, value in rows], ["as_of", "forecast"], orient="row")

    for night in (0, 1, 1, -1):
        shop.night(0, as_of=day(night))
    assert dict(written()["as_of"].value_counts().rows()) == {str(day(0)): 48, str(day(1)): 48}
    assert written().filter(pl.col("as_of") == str(day(1)))["forecast"].equals(shop.forecast()["forecast"])

    before = shop.files("latest/", "state")
    with pytest.raises(ShelfcastError, match="lacks the columns") as refused:
        shop.night(0, "database.table=nightly_sales", as_of=day(2))
    assert shop.files("latest/", "state") == before
    assert PASSWORD not in f"{shop.files('')}{caplog.text}{refused.value}"


def test_a_second_job_on_the_same_table_is_stopped(tmp_path):
    database = {"table": "forecasts", "url": f"sqlite:///{tmp_path}/shop.db"}
    first = Shop(tmp_path / "first", database=database)
    first.night(0)
    second = Shop(tmp_path / "second", first.sales.filter(store="S0"), database=database)
    with pytest.raises(ShelfcastError, match="8 series that this job does not have"):
        second.night(0)
    assert Shop(tmp_path / "moved", database=database).night(0).info["published"]
