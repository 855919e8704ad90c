"""Fixtures that the tests of experiments, the registry and what-if share."""

import polars as pl
import pytest
import yaml
from typer.testing import CliRunner

from shelfcast.cli import app
from shelfcast.data.generate import generate


@pytest.fixture(scope="session")
def shop(tmp_path_factory):
    """A folder with the sales, plan and items of 2 stores and 12 items."""
    folder, made = tmp_path_factory.mktemp("shop"), generate(2, 12, 330, horizon=3, seed=1)
    made.sales.write_parquet(folder / "sales.parquet")
    made.plan.write_csv(folder / "plan.csv")
    made.items.write_csv(folder / "items.csv")
    return folder


@pytest.fixture
def sales(shop):
    return pl.read_parquet(shop / "sales.parquet")


@pytest.fixture(scope="session")
def write_config(shop):
    def write(path, data=(), **keys):
        files = {"sales": "sales.parquet", "future": "plan.csv", "attributes": "items.csv"}
        columns = {"keys": ["store", "item"], "known": ["price", "promo"]}
        usual = {
            "data": {key: str(shop / name) for key, name in files.items()} | columns | dict(data),
            "horizon": 3,
            "models": ["naive"],
            "demand": False,  # At each origin of each trial, it would be most of these tests' time.
            "reconcile": {"trust": 0},
            "backtest": {"span": 48, "origins": 16},
            "mlflow": {"enabled": False},
        }
        path.write_text(yaml.safe_dump(usual | keys))
        return path

    return write


@pytest.fixture(scope="session")
def shelfcast():
    """Calls the command line in this process, and returns what it printed."""

    def call(*arguments):
        result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    return call
