from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from sklearn.linear_model import Ridge

from shelfcast.launches.traits import path_traits
from tests.launches.shops import ITEM, KEYS
from tests.panels import panel_from


@pytest.mark.parametrize("keys", [KEYS, pl.DataFrame({"item": np.arange(120).astype(str)})])
def test_the_regression_agrees_with_scikit_learn(keys):
    random = np.random.default_rng(0)
    attributes = pl.DataFrame({"aisle": (ITEM % 3).astype(str), "size": random.random(120)})
    traits = path_traits(replace(panel_from(np.ones((120, 5))), keys=keys, attributes=attributes))
    donors, targets, weights = np.flatnonzero(ITEM > 1), random.normal(size=(108, 3)), random.random(108)
    design = traits.matrix.toarray()[:, 1:]
    expected = Ridge(0.3).fit(design[donors], targets, weights / weights.mean()).predict(design)
    assert traits.ridge(donors, targets, weights, slice(None)) == pytest.approx(expected)


def test_a_large_catalogue_keeps_only_its_commonest_traits():
    brands = np.r_[np.zeros(100), np.arange(2000) // 2 + 1].astype(int).astype(str)
    traits = path_traits(panel_from(np.ones((2100, 5)), attributes=pl.DataFrame({"brand": brands})))
    assert traits.matrix.shape[1] == 1 + 500 and traits.matrix[:, [1]].sum() == 100
