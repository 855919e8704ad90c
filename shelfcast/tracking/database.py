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

from shelfcast.runtime.cache_folder import cache_folder
from shelfcast.runtime.urls import sqlite_path, sqlite_url
from shelfcast.tracking.places import ARTIFACTS, artifacts_folder, local_path

_EMPTY = "empty.db.gz"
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
        is_writable = path is None or os.access(path, os.W_OK)
        if (folder := artifacts_folder(uri, job_folder)) and is_writable and _has_known_tables(connection):
            _follow_move(connection, folder, is_shared=path is None)


@functools.cache
def empty_store() -> bytes:
    """A new SQLite store. MLflow's migrations take seconds, so their result is kept beside the compiled loops."""
    cache = cache_folder(Path(__file__).with_name("__pycache__"), f"mlflow-{mlflow.__version__}")
    with suppress(OSError, EOFError, zlib.error):  # gzip's checksum tells a damaged file.
        if cache and (store := gzip.decompress((cache / _EMPTY).read_bytes())):
            return store
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "mlflow.db"
        mlflow.MlflowClient(sqlite_url(path)).search_experiments(max_results=1)
        store = path.read_bytes()
    with suppress(OSError):
        if cache:
            (cache / _EMPTY).write_bytes(gzip.compress(store, 1))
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
            if _has_known_tables(connection):
                connection.execute(sa.text("UPDATE experiments SET artifact_location = :place"), {"place": location})
        if not path.exists():
            partial.rename(path)
    finally:
        partial.unlink(missing_ok=True)


def _check_schema(connection: sa.Connection) -> None:
    """MLflow migrates a store that lacks one of its tables, which locks out everyone with the older MLflow."""
    revision = MigrationContext.configure(connection).get_current_revision()
    migrations = _migrations()
    if migrations is None or revision == migrations.get_current_head():
        return
    if revision is None or revision in {script.revision for script in migrations.walk_revisions()}:
        raise ValueError(
            f"the store is from an MLflow before {mlflow.__version__}, and was left as it is. Install that version, "
            "or back the store up and run `mlflow db upgrade URI`"
        )
    raise ValueError(f"the store is from an MLflow after {mlflow.__version__}. Install that version")


@functools.cache
def _migrations() -> ScriptDirectory | None:
    """Their place is private to MLflow. If they have moved, the schema is left to MLflow's own check."""
    folder = Path(mlflow.__file__).parent / "store" / "db_migrations"
    return ScriptDirectory(str(folder)) if (folder / "versions").is_dir() else None


def _has_known_tables(connection: sa.Connection) -> bool:
    """They are private to MLflow, which has no call that moves a run's files.

    Changing them lets a job be moved, and jobs share a store. If they differ, files stay where MLflow puts them.
    """
    found = sa.inspect(connection).get_multi_columns(filter_names=list(_PATH_COLUMNS))
    present = {(table, column["name"]) for (_, table), columns in found.items() for column in columns}
    needed = {(table, column) for table, columns in _PATH_COLUMNS.items() for column in columns}
    return needed | {("runs", "run_uuid")} <= present


def place_run(uri: str, run: str, folder: Path) -> None:
    """MLflow gives a run its experiment's folder, which may be another job's."""
    with sa.create_engine(uri, poolclass=sa.NullPool).begin() as connection:
        change = sa.text("UPDATE runs SET artifact_uri = :place WHERE run_uuid = :run")
        if _has_known_tables(connection):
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
