"""What a data scientist finds in MLflow after a few experiments."""

import getpass
import json
import os
import subprocess
import sys

import pytest

import shelfcast as package
from shelfcast.config import load_config
from shelfcast.experiments.tune.space import search_space
from shelfcast.tracking.champion import find_champion
from shelfcast.tracking.describing import flat_settings
from shelfcast.tracking.store import connected
from tests.shop import Shop

pytestmark = pytest.mark.usefixtures("without_a_second_process")


@pytest.fixture
def job(tmp_path, empty_store):
    shop = Shop(tmp_path, mlflow={}, backtest={"span": 48, "origins": 12, "demand_gain": False})
    (tmp_path / "mlflow.db").write_bytes(empty_store)
    shop.export(0)
    return shop


def test_settings_go_by_the_names_that_tune_searches():
    models = [{"name": "lightgbm", "leaves": 31, "learning_rate": 0.1, "params": {"max_depth": 4}}, "linear"]
    config = load_config({"data": {"sales": "x"}, "horizon": 1, "models": models, "ensemble": {"lambda": 5}})
    flat = flat_settings(config.resolved())
    assert (flat["models.lightgbm.leaves"], flat["models.lightgbm.params.max_depth"]) == ("31", "4")
    assert (flat["models"], flat["reconcile.models.linear.rows"]) == ("lightgbm, linear", "40000")
    assert set(search_space(config)) - set(flat) <= {"ensemble.gamma", "ensemble.beta"}


def test_backtests_can_be_told_apart_and_traced(job):
    git = ["git", "-C", job.folder, "-c", "user.name=test", "-c", "user.email=test@example.com"]
    for command in (["init"], ["add", "config.yaml"], ["commit", "-m", "Add the config"], ["tag", "-am", "One", "v-1"]):
        subprocess.run([*git, *command], check=True, capture_output=True)
    commit = subprocess.run([*git, "rev-parse", "HEAD"], capture_output=True, text=True).stdout.strip()
    changes = ["models.moving_average.window=3", "mlflow.timeout=99"]
    results = [package.backtest(job.config, overrides=overrides) for overrides in ([], [], changes)]
    with connected(load_config(job.config)) as client:
        last = client.get_run(results[2].info["mlflow_run_id"])
        runs = client.search_runs([last.info.experiment_id])
        steps = client.get_metric_history(last.info.run_id, "by_step/rmsse")
        assert len(client.search_runs([last.info.experiment_id], "tags.level = 'job'")) == 3
    assert len({run.info.run_name for run in runs}) == len(runs) == 3 * (1 + results[0].leaderboard.height)
    assert last.info.run_name.startswith("config.yaml models.moving_average.window=3 #")
    (child,) = (run for run in runs if run.info.run_name == f"moving_average · {last.info.run_name}")
    assert child.data.params["models.moving_average.window"] == "3" and "by_step/rmsse" in child.data.metrics
    assert {(run.data.tags["mlflow.source.git.commit"], run.info.user_id) for run in runs} == {
        (commit, getpass.getuser())
    }
    assert last.info.end_time - last.info.start_time > 1000 * results[2].info["seconds"]["score"]
    dataset = last.inputs.dataset_inputs[0].dataset
    assert (dataset.name, dataset.digest) == ("sales.parquet", results[2].info["fingerprint"])
    assert json.loads(dataset.profile)["series"] == 12
    by_step = results[2].tables["by_step"].filter(model="ensemble")
    assert sorted((one.step, one.value) for one in steps) == by_step["step", "rmsse"].rows()


def test_a_first_champion_needs_no_rival_but_the_next_does(job, shelfcast):
    naive = ["--set", "models=[naive]"]
    assert "is now version 1" in shelfcast("compare", job.config, "--promote")
    assert "stays: it has these settings" in shelfcast("compare", job.config, "--promote")
    said = shelfcast("compare", job.config, "--promote", *naive)
    assert "@champion is really better than config.yaml" in said and "(version 1) stays" in said
    config = load_config(job.config)
    assert find_champion(config).version == "1"
    with connected(config) as client:
        experiment = client.get_experiment_by_name("shelfcast").experiment_id
        (run,) = client.search_runs([experiment], "tags.`compare.outcome` = 'better'")
    assert run.data.tags["compare.verdict"] in said and run.data.tags["compare.baseline"] == "config.yaml"
    assert run.data.metrics["compare/change"] < 0 and run.data.metrics["compare/p_value"] < 0.05


ACTIVE = """
import mlflow, shelfcast
def ran(call=shelfcast.backtest, **options):
    result = call("job/config.yaml", **options)
    run = mlflow.get_run(result.info["mlflow_run_id"] if call is shelfcast.backtest else result.mlflow_run_id)
    return mlflow.get_experiment(run.info.experiment_id).name, run.data.tags.get("mlflow.parentRunId")

mlflow.set_experiment("mine")
with mlflow.start_run() as outer:
    assert ran() == ran(shelfcast.tune, trials=1) == ("mine", outer.info.run_id)
    assert mlflow.active_run().info.run_id == outer.info.run_id
    assert shelfcast.backtest("job/config.yaml", overrides=["mlflow.enabled=false"]).info["mlflow_run_id"] is None
assert ran(overrides=["mlflow.experiment=named"]) == ("named", None)
"""


def test_the_callers_run_and_experiment_are_honoured(tmp_path, empty_store):
    shop = Shop(tmp_path / "job", mlflow={}, backtest={"origins": 4, "demand_gain": False})
    shop.export(0)
    (tmp_path / "mlflow.db").write_bytes(empty_store)
    environment = {name: value for name, value in os.environ.items() if not name.startswith("MLFLOW_")}
    subprocess.run([sys.executable, "-c", ACTIVE], cwd=tmp_path, env=environment, check=True)
    assert not (shop.folder / "mlflow.db").exists() and "mine" not in (shop.folder / "tuned.yaml").read_text()


def test_a_plugin_may_import_what_logging_alone_does_without(job, tmp_path, monkeypatch):
    (tmp_path / "plugins/header-1.dist-info").mkdir(parents=True)
    (tmp_path / "plugins/header-1.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: header\nVersion: 1\n")
    (tmp_path / "plugins/header-1.dist-info/entry_points.txt").write_text(
        "[mlflow.tracking_store]\nours = store:make\n"
    )
    (tmp_path / "plugins/store.py").write_text(
        "import numpy, pandas\nopen(__file__ + '.loaded', 'w').close()\nmake = 0\n"
    )
    code, printed = job.process(PYTHONPATH=tmp_path / "plugins")
    assert code == 0 and job.info()["mlflow_run_id"], printed
    assert (tmp_path / "plugins/store.py.loaded").exists()
