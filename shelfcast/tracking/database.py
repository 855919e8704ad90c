"""Care for a store that is a database, before MLflow opens it: its creation, its schema and the paths in it."""

import functools
import gzip
import os
import tempfile
import zlib
from contextlib import suppress
from pathlib import Path

import mlflow
import sqlalchemy as sa
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from shelfcast.runtime.sqlite_urls import sqlite_path, sqlite_url
from shelfcast.tracking.places import ARTIFACTS, artifacts_folder, local_path

_PATH_COLUMNS = {
    "experiments": ("artifact_location",),
    "runs": ("artifact_uri",),
    "logged_models": ("artifact_location",),
    "model_versions": ("source", "storage_location"),
}


def prepare(uri: str, job_folder: str | None) -> None:
    """Create a SQLite store that is absent. Refuse another version's schema, and follow files that have moved."""
    if (path := sqlite_path(uri)) and not path.exists():
        _create(path)
        return
    with sa.create_engine(uri, poolclass=sa.NullPool).begin() as connection:
        if not sa.inspect(connection).has_table("experiments"):
            return
        _check_schema(connection)
        if (folder := artifacts_folder(uri, job_folder)) and (path is None or os.access(path, os.W_OK)):
            _follow_move(connection, folder, is_shared=path is None)


@functools.cache
def empty_store() -> bytes:
    """A new SQLite store. MLflow's migrations take seconds, so their result is kept beside the compiled loops."""
    cache = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).with_name("__pycache__"))
    kept = cache / f"mlflow-{mlflow.__version__}.db.gz"
    with suppress(OSError, EOFError, zlib.error):  # gzip's checksum tells a damaged file.
        if store := gzip.decompress(kept.read_bytes()):
            return store
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "mlflow.db"
        mlflow.MlflowClient(sqlite_url(path)).search_experiments(max_results=1)
        store = path.read_bytes()
    with suppress(OSError):
        cache.mkdir(parents=True, exist_ok=True)
        kept.write_bytes(gzip.compress(store, 1))
    return store


def _create(path: Path) -> None:
    """Under another name at first: MLflow cannot open a store whose creation was interrupted."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(empty_store())
        # The experiment "Default" comes with the store, and with a place in the working folder.
        with sa.create_engine(sqlite_url(partial), poolclass=sa.NullPool).begin() as connection:
            location = path.resolve().with_name(ARTIFACTS).as_uri()
            connection.execute(sa.text("UPDATE experiments SET artifact_location = :location"), {"location": location})
        if not path.exists():
            partial.rename(path)
    finally:
        partial.unlink(missing_ok=True)


def _check_schema(connection: sa.Connection) -> None:
    """MLflow migrates a store that lacks one of its tables, which locks out everyone with the older MLflow."""
    revision, migrations = MigrationContext.configure(connection).get_current_revision(), _migrations()
    if revision == migrations.get_current_head():
        return
    if revision is None or revision in {script.revision for script in migrations.walk_revisions()}:
        raise ValueError(
            f"the store is from an MLflow before {mlflow.__version__}, and was left as it is. Install that version, "
            "or back the store up and run `mlflow db upgrade URI`"
        )
    raise ValueError(f"the store is from an MLflow after {mlflow.__version__}. Install that version")


@functools.cache
def _migrations() -> ScriptDirectory:
    return ScriptDirectory(str(Path(mlflow.__file__).parent / "store" / "db_migrations"))


def place_run(uri: str, run: str, folder: Path) -> None:
    """MLflow gives a run its experiment's folder, which may be another job's. It has no call to choose another."""
    with sa.create_engine(uri, poolclass=sa.NullPool).begin() as connection:
        change = sa.text("UPDATE runs SET artifact_uri = :place WHERE run_uuid = :run")
        connection.execute(change, {"place": f"{folder.as_uri()}/{run}/artifacts", "run": run})


def _follow_move(connection: sa.Connection, folder: Path, is_shared: bool) -> None:
    """MLflow stores absolute paths. Only a run whose files lie in this job's folder shows that they have moved."""
    here, moved = folder.as_uri(), {}
    runs = sa.table("runs", sa.column("run_uuid", sa.String), sa.column("artifact_uri", sa.String))
    place = runs.c.artifact_uri
    elsewhere = place.contains(f"/{ARTIFACTS}/") & ~place.startswith(f"{here}/", autoescape=True)
    for run, uri in connection.execute(sa.select(runs).where(elsewhere)):
        old = uri.removesuffix(f"/{run}/artifacts")
        if (old_folder := local_path(old)) is None or not (folder / run).is_dir():
            continue
        if not is_shared:
            moved[old] = here
        elif not (old_folder / run).exists():  # A copy of a job must not take the runs of the original.
            moved[f"{old}/{run}"] = f"{here}/{run}"
    for old, new in moved.items():
        _repoint(connection, old, new)


def _repoint(connection: sa.Connection, old: str, new: str) -> None:
    for name, columns in _PATH_COLUMNS.items():
        table = sa.table(name, *(sa.column(column, sa.String) for column in columns))
        for column in table.columns:
            inside = (column == old) | column.startswith(f"{old}/", autoescape=True)
            connection.execute(table.update().where(inside).values({column: sa.func.replace(column, old, new)}))
