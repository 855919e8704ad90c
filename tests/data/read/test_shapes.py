from datetime import date, datetime, time

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from shelfcast.data.read.gather import Wanted, _plan
from shelfcast.data.read.table import Sheet
from shelfcast.runtime.errors import InputError
from tests.data.samples import KEYS, as_rows, assert_same, clean, counts, days, from_frame, load, refusal, save

CLEAN = clean()
EXPECTED = from_frame(CLEAN)


def wide(frame):
    return frame.pivot("date", index=KEYS, values="sales")


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
def test_wide_tables_with_totals_and_empty_cells(tmp_path, suffix):
    frame = pl.concat([CLEAN[:20], CLEAN[22:]])
    table = wide(frame).with_columns(Total=pl.sum_horizontal(pl.exclude(KEYS)))
    table = pl.concat([table, table.sum().with_columns(store=pl.lit("Total"))])
    assert_same(load(save(tmp_path / f"s{suffix}", table)), from_frame(frame))


def test_a_pivot_table_with_real_dates_and_merged_cells(tmp_path):
    header, *body = as_rows(wide(CLEAN))
    body[1][0] = body[3][0] = None
    path = save(tmp_path / "s.xlsx", [["Units sold"], [], [*header[:2], *days(40)], *body])
    assert "row 5: 'store' is empty" in refusal(path)
    assert_same(load(path, blank_keys="fill_down"), EXPECTED)


def test_a_wide_table_names_the_row_and_column_of_a_fault(tmp_path):
    rows = as_rows(wide(CLEAN))
    rows[2][4] = "ten"
    assert "row 3: 'ten' in '2024-01-03' is not a number" in refusal(save(tmp_path / "a.csv", rows))
    rows[0][4] = "2024-01-O3"
    assert "'2024-01-O3' stands among dates" in refusal(save(tmp_path / "b.csv", rows))


def test_sheets(tmp_path):
    notes = [["About"], ["Made by the till"]]
    assert_same(load(save(tmp_path / "a.xlsx", {"Notes": notes, "Empty": [], "Data": CLEAN})), EXPECTED)
    path = save(tmp_path / "b.xlsx", {"2023": CLEAN[:80], "2024": CLEAN[80:]})
    assert "data.sheet" in refusal(path) and "Did you mean '2024'?" in refusal(path, sheet="20244")
    assert_same(load(path, sheet=[2023, 2024]), EXPECTED)
    assert_same(load(f"{path}#2023"), from_frame(CLEAN[:80]))


def test_a_workbooks_numbers_as_ids_and_its_errors(tmp_path):
    path = save(tmp_path / "a.xlsx", [["item", "date", "sales"], *([4006381333931, day, 1.125] for day in days(3))])
    panel = load(path, keys=["item"])
    assert (panel.ids, panel.sales.tolist()) == (["4006381333931"], [[1.125] * 3])
    with xlsxwriter.Workbook(tmp_path / "b.xlsx") as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(as_rows(CLEAN.cast(pl.String))):
            sheet.write_row(number + 2, 1, row)
        sheet.write_formula(6, 4, "=1/0", None, "#DIV/0!")
    assert "row 7: '#ERROR!' in 'sales'" in refusal(tmp_path / "b.xlsx")


def test_a_workbook_with_a_far_corner_is_refused(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "s.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "date")
        sheet.write("ZZ900000", 1)
    assert "reaches cell ZZ900000" in refusal(tmp_path / "s.xlsx")


def test_a_file_per_day_or_store(tmp_path):
    folder = tmp_path / "export [new]"
    for (day,), part in CLEAN.group_by("date"):
        save(folder / "days" / f"{day}.csv", part.with_columns(pl.col("date").dt.strftime("%d/%m/%Y")))
        save(folder / "undated" / f"sales_{day:%Y%m%d}.csv", part.drop("date"))
    for (store,), part in CLEAN.group_by("store"):
        save(folder / "stores" / f"sales_{store}_v2.csv", part.drop("store"))
        save(folder / "hive" / f"store={store}" / "0.parquet", part.drop("store"))
    save(folder / "days" / "~$lock.csv", "x")
    save(folder / "mixed" / "a.parquet", CLEAN[:70])
    save(folder / "mixed" / "b.xlsx", CLEAN[70:99].select(reversed(CLEAN.columns)))
    save(folder / "mixed" / "c.csv", CLEAN[99:], "utf-16", delimiter=";")
    for source in ("days/*.csv", "hive", "mixed"):
        assert_same(load(folder / source), EXPECTED)
    assert_same(load(folder / "undated", from_filename="date"), EXPECTED)
    assert_same(load(folder / "stores", from_filename="store"), EXPECTED)
    save(folder / "mixed" / "d.csv", [CLEAN.columns, [1, 1, "2024-01-01", 1], [1, 1, "2024-01-02", "x"]])
    assert "d.csv, row 3: 'x'" in refusal(folder / "mixed")


def receipts(timed=True):
    """CLEAN, as lines of up to three units, so that many lines are equal."""
    lines = [
        (store, item, datetime.combine(day, time(9 + start // 9)) if timed else day, min(3, int(sales) - start))
        for store, item, day, sales in CLEAN.rows()
        for start in range(0, int(sales), 3)
    ]
    return pl.DataFrame(lines, schema=CLEAN.columns, orient="row")


@pytest.mark.parametrize("timed", [True, False])
def test_receipts_are_summed_and_a_second_export_is_not(timed):
    lines = receipts(timed)
    assert_same(from_frame(lines), EXPECTED)
    assert "duplicate_rows" not in counts(from_frame(lines))
    overlap = lines.filter(pl.col("date") >= date(2024, 2, 1))
    for again in (lines, pl.concat([lines, lines]), overlap, lines.filter(store="NA")):
        panel = from_frame(pl.concat([lines, again]).sample(fraction=1, shuffle=True, seed=1), duplicates="sum")
        assert_same(panel, EXPECTED)
        assert counts(panel)["duplicate_rows"] == again.height
    assert from_frame(pl.concat([lines, lines]), duplicates="sum_all").sales.sum() == 2 * CLEAN["sales"].sum()


def test_equal_lines_of_different_receipts_are_no_second_export():
    halves = [CLEAN.with_columns(pl.col("sales") / 2, receipt_no=pl.int_range(pl.len()) * 2 + n) for n in (0, 1)]
    assert_same(from_frame(pl.concat(halves)), EXPECTED)


@pytest.mark.parametrize("again", [CLEAN, CLEAN[-12:], CLEAN[5]])
def test_copies_of_a_periods_row_are_dropped_and_counted(again):
    panel = from_frame(pl.concat([CLEAN, again]))
    assert_same(panel, EXPECTED)
    assert counts(panel) == {"duplicate_rows": again.height}


def test_a_restated_row_is_neither_summed_nor_chosen_silently():
    restated = pl.concat([CLEAN, CLEAN[-28:].with_columns(pl.col("sales") + 1)])
    with pytest.raises(InputError, match=r"row 161: a duplicate of frame, row 133 .*data.duplicates"):
        from_frame(restated)
    assert from_frame(restated, duplicates="last").sales.sum() == CLEAN["sales"].sum() + 28


def ones(dates, **columns):
    return pl.DataFrame({"date": dates, "sales": 1.0, **columns})


def test_days_are_summed_to_whole_weeks_and_the_partial_one_keeps_its_plan():
    frame = ones(days(21, date(2024, 1, 3)), price=np.arange(21.0), customers=2, income=3)
    panel = from_frame(frame, 1, frequency="weekly", known=["price"], past=["customers", "income"])
    assert (panel.calendar.start, panel.sales.tolist()) == (date(2024, 1, 8), [[7, 7]])
    assert panel.known["price"].tolist() == [[8, 15, 19.5]]
    assert (panel.past["customers"].tolist(), panel.past["income"].tolist()) == ([[14, 14]], [[3, 3]])
    assert counts(panel)["partial_periods"] == 2
    sundays = from_frame(frame, frequency="weekly", week_start="sunday").calendar
    assert (sundays.start, sundays.label) == (date(2024, 1, 7), "start")
    assert from_frame(frame, frequency="weekly", week_label="end").calendar.start == date(2024, 1, 14)


def test_a_week_is_whole_without_the_day_on_which_the_shop_is_always_closed():
    frame = ones([day for day in days(21) if day.weekday() != 6])
    assert from_frame(frame, frequency="weekly", missing="unknown").sales.tolist() == [[6, 6, 6]]


def test_months_and_quarters(tmp_path):
    path = save(tmp_path / "s.csv", ones(days(130, date(2023, 12, 20))))
    assert load(path, keys=[], frequency="monthly").sales.tolist() == [[31, 29, 31]]
    assert load(path, keys=[], frequency="monthly", as_of=date(2024, 3, 30)).sales.tolist() == [[31, 29]]
    assert load(path, keys=[], frequency="quarterly").sales.tolist() == [[91]]
    months = ones([date(2023, month, 1) for month in range(2, 12)])
    assert from_frame(months, frequency="quarterly").sales.tolist() == [[3, 3]]


def test_a_week_with_an_unknown_day_is_unknown():
    frame = ones(days(21)).with_columns(pl.when(pl.col("date") != date(2024, 1, 10)).then("sales"))
    np.testing.assert_array_equal(from_frame(frame, frequency="weekly").sales, [[7, np.nan, 7]])


@pytest.mark.parametrize(
    ("dates", "frequency", "expected"),
    [
        (days(9, step=7), "daily", "the dates are weekly"),
        (days(9, step=7), "monthly", "weeks do not add up"),
        (days(9, step=14), None, "at least 2 weeks apart"),
        ([date(year, 1, 1) for year in range(2015, 2024)], None, "at least 4 quarters apart"),
        ([date(2023, 12, 26), *days(9, step=7)], None, "row 1: 2023-12-26 is not a Monday"),
        (days(3, date(2024, 1, 2)), "weekly", "no whole week"),
        (days(1), None, "data.frequency"),
    ],
)
def test_dates_that_do_not_fit_the_frequency(dates, frequency, expected):
    with pytest.raises(InputError, match=expected):
        from_frame(ones(dates), frequency=frequency)


def test_side_files_get_the_same_treatment_and_their_keys_match(tmp_path):
    sales = clean(stores=("012", "7"), items=("1",)).with_columns(price=1.0)
    stores = [["Stores"], ["Store", "Size (m²)", "Mall", "Zip"], [12, "1.200,5", "ja", "01067"], [7.0, 80, "nein", "9"]]
    plan = pl.DataFrame({"STORE": [12.0, 7.0], "Date": "10.02.2024", "Price": ["2,50 €", "3,00 €"]})
    panel = load(
        save(tmp_path / "s.csv", sales),
        1,
        known=["price"],
        future=str(save(tmp_path / "plan.parquet", plan)),
        attributes=str(save(tmp_path / "stores.xlsx", [*stores, ["Total", 1280.5]])),
        events=str(save(tmp_path / "events.csv", "Date;Event\r\n14.01.2024;Fête\r\n", "cp1252")),
    )
    assert panel.keys["store"].to_list() == ["012", "7"]
    assert panel.attributes.rows() == [(1200.5, 1.0, "01067"), (80.0, 0.0, "9")]
    assert panel.known["price"][:, -1].tolist() == [2.5, 3.0]
    assert panel.events["Fête"].tolist() == [date(2024, 1, 14)]


def test_ids_that_differ_only_in_zeros_stay_apart():
    sales = clean(stores=("012", "0012"))
    assert from_frame(sales).n_series == 4
    with pytest.raises(InputError, match="could be '0012' or '012'"):
        from_frame(sales, attributes=[pl.DataFrame({"store": [12], "size": [1]})])


def test_faults_in_a_plan_are_reported():
    sales, day = CLEAN.with_columns(price=1.0), date(2024, 2, 10)
    with pytest.raises(InputError, match="future, row 2: a duplicate of future, row 1"):
        from_frame(sales, future=pl.DataFrame({"date": day, "price": [1.0, 2.0]}), known=["price"])
    with pytest.raises(InputError, match="Did you mean 'prices'"):
        from_frame(sales, future=pl.DataFrame({"date": [day], "prices": 1.0}), known=["price"])


def test_a_weekly_plan_on_another_weekday_is_refused():
    plan = pl.DataFrame({"date": days(2, date(2024, 2, 4), step=7), "price": 2.0})
    with pytest.raises(InputError, match="future, row 1: 2024-02-04 is not a Monday"):
        from_frame(ones(days(5, step=7), price=1.0), future=plan, known=["price"])


def test_a_daily_or_wide_plan(tmp_path):
    plan = pl.DataFrame({"date": days(7, date(2024, 1, 15)), "price": np.arange(7.0)})
    weekly = from_frame(ones(days(14), price=1.0), 1, future=plan, known=["price"], frequency="weekly")
    assert weekly.known["price"].tolist() == [[1, 1, 3]]
    plan = pl.DataFrame({"item": ["tea"], "2024-02-10": 2.0, "2024-02-11": 3.0})
    assert from_frame(CLEAN.with_columns(price=1.0), 2, plan, known=["price"]).known["price"][1, -2:].tolist() == [2, 3]


def test_the_filter_reaches_the_parquet_scan(tmp_path):
    sheet = Sheet.typed("s", pl.scan_parquet(save(tmp_path / "s.parquet", CLEAN)))
    plan = _plan(sheet, Wanted(CLEAN.columns, only={"store": ["NA"]}), {}).explain()
    assert "SELECTION" in plan and "FILTER" not in plan
