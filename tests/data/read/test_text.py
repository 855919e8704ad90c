import gzip
import zipfile

import polars as pl
import pytest

from shelfcast.data import limits
from tests.data.samples import as_rows, assert_same, clean, counts, csv_text, from_frame, load, refusal, save

CLEAN = clean()
EXPECTED = from_frame(CLEAN)


@pytest.mark.parametrize(
    ("encoding", "item"),
    [
        *((name, "Crème чай") for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        ("cp1251", "Молоко 3%"),
        ("cp1251", "ЧАЙ Lipton №5"),
        ("cp1252", "Crème brûlée"),
        ("cp1252", "Größe Süß"),
        ("cp1252", "Gift £5 €6"),
    ],
)
def test_encodings(tmp_path, encoding, item):
    frame = clean(items=("a", item))
    assert_same(load(save(tmp_path / "s.csv", frame, encoding)), from_frame(frame))


def test_an_unclear_code_page_asks_for_the_key_that_settles_it(tmp_path):
    frame = clean(items=("a", "Б1"))
    path = save(tmp_path / "s.csv", frame, "cp1251")
    assert "row 3" in refusal(path) and "data.encoding" in refusal(path)
    assert_same(load(path, encoding="cp1251"), from_frame(frame))


@pytest.mark.parametrize(("encoding", "item"), [("gbk", "不鼎巩痉"), ("cp949", "낯쉑렌 웰꿈")])
def test_east_asian_text_is_not_taken_for_cyrillic(tmp_path, encoding, item):
    assert "data.encoding" in refusal(save(tmp_path / "s.csv", clean(items=("a", item)), encoding))


def test_ids_that_look_alike():
    assert from_frame(pl.concat([clean(items=["a b"])[:9], clean(items=["a\u00a0b"])[9:]])).n_series == 2
    assert counts(from_frame(clean(items=("m", "M")))) == {"similar_keys": 2}


def test_one_bad_byte_in_utf8_names_its_row(tmp_path):
    path = save(tmp_path / "s.csv", clean(items=("é", "ü")))
    path.write_bytes(path.read_bytes() + b"1,\xff,2024-01-01,1\n")
    assert "row 162: is not valid utf-8" in refusal(path)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("delimiter", ",;\t|")
def test_delimiters_and_line_ends(tmp_path, delimiter, newline):
    frame = clean(items=("a, b; c", 'the "best" | 5"'))
    assert_same(load(save(tmp_path / "s.txt", frame, delimiter=delimiter, newline=newline)), from_frame(frame))


def test_an_inch_mark_outside_quotes_merges_no_rows(tmp_path):
    frame = clean(items=('5" nail', "tea"))
    text = "\n".join(",".join(map(str, row)) for row in as_rows(frame))
    assert_same(load(save(tmp_path / "s.csv", text)), from_frame(frame))


HEADER, *BODY = as_rows(CLEAN)
LAYOUTS = {
    "title": [['Sales by "store", 2024'], [], HEADER, *BODY],
    "padded title": [["Sales report", "", "", ""], ["From:", "2024-01-01", "To:", "2024-02-09"], HEADER, *BODY],
    "declared delimiter": [["sep=", ""], HEADER, *BODY],
    "blank rows": [[], HEADER, [], *BODY[:9], ["", " ", "", ""], *BODY[9:], [], ["  "]],
    "total": [HEADER, *BODY, ["Total", "", "", 999]],
    "total under the date": [HEADER, *BODY, ["", "", "Grand total", 999]],
    "bare total and note": [HEADER, *BODY, [], ["", "", "", 999], ["Printed by the till"]],
    "subtotals": [HEADER, *BODY[:8], ["0870 Total", "", "", 99], *BODY[8:]],
    "units": [HEADER, ["", "", "", "pcs"], *BODY],
    "header again": [HEADER, *BODY[:8], HEADER, *BODY[8:]],
    "other spelling": [[" Store ", "ITEM", "Date", "Sales (units, net)"], *BODY],
    "row numbers": [["", *HEADER], *([n, *row] for n, row in enumerate(BODY))],
    "trailing delimiters": [HEADER, *([*row, "", ""] for row in BODY)],
    "padded cells": [HEADER, *([f" {cell} " for cell in row] for row in BODY)],
    "reversed": [HEADER, *BODY[::-1]],
}


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout, suffix):
    assert_same(load(save(tmp_path / f"s{suffix}", LAYOUTS[layout])), EXPECTED)


def test_rows_that_are_left_out_are_counted(tmp_path):
    panel = load(save(tmp_path / "s.csv", [HEADER, *BODY[:3], [], HEADER, *BODY[3:], ["Total", "", "", 9]]))
    assert counts(panel) == {"blank_rows": 1, "repeated_headers": 1, "total_rows": 1, "total_differs": 1}


def test_a_series_called_total_is_dropped_only_if_it_adds_up():
    totals = CLEAN.group_by("store", "date").agg(pl.col("sales").sum(), item=pl.lit("Total")).select(CLEAN.columns)
    assert_same(from_frame(pl.concat([CLEAN, totals])), EXPECTED)
    assert from_frame(clean(items=("Total", "tea", "jam"))).n_series == 6


def test_packed_files(tmp_path):
    data = csv_text(as_rows(CLEAN), ";").encode("utf-16")
    (tmp_path / "s.csv.gz").write_bytes(gzip.compress(data))
    with zipfile.ZipFile(tmp_path / "s.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("../a.csv", csv_text([HEADER, *BODY[:50]]))
        archive.writestr("export/b.csv", csv_text([HEADER, *BODY[50:]]))
        archive.writestr("__MACOSX/._b.csv", b"\0\5")
        archive.writestr("readme.txt", "Hello")
    assert_same(load(tmp_path / "s.csv.gz"), EXPECTED)
    assert_same(load(tmp_path / "s.zip"), EXPECTED)
    assert not (tmp_path.parent / "a.csv").exists()


def test_a_file_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "SMALL_BYTES", 1000)
    (tmp_path / "s.gz").write_bytes(gzip.compress(b"0" * 5_000_000))
    with zipfile.ZipFile(tmp_path / "s.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("s.csv", b"0" * 5_000_000)
    assert all("unpacks past the limit" in refusal(tmp_path / name) for name in ("s.gz", "s.zip"))


def edited(row, column, value):
    rows = [list(cells) for cells in (HEADER, *BODY)]
    rows[row - 1][column] = value
    return rows


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("", "s.csv: is empty from row 1"),
        ([HEADER], "s.csv: is empty from row 2"),
        (edited(1, 3, "sale"), "s.csv, row 1: no column 'sales'. Did you mean 'sale'?"),
        (edited(7, 3, "ten"), "s.csv, row 7: 'ten' in 'sales' is not a number"),
        (edited(7, 3, "inf"), "s.csv, row 7: 'inf' in 'sales' is not a number"),
        (edited(7, 3, "1e99"), "s.csv, row 7: 'sales' is infinite or too large"),
        ([["Title"], [], *edited(7, 3, "n/a")], "s.csv, row 9: 'n/a' in 'sales'"),
        (edited(7, 2, "2024-02-30"), "s.csv, row 7: '2024-02-30' in 'date' is not a date"),
        (edited(161, 2, "soon"), "s.csv, row 161: 'soon' in 'date' is not a date"),
        (edited(161, 2, ""), "s.csv, row 161: 'date' is empty"),
        (edited(7, 2, "2204-01-02"), "s.csv, row 7: 2204-01-02 is far from the other dates"),
        (edited(7, 2, "1970-01-01"), "s.csv, row 7: 1970-01-01 is far from the other dates"),
        (edited(7, 2, "2023-01-02"), "s.csv, row 7: 2023-01-02 is far from the other dates"),
        (edited(7, 2, "0024-01-02"), "s.csv, row 7: 0024-01-02 is far from the other dates"),
        (edited(7, 0, ""), "s.csv, row 7: 'store' is empty"),
        (edited(7, 1, "4.00638E+12"), "s.csv, row 7: '4.00638E+12' in 'item' is an id that a spreadsheet has rounded"),
        ([HEADER, *BODY[:5], [*BODY[5], 5], *BODY[6:]], "s.csv, row 7: has more cells than the header"),
        ('store,item,date,sales\n1,"a,2024-01-01,1\n1,b,2024-01-02,1\n', "s.csv, row 2: a quote opens and never"),
        ([[*HEADER, "sales"], *([*row, 1] for row in BODY)], "(column 4) and 'sales (5)' (column 5)"),
        ("<html><table></table></html>", "looks like HTML"),
        ("\x89PNG\0\0\1\2" + "x" * 99, "is not a text, Parquet or Excel file"),
        ("PAR1 cut short", "s.csv: is damaged or cut short"),
        ("PK\3\4 cut short", "s.csv: is damaged or cut short"),
    ],
    ids=lambda value: value[:45] if isinstance(value, str) and value.isprintable() else "",
)
def test_bad_input_names_the_file_and_row(tmp_path, content, expected):
    assert expected in refusal(save(tmp_path / "s.csv", content))


def test_the_settings_that_messages_name_do_settle_the_matter(tmp_path):
    assert counts(load(save(tmp_path / "a.csv", edited(7, 3, "n/a")), empty_values=["N/A"])) == {"empty_target": 1}
    assert counts(load(save(tmp_path / "b.csv", edited(7, 2, "2204-01-02")), stray_dates="drop"))["stray_dates"] == 1
    assert load(save(tmp_path / "c.csv", edited(7, 2, "2023-01-01")), stray_dates="keep").n_periods == 405
    assert "(blank)" in load(save(tmp_path / "d.csv", edited(7, 0, "")), blank_keys="keep").keys["store"]
    assert counts(load(tmp_path / "d.csv", blank_keys="drop")) == {"blank_keys": 1, "absent_rows": 1}


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    save(tmp_path / "sales.csv", CLEAN)
    assert "Did you mean 'sales.csv'?" in refusal(tmp_path / "sale.csv")


def test_limits_are_held_before_the_grid_is_allocated(tmp_path, monkeypatch):
    path = save(tmp_path / "s.csv", CLEAN)
    assert "limit of 1 to 1,100" in refusal(path, horizon=10**9)
    monkeypatch.setattr(limits, "CELLS", 100)
    assert "4 series × 43 periods are past the limit" in refusal(path)
    monkeypatch.setattr(limits, "PERIODS", 10)
    assert "43 periods are past the limit" in refusal(path)
