"""Tune, compare, promote and follow, on one real MLflow store."""

import json
import os
import re
import socket
import subprocess
import sys
from types import SimpleNamespace

import pandas as pd
import pytest

from shelfcast.config import load_config
from shelfcast.pipeline.run import run
from shelfcast.runtime.errors import InputError
from shelfcast.tracking.champion import find_champion, followed
from shelfcast.tracking.store import connected

LOAD = """
import sys, mlflow.pyfunc, pandas
model, rows = mlflow.pyfunc.load_model(sys.argv[1]), pandas.read_parquet(sys.argv[2])[["store", "item", "date"]]
model.predict(rows[::-1])[::-1].to_parquet("same.parquet")
model.predict(rows.assign(promo=1.0, price=0.5)).to_parquet("cheap.parquet")
as_floats = model.predict(rows.assign(promo=1.0, price=2.0))
assert as_floats.equals(model.predict(rows.assign(promo=True, price=2)))
assert as_floats.equals(model.predict(rows.assign(promo=1, price=2).astype({"promo": "boolean", "store": "category"})))
"""

pytestmark = pytest.mark.usefixtures("without_a_second_process")


@pytest.fixture(scope="module")
def job(write_config, shelfcast, empty_store, without_a_second_process, tmp_path_factory):
    """A poor config, tuned, and the tuned one promoted by run id."""
    folder = tmp_path_factory.mktemp("job")
    (folder / "mlflow.db").write_bytes(empty_store)
    path = write_config(folder / "poor.yaml", models=[{"name": "smoothing", "alpha": 0.99}], mlflow={})
    config = load_config(path)
    shelfcast("tune", path, "--trials", 1)
    search = re.search(r"MLflow +run (\w+)", shelfcast("tune", path, "--trials", 4))[1]
    with connected(config) as client:
        runs = client.search_runs([client.get_experiment_by_name("shelfcast").experiment_id])
    named = {logged.info.run_name: logged.info.run_id for logged in runs}

    def compare(*arguments):
        return shelfcast("compare", *arguments, "--set", f"mlflow.uri=sqlite:///{folder}/mlflow.db")

    said = compare(named["untuned"], named["untuned"], "--promote"), compare(named["untuned"], search, "--promote")
    return SimpleNamespace(**locals())


def test_trials_are_nested_in_one_run_however_often_it_is_resumed(job):
    trials = [logged for logged in job.runs if "trial" in logged.data.tags]
    assert sorted(logged.info.run_name for logged in trials) == [f"trial {n}" for n in range(4)]
    assert {logged.data.tags["mlflow.parentRunId"] for logged in trials} == {job.search}
    metrics = {logged.info.run_id: logged.data.metrics for logged in job.runs}
    untuned, tuned = (metrics[job.named[name]]["rmsse"] for name in ("untuned", "tuned"))
    assert metrics[job.search]["held_out/gain"] == pytest.approx(1 - tuned / untuned)


def test_only_a_significant_win_moves_the_alias(job):
    assert "No champion is named: nothing won significantly" in job.said[0]
    assert "models:/shelfcast@champion is now version 1" in job.said[1]
    assert "stays: it is the winner" in job.compare(job.search, job.named["untuned"], "--promote")
    assert (
        find_champion(job.config).settings["models"]
        == load_config(job.folder / "tuned.yaml").model_dump(exclude_defaults=True)["models"]
    )


def test_beating_a_weak_baseline_does_not_unseat_the_champion(job, write_config):
    fair = write_config(job.folder / "fair.yaml", models=[{"name": "smoothing", "alpha": 0.7}], mlflow={})
    said = job.compare(job.named["untuned"], fair, "--promote")
    assert "fair.yaml is really better" in said and "@champion is really better" in said
    assert "are not in all" not in said
    assert find_champion(job.config).version == "1"


def test_runs_that_cannot_be_compared_are_refused(job, shelfcast, tmp_path, monkeypatch):
    for other, reason in (("0" * 32, "There is no run"), (job.named["trial 1"], "is a trial")):
        with pytest.raises(InputError, match=reason):
            job.compare(job.search, other)
    assert "seasonal_naive is really worse" in job.compare(job.search, job.named["seasonal_naive · untuned"])
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="there is no store"):
        shelfcast("compare", job.search, job.search)
    assert not list(tmp_path.iterdir())


def test_a_night_follows_the_champion_even_when_the_store_is_down(job, shelfcast):
    quiet = ["mlflow.enabled=false", "output=nightly"]
    assert run(load_config(job.path, quiet)).info["config"]["models"][0]["alpha"] == 0.99
    info = run(load_config(job.path, [*quiet, "registry.follow=champion"])).info
    assert info["config"]["models"] == load_config(job.folder / "tuned.yaml").resolved()["models"]
    assert info["refit_reasons"] == ["the config changed: models"]
    assert "Follows shelfcast@champion (version 1), which replaces the config's models." in info["warnings"]
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        down = [*quiet, "registry.follow=champion", f"mlflow.uri=http://me:secret@127.0.0.1:{closed.getsockname()[1]}"]
        info = run(load_config(job.path, down)).info
        said = shelfcast("what-if", job.path, "--change", "promo=1", *(f"--set={item}" for item in down))
    assert not info["refitted"] and "secret" not in json.dumps(info)
    assert any("The one that was last seen is used" in warning for warning in info["warnings"])
    assert "Wrote" in said


@pytest.mark.parametrize("unknown", ["registry.name=other", "registry.follow=staging"])
def test_without_a_champion_the_configs_own_settings_serve(job, unknown):
    config, notices = followed(load_config(job.path, ["registry.follow=champion", unknown]))
    assert config.members == job.config.members
    assert "has no" in notices[0].message and "own settings are used" in notices[0].message


def test_a_registered_night_gives_the_same_forecast_in_a_fresh_process(job, write_config, tmp_path):
    uri = f"sqlite:///{job.folder}/mlflow.db"
    models = [{"name": name, "rows": 2000, "trees": 10} for name in ("lightgbm", "random_forest")]
    config = load_config(write_config(tmp_path / "c.yaml", models=models, mlflow={"uri": uri}))
    fitted = run(config)
    night = run(load_config(config, ["registry={name: nights, publish: true}"]))
    assert not night.info["refitted"]
    assert json.loads((night.folder / "run.json").read_text())["model_uri"] == "models:/nights/1"
    assert "give the same forecasts" in job.compare(fitted.info["mlflow_run_id"], night.info["mlflow_run_id"])
    forecast = pd.read_parquet(night.folder / "forecast.parquet")
    forecast.to_parquet(tmp_path / "rows.parquet")
    (tmp_path / "out").rename(tmp_path / "gone")
    environment = {**os.environ, "MLFLOW_TRACKING_URI": uri, "PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-c", LOAD, "models:/nights/1", "rows.parquet"]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    forecast["date"] = pd.to_datetime(forecast["date"])
    same, cheap = (pd.read_parquet(tmp_path / f"{name}.parquet") for name in ("same", "cheap"))
    pd.testing.assert_frame_equal(same, forecast, check_dtype=False, check_exact=True)
    assert cheap["forecast"].sum() > same["forecast"].sum()
