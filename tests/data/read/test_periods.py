"""Periods that are given in parts, by number, or by a retail calendar."""

import pickle
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from shelfcast.data.calendar import Calendar
from shelfcast.data.description import DataOptions
from shelfcast.data.fiscal import FiscalYear
from shelfcast.runtime.errors import InputError
from tests.data.samples import counts, days, from_frame, load, refusal, save

WEEKS = days(60, date(2020, 11, 2), step=7)
# The last days of the periods of the retail years 2023, which had 53 weeks, and 2024, on a 4-5-4 calendar.
ENDS = [date(2023, 1, 28) + timedelta(weeks=int(n)) for n in np.cumsum([4, 5, 4] * 3 + [4, 5, 5] + [4, 5, 4] * 4)]


def counting(**columns):
    frame = pl.DataFrame(columns)
    return frame.with_columns(sales=pl.int_range(1, pl.len() + 1))


def assert_periods(panel, frequency, dates):
    assert (panel.calendar.frequency, panel.sales.tolist()) == (frequency, [list(range(1, len(dates) + 1))])
    assert panel.calendar.dates(np.arange(len(dates))).tolist() == dates


@pytest.mark.parametrize("spelling", ["%G%V", "%G-%V", "%V.%G", "%G W%V"])
def test_iso_weeks_in_one_column(spelling):
    assert_periods(from_frame(counting(date=[f"{day:{spelling}}" for day in WEEKS])), "weekly", WEEKS)


def test_one_mistyped_month_does_not_make_weeks():
    with pytest.raises(InputError, match="row 3: '202413' in 'date' is not a date"):
        from_frame(counting(date=["202401", "202402", "202413", "202404"]))


def test_a_date_in_parts_and_a_plan_in_the_same_parts():
    iso = {"Year": [day.isocalendar().year for day in WEEKS], "Week": [day.isocalendar().week for day in WEEKS]}
    frame = counting(**iso).with_columns(price=1.0)
    panel = from_frame(frame[:-1], 1, frame[-1].with_columns(price=2.0), date=["Year", "Week"], known=["price"])
    assert_periods(panel, "weekly", WEEKS[:-1])
    assert panel.known["price"][0, -1] == 2
    months = counting(Monat=["Nov", "Dez", "Jan"], Jahr=[2023.0, 2023.0, 2024.0])
    firsts = [date(2023, 11, 1), date(2023, 12, 1), date(2024, 1, 1)]
    assert_periods(from_frame(months, date=["Monat", "Jahr"]), "monthly", firsts)
    assert_periods(from_frame(counting(a=2024, b=1, c=[1, 2, 3]), date=["a", "b", "c"]), "daily", days(3))


def test_a_list_for_the_date_survives_a_dump():
    options = DataOptions(sales="s.csv", date=["Year", "Month"])
    assert (options.date, options.date_parts) == ("date", ["Year", "Month"])
    assert DataOptions(**options.model_dump()) == options


def test_weeks_that_a_spreadsheet_cuts_at_new_year_are_joined():
    daily = days(7 * 62, date(2021, 12, 5))
    frame = pl.DataFrame({"year": [day.year for day in daily], "week": [int(f"{day:%U}") for day in daily]})
    weekly = frame.group_by("year", "week").len("sales")
    panel = from_frame(weekly, date=["year", "week"], duplicates="sum")
    assert (panel.calendar.start, panel.sales.tolist()) == (date(2021, 12, 11), [[7] * 62])


def test_fiscal_weeks_follow_the_retail_year_and_say_so_until_a_first_date_is_given():
    frame = counting(date=["FY2023 W52", "FY2023 W53", "FY2024 W01"])
    assumed, given = from_frame(frame), from_frame(frame, first_date=date(2024, 3, 18))
    assert_periods(assumed, "weekly", [date(2024, 1, 27), date(2024, 2, 3), date(2024, 2, 10)])
    assert_periods(given, "weekly", days(3, date(2024, 3, 18), step=7))
    assert (counts(assumed), counts(given)) == ({"assumed_calendar": 3}, {"numbered_periods": 3})


def test_periods_of_four_and_five_weeks_by_their_dates_or_their_numbers(tmp_path):
    assert ENDS[11] == date(2024, 2, 3)
    dated = load(save(tmp_path / "s.csv", counting(item="tea", date=ENDS[:20])), keys=["item"])
    assert_periods(dated, "monthly", ENDS[:20])
    assert dated.calendar.dates(np.arange(24)).tolist() == ENDS
    labels = counting(date=[f"FY{23 + n // 12} P{n % 12 + 1:02}" for n in range(20)])
    for first_date in (None, date(2023, 1, 29)):
        assert from_frame(labels, week_pattern="4-5-4", first_date=first_date).calendar == dated.calendar


@pytest.mark.parametrize("year", [FiscalYear(), FiscalYear((5, 4, 4), 12, 29, 0), FiscalYear((13,), 8, 26, 5)])
def test_every_day_lies_in_its_fiscal_period(year):
    every = np.arange("2015-01-01", "2030-01-01", dtype="datetime64[D]")
    periods = year.periods(every)
    assert ((year.first_days(periods) <= every) & (every < year.first_days(periods + 1))).all()
    assert {day.weekday() for day in year.first_days(periods).tolist()} == {year.weekday}


def test_a_calendar_that_was_stored_without_a_fiscal_year_is_the_same():
    stored = Calendar("monthly", date(2024, 1, 1))
    del stored.__dict__["fiscal"]
    assert pickle.loads(pickle.dumps(stored)).date(1) == date(2024, 2, 1)
    assert repr(stored) == "Calendar(frequency='monthly', start=datetime.date(2024, 1, 1), label='start')"


@pytest.mark.parametrize(("prefix", "frequency", "step"), [("d_", "daily", 1), ("Wk ", "weekly", 7)])
def test_numbered_periods_need_a_first_date(tmp_path, prefix, frequency, step):
    labels = [f"{prefix}{n}" for n in range(8, 14)]
    for name, rows in (
        ("wide.csv", [["item", *labels], ["tea", *range(1, 7)]]),
        ("long.csv", counting(item="tea", date=labels)),
    ):
        path = save(tmp_path / name, rows)
        assert f"Set data.first_date to the date of '{prefix}8'" in refusal(path, keys=["item"])
        assert_periods(load(path, keys=["item"], first_date=date(2024, 1, 1)), frequency, days(6, step=step))


def test_one_row_a_month_on_varying_days_is_monthly(tmp_path):
    rng = np.random.default_rng(0)
    dates = [date(2022 + n // 12, n % 12 + 1, int(rng.integers(1, 29))) for n in range(24) for _ in "ab"]
    path = save(tmp_path / "s.csv", pl.DataFrame({"item": ["a", "b"] * 24, "date": dates, "sales": 5}))
    panel = load(path, keys=["item"])
    assert (panel.calendar, panel.sales.tolist()) == (Calendar("monthly", date(2022, 1, 1)), [[5] * 24] * 2)
    assert "monthly_rows" in counts(load(path, keys=["item"], frequency="daily"))


def test_the_advice_for_a_weekly_date_on_another_weekday_works():
    frame = counting(date=[date(2023, 12, 26), *days(9, step=7)])
    with pytest.raises(InputError, match=r"set data\.frequency to daily"):
        from_frame(frame)
    assert from_frame(frame, frequency="daily").sales.sum() == 55
