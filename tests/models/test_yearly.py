from datetime import date

import numpy as np
import pytest

from shelfcast.models.base import Task
from shelfcast.models.registry import ModelSpec
from shelfcast.models.yearly import week_of_year, yearly_profiles
from tests.panels import panel_from


def peaked(frequency, periods, horizon):
    """Flat sales, but four times as high in the same two weeks of every year."""
    week = np.arange(periods + horizon) // (7 if frequency == "daily" else 1)
    truth = np.arange(20, 60, 2)[:, None] * np.where(np.isin(week % 52, [45, 46]), 4.0, 1)
    sales = np.random.default_rng(0).poisson(truth[:, :periods])
    return panel_from(sales, horizon, frequency, date(2022, 1, 3)), truth[:, periods:]


@pytest.mark.parametrize("name", ["ets", "arima"])
@pytest.mark.parametrize(("frequency", "periods", "horizon"), [("weekly", 146, 8), ("daily", 1030, 35)])
def test_a_sharp_yearly_peak_is_forecast(name, frequency, periods, horizon):
    (panel, truth), model = (
        peaked(frequency, periods, horizon),
        ModelSpec(name=name, budget=3).build(Task(effort=0.001)),
    )
    model.fit(panel)
    ratio, peak = model.predict(panel, periods).values / truth, truth[0] > truth[0].min()
    ratio = ratio[~np.isnan(ratio[:, 0])]
    assert len(ratio) == 3 and peak.any()
    assert ratio[:, peak].mean() == pytest.approx(1, abs=0.15)
    assert ratio[:, ~peak].mean() == pytest.approx(1, abs=0.15)


def test_noise_is_not_taken_for_a_season():
    profiles = yearly_profiles(panel_from(np.random.default_rng(0).poisson(5, (200, 160)), frequency="weekly"))
    assert profiles.std() < 0.06  # one year's readings have a deviation of 0.45


def test_a_young_series_borrows_the_peak_of_the_others():
    panel, _ = peaked("weekly", 146, 8)
    panel.sales[0, :-10] = np.nan
    assert set(np.argsort(yearly_profiles(panel)[0])[-2:]) == set(week_of_year(panel.calendar, np.array([45, 46])))
