"""The config of a database: where it is, with no secret in it."""

import re
from pathlib import Path
from typing import Self

from pydantic import ConfigDict, Field, PrivateAttr, field_validator, model_validator

from shelfcast.runtime.section import Options

_SECRET = re.compile(r"://[^/@]*:.*@|(password|passwd|pwd|secret|token|odbc_connect)\w*(=|%3d)", re.IGNORECASE)


class Database(Options):
    model_config = ConfigDict(hide_input_in_errors=True)

    url_env: str | None = None
    """The name of the environment variable that holds the database's SQLAlchemy URL."""
    url: str | None = None
    """A URL with no password, such as `sqlite:///shop.db`. SQLite paths are relative to the config."""

    _folder: Path = PrivateAttr(default_factory=Path.cwd)

    @field_validator("url_env")
    @classmethod
    def _is_a_name(cls, name: str | None) -> str | None:
        if name is not None and not re.fullmatch(r"[A-Za-z_]\w*", name):
            raise ValueError("give the name of an environment variable, such as SALES_DB, and put the URL in it")
        return name

    @field_validator("url")
    @classmethod
    def _has_no_secret(cls, url: str | None) -> str | None:
        if url is not None and _SECRET.search(url):
            raise ValueError("a password must not be in the config: put the URL in a variable and name it in url_env")
        return url

    @model_validator(mode="after")
    def _one_address(self) -> Self:
        if (self.url is None) == (self.url_env is None):
            raise ValueError("give either url_env or url")
        return self

    @property
    def folder(self) -> Path:
        return self._folder

    def relative_to(self, folder: Path) -> Self:
        """The same options, with SQLite paths taken from this folder."""
        placed = self.model_copy()
        placed._folder = folder
        return placed


class SalesQuery(Database):
    query: str = Field(min_length=1)
    """A SELECT that returns the sales, with the columns that the config names."""

    def __str__(self) -> str:
        return "the sales query"


class ForecastTable(Database):
    table: str = Field(min_length=1)
    """The table to write, as `name` or `schema.name`. It is created if absent."""
    orders_table: str | None = Field(None, min_length=1)
    """A second table, for the orders. It is written in the same transaction as the forecast."""
    keep_history: bool = True
    """Keep the rows of other as-of dates. If false, a table holds only the last ones written."""

    @model_validator(mode="after")
    def _two_tables(self) -> Self:
        if self.orders_table and self.orders_table.casefold() == self.table.casefold():
            raise ValueError("orders_table must name another table than table does")
        return self
