"""What must hold whatever was sold."""

import warnings

import numpy as np
import polars as pl
import pytest

from shelfcast.forecasting.frames import finding_frame
from tests.demand.shops import demand

YEAR = {"daily": 365, "weekly": 52, "monthly": 12, "quarterly": 4}


def troubled_shop(random, frequency):
    """Of any age, with stretches that are empty, unknown, higher or lower, in single series and in whole stores."""
    count, periods = int(random.choice([1, 2, 6, 12])), int(random.integers(1, 4 * YEAR[frequency] + 9))
    rates = np.tile(random.choice([0, 0.01, 0.5, 5, 80, 1e6], (count, 1)), periods)
    for _ in range(random.integers(12)):
        rows = slice(random.integers(count), None, random.choice([1, 2, count]))
        start, length = random.integers(periods), int(random.choice([1, 3, 0.3 * periods, periods]))
        rates[rows, start : start + length] *= random.choice([0, 0, np.nan, 0.2, 3, 40])
    sales = np.where(np.isnan(rates), np.nan, random.poisson(np.nan_to_num(np.minimum(rates, 1e9))))
    keys = pl.DataFrame({"store": [f"S{k % 2}" for k in range(count)], "item": [f"I{k // 2}" for k in range(count)]})
    horizon = int(random.choice([1, 4, YEAR[frequency] + 3]))
    promo = (random.random((count, periods + horizon)) < 0.1).astype(np.float32)
    attributes = pl.DataFrame({"kind": [[None, "a", "b"][k % 3] for k in range(count)]}, {"kind": pl.String})
    return sales * random.choice([1, 0.001]), {
        "horizon": horizon,
        "keys": keys,
        "known": {"promo": promo},
        "attributes": attributes,
    }


@pytest.mark.parametrize("frequency", YEAR)
@pytest.mark.parametrize("seed", range(25))
def test_findings_are_finite_and_account_for_every_change(frequency, seed):
    sales, settings = troubled_shop(np.random.default_rng([seed, YEAR[frequency]]), frequency)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        estimate = demand(sales, frequency=frequency, **settings)
    for values in (estimate.view.factor, estimate.doubt, [alert.impact for alert in estimate.alerts]):
        assert np.isfinite(values).all() and (np.array(values) >= 0).all()
    assert not np.isinf(estimate.panel.sales).any() and not np.isinf(estimate.for_totals.sales).any()
    assert not any(
        word in alert.message + alert.action for alert in estimate.alerts for word in (" nan", " inf", "None")
    )

    panel, listed = estimate.panel, np.zeros(sales.shape, dtype=bool)
    for row in finding_frame(panel, estimate.findings).rows(named=True):
        is_meant = np.ones(len(sales), dtype=bool)
        for key in ("store", "item"):
            is_meant &= row[key] is None or (panel.keys[key] == row[key]).to_numpy()
        if row["group"]:
            is_meant &= (panel.attributes["kind"].fill_null("") == row["group"].removeprefix("kind=")).to_numpy()
        listed[is_meant, panel.period_of(row["from"]) : panel.period_of(row["to"]) + 1 : row["every"]] = True
    recorded = demand(sales, frequency=frequency, options={"enabled": False}, **settings).panel.sales
    is_changed = ~np.isclose(panel.sales, recorded, rtol=1e-6, atol=0, equal_nan=True)
    assert not (is_changed & ~listed).any() and is_changed.sum() <= estimate.changed.total()
