import numpy as np

from shelfcast.ensemble.off_sale import off_sale
from tests.panels import panel_from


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
