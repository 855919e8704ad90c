from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.ensemble.cold_start import from_similar, off_sale
from tests.panels import panel_from


def test_a_new_series_takes_its_stores_size_and_its_items_level_and_path():
    store, item = np.divmod(np.arange(100), 10)
    truth = ((1 + store) * (5.0 + 3 * item))[:, None] * np.where(item[:, None] % 2, [1, 1, 2, 2], [2, 2, 1, 1])
    keys = pl.DataFrame({"store": store, "item": item}).cast(pl.String)
    panel, new = replace(panel_from(truth), keys=keys), np.array([27, 92])
    points, quantiles = from_similar(panel, truth, new, np.setdiff1d(np.arange(100), new), "mean", [0.1, 0.9])
    np.testing.assert_allclose(points.mean(axis=1), truth[new].mean(axis=1), rtol=0.15)
    assert points[0, 3] > points[0, 0] and points[1, 3] < points[1, 0]
    assert (quantiles[..., 0] < points).all() and (points < quantiles[..., 1]).all()


def test_only_a_silence_that_is_unusual_for_the_series_means_delisted():
    t = np.arange(700)
    cases = {
        "stopped": (t < 500, -1, True),
        "stopped, but planned": (t < 500, 700, False),
        "paused for a month": (t < 670, -1, False),
        "slow mover": (np.isin(t, [100, 250, 330, 520]), -1, False),
        "seasonal": ((t % 365 > 100) & (t % 365 < 160), -1, False),
    }
    sales, planned, expected = (np.array(column) for column in zip(*cases.values(), strict=True))
    panel = panel_from(sales, last_row=699 - sales[:, ::-1].argmax(axis=1), first_planned=planned)
    assert off_sale(panel)[1][:, 0].tolist() == expected.tolist()


def test_stated_launch_and_delisting_dates_hold_inside_the_horizon():
    dates = {"first_planned": np.array([3, 5]), "delisted_from": np.array([4, 99])}
    unlaunched, delisted = off_sale(panel_from([[1, 1, 1], [np.nan] * 3], **dates))
    assert unlaunched.tolist() == [[False] * 4, [True, True, False, False]]
    assert delisted.tolist() == [[False, True, True, True], [False] * 4]
