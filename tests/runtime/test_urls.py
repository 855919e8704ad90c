from pathlib import Path

import sqlalchemy as sa
from hypothesis import given, settings
from hypothesis import strategies as st

from shelfcast.runtime.urls import anchored_url, sqlite_path, sqlite_url


@settings(derandomize=True, deadline=None)
@given(st.text("%?#&=@: 20é", min_size=1))
def test_sqlalchemy_reads_back_any_folder(name):
    path = Path("/jobs", name, "a.db")
    assert sa.make_url(sqlite_url(path)).database == str(path)
    assert sqlite_path(sqlite_url(path)) == path
    anchored = sa.make_url(anchored_url("sqlite+pysqlite:///a.db?timeout=9", path.parent))
    assert (anchored.database, anchored.query) == (str(path), {"timeout": "9"})


def test_other_urls_are_left_alone():
    for url in ("sqlite:///:memory:", "sqlite:////data/a.db", "postgresql://db/shop", "http://tracker"):
        assert anchored_url(url, Path("/jobs")) == url
