import traceback

import pytest

from shelfcast.config import load_config
from shelfcast.data.load import load_panel
from shelfcast.runtime.errors import InputError, ShelfcastError
from tests.data.databases import sql  # noqa: F401
from tests.data.samples import KEYS, assert_same, clean, from_frame
from tests.postgres import PASSWORD, free_port, postgres_url  # noqa: F401


def config(query="SELECT * FROM sales", **address):
    return load_config(
        {"data": {"sales": {"query": query, **(address or {"url_env": "SHOP_DB"})}, "keys": KEYS}, "horizon": 3}
    )


def test_a_query_gives_the_panel_of_the_same_rows_in_a_file(sql):  # noqa: F811
    query = "SELECT * FROM sales WHERE item NOT LIKE '%:none%';"
    assert_same(load_panel(config(query).data, 3), from_frame(clean()))


def test_a_bad_empty_or_writing_query_is_bad_input(sql):  # noqa: F811
    for query, expected in (
        ("SELECT * FROM nowhere", "the query failed: .*nowhere"),
        ("SELECT * FROM sales WHERE sales < 0", "the sales query: is empty"),
        ("DELETE FROM sales RETURNING *", "the query failed"),
    ):
        with pytest.raises(InputError, match=expected):
            load_panel(config(query).data, 3)
    assert sql("SELECT count(*) FROM sales") == [(160,)]


def test_no_message_or_dump_holds_the_password(postgres_url, monkeypatch):  # noqa: F811
    closed = f"127.0.0.1:{free_port()}"
    for url in (
        postgres_url.replace(PASSWORD, "hunter2"),
        f"postgresql://me:hunter2@{closed}/shop",
        f"postgresql://me@{closed}/shop?password=hunter2",
        f"postgresql://me:x@hunter2@{closed}/shop",
        f"unknown://me:hunter2@{closed}/shop",
        "password=hunter2",
    ):
        monkeypatch.setenv("SHOP_DB", url)
        with pytest.raises(ShelfcastError) as caught:
            load_panel(config().data, 3)
        assert "hunter2" not in "".join(traceback.format_exception(caught.value)) + config().model_dump_json()
    for key in ("url", "url_env"):
        with pytest.raises(InputError, match=r"variable") as caught:
            config(**{key: postgres_url})
        assert PASSWORD not in str(caught.value)
    monkeypatch.delenv("SHOP_DB")
    with pytest.raises(InputError, match="SHOP_DB is not set"):
        load_panel(config().data, 3)


def test_a_decimal_column_is_never_guessed_at(sql):  # noqa: F811
    query = (
        "SELECT store, CAST(4006381333931 AS numeric(20, 0)) AS item, date, "
        "CAST(CASE WHEN store = 'NA' THEN 12.25 ELSE 987 END AS numeric) * 1.0 AS sales FROM sales WHERE item = 'tea'"
    )
    options = config(query).data.model_copy(update={"decimal": ","})
    panel = load_panel(options, 3)
    assert (panel.keys["item"][0], panel.sales[:, 0].tolist()) == ("4006381333931", [987, 12.25])
