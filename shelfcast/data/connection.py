"""A transaction on a user's database. No message from here holds a credential."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote, quote_plus

import sqlalchemy as sa

from shelfcast.data.database import Database
from shelfcast.runtime.errors import InputError, ShelfcastError

_CONNECT_SECONDS = 10


@contextmanager
def transaction(options: Database, place: str, writes: bool) -> Iterator[sa.Connection]:
    url = _url(options, place, must_exist=not writes)
    backend = url.get_backend_name()
    patient = url.get_driver_name().startswith("psycopg") and "connect_timeout" not in url.query
    arguments = {"connect_timeout": _CONNECT_SECONDS} if patient else {}
    try:
        engine = sa.create_engine(url, poolclass=sa.NullPool, hide_parameters=True, connect_args=arguments)
        connection = engine.connect()
    except ImportError as error:
        package = "psycopg[binary]" if error.name == "psycopg" else error.name
        raise InputError(f"{place}: the driver for {backend} is not installed. Run: pip install '{package}'") from None
    except (sa.exc.SQLAlchemyError, ValueError, TypeError) as error:
        raise ShelfcastError(f"{place}: cannot connect to the database: {_reason(error, url)}") from None
    try:
        with connection, connection.begin():
            if backend == "sqlite":
                # Python's driver would begin only at the first row, after CREATE TABLE.
                connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "PRAGMA query_only = ON")
            elif backend == "postgresql" and not writes:
                connection.exec_driver_sql("SET TRANSACTION READ ONLY")
            yield connection
    except sa.exc.SQLAlchemyError as error:
        if writes:
            raise ShelfcastError(f"{place}: nothing was written: {_reason(error, url)}") from None
        lost = getattr(error, "connection_invalidated", False)
        raise (ShelfcastError if lost else InputError)(f"{place}: the query failed: {_reason(error, url)}") from None


def _url(options: Database, place: str, must_exist: bool) -> sa.URL:
    text = options.url or os.environ.get(options.url_env or "", "").strip()
    if not text:
        raise InputError(f"{place}: the environment variable {options.url_env} is not set. Put the database URL in it.")
    try:
        url = sa.make_url(text)
        if url.drivername in ("postgres", "postgresql"):
            url = url.set(drivername="postgresql+psycopg")
        url.get_dialect()
        # After a bare @ in a password, its remainder is taken for the address, which drivers print.
        valid = url.password is None or text.count("@") == 1 + (url.username or "").count("@")
    except (sa.exc.ArgumentError, ValueError):
        valid = False
    if not valid:
        raise InputError(
            f"{place}: {options.url_env or 'url'} is not a database URL that SQLAlchemy knows. Write it as "
            "postgresql://USER:PASSWORD@HOST/DATABASE or sqlite:///FILE, with %40 for an @ in the password."
        )
    if url.get_backend_name() != "sqlite":
        return url
    path = options.folder / Path(url.database or "").expanduser()
    if must_exist and not path.is_file():
        raise InputError(f"{place}: there is no SQLite file {path}. Paths are relative to the config.")
    return url.set(database=str(path))


def _reason(error: Exception, url: sa.URL) -> str:
    text = " ".join(str(getattr(error, "orig", None) or error).split())
    secrets = [url.password or ""]
    for key, values in url.normalized_query.items():
        if any(word in key.lower() for word in ("pass", "pwd", "secret", "token", "odbc_connect")):
            secrets += values
    for secret in filter(None, secrets):
        for spelling in (secret, quote(secret, safe=""), quote_plus(secret)):
            text = text.replace(spelling, "***")
    return text.replace(f'user "{url.username}"', "user ***")
