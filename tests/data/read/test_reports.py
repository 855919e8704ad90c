"""Reports whose rows are not all sales: subtotals, measures, refunds and other spellings of a key."""

from datetime import date

import numpy as np
import polars as pl
import pytest
import yaml

from shelfcast.data.read import subtotals, sums
from tests.data.samples import KEYS, as_rows, assert_same, clean, counts, days, from_frame, load, refusal, save

CLEAN = clean(items=("jam", "oats", "tea"))
EXPECTED = from_frame(CLEAN)


def summed(by, **labels):
    totals = CLEAN.group_by(*by, "date").agg(pl.col("sales").sum())
    return totals.with_columns(**{key: pl.lit(label, pl.String) for key, label in labels.items()}).select(CLEAN.columns)


def advice(panel, code, setting):
    """The value that a notice tells the user to give a setting."""
    message = next(notice.message for notice in panel.notices if notice.code == code)
    return yaml.safe_load(message.partition(f"data.{setting} to ")[2].partition("}")[0] + "}")


def test_a_store_that_is_the_sum_of_the_others_is_kept_with_a_warning_or_dropped(tmp_path):
    frame = pl.concat([CLEAN, summed(["item"], store="Chain")]).sample(fraction=1, shuffle=True, seed=0)
    kept = from_frame(frame)
    assert (kept.sales.sum(), counts(kept)) == (2 * CLEAN["sales"].sum(), {"subtotals_kept": 120})
    assert counts(from_frame(frame, subtotals="keep")) == {}
    assert_same(load(save(tmp_path / "s.csv", frame), subtotals="drop"), EXPECTED)


def test_the_warning_comes_from_the_latest_rows_of_a_large_file(monkeypatch):
    monkeypatch.setattr(subtotals, "_WARNING_ROWS", 50)
    (notice,) = from_frame(pl.concat([CLEAN, summed(["item"], store="All")]).sort("date", *KEYS)).notices
    assert notice.message.startswith(
        "30 rows or more are subtotals of other rows, such as 'All / jam' (frame, row 274)"
    )


def test_regions_among_their_stores_in_any_order():
    stores = clean(stores=tuple("acdfg"), items=("tea",))
    region = pl.col("store").replace_strict(dict(zip("acdfg", "bebeb", strict=True)))
    regions = stores.group_by(region, "item", "date").agg(pl.col("sales").sum())
    assert_same(from_frame(pl.concat([stores, regions]).sort(KEYS), subtotals="drop"), from_frame(stores))


@pytest.mark.parametrize("is_above", [True, False])
def test_a_pivot_table_that_lists_the_same_items_under_each_store(tmp_path, is_above):
    rows = [["Row Labels", *days(40)]]
    for store in ("0870", "NA"):
        items = [list(row) for row in CLEAN.filter(store=store).pivot("date", index="item", values="sales").rows()]
        subtotal = [store, *np.sum([row[1:] for row in items], axis=0)]
        rows += [subtotal, *items] if is_above else [*items, subtotal]
    rows.append(["Grand Total", *CLEAN.group_by("date").agg(pl.col("sales").sum()).sort("date")["sales"]])
    options = {"keys": ["store", "Row Labels"], "subtotals": "drop", "from_subtotals": "store"}
    panel = load(save(tmp_path / "s.xlsx", rows), **options)
    assert (panel.keys.rows(), panel.sales.tolist()) == (EXPECTED.keys.rows(), EXPECTED.sales.tolist())
    assert counts(panel) == {"subtotals": 2, "total_rows": 1}


@pytest.mark.parametrize("seed", range(8))
def test_any_outline_is_recovered_and_plain_rows_have_none(seed):
    rng = np.random.default_rng(seed)
    rows, parents = [], []
    for size in [2, *rng.integers(1, 5, 4)]:
        members = rng.poisson(rng.uniform(3, 60, (size, 1)), (size, 18)).astype(float)
        parents += [-1] + [len(rows)] * size
        rows += [members.sum(axis=0), *members]
    assert sums.outline(np.array(rows), np.zeros(len(rows), bool)).tolist() == parents
    slow = rng.poisson(rng.uniform(0.05, 2, (2000, 1)), (2000, 12)).astype(float)
    assert (sums.outline(slow, np.zeros(2000, bool)) == -1).all()
    assert sums.scattered_sums(slow[:90], np.zeros(90, bool)) == []


def test_a_stated_total_that_differs_from_ours_is_said(tmp_path):
    def notices(total):
        return counts(load(save(tmp_path / "s.csv", [*as_rows(CLEAN), ["Total", "", "", total]])))

    assert "total_differs" not in notices(CLEAN["sales"].sum())
    assert "total_differs" in notices(CLEAN["sales"].sum() + 100)


@pytest.mark.parametrize(("label", "sign"), [("Refund", 1), ("Gutschrift", 1), ("K2", -1)])
def test_refunds_are_added_with_a_warning_whose_advice_subtracts_them(tmp_path, label, sign):
    sold = CLEAN.with_columns(pl.col("sales") + (pl.col("item") == "tea"), kind=pl.lit("K1"), amount=9.5)
    back = CLEAN.filter(item="tea").with_columns(sales=1.0, kind=pl.lit(label), amount=sign * 9.5)
    path = save(tmp_path / "s.csv", pl.concat([sold, back]))
    added = load(path, duplicates="sum")
    assert (added.sales.sum(), counts(added)["refunds_added"]) == (CLEAN["sales"].sum() + 160, 80)
    assert_same(load(path, duplicates="sum", return_rows=advice(added, "refunds_added", "return_rows")), EXPECTED)
    assert "refunds_added" not in counts(load(path, duplicates="sum", ignore=["kind", "amount"]))


def test_rows_of_revenue_get_a_warning_whose_advice_leaves_them_out(tmp_path):
    revenue = CLEAN.with_columns(pl.col("sales") * 2.5, figure=pl.lit("Revenue"))
    path = save(tmp_path / "s.csv", pl.concat([revenue, CLEAN.with_columns(figure=pl.lit("Units"))]))
    only = advice(load(path, keys=[*KEYS, "figure"]), "measures_as_series", "only_rows")
    assert_same(load(path, only_rows=only), EXPECTED)
    assert_same(load(path, skip_rows={"Figure": "revenue"}), EXPECTED)
    assert "Did you mean 'Units'?" in refusal(path, only_rows={"figure": "Unit"})


def test_a_fault_after_skipped_rows_is_named_by_its_row_in_the_file(tmp_path):
    rows = [["date", "sales", "status"], ["2024-01-01", 1, "void"], ["2024-01-02", 1, ""], ["2024-01-03", "x", ""]]
    assert "row 4: 'x'" in refusal(save(tmp_path / "s.csv", rows), keys=[], skip_rows={"status": "void"})


@pytest.mark.parametrize("is_period_above", [True, False])
def test_two_header_rows(tmp_path, is_period_above):
    table = CLEAN.pivot("date", index=KEYS, values="sales")
    columns = [(day, measure) for day in table.columns[2:] for measure in ("Value", "Units")]
    columns = columns if is_period_above else sorted((measure, day) for day, measure in columns)
    upper = [above if n == 0 or above != columns[n - 1][0] else "" for n, (above, _) in enumerate(columns)]
    body = [
        [row["store"], row["item"], *(row[min(pair)] * (1 if "Units" in pair else 3) for pair in columns)]
        for row in table.to_dicts()
    ]
    path = save(tmp_path / "s.csv", [["", "", *upper], [*KEYS, *(below for _, below in columns)], *body])
    assert_same(load(path, target="Units"), EXPECTED)
    assert "no 'Unit' (data.target). Did you mean 'Units'?" in refusal(path, target="Unit")


def test_years_above_months(tmp_path):
    rows = [["", 2023, "", "", "2024", ""], ["item", "Nov", "Dec", "Total", "Jan", "Feb"], ["tea", 1, 2, 3, 4, 5]]
    panel = load(save(tmp_path / "s.csv", rows), keys=["item"])
    assert (panel.calendar.start, panel.sales.tolist()) == (date(2023, 11, 1), [[1, 2, 4, 5]])


def test_a_column_per_item(tmp_path):
    table = CLEAN.pivot("item", index=["date", "store"], values="sales")
    table = table.with_columns(Total=pl.sum_horizontal("jam", "oats", "tea"), weekday=pl.col("date").dt.weekday())
    for name in ("s.csv", "s.parquet"):
        assert_same(load(save(tmp_path / name, table), from_headers="item", ignore=["weekday"]), EXPECTED)


def test_rows_are_counted_where_there_is_no_quantity(tmp_path):
    lines = CLEAN.select(pl.all().repeat_by(pl.col("sales").cast(pl.Int32)).explode()).drop("sales")
    assert_same(load(save(tmp_path / "s.csv", lines), count_rows=True), EXPECTED)


def test_undated_rows_are_refused_dropped_or_given_the_date_above(tmp_path):
    is_first = pl.col("date").is_first_distinct()
    path = save(
        tmp_path / "a.csv", [*as_rows(CLEAN.with_columns(pl.when(is_first).then("date"))), ["Total", "", "", 1]]
    )
    assert "row 3: 'date' is empty. Fill it in, or set data.undated_rows" in refusal(path)
    assert_same(load(path, undated_rows="fill_down"), EXPECTED)
    header, *body = as_rows(CLEAN)
    panel = load(save(tmp_path / "b.csv", [header, ["NA", "tea", "NULL", 5], *body]), undated_rows="drop")
    assert_same(panel, EXPECTED)
    assert counts(panel) == {"undated_rows": 1}


def test_other_spellings_of_an_id_are_said_and_can_be_merged(tmp_path):
    spellings = ["Oat rings", "OAT RINGS", "Oat  rings.", "Ｏａｔ rings"]
    whole = clean(items=("Oat rings", "1.5 l", "15 l"))
    typed = pl.Series(spellings * whole.height)[: whole.height].gather(np.arange(whole.height) // 3)
    path = save(
        tmp_path / "s.csv", whole.with_columns(item=typed.zip_with(whole["item"] == "Oat rings", whole["item"]))
    )
    assert counts(load(path))["similar_keys"] == 4
    items = str(save(tmp_path / "items.csv", [["item", "size"], ["oat rings", 1], ["1.5 l", 2], ["15 l", 3]]))
    merged = load(path, similar_keys="merge", attributes=items)
    assert (merged.ids, merged.sales.tolist()) == (from_frame(whole).ids, from_frame(whole).sales.tolist())
    assert merged.attributes["size"].to_list() == [2, 3, 1] * 2


def test_known_and_past_columns_from_another_file(tmp_path):
    extra = clean(43, items=("x",), seed=1).select("store", "date", promo=pl.col("sales") % 2, rain="sales")
    path, roles = str(save(tmp_path / "extra.csv", extra)), {"known": ["promo"], "past": ["rain"]}
    panel = load(save(tmp_path / "s.csv", CLEAN), covariates=path, future=path, **roles)
    assert_same(panel, from_frame(CLEAN.join(extra, on=["store", "date"]), future=extra.drop("rain"), **roles))
    assert "has a column 'rein'. Did you mean 'rain'?" in refusal(tmp_path / "s.csv", covariates=path, past=["rein"])
