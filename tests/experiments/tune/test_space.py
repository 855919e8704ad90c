import pytest

from shelfcast.config import load_config
from shelfcast.config.experiments import Range
from shelfcast.experiments.tune.space import search_space, with_settings
from shelfcast.runtime.errors import InputError


def config(space=(), overrides=(), **keys):
    raw = {"data": {"sales": "s.csv"}, "horizon": 3, "models": ["lightgbm", "naive"], "tune": {"space": dict(space)}}
    return load_config(raw | keys, overrides)


def test_the_default_space_covers_models_families_and_constants():
    wanted = {"models.lightgbm.leaves", "features.lags.enabled", "ensemble.gamma", "ensemble.beta", "ensemble.lambda"}
    assert wanted < set(search_space(config()))


def test_every_default_bound_is_a_valid_setting():
    base = config(models=["lightgbm", "random_forest", "linear", "smoothing", "moving_average"])
    for key, found in search_space(base).items():
        ends = [found.low, found.high] if isinstance(found, Range) else found
        assert len({with_settings(base, {key: value}).model_dump_json() for value in ends}) == len(ends), key


def test_what_cannot_matter_is_not_searched():
    assert list(search_space(config(models=["smoothing"]))) == ["models.smoothing.alpha"]
    fixed = search_space(config({"ensemble.name": ["selection"]}))
    assert [key for key in fixed if key.startswith("ensemble")] == ["ensemble.name", "ensemble.gamma"]


def test_the_config_replaces_adds_and_removes_dimensions():
    changes = {"features": False, "models.lightgbm.l2": {"low": 1, "high": 9}, "features.lags.nearest": [[1], [1, 2]]}
    space = search_space(config(changes, ["tune.space.models.lightgbm.trees={low: 5.0, high: 9.0}"]))
    assert [key for key in space if key.startswith("features")] == ["features.lags.nearest"]
    assert (type(space["models.lightgbm.l2"].low), type(space["models.lightgbm.trees"].low)) == (float, int)


@pytest.mark.parametrize(
    ("space", "message"),
    [
        ({"horizon": [1, 2]}, "'horizon' cannot be searched"),
        ({"models.lightgmb.leaves": [4]}, "Did you mean 'lightgbm'"),
        ({"models.lightgbm.leafs": [4]}, "Did you mean 'leaves'"),
        ({"ensemble.gamma": {"low": 0.1, "high": 2}}, "ensemble.gamma cannot be 2"),
        ({"features.lag.enabled": False}, "Did you mean 'features.lags.enabled'"),
        ({"models": False, "features": False, "ensemble": False}, "nothing to tune"),
    ],
)
def test_a_mistake_stops_the_search_before_it_starts(space, message):
    with pytest.raises(InputError, match=message):
        search_space(config(space))
