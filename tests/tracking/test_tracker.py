import json
import os
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager
from datetime import date

import pytest

from shelfcast.runtime.urls import without_login
from shelfcast.tracking import uploader
from tests.postgres import free_port
from tests.shop import Shop, day, notices


def runs_in(uri):
    """The client, the parent runs in order of time, and the nested ones."""
    client, experiment = uploader.open_experiment({"uri": uri, "experiment": "shelfcast"})
    runs = client.search_runs([experiment], order_by=["start_time ASC"])
    nested = [run for run in runs if "mlflow.parentRunId" in run.data.tags]
    return client, [run for run in runs if run not in nested], nested


@pytest.fixture(scope="module")
def tracked(tmp_path_factory):
    shop = Shop(tmp_path_factory.mktemp("tracked"), mlflow={})
    return shop, [shop.night(night) for night in (0, 2)], f"sqlite:///{shop.folder}/mlflow.db"


@contextmanager
def mlflow_server(port, store):
    address = ["--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    places = ["--backend-store-uri", f"sqlite:///{store}", "--artifacts-destination", store.parent / "artifacts"]
    server = subprocess.Popen(
        [sys.executable, "-m", "mlflow", "server", *address, *places],
        cwd=store.parent,
        env={**os.environ, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        for _ in range(1000):
            assert server.poll() is None
            try:
                urllib.request.urlopen(f"http://127.0.0.1:{port}/health", timeout=60).close()
                break
            except OSError:
                time.sleep(0.2)
        yield
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.wait()


def test_a_first_run_goes_to_a_store_beside_the_config(tracked):
    _, (first, _), uri = tracked
    client, (parent, _), nested = runs_in(uri)
    assert first.info["mlflow_run_id"] == parent.info.run_id
    assert json.loads((first.folder / "run.json").read_text())["mlflow_run_id"] == parent.info.run_id
    assert {run.info.status for run in (parent, *nested)} == {"FINISHED"}
    assert (parent.data.params["horizon"], parent.data.params["ensemble.name"]) == ("4", "lavr")
    assert parent.data.tags["fingerprint"] == first.info["fingerprint"]
    assert parent.data.metrics["seconds/read"] == first.info["seconds"]["read"]
    assert {file.path for file in client.list_artifacts(parent.info.run_id)} == {p.name for p in first.folder.iterdir()}
    assert {run.data.tags["mlflow.parentRunId"] for run in nested} == {parent.info.run_id}
    assert {run.data.tags["model"]: run.data.metrics["rmsse"] for run in nested} == dict(
        first.leaderboard["model", "rmsse"].rows()
    )
    assert all({"rmsse", "mase", "wape", "bias", "coverage"} <= set(run.data.metrics) for run in nested)


def test_a_later_night_logs_the_live_error_and_bias(tracked):
    _, (_, later), uri = tracked
    client, (_, night), _ = runs_in(uri)
    assert night.data.tags["refitted"] == "false"
    for name in ("rmsse", "wape", "bias"):
        (logged,) = client.get_metric_history(night.info.run_id, f"live/{name}")
        assert (logged.step, logged.value) == ((day(0) - date(1970, 1, 1)).days, later.tables["live"][name][0])


def test_a_delivery_that_was_cut_short_is_completed_and_not_repeated(tracked, tmp_path, monkeypatch):
    client, _ = uploader.open_experiment({"uri": tracked[2], "experiment": "shelfcast"})
    experiment, path = client.create_experiment("again"), tmp_path / "20160316T0-ab.json"
    models = {name: [["rmsse", 0.5, 0]] for name in ("a", "b")}
    entry = {"name": "run", "time": 1, "folder": "pruned", "tags": {}, "params": {"x": "1"}, "metrics": []}
    path.write_text(json.dumps(entry | {"models": models}))
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(client, "set_terminated", lambda *_, **__: 1 / 0)
        uploader.deliver(client, experiment, {"uri": tracked[2]}, path)
    uploader.deliver(client, experiment, {"uri": tracked[2]}, path)
    runs = client.search_runs([experiment])
    names = "a · run", "b · run", "run"
    assert sorted((run.info.run_name, run.info.status) for run in runs) == [(name, "FINISHED") for name in names]
    assert not path.exists()


def test_nights_without_a_server_are_published_and_logged_when_it_is_back(tracked, tmp_path):
    port = free_port()
    uri = f"http://planner:s3cret@127.0.0.1:{port}"
    shop = Shop(tmp_path / "shop", mlflow={"uri": uri})
    shop.export(0)
    code, printed = shop.process()
    assert code == 0 and "WARNING MLflow" in printed and "s3cret" not in printed
    assert shop.info()["mlflow_run_id"] is None and notices(shop.info())["mlflow_spooled"]["count"] == 1
    first = (shop.out / "latest").resolve()
    with socket.create_server(("127.0.0.1", port)):  # It accepts, and never answers.
        assert notices(shop.night(1, "mlflow.timeout=1").info)["mlflow_spooled"]["count"] == 2
    assert shop.info()["as_of"] == str(day(1)) and "s3cret" not in str(shop.files(""))

    store = tmp_path / "server.db"
    store.write_bytes((tracked[0].folder / "mlflow.db").read_bytes())  # Spares the server its migrations.
    with mlflow_server(port, store):
        third = shop.night(2, "mlflow.experiment=served")
        client, experiment = uploader.open_experiment({"uri": uri, "experiment": "served"})
        runs = client.search_runs([experiment], "tags.command = 'run'", order_by=["start_time ASC"])
        parents = [run for run in runs if "model" not in run.data.tags]
        assert [run.data.tags["as_of"] for run in parents] == [str(day(night)) for night in range(3)]
        assert "forecast.parquet" in {file.path for file in client.list_artifacts(parents[0].info.run_id)}
    assert "mlflow_spooled" not in notices(third.info) and not list((shop.out / "mlflow-spool").glob("*.json"))
    assert json.loads((first / "run.json").read_text())["mlflow_run_id"] == parents[0].info.run_id
    assert "s3cret" not in repr(runs)


@pytest.mark.parametrize(
    ("uri", "shown"),
    [
        ("postgresql://me:p%40ss@db/mlflow", "postgresql://***@db/mlflow"),
        ("https://me:a@b@tracker", "https://***@tracker"),
        ("mysql://db/mlflow?password=xyz&ssl=1", "mysql://db/mlflow?password=***&ssl=1"),
        ("sqlite:////home/me@shop/mlflow.db", "sqlite:////home/me@shop/mlflow.db"),
    ],
)
def test_a_login_is_blanked_out(uri, shown):
    assert without_login(uri, uri) == shown
