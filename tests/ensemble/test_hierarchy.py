from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from shelfcast.ensemble.hierarchy import Hierarchy, find_levels
from shelfcast.ensemble.reconcile import reconcile
from shelfcast.runtime.errors import InputError
from tests.panels import panel_from

N = np.arange(80)
ATTRIBUTES = pl.DataFrame({"colour": N % 3, "aisle": N // 10, "floor": N // 40}).cast(pl.String)
PANEL = replace(panel_from(np.ones((80, 5))), attributes=ATTRIBUTES)


def test_nested_levels_are_result():
    assert find_levels(PANEL) == [[], ["floor"], ["aisle"]]


def test_an_unknown_level_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'aisle'"):
        Hierarchy.of(PANEL, [["aile"]])


def test_a_gap_to_the_total_is_shared_in_proportion():
    summing = Hierarchy.of(panel_from(np.ones((3, 5))), [[]]).summing
    result = reconcile(np.array([[0.0], [10], [30]]), np.array([[60.0]]), summing, reconciliation_weight=0.5)
    np.testing.assert_allclose(result[:, 0], [0, 12.5, 37.5])


@pytest.mark.parametrize("largest_dense", [0, 10**9])
def test_reconciliation_equals_dense_weighted_least_squares(largest_dense, monkeypatch):
    monkeypatch.setattr("shelfcast.ensemble.reconcile._LARGEST_DENSE", largest_dense)
    random, summing = np.random.default_rng(0), Hierarchy.of(PANEL, [[], ["floor"], ["colour"]]).summing
    bottom, dense = random.uniform(1, 9, (80, 1)), summing.toarray().astype(float)
    totals = dense @ bottom * random.uniform(0.9, 1.1, (6, 1))
    design, variance = np.vstack([dense, np.eye(80)]), np.append(3 * (dense @ bottom) * 0.25 / 0.75, bottom)
    expected = np.linalg.solve(design.T / variance @ design, design.T / variance @ np.append(totals, bottom))
    np.testing.assert_allclose(reconcile(bottom, totals, summing, 0.75)[:, 0], expected, rtol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_wild_or_absent_totals_make_nothing_negative(seed):
    random, summing = np.random.default_rng(seed), Hierarchy.of(PANEL, [[], ["aisle"], ["colour"]]).summing
    totals = np.where(random.random((12, 4)) < 0.2, np.nan, random.lognormal(2, 3, (12, 4)))
    result = reconcile(random.poisson(1, (80, 4)).astype(float), totals, summing, reconciliation_weight=1)
    assert np.isfinite(result).all() and (result >= 0).all()
