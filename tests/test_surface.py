"""The commands and functions that users call."""

import json
import subprocess
import sys
from datetime import date

import pandas as pd
import polars as pl
import pytest
import yaml
from polars.testing import assert_frame_equal
from typer.testing import CliRunner

import shelfcast
from shelfcast.cli import app
from shelfcast.data.generate import generate
from shelfcast.runtime.errors import InputError
from tests.panels import SHOP, SMALL_BOOSTER

CHEAP = {"models": [SMALL_BOOSTER, "smoothing"], "hierarchy": [], "mlflow": {"enabled": False}}


def write_shop(folder, shuffle=False):
    shop = generate(2, 6, 200, horizon=7)
    folder.mkdir(exist_ok=True)
    for name, table in {"sales": shop.sales, "plan": shop.plan, "items": shop.items}.items():
        table.sample(fraction=1, shuffle=shuffle, seed=1).write_csv(folder / f"{name}.csv")
    data = SHOP | {"sales": "sales.csv", "future": "plan.csv", "attributes": "items.csv"}
    (folder / "config.yaml").write_text(yaml.safe_dump({"data": data, "horizon": 7, **CHEAP}))
    return folder / "config.yaml"


def invoke(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False).stdout


def test_the_order_of_rows_changes_no_output(tmp_path):
    first, second = (shelfcast.run(write_shop(tmp_path / str(shuffle), shuffle)) for shuffle in (False, True))
    assert first.info["fingerprint"] == second.info["fingerprint"]
    for name in ("forecast.parquet", "series.parquet", "leaderboard.csv"):
        assert (first.folder / name).read_bytes() == (second.folder / name).read_bytes()


def test_the_demo_runs_the_default_members_and_says_that_its_data_is_generated(tmp_path):
    small = ["--stores", 1, "--items", 4, "--days", 120, "--set", "mlflow.enabled=false", "--set", "hierarchy=[]"]
    printed = invoke("demo", "--out", tmp_path / "demo", *small)
    assert "not real sales" in printed and "than seasonal naive" in printed
    latest = tmp_path / "demo/out/latest"
    forecast, info = pl.read_parquet(latest / "forecast.parquet"), json.loads((latest / "run.json").read_text())
    assert forecast.columns == ["store", "item", "date", "forecast", "q10", "q50", "q90"]
    assert forecast.height == 4 * 28 and forecast["date"].min() == date(2025, 6, 30)
    assert (info["as_of"], info["refitted"]) == ("2025-06-29", True)
    assert all(info["members"][name]["covered"] for name in ("lightgbm", "random_forest", "ets", "arima"))


def test_the_demo_does_not_overwrite_a_users_files(tmp_path):
    (tmp_path / "config.yaml").write_text("horizon: 1")
    with pytest.raises(shelfcast.InputError, match="empty folder"):
        invoke("demo", "--out", tmp_path)
    assert (tmp_path / "config.yaml").read_text() == "horizon: 1"


def test_a_replay_prints_the_published_comparison_and_leaves_latest_alone(tmp_path):
    printed = invoke("backtest", write_shop(tmp_path), "--replay")
    for row in ("LAVR, monotone", "LAVR, free", "least squares on all data", "selection, no smoothing", "worst member"):
        assert row in printed
    replay = dict(pl.read_csv(tmp_path / "out/backtest/replay.csv").select("method", "error").rows())
    board = dict(pl.read_csv(tmp_path / "out/backtest/leaderboard.csv").select("model", "rmsse").rows())
    assert replay["mean"] == pytest.approx(board["average"])
    assert not (tmp_path / "out/latest").exists()


def test_the_feature_table_can_be_exported(tmp_path):
    invoke("features", write_shop(tmp_path), "--out", tmp_path / "table.parquet", "--rows", 300)
    table = pl.read_parquet(tmp_path / "table.parquet")
    assert table["target.value"].null_count() == 12 * 7
    assert {"store", "item", "lags.lag_1", "covariates.price.over_usual"} <= set(table.columns)


def test_the_feature_table_never_replaces_the_sales(tmp_path):
    config, sales = write_shop(tmp_path), tmp_path / "sales.csv"
    before = sales.read_bytes()
    with pytest.raises(InputError, match=r"sales\.csv is an input"):
        invoke("features", config, "--out", sales)
    assert sales.read_bytes() == before


@pytest.mark.parametrize("command", ["diagnose", "compare"])
def test_results_never_join_a_folder_of_sales(tmp_path, command):
    config, folder = write_shop(tmp_path), tmp_path / "exports"
    folder.mkdir()
    (tmp_path / "sales.csv").rename(folder / "sales.csv")
    configs = [config, config] if command == "compare" else [config]
    with pytest.raises(InputError, match=r"exports/\w+\.csv is an input"):
        invoke(command, *configs, "--set", f"data.sales={folder}", "--out", folder)
    assert [file.name for file in folder.iterdir()] == ["sales.csv"]


def test_diagnostics_may_go_beside_a_file_of_sales(tmp_path):
    invoke("diagnose", write_shop(tmp_path), "--out", tmp_path)
    assert pl.read_csv(tmp_path / "diagnostics.csv").height == 12


def test_forecast_returns_the_kind_of_frame_that_it_is_given():
    months = pl.date_range(date(2020, 1, 1), date(2023, 1, 1), "1mo", eager=True).dt.month_end()
    frame = pl.DataFrame({"sku": "007", "month": months, "units": range(len(months))})
    settings = {"keys": ["sku"], "date": "month", "target": "units", "horizon": 2, "models": ["naive"]}
    from_polars, from_pandas = shelfcast.forecast(frame, **settings), shelfcast.forecast(frame.to_pandas(), **settings)
    assert from_polars.select("sku", "date", "forecast").rows() == [
        ("007", date(2023, 2, 28), 36),
        ("007", date(2023, 3, 31), 36),
    ]
    assert isinstance(from_pandas, pd.DataFrame)
    assert_frame_equal(pl.from_pandas(from_pandas).cast({"date": pl.Date}), from_polars)


def test_help_imports_nothing_heavy():
    code = "import sys, shelfcast.cli; print(*(m for m in ('numpy', 'polars', 'pydantic') if m in sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.strip() == ""


def test_bad_input_exits_2_without_a_traceback(tmp_path):
    command = [sys.executable, "-m", "shelfcast", "run", write_shop(tmp_path), "--set", "horizn=3"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    assert "Did you mean 'horizon'" in done.stderr and "Traceback" not in done.stderr
