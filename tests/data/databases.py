"""A database that holds the clean sales table."""

import polars as pl
import pytest
import sqlalchemy as sa

from tests.data.samples import clean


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

    for name in ("sales", "forecasts", "orders"):
        run(f"DROP TABLE IF EXISTS {name}")
    run("CREATE TABLE sales (store text, item text, date date, sales numeric(9, 2))")
    rows = clean().cast({"date": pl.String}).to_dicts()
    day = ":date" if request.param == "sqlite" else "CAST(:date AS date)"
    run(f"INSERT INTO sales VALUES (:store, :item, {day}, :sales)", rows)
    return run
