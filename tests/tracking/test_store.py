"""A store outlasts a move and another version of MLflow, and its files do not grow for ever."""

import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy as sa

from shelfcast.config import load_config
from shelfcast.tracking import database, pruning
from shelfcast.tracking.store import connected
from tests.postgres import postgres_url  # noqa: F401
from tests.shop import Shop, notices

pytestmark = pytest.mark.usefixtures("without_a_second_process")


@pytest.fixture(scope="module")
def registered(tmp_path_factory, empty_store, without_a_second_process):
    """A job in an awkward folder, after a night that registered its model."""
    shop = Shop(tmp_path_factory.mktemp("store") / "50%41 off? #1", mlflow={})
    (shop.folder / "mlflow.db").write_bytes(empty_store)
    return shop, shop.night(0, "registry.publish=true")


def files_of(shop, result):
    return {path.name for path in (shop.folder / "mlartifacts" / result.info["mlflow_run_id"] / "artifacts").iterdir()}


def test_any_folder_name_will_do(registered):
    shop, first = registered
    assert first.info["model_uri"] == "models:/shelfcast/1"
    assert {"forecast.parquet", "models"} < files_of(shop, first)
    assert list(shop.folder.parent.iterdir()) == [shop.folder]


def test_a_job_in_a_new_folder_keeps_to_it_and_its_models_load(registered, shelfcast, tmp_path, monkeypatch):
    import mlflow.pyfunc

    original, first = registered
    shop, before = original.copy(tmp_path / "new%2F?"), set(original.folder.rglob("*"))
    night = shop.night(1)
    assert "forecast.parquet" in files_of(shop, night) and set(original.folder.rglob("*")) == before

    away = original.folder.rename(original.folder.with_name("away"))
    try:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/new%252F%3F/mlflow.db")
        rows = first.forecast.to_pandas()
        # MLflow takes a model's folder for a URI, so it cannot load one in place under such a name.
        model = mlflow.pyfunc.load_model("models:/shelfcast/1", dst_path=str(tmp_path))
        forecast = model.predict(rows[["store", "item", "date"]])
        assert forecast["forecast"].tolist() == rows["forecast"].tolist()
        assert "the same forecasts" in shelfcast("compare", *(run.info["mlflow_run_id"] for run in (first, night)))
    finally:
        away.rename(original.folder)


def test_the_default_experiment_keeps_its_files_beside_the_store(registered, tmp_path):
    shop = registered[0].copy(tmp_path / "job")
    assert "forecast.parquet" in files_of(shop, shop.night(1, "mlflow.experiment=Default"))


@pytest.mark.parametrize("is_mounted", [True, False])
def test_files_that_a_user_keeps_elsewhere_stay_there(registered, tmp_path, is_mounted):
    shop, theirs = registered[0].copy(tmp_path / "job"), tmp_path / "share/mlartifacts"
    if is_mounted:
        theirs.mkdir(parents=True)
    with connected(load_config(shop.config)) as client:
        client.create_experiment("theirs", theirs.as_uri())
    run = shop.night(1, "mlflow.experiment=theirs").info["mlflow_run_id"]
    assert (theirs / run / "artifacts/forecast.parquet").is_file()


def test_a_store_that_moved_without_its_files_keeps_new_ones_beside_it(registered, tmp_path):
    shop, before = registered[0].copy(tmp_path / "job"), set(registered[0].folder.rglob("*"))
    shutil.rmtree(shop.folder / "mlartifacts")
    assert "forecast.parquet" in files_of(shop, shop.night(1)) and set(registered[0].folder.rglob("*")) == before


@pytest.mark.parametrize(("age", "advice"), [("older", "mlflow db upgrade"), ("newer", "Install that version")])
def test_a_store_of_another_mlflow_is_left_as_it_is(registered, tmp_path, age, advice):
    from alembic.script import ScriptDirectory
    from mlflow.store import db_migrations

    shop = registered[0].copy(tmp_path / "job")
    earlier = ScriptDirectory(str(Path(db_migrations.__file__).parent)).get_revision("head").down_revision
    with closing(sqlite3.connect(shop.folder / "mlflow.db")) as store, store:
        store.execute("UPDATE alembic_version SET version_num = ?", [earlier if age == "older" else "0123456789ab"])
        store.execute("DROP TABLE webhook_events")  # A table that is absent sets off MLflow's migration.
    before = (shop.folder / "mlflow.db").read_bytes()
    assert advice in notices(shop.night(1).info)["mlflow_spooled"]["message"]
    assert (shop.folder / "mlflow.db").read_bytes() == before


def test_old_runs_lose_their_files_but_not_their_models(registered, tmp_path, monkeypatch):
    shop, first = registered[0].copy(tmp_path / "job"), registered[1]
    (shop.folder / "mlartifacts" / first.info["mlflow_run_id"] / "artifacts/notes.txt").write_text("A user's own.")
    neighbour = Shop(tmp_path / "neighbour", mlflow={"uri": f"sqlite:///{shop.folder}/mlflow.db"}).night(0)
    second = shop.night(1, "nightly.keep_runs=2")
    assert "report.html" in files_of(shop, first)
    third = shop.night(2, "nightly.keep_runs=2")
    assert files_of(shop, first) == {"run.json", "scored.parquet", "leaderboard.csv", "models", "notes.txt"}
    assert all("report.html" in files_of(shop, run) for run in (second, third, neighbour))

    later = time.time() + 401 * 86_400
    monkeypatch.setattr(pruning, "time", lambda: later)
    shop.night(3, "nightly.keep_runs=2")
    assert (files_of(shop, first), files_of(shop, second)) == ({"models", "notes.txt"}, set())


def test_a_database_server_keeps_each_jobs_files_beside_its_config(postgres_url, tmp_path, monkeypatch):  # noqa: F811
    url = postgres_url.replace("postgresql:", "postgresql+psycopg:")
    with sa.create_engine(url, poolclass=sa.NullPool, isolation_level="AUTOCOMMIT").connect() as connection:
        connection.exec_driver_sql("CREATE DATABASE tracking")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"{url.rpartition('/')[0]}/tracking")
    (tmp_path / "working").mkdir()
    monkeypatch.chdir(tmp_path / "working")
    shop = Shop(tmp_path / "job", mlflow={})
    assert "forecast.parquet" in files_of(shop, shop.night(0))
    other, before = Shop(tmp_path / "other", mlflow={}), set(shop.folder.rglob("*"))
    theirs = other.night(0)
    assert "forecast.parquet" in files_of(other, theirs) and set(shop.folder.rglob("*")) == before
    ours, moved = shop.info()["mlflow_run_id"], shop.copy(tmp_path / "moved")
    shutil.rmtree(shop.folder)
    assert "forecast.parquet" in files_of(moved, moved.night(1))
    with connected(load_config(moved.config)) as client:
        assert all(client.list_artifacts(run) for run in (ours, theirs.info["mlflow_run_id"]))
    assert not shop.folder.exists() and not list(Path.cwd().iterdir())


def test_an_empty_store_is_made_once_and_again_if_its_copy_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    make = database.empty_store.__wrapped__
    made = make()
    assert made.startswith(b"SQLite format 3") and make() == made
    (kept,) = tmp_path.glob("mlflow-*/*")
    kept.write_bytes(kept.read_bytes()[:-99])
    assert len(make()) == len(made)
