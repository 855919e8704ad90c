from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest

from shelfcast.runtime.errors import InputError
from tests.data.samples import as_rows, assert_same, clean, counts, days, from_frame, load, refusal, save

BERLIN = ZoneInfo("Europe/Berlin")


def series(dates, **options):
    return from_frame(pl.DataFrame({"date": dates, "sales": range(1, len(dates) + 1)}), **options)


def numbers(tmp_path, cells, delimiter=";", **options):
    rows = [["date", "sales", "x"], *([day, 1, cell] for day, cell in zip(days(len(cells)), cells, strict=True))]
    return load(save(tmp_path / "s.csv", rows, delimiter=delimiter), keys=[], past=["x"], **options).past["x"][0]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,5", "1.234", "1.234.567,25"], [1.5, 1234, 1234567.25]),
        (["1.5", "1,234", "1,234,567.25"], [1.5, 1234, 1234567.25]),
        (["1 234,5", "1\u00a0000", "2\u202f000", "1'234"], [1234.5, 1000, 2000, 1234]),
        (["$1,200.50", "€ 3.00", "4.5 €", "£7", "USD 8", "9 руб."], [1200.5, 3, 4.5, 7, 8, 9]),
        (["(12.5)", "12.5-", "−3", "-$4", "$-5", "($6)", "$ (7)", "+8"], [-12.5, -12.5, -3, -4, -5, -6, -7, 8]),
        (["1e3", "1,5E+02", ",5", "15%"], [1000, 150, 0.5, 0.15]),
        (["0,125", "1,250"], [0.125, 1.25]),
        (["987", "1.230", "2.345"], [987, 1230, 2345]),
        (["１．５", "2"], [1.5, 2]),
        (["1,23,456", "5"], [123456, 5]),
        (["$ -", "$ 4.00"], [0, 4]),
        (["NA", "", "null", "n/a", "2"], [np.nan] * 4 + [2]),
        (["Yes", "no", "Y", "n", "TRUE", "false", "1", "0"], [1, 0] * 4),
        (["ja", "Nein", "да", "нет", "oui", "non", "WAHR", "FALSCH"], [1, 0] * 4),
        (["x", "", "X"], [1, 0, 1]),
    ],
)
def test_spellings_of_numbers_and_flags(tmp_path, cells, expected):
    np.testing.assert_array_equal(numbers(tmp_path, cells), np.float32(expected))


def test_a_lone_mark_before_three_digits_is_settled_by_the_config(tmp_path):
    with pytest.raises(InputError, match=r"row 3: '1.234' in 'x' could be 1.234 or 1234. Set data.decimal"):
        numbers(tmp_path, ["987", "1.234"])
    assert numbers(tmp_path, ["987", "1.234"], decimal=",").tolist() == [987, 1234]
    assert numbers(tmp_path, ["987", "1,234"], delimiter=",").tolist() == [987, 1234]
    assert numbers(tmp_path, ["2", "1.125"], delimiter=",").tolist() == [2, 1.125]


@pytest.mark.parametrize("cell", ["abc", "1,2,3", "12 5", "1.2.3", "5kg", "--5", "(5", "1-2"])
def test_text_among_the_numbers_of_a_covariate_is_reported(tmp_path, cell):
    with pytest.raises(InputError, match=r"row 4: .* is not a number"):
        numbers(tmp_path, ["1", "2", cell, "3"])


def test_codes_stay_labels_and_the_plan_is_read_alike(tmp_path):
    rows = [["date", "sales", "kind"], *([day, 1, kind] for day, kind in zip(days(4), "0a0b", strict=True))]
    plan = save(tmp_path / "plan.csv", [["date", "kind"], ["2024-01-05", 0]])
    panel = load(save(tmp_path / "s.csv", rows), 1, keys=[], known=["kind"], future=str(plan))
    assert panel.labels == {"kind": ["0", "a", "b"]}
    assert panel.known["kind"].tolist() == [[0, 1, 0, 2, 0]]


DAILY = [
    *(
        [
            "%Y-%m-%d",
            "%Y/%m/%d",
            "%Y.%m.%d",
            "%Y%m%d",
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%Y",
            "%d-%m-%Y",
            "%-m/%-d/%y",
            "%d.%m.%y",
            "%y-%m-%d",
        ]
    ),
    *("%d-%b-%y", "%d %B %Y", "%b %-d, %Y", "%A, %B %d, %Y", "%d%b%Y", "%Y-%b-%d", "%G-W%V-%u"),
    *("%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00.000Z", "%m/%d/%Y 12:00:00 AM", "%d.%m.%Y 23:59", "%Y%m%d093000"),
]


@pytest.mark.parametrize("spelling", DAILY)
def test_spellings_of_days(spelling):
    dates = days(45, date(2023, 12, 20))
    assert_same(series([day.strftime(spelling) for day in dates]), series(dates))


@pytest.mark.parametrize(
    ("cells", "frequency", "start"),
    [
        (["2023-11", "2023-12", "2024-01"], "monthly", date(2023, 11, 1)),
        (["Nov 2023", "Dec-23", "January 2024"], "monthly", date(2023, 11, 1)),
        (["11/2023", "12/2023", "1/2024"], "monthly", date(2023, 11, 1)),
        (["Okt 2023", "ноябрь 2023", "déc. 2023"], "monthly", date(2023, 10, 1)),
        ([202311, 202312, 202401], "monthly", date(2023, 11, 1)),
        (["2020-W52", "2020-W53", "2021-W01"], "weekly", date(2020, 12, 21)),
        (["2024W05", "2024-w6", "KW 07/2024"], "weekly", date(2024, 1, 29)),
        (["2023Q4", "2024-Q1", "Q2 2024"], "quarterly", date(2023, 10, 1)),
        ([45292, 45293, 45294], "daily", date(2024, 1, 1)),
        (["45292.5", "45293,25", "45293.9999999"], "daily", date(2024, 1, 1)),
        ([20240130, 20240131, 20240201], "daily", date(2024, 1, 30)),
        ([f"01/{n % 12 + 1:02}/{2022 + n // 12}" for n in range(20)], "monthly", date(2022, 1, 1)),
        ([f"{n % 12 + 1:02}/01/{2022 + n // 12}" for n in range(20)], "monthly", date(2022, 1, 1)),
    ],
)
def test_spellings_of_periods(cells, frequency, start):
    panel = series(cells)
    assert (panel.calendar.frequency, panel.calendar.start) == (frequency, start)
    assert panel.sales.tolist() == [list(range(1, len(cells) + 1))]


def test_an_order_that_the_column_does_not_show_is_asked_for():
    cells = [f"0{n}/01/2024" for n in range(1, 10)]
    with pytest.raises(InputError, match=r"row 2: '02/01/2024' .* could be 2024-01-02 or 2024-02-01. Set data.date_or"):
        series(cells)
    assert series(cells, date_order="dmy").calendar.frequency == "daily"
    assert series(cells, date_order="mdy").calendar.frequency == "monthly"


def test_two_orders_in_one_column_are_refused():
    with pytest.raises(InputError, match="row 3: '01/15/2024'"):
        series(["13/01/2024", "14/01/2024", "01/15/2024"])
    with pytest.raises(InputError, match=r"row 1: .*data.date_order"):
        series(["13/01/2024", "14/01/2024"], date_order="mdy")


def test_dates_that_a_spreadsheet_has_half_converted_are_refused(tmp_path):
    cells = [date(2024, day.day, day.month) if day.day <= 12 else f"{day:%d/%m/%Y}" for day in days(60)]
    path = save(tmp_path / "s.xlsx", [["date", "sales"], *([cell, 1] for cell in cells)])
    assert "has swapped day and month" in refusal(path, keys=[])


def test_a_short_plan_takes_the_order_of_the_sales_file():
    sales = pl.DataFrame({"date": [f"{day:%m/%d/%Y}" for day in days(31)], "sales": 1, "price": 1.0})
    plan = pl.DataFrame({"date": ["02/01/2024", "02/02/2024", "02/03/2024"], "price": [2.0, 3.0, 4.0]})
    assert from_frame(sales, future=plan, known=["price"]).known["price"][0, -3:].tolist() == [2, 3, 4]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "America/New_York", "Australia/Sydney"])
@pytest.mark.parametrize("as_text", [True, False])
def test_local_midnights_across_a_clock_change(zone, as_text):
    dates = days(45, date(2024, 3, 1))
    local = [datetime.combine(day, time(), ZoneInfo(zone)) for day in dates]
    for stamps in (local, [stamp.astimezone(UTC) for stamp in local]):
        assert_same(series([stamp.isoformat() for stamp in stamps] if as_text else stamps), series(dates))


def test_receipts_belong_to_the_day_on_the_shops_clock():
    start = datetime(2024, 10, 25, 22, 30, tzinfo=UTC)
    stamps = [start + timedelta(hours=n) for n in range(24 + 25 + 24)]
    for cells, options in (
        ([stamp.astimezone(BERLIN).isoformat() for stamp in stamps], {}),
        ([stamp.isoformat() for stamp in stamps], {"timezone": "Europe/Berlin"}),
        (stamps, {"timezone": "Europe/Berlin"}),
    ):
        panel = from_frame(pl.DataFrame({"date": cells, "sales": 1}), **options)
        assert (panel.calendar.start, panel.sales.tolist()) == (date(2024, 10, 26), [[24, 25, 24]])
    assert "utc" in counts(from_frame(pl.DataFrame({"date": stamps, "sales": 1})))


def spell(value, style):
    group, mark, currency, negative = style
    digits = f"{abs(value):,.2f}".translate({ord(","): group, ord("."): mark})
    return negative.format(currency.format(digits)) if value < 0 else currency.format(digits)


@pytest.mark.parametrize("seed", range(25))
def test_tables_survive_any_mix_of_spellings(tmp_path, seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    encoding, item = pick(
        ("utf-8", "чай é"), ("utf-8-sig", "茶"), ("utf-16", "茶"), ("cp1251", "Чай"), ("cp1252", "Thé")
    )
    frame = clean(int(rng.integers(32, 50)), items=("007", item, 'a,b;"c"'))
    frame = frame.with_columns(
        sales=pl.Series(rng.integers(-20_000, 900_000, frame.height) / 100),
        promo=pl.Series(rng.random(frame.height) < 0.3),
    )
    marks = pick(("", "."), ("", ","), (",", "."), (".", ","), (" ", ","), ("\u00a0", ","), ("'", "."))
    style = (*marks, pick("{}", "${}", "{} €"), pick("-{}", "({})", "{}-"))
    spelling, flags = pick(*DAILY), pick(("no", "yes"), ("N", "Y"), ("FALSE", "TRUE"), ("0", "1"))
    body = [
        [store, item, day.strftime(spelling), spell(sales, style), flags[promo]]
        for store, item, day, sales, promo in as_rows(frame.sample(fraction=1, shuffle=True, seed=seed))[1:]
    ]
    header = [pick(str.upper, str.title, " {} ".format)(name) for name in frame.columns]
    rows = [*pick([], [["Sales, by day"], []]), header, *body, *pick([], [[], ["Total", "", "", "1", ""]])]
    dialect = {"delimiter": pick(*",;\t|"), "newline": pick("\n", "\r\n", "\r")}
    path = save(tmp_path / pick("s.csv", "s.csv", "s.xlsx"), rows, encoding, **dialect)
    assert_same(load(path, known=["promo"]), from_frame(frame, known=["promo"]))


def test_a_failed_formula_outside_the_target_is_empty_and_counted(tmp_path):
    np.testing.assert_array_equal(numbers(tmp_path, ["1,5", "#DIV/0!", "2"]), [1.5, np.nan, 2])
    assert counts(load(tmp_path / "s.csv", keys=[], past=["x"])) == {"formula_errors": 1}


@pytest.mark.parametrize(("money", "expected"), [("143,50", [100, 20]), ("143.50", [100_000, 20_000])])
def test_a_column_that_is_not_read_can_show_the_decimal_mark(tmp_path, money, expected):
    rows = [["date", "sales", "value"], ["2024-01-01", "100,000", money], ["2024-01-02", "20,000", money]]
    assert load(save(tmp_path / "s.csv", rows, delimiter=";"), keys=[]).sales.tolist() == [expected]


def test_a_number_that_has_a_type_is_never_guessed_at(tmp_path):
    expected = [[12.125, 987, 2500]]
    mixed = [["date", "sales"], *zip(days(3), [12.125, 987, "2.500"], strict=True)]
    assert load(save(tmp_path / "s.xlsx", mixed), keys=[], decimal=",").sales.tolist() == expected
    decimals = pl.Series(["12.125", "987", "2500"]).cast(pl.Decimal(9, 3))
    typed = pl.DataFrame({"item": "a", "date": days(3), "sales": decimals})
    assert load(save(tmp_path / "s.parquet", typed), keys=[], decimal=",").sales.tolist() == expected
    save(tmp_path / "both" / "a.parquet", typed[:2])
    save(tmp_path / "both" / "b.csv", "date;sales\n2024-01-03;2.500,0\n")
    assert load(tmp_path / "both", keys=[]).sales.tolist() == expected
    wide = pl.DataFrame({"item": "a", "2024-01-01": [12.125], "2024-01-02": 987, "2024-01-03": "2.500,0"})
    assert from_frame(wide).sales.tolist() == expected
    assert from_frame(typed.with_columns(size=decimals[:1].first()), static=["size"]).attributes["size"][0] == 12.125
