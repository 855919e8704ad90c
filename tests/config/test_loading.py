from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from shelfcast.config import config_text, load_config
from shelfcast.runtime.errors import InputError

BASE = "data: {sales: sales.csv, keys: store, attributes: [items.csv]}\nhorizon: 7\n"


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        return path

    return write


def members(config):
    return {spec.title: spec.options for spec in config.members}


def test_paths_are_relative_to_the_config(write, tmp_path):
    config = load_config(write("job/config.yaml", BASE))
    assert config.data.sales == str(tmp_path / "job/sales.csv")
    assert config.data.attributes == [str(tmp_path / "job/items.csv")]
    assert config.output == str(tmp_path / "job/out")


def test_no_is_norway(write):
    assert load_config(write("c.yaml", BASE), ["data.holidays=NO"]).data.holidays == "NO"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BASE + "horizon: 8", "line 3: not valid YAML: 'horizon' is given twice"),
        (BASE + "metrics: mae", "unknown key 'metrics'. Did you mean 'metric'?"),
        (BASE + "extend: a.yaml", "Did you mean 'extends'?"),
        (BASE + "ensemble: {lamda: 1}", "unknown key 'ensemble.lamda'. Did you mean 'lambda'?"),
        (BASE + "models: [{name: lightgbm, leafs: 3}]", "no option 'leafs'. Did you mean 'leaves'?"),
        (BASE + "models: {arimaa: false}", "'arimaa' is not a member. Did you mean 'arima'?"),
        (BASE + "models: {name: ets}", "models: should be a valid list"),
        (BASE + "tune: {space: {ensemble.beta: 0.5}}", "should be a list of choices"),
        (BASE + "tune: {space: {ensemble.beta: {low: 1, high: 0}}}", "low must be below high"),
        (BASE + "extends: gone.yaml", "extends: there is no file"),
        (BASE + "extends: {a: 1}", "extends: give the path of a config"),
        (BASE + "extends: c.yaml", "circle: c.yaml → c.yaml"),
        ("data: {sales: s.csv}", "'horizon' is required"),
        ("- a", "needs the keys `data` and `horizon`"),
    ],
)
def test_a_mistake_is_named(write, text, message):
    with pytest.raises(InputError) as error:
        load_config(write("c.yaml", text))
    assert message in str(error.value)


def test_set_reaches_sections_short_forms_and_members(write):
    path = write("c.yaml", BASE + "ensemble: selection\nmodels: [naive, {name: smoothing, label: slow}]")
    config = load_config(path, ["ensemble.gamma=0.5", "models.slow.alpha=0.01", "features.lags=false"])
    assert (config.ensemble.name, config.ensemble.gamma, config.features.lags.enabled) == ("selection", 0.5, False)
    assert members(config) == {"naive": {}, "slow": {"alpha": 0.01}}


def test_set_reaches_a_member_of_the_preset(write):
    config = load_config(write("c.yaml", BASE), ["models.lightgbm.trees=5", "preset=fast"])
    assert members(config)["lightgbm"] == {"trees": 5}
    assert list(members(config)) == list(members(load_config(write("c.yaml", BASE), ["preset=fast"])))


def test_sections_merge_and_lists_are_replaced(write):
    write("base.yaml", BASE + "ensemble: selection\nquantiles: [0.1, 0.9]\nbacktest: {span: 20, folds: 2}")
    child = write("child.yaml", "extends: base.yaml\nensemble: {gamma: 0.2}\nquantiles: [0.5]\nbacktest: {span: null}")
    config = load_config(child, ["horizon=3"])
    assert (config.ensemble.name, config.ensemble.gamma, config.quantiles) == ("selection", 0.2, [0.5])
    assert (config.backtest.span, config.backtest.folds, config.horizon, config.data.keys) == (None, 2, 3, ["store"])


def test_a_mapping_edits_the_members_of_the_base(write):
    write("base.yaml", BASE + "models: [naive, mean, {name: lightgbm, trees: 5}]")
    edits = "{lightgbm: {leaves: 4}, mean: false, ets: true, slow: {name: smoothing, alpha: 0.01}}"
    config = load_config(write("child.yaml", f"extends: base.yaml\nmodels: {edits}"))
    assert members(config) == {"naive": {}, "lightgbm": {"trees": 5, "leaves": 4}, "ets": {}, "slow": {"alpha": 0.01}}


def test_each_path_is_relative_to_the_file_that_gives_it(write, tmp_path):
    write("job/base.yaml", BASE)
    text = "extends: ../job/base.yaml\ndata: {events: e.csv}\nmlflow: {uri: 'sqlite:///m.db'}"
    config = load_config(write("trials/a.yaml", text))
    assert (config.data.sales, config.data.events) == (str(tmp_path / "job/sales.csv"), str(tmp_path / "trials/e.csv"))
    assert config.mlflow.uri == f"sqlite:///{tmp_path}/trials/m.db"
    assert (config.folder, config.output) == (tmp_path / "job", str(tmp_path / "job/out"))


def test_jobs_that_share_only_settings_do_not_share_an_output(write, tmp_path):
    write("house.yaml", "metric: wape")
    config = load_config(write("north/c.yaml", BASE + "extends: ../house.yaml"))
    assert (config.metric, config.output) == ("wape", str(tmp_path / "north/out"))


def test_a_shared_base_does_not_undo_the_first_parent(write):
    write("base.yaml", BASE + "seed: 1")
    write("a.yaml", "extends: base.yaml\nseed: 2")
    write("b.yaml", "extends: base.yaml\nmetric: mae")
    config = load_config(write("c.yaml", "extends: [a.yaml, b.yaml]"))
    assert (config.seed, config.metric) == (2, "mae")


def test_an_error_names_the_file_at_fault(write):
    base = write("base.yaml", BASE + "backtest: {spam: 3}")
    with pytest.raises(InputError, match=f"^{base}: unknown key 'backtest.spam'"):
        load_config(write("child.yaml", "extends: base.yaml\nbacktest: {folds: 2}"))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.sampled_from(["job", "job/deep", "beside", "far/away/there"]),
    st.sampled_from(["NO", "0870", "true", "a: b", "größe", "1e3", "2024-01-01"]),
    st.floats(1e-9, 1e9),
)
def test_a_written_config_loads_as_the_same(tmp_path_factory, folder, key, penalty):
    root = tmp_path_factory.mktemp("written")
    raw = {
        "data": {"sales": "s.csv", "keys": [key], "attributes": "../i.csv"},
        "horizon": 7,
        "models": ["naive", {"name": "smoothing", "alpha": 0.2}],
        "ensemble": {"lambda": penalty},
        "features": {"fourier": {"orders": {365.25: 2}}},
    }
    for place in ("job", folder):
        (root / place).mkdir(parents=True, exist_ok=True)
    (root / "job/c.yaml").write_text(yaml.safe_dump(raw))
    config = load_config(root / "job/c.yaml")
    (root / folder / "copy.yaml").write_text(config_text(config, root / folder))
    found = [config.resolved(), load_config(root / folder / "copy.yaml").resolved()]
    for one in found:
        paths = [one.pop("output"), one["data"].pop("sales"), *one["data"].pop("attributes")]
        assert [Path(path).resolve() for path in paths] == [root / "job/out", root / "job/s.csv", root / "i.csv"]
    assert found[0] == found[1]
