"""What a tracking URI says about where runs and their files are."""

from pathlib import Path
from urllib.parse import unquote, urlparse

from shelfcast.runtime.urls import sqlite_path

ARTIFACTS = "mlartifacts"
MADE_BY_US = "shelfcast_made"
"""The tag of an experiment whose folder we chose."""
_DIALECTS = ("sqlite", "postgresql", "mysql", "mssql")


def is_database(uri: str) -> bool:
    return uri.partition(":")[0].partition("+")[0] in _DIALECTS


def is_new_store(uri: str) -> bool:
    path = sqlite_path(uri)
    return path is not None and not path.exists()


def artifacts_folder(uri: str, job_folder: str | None) -> Path | None:
    """Where a database's runs keep their files. MLflow's own choice is the working folder. A server has its own."""
    if path := sqlite_path(uri):
        return path.resolve().with_name(ARTIFACTS)
    return Path(job_folder).resolve() / ARTIFACTS if job_folder and is_database(uri) else None


def local_path(uri: str) -> Path | None:
    """None for files that a server or a cloud keeps."""
    return Path(unquote(urlparse(uri).path)) if uri.startswith("file:") else None
