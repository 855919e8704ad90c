import numpy as np
import pandas as pd
import pytest

from shelfcast.data.groups import observed_sums


def test_observed_sums_by_hand():
    values = np.array([[1, np.nan, -2], [10, 20, np.nan], [np.nan, 5, 7]])
    group = np.array([1, 0, 1])
    sums, counts = observed_sums(values, group)
    assert sums.tolist() == [[10, 20, 0], [1, 5, 5]]
    assert counts.tolist() == [[1, 1, 0], [1, 1, 2]]
    _, weights = observed_sums(values, group, np.full((3, 3), 0.5), np.array([2, 4, 6]))
    assert weights.tolist() == [[2, 2, 0], [1, 3, 4]]


@pytest.mark.parametrize("seed", range(3))
def test_observed_sums_equal_those_of_pandas(seed):
    random = np.random.default_rng(seed)
    values = np.where(random.random((60, 50)) < 0.3, np.nan, random.normal(size=(60, 50)))[:, :37]
    group = random.permutation(60) % 7
    sums, counts = observed_sums(values, group)
    grouped = pd.DataFrame(values).groupby(group)
    assert sums == pytest.approx(grouped.sum().to_numpy(), abs=1e-5)
    assert counts.tolist() == grouped.count().to_numpy().tolist()
