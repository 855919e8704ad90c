"""Frames come back as they went in, and Nixtla's tools take them."""

from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest
from utilsforecast.data import generate_series
from utilsforecast.evaluation import evaluate
from utilsforecast.losses import mae
from utilsforecast.plotting import plot_series

import shelfcast
from shelfcast import Forecaster, InputError

NAIVE = {"models": ["naive"], "hierarchy": [], "demand": False}
DAYS = pd.date_range("2024-01-01", periods=42)


def frame_of(keys, dates):
    """Without the last two dates, which are returned as they should be forecast."""
    rows = pd.DataFrame({"sku": keys}).merge(pd.DataFrame({"when": dates}), how="cross")
    is_ahead = np.tile(np.arange(len(dates)) >= len(dates) - 2, len(keys))
    return rows[~is_ahead].assign(units=5.0), rows[is_ahead].reset_index(drop=True)


def predicted(frame, **settings):
    return Forecaster(2, keys="sku", date="when", target="units", **NAIVE | settings).fit(frame).predict()


@pytest.mark.parametrize(
    "keys",
    [
        pd.Series([1, 20], dtype="int32"),
        pd.Series([1, 20], dtype="Int64"),
        pd.Series([1.5, 2.0]),
        pd.Series([" a", "b"], dtype="string"),
        pd.Series(["007", "b"], dtype="category"),
        pd.Series([3, 4], dtype="category"),
        pd.Series([False, True]),
    ],
    ids=lambda keys: str(keys.dtype),
)
def test_keys_keep_their_type(keys):
    frame, ahead = frame_of(keys, DAYS)
    pd.testing.assert_frame_equal(predicted(frame)[["sku", "when"]], ahead)


@pytest.mark.parametrize(
    "dates",
    [
        DAYS.as_unit("s"),
        DAYS.tz_localize("Europe/Berlin"),
        DAYS.date,
        DAYS.strftime("%Y-%m-%d"),
        DAYS.strftime("%Y%m%d").astype(int),
        pd.period_range("2020-01", periods=42, freq="M").strftime("%Y-%m"),
        *(pd.period_range("2020-01-01", periods=42, freq=step) for step in ("D", "W", "W-THU", "M", "Q")),
        pd.date_range("2020-01-31", periods=42, freq="ME"),
    ],
    ids=lambda dates: f"{dates.dtype} {dates[0]}",
)
def test_dates_keep_their_type(dates, tmp_path):
    frame, ahead = frame_of(["a"], dates)
    model = Forecaster(2, keys="sku", date="when", target="units", **NAIVE).fit(frame)
    model.save(tmp_path / "model")
    pd.testing.assert_frame_equal(Forecaster.load(tmp_path / "model").predict()[["sku", "when"]], ahead)
    assert model.cross_validation["cutoff"].dtype == ahead["when"].dtype


def test_polars_types_and_a_pandas_index():
    frame, ahead = frame_of([3, 4], DAYS)
    pd.testing.assert_frame_equal(predicted(frame.set_index(["sku", "when"]))[["sku", "when"]], ahead)
    types = {"sku": pl.UInt8, "when": pl.Datetime("ms")}
    assert predicted(pl.from_pandas(frame).cast(types).lazy())["sku", "when"].equals(pl.from_pandas(ahead).cast(types))


def test_a_new_key_that_does_not_fit_the_type_is_not_lost():
    frame, ahead = frame_of([3, 4], DAYS)
    model = Forecaster(2, keys="sku", date="when", target="units", known="promo", **NAIVE).fit(frame.assign(promo=0))
    plans = [pd.concat([ahead, ahead[:2].assign(sku=new)]).assign(promo=0) for new in (5, "x")]
    assert [set(model.predict(future=plan)["sku"]) for plan in plans] == [{3, 4, 5}, {"3", "4", "x"}]


def test_unused_columns_may_hold_anything():
    frame, _ = frame_of(["a"], DAYS)
    odd = {"mixed": [1, "b", 2.5, None] * 10, "things": object(), "bins": pd.cut(np.arange(40), 3), "complex": 1j}
    frame = frame.assign(**odd, month=frame["when"].dt.to_period("M"), lists=[[1]] * 40).rename(columns={"complex": 7})
    assert predicted(frame)["forecast"].tolist() == [5, 5]
    with pytest.raises(InputError, match="two columns called 'units'"):
        predicted(pd.concat([frame, frame["units"]], axis=1))


@pytest.mark.parametrize("engine", ["pandas", "polars"])
def test_a_nixtla_frame_goes_in_as_it_is_and_comes_out_for_its_tools(engine):
    series = generate_series(3, min_length=60, max_length=90, equal_ends=True, engine=engine)
    model = Forecaster(7, models=["naive", "seasonal_naive"], hierarchy=[]).fit(series)
    scores = evaluate(
        model.cross_validation.drop(columns="cutoff") if engine == "pandas" else model.cross_validation.drop("cutoff"),
        [mae],
        agg_fn="mean",
    )
    ours = dict(zip(model.leaderboard["model"], model.leaderboard["mae"], strict=True))
    assert list(scores["ensemble"]) == pytest.approx([ours["ensemble"]], rel=1e-5)
    assert len(evaluate(model.cross_validation, [mae]))
    ahead = model.predict()
    assert list(ahead.columns) == ["unique_id", "ds", "forecast", "q10", "q50", "q90"]
    for table in (ahead, model.cross_validation):
        shown = plot_series(series, table, models=["q50"], engine="plotly")
        assert {trace.name for trace in shown.data} == {"y", "q50"}


def test_nixtlas_further_columns_are_named_as_unused(caplog):
    shelfcast.forecast(generate_series(2, equal_ends=True).assign(price=1.0), horizon=2, **NAIVE)
    assert "1 columns are not used: price" in caplog.text


@pytest.mark.parametrize(("hours", "is_cut"), [(24 * 20, False), (24 * 20 - 5, True)])
def test_hours_are_said_to_be_summed(caplog, hours, is_cut):
    frame = pd.DataFrame({"unique_id": "a", "ds": pd.date_range("2024-01-01", periods=hours, freq="h"), "y": 1.0})
    ahead = Forecaster(24, **NAIVE).fit(frame).predict()
    assert ahead["ds"].dt.date.tolist()[::23] == [date(2024, 1, 21), date(2024, 2, 13)]
    assert "are for hours of the day, and are summed" in caplog.text and "does not count hours" in caplog.text
    assert ("2024-01-20, ends earlier" in caplog.text) == is_cut


def test_a_till_log_is_not_taken_for_hours(caplog):
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.random.default_rng(0).integers(0, 43_200, 900), "min")
    shelfcast.forecast(pd.DataFrame({"date": times, "sales": 1}), horizon=2, **NAIVE)
    assert "summed as lines" in caplog.text and "hours" not in caplog.text
