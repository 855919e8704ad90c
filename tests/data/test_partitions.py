"""`samples.load` also reads every file of the other tests in partitions."""

import pickle
import sqlite3
from datetime import date

import polars as pl
import pytest

from shelfcast.data.description import DataOptions
from shelfcast.data.generate import LAST_DAY, generate
from shelfcast.data.load import load_panel
from shelfcast.data.partitions import find_partitions, folder_name
from shelfcast.data.read.gather import Wanted, _plan
from shelfcast.runtime.errors import InputError
from tests.data.samples import KEYS, as_rows, assert_same_in_partitions, clean, counts, save


def chain_of(path, scratch, by=("store",), as_of=None, **options):
    return find_partitions(DataOptions(sales=str(path), keys=KEYS, **options), list(by), 3, as_of, scratch)


@pytest.mark.parametrize("by", [["store"], ["department"], ["store", "category"], ["item"], ["odd"]])
@pytest.mark.parametrize(("suffix", "as_of"), [(".parquet", None), (".csv", LAST_DAY.replace(day=2))])
def test_partitions_by_keys_or_attributes_hold_the_rows_of_the_whole(tmp_path, by, suffix, as_of):
    shop = generate(3, 9, 90, 3, seed=1)
    odd = shop.sales.select(KEYS).unique().sort(KEYS).with_columns(odd=pl.int_range(pl.len()) % 2)
    tables = {"sales": shop.sales, "plan": shop.plan, "items": shop.items, "odd": odd}
    paths = {name: str(save(tmp_path / f"{name}{suffix}", table)) for name, table in tables.items()}
    sides = {"future": paths["plan"], "attributes": [paths["items"], paths["odd"]]}
    options = DataOptions(sales=paths["sales"], keys=KEYS, known=["price", "promo"], in_stock="in_stock", **sides)
    assert_same_in_partitions(load_panel(options, 3, as_of), options, by, as_of)


def test_a_csv_is_converted_once_and_each_partition_filters_in_the_scan(tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    path = save(tmp_path / "s.csv", clean())
    partitions = pickle.loads(pickle.dumps(chain_of(path, scratch).partitions))
    path.unlink()
    assert [found.suffix for found in scratch.iterdir()] == [".parquet"]
    assert [partition.panel().n_series for partition in partitions] == [2, 2]
    plan = _plan(partitions[0].sales[0], Wanted(KEYS, only=partitions[0].reading.only), {}).explain()
    assert "SELECTION" in plan and "FILTER" not in plan


def test_a_query_is_staged_in_batches(tmp_path, monkeypatch):
    monkeypatch.setattr("shelfcast.data.read.staging._QUERY_ROWS", 70)
    with sqlite3.connect(tmp_path / "s.db") as database:
        clean().cast({"date": pl.String}).to_pandas().to_sql("sales", database, index=False)
    options = DataOptions(sales={"query": "select * from sales", "url": f"sqlite:///{tmp_path}/s.db"}, keys=KEYS)
    assert_same_in_partitions(load_panel(options, 3), options, ["store"])


def test_a_partition_takes_the_frequency_end_and_date_order_of_the_whole(tmp_path):
    rows = clean(60).filter((pl.col("store") == "NA") | pl.col("date").is_in([date(2024, 2, 1), date(2024, 2, 8)]))
    path = save(tmp_path / "s.csv", rows.with_columns(pl.col("date").dt.strftime("%m/%d/%Y")))
    panel = chain_of(path, tmp_path).named("store=0870").panel()
    assert (panel.calendar.frequency, panel.calendar.start, panel.n_periods) == ("daily", date(2024, 2, 1), 29)
    assert counts(panel) == {"absent_rows": 2 * 27}


def test_an_item_is_new_only_if_no_partition_sells_it(tmp_path):
    sales = clean(items=("a", "b")).filter((pl.col("store") == "NA") | (pl.col("item") == "a"))
    items = save(tmp_path / "items.csv", [["item", "size"], ["a", 1], ["b", 2], ["c", 3]])
    chain = chain_of(save(tmp_path / "s.parquet", sales), tmp_path, attributes=[str(items)])
    assert [p.panel().keys["item"].to_list() for p in chain.partitions] == [["a", "c"], ["a", "b", "c"]]


def test_a_store_that_has_yet_to_open_is_forecast_beside_one_that_sells(tmp_path):
    plan = save(tmp_path / "plan.csv", [[*KEYS, "date"], ["870", "tea", "2024-02-10"], ["new", "tea", "2024-02-11"]])
    chain = chain_of(save(tmp_path / "s.csv", clean()), tmp_path, future=str(plan))
    stores = [partition.panel().keys["store"].to_list() for partition in chain.partitions]
    assert stores == [["0870", "0870", "new"], ["NA", "NA"]] and counts(chain.catalogue) == {"lodged": 1}


def test_rows_that_no_partition_reads_are_counted(tmp_path):
    rows = as_rows(clean())
    rows[5:5] = [["", "", "", ""], rows[0], ["", "", "", ""]]
    chain = chain_of(save(tmp_path / "s.csv", [*rows, ["Total", "", "", 99]]), tmp_path)
    (notice,) = chain.catalogue.notices
    assert notice.count == 4 and "s.csv, row 6" in notice.message


def test_a_bad_cell_is_named_by_its_row_in_the_original_file(tmp_path):
    rows = as_rows(clean())
    rows[47][3] = "many"
    with pytest.raises(InputError, match=r"s\.csv, row 48: 'many'"):
        chain_of(save(tmp_path / "s.csv", rows), tmp_path).named("store=NA").panel()


def test_mistakes_are_refused_with_the_fix(tmp_path):
    path = save(tmp_path / "s.csv", clean())
    with pytest.raises(InputError, match=r"partition_by: no key or attribute 'stor'\. Did you mean 'store'"):
        chain_of(path, tmp_path, by=["stor"])
    with pytest.raises(InputError, match="Did you mean 'store=0870'"):
        chain_of(path, tmp_path).named("store=870")
    with pytest.raises(InputError, match="'Total' in 'store' looks like rows of totals"):
        chain_of(save(path, clean(stores=("1", "Total"))), tmp_path)


def test_a_name_never_leaves_its_folder_or_shares_one():
    names = [folder_name(name) for name in ("store=../../x", "store=a/b", "store=a b", "store=A b", "я" * 500)]
    assert len({name.lower() for name in names}) == 5
    assert all(len(name) < 60 and name.replace("-", "").isalnum() for name in names)


@pytest.mark.parametrize("suffix", [".parquet", ".csv"])
def test_a_job_that_cannot_fit_is_refused_before_it_is_read(tmp_path, monkeypatch, suffix):
    options = DataOptions(sales=str(save(tmp_path / f"s{suffix}", clean())), keys=KEYS)
    monkeypatch.setenv("SHELFCAST_MEMORY_GB", "0.000001")
    with pytest.raises(InputError, match=r"160 rows need about .* `partition_by: \[store\]`"):
        load_panel(options, 3)


def test_a_few_rows_that_span_a_giant_grid_are_refused_before_it_is_allocated(tmp_path, monkeypatch):
    rows = pl.DataFrame({"store": "1", "item": pl.int_range(30_000, eager=True), "sales": 1})
    rows = rows.with_columns(date=(10_000 + pl.col("item") % 9_000).cast(pl.Date))
    monkeypatch.setenv("SHELFCAST_MEMORY_GB", "2")
    with pytest.raises(InputError, match=r"30,000 series × 9,000 periods need about .* 2\.0 GB is available"):
        load_panel(DataOptions(sales=str(save(tmp_path / "s.parquet", rows)), keys=KEYS), 3)
