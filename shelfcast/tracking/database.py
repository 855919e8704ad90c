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
_RUNS_AT = """SELECT run_uuid FROM runs
WHERE experiment_id IN (SELECT experiment_id FROM experiments WHERE artifact_location = :location)"""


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


def _follow_move(connection: sa.Connection, folder: Path, is_shared: bool) -> None:
    """MLflow stores absolute paths, so a job that was moved or copied would go on using its old folder."""
    here = folder.as_uri()
    for old in set(connection.scalars(sa.text("SELECT artifact_location FROM experiments"))) - {here, None}:
        old_folder = local_path(old)
        if old_folder is None or old_folder.name != ARTIFACTS:
            continue
        if is_shared and old_folder.exists():
            continue  # A copy of a job must not take the runs of the original.
        runs = connection.scalars(sa.text(_RUNS_AT), {"location": old}).all()
        if any((folder / run).is_dir() for run in runs):
            _repoint(connection, list(_PATH_COLUMNS), old, here)
        elif not is_shared and not old_folder.exists():
            # The files did not come along. Only new runs go here, so that the old ones are whole if theirs return.
            _repoint(connection, ["experiments"], old, here)


def _repoint(connection: sa.Connection, tables: list[str], old: str, new: str) -> None:
    for name in tables:
        table = sa.table(name, *(sa.column(column, sa.String) for column in _PATH_COLUMNS[name]))
        for column in table.columns:
            inside = (column == old) | column.startswith(f"{old}/", autoescape=True)
            connection.execute(table.update().where(inside).values({column: sa.func.replace(column, old, new)}))
