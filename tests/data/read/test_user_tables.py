from datetime import date

import polars as pl
import pytest

from shelfcast.data.description import DataOptions
from shelfcast.data.partitions import find_partitions
from shelfcast.data.read import inputs_from_frames, read_inputs, read_table
from shelfcast.runtime.errors import InputError
from tests.data.samples import KEYS, clean, save


def options(tmp_path, **files):
    paths = {name: str(save(tmp_path / f"{name}.csv", text)) for name, text in files.items()}
    return DataOptions(sales=str(save(tmp_path / "sales.csv", clean())), keys=KEYS, **paths)


def test_corrections_and_successors_reach_files_frames_and_partitions(tmp_path):
    given = options(
        tmp_path,
        corrections="Store;From;To;Sales;Reason\n870;04/01/2024;25/01/2024;;flood\n;;;;\n;05/01/2024;;2,5;\n",
        successors="store,item,replaces\n,green tea,tea\n",
    )
    partitions = find_partitions(given, ["store"], 3, None, tmp_path).partitions
    for inputs in (read_inputs(given), inputs_from_frames(given, clean(), None, [], None), partitions[1].inputs()):
        assert inputs.corrections.to_dicts() == [
            {"store": "0870", "from": date(2024, 1, 4), "to": date(2024, 1, 25), "sales": None, "line": 2},
            {"store": None, "from": date(2024, 1, 5), "to": date(2024, 1, 5), "sales": 2.5, "line": 4},
        ]
        assert inputs.successors.columns == ["item", "store", "replaces", "factor", "date", "line"]
        assert inputs.successors.rows() == [("green tea", None, "tea", 1.0, None, 2)]


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("corrections", "item,from,to\ntea,2024-01-05,2024-01-04\n", "row 2: 'to' is before 'from'"),
        ("corrections", "from,to\n01/03/2024,08/03/2024\n", "could be 2024-03-01 or 2024-01-03. Set data.date_order"),
        ("corrections", "item,from\ntea,\n", "row 2: 'from' is empty"),
        ("corrections", "item_id,from\ntea,2024-01-05\n", "no column 'item'. Did you mean 'item_id'"),
        ("corrections", "from,sales\n2024-01-05,many\n", "row 2: 'many' in 'sales' is not a number"),
        ("successors", "item,replaces\na,tea\ntea,a\n", "row 2: a code replaces itself"),
        ("successors", "item,replaces,factor\na,tea,0\n", "row 2: 'factor' must be above zero"),
    ],
)
def test_a_bad_row_is_named(tmp_path, name, text, expected):
    with pytest.raises(InputError, match=expected):
        read_inputs(options(tmp_path, **{name: text}))


def test_a_file_with_only_a_header_has_no_rows(tmp_path):
    inputs = read_inputs(options(tmp_path, corrections="item,from,to,sales\n", successors="item,replaces,date\n"))
    assert inputs.corrections.dtypes == [pl.String, pl.Date, pl.Date, pl.Float64, pl.Int64]
    assert inputs.successors.dtypes == [pl.String, pl.String, pl.Float64, pl.Date, pl.Int64]
    assert inputs.corrections.is_empty()


def test_any_table_is_read_by_the_rules_of_the_sales_file(tmp_path):
    rows = [["Stock report"], [], ["Store", "On hand", "Counted", "Bin"], [870, 1.125, date(2024, 2, 1), "A"]]
    table = read_table(
        str(save(tmp_path / "stock.xlsx", rows)),
        options(tmp_path),
        keys=KEYS,
        dates=["counted"],
        numbers=["on_hand", "pack"],
        required=["on_hand"],
        spelled_like=clean(),
    )
    assert table.frame.to_dicts() == [{"store": "0870", "counted": date(2024, 2, 1), "on_hand": 1.125, "line": 4}]
    assert [notice.code for notice in table.notices] == ["unused_columns", "respelled_keys"]
