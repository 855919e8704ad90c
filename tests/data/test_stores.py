"""Delta tables, and an S3 server on loopback."""

import socket
from datetime import date

import boto3
import polars as pl
import pytest
from moto.server import ThreadedMotoServer

from shelfcast import InputError, ShelfcastError
from shelfcast.config import load_config
from shelfcast.data.load import load_panel
from tests.shop import CONFIG, Shop, day, steady_sales

SALES = steady_sales(end=day(0))
KEY, SECRET = "AKIAPLANNERKEY", "the-planners-secret"


def read(source):
    return load_panel(load_config(CONFIG | {"data": CONFIG["data"] | {"sales": str(source)}}).data, 4)


@pytest.fixture(scope="module")
def server():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield "http://{}:{}".format(*server.get_host_and_port())
    server.stop()


@pytest.fixture
def put(server, monkeypatch):
    """Stores a frame in the bucket `shop`."""
    names = {"ENDPOINT_URL": server, "ACCESS_KEY_ID": KEY, "SECRET_ACCESS_KEY": SECRET, "REGION": "us-east-1"}
    for name, value in (names | {"EC2_METADATA_DISABLED": "true", "ALLOW_HTTP": "true"}).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    client = boto3.client("s3")
    client.create_bucket(Bucket="shop")

    def store(name, frame):
        body = frame.write_csv().encode() if name.endswith(".csv") else frame.to_pandas().to_parquet()
        client.put_object(Bucket="shop", Key=name, Body=body)

    return store


@pytest.fixture(params=["disk", "s3"])
def delta(request, tmp_path):
    """A table that was overwritten, so its folder holds every row twice."""
    if request.param == "s3":
        request.getfixturevalue("put")
    table = f"s3://shop/{tmp_path.name}/sales" if request.param == "s3" else str(tmp_path / "sales")
    for factor in (3, 1):
        rows = SALES.with_columns(pl.col("sales") * factor, pl.col("store").replace("S0", "New York"))
        rows.write_delta(table, mode="overwrite", delta_write_options={"partition_by": ["store"]})
    return table


def test_a_delta_table_gives_its_present_rows(delta):
    panel = read(delta)
    assert panel.sales.sum() == SALES["sales"].sum() and set(panel.keys["store"]) == {"New York", "S1", "S2"}


@pytest.mark.parametrize("part", ["{}/**/*.parquet", "{}/store=S1", "{}/.."])
def test_the_loose_files_of_a_delta_table_are_refused(delta, part):
    source = delta.rpartition("/")[0] if part == "{}/.." else part.format(delta)
    with pytest.raises(InputError, match=r"Delta format.*table's own folder"):
        read(source)


@pytest.mark.parametrize(("log", "kind"), [("metadata/v1.metadata.json", "Iceberg"), (".hoodie/a.commit", "Hudi")])
def test_other_tables_with_a_log_are_refused_by_name(tmp_path, log, kind):
    for folder in ("data", log.partition("/")[0]):
        (tmp_path / folder).mkdir()
    SALES.write_parquet(tmp_path / "data/part-0.parquet")
    (tmp_path / log).with_name("notes.json").touch()
    if kind == "Iceberg":
        assert read(tmp_path).n_series == 12
    (tmp_path / log).touch()
    for source in (tmp_path, tmp_path / "data"):
        with pytest.raises(InputError, match=kind):
            read(source)


def test_partition_folders_are_percent_decoded(tmp_path):
    for folder, part in (("New York", pl.col("date") < day(-9)), ("New%20York", pl.col("date") >= day(-9))):
        (tmp_path / f"store={folder}").mkdir()
        SALES.filter(part, store="S0").drop("store").write_parquet(tmp_path / f"store={folder}/0.parquet")
    assert read(tmp_path).keys["store"].to_list() == ["New York"] * 4


@pytest.mark.parametrize("source", ["s3://shop/hive", "s3://shop/hive/", "s3://shop/hive/*/*.parquet"])
def test_a_folder_or_glob_in_a_store_is_read(put, source):
    for (store,), rows in SALES.partition_by("store", as_dict=True, include_key=False).items():
        put(f"hive/store={store}/0.parquet", rows)
    put("hive-old/0.parquet", SALES)
    assert read(source).sales.sum() == SALES["sales"].sum()


@pytest.mark.parametrize("partition_by", [[], ["store"]])
def test_a_night_from_a_store_equals_one_from_a_disk(put, tmp_path, caplog, partition_by):
    stock = SALES.select("store", "item").unique().with_columns(on_hand=5)
    overrides = pl.DataFrame({"item": ["I0"], "from": [day(1)], "factor": [2]})
    shops = []
    for place in (f"{tmp_path}/", "s3://shop/"):
        for name, frame in {"sales.csv": SALES, "stock.csv": stock, "overrides.csv": overrides}.items():
            put(name, frame)
            frame.write_csv(tmp_path / name)
        files = {"data": CONFIG["data"] | {"sales": f"{place}sales.csv"}, "overrides": f"{place}overrides.csv"}
        orders = {"stock": f"{place}stock.csv", "lead_time": 1}
        shops.append(Shop(tmp_path / str(len(shops)), orders=orders, partition_by=partition_by, **files))
        shops[-1].night(0)
    for table in ("forecast", "orders"):
        assert pl.read_parquet(shops[0].out / f"latest/{table}.parquet").equals(
            pl.read_parquet(shops[1].out / f"latest/{table}.parquet")
        )
    written = f"{shops[1].files('')}{caplog.text}"
    assert "s3://shop/sales.csv" in written and SECRET not in written and KEY not in written


def test_an_unreachable_store_is_a_failure_that_loses_nothing(put, tmp_path, monkeypatch):
    put("night.csv", SALES)
    shop = Shop(tmp_path, data=CONFIG["data"] | {"sales": "s3://shop/night.csv"})
    shop.night(0)
    before = shop.files("latest/", "state")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        with pytest.raises(ShelfcastError, match=r"night\.csv: the store cannot be read") as failure:
            shop.night(0)
    assert failure.value.exit_code == 1 and shop.files("latest/", "state") == before


def test_a_fault_in_a_stored_file_is_named_by_its_url(put):
    put("late.csv", SALES.with_columns(pl.col("date").cast(pl.String).replace(str(date(2016, 3, 1)), "soon")))
    with pytest.raises(InputError, match=r"s3://shop/late\.csv, row \d+"):
        read("s3://shop/late.csv")
    with pytest.raises(InputError, match="no such file"):
        read("s3://shop/absent.csv")


def test_a_credential_in_a_url_is_refused_unseen(put):
    with pytest.raises(InputError, match="holds a credential") as refused:
        read(f"s3://{KEY}:{SECRET}@shop/sales.csv")
    assert SECRET not in str(refused.value)
