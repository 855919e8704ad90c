import json

import pytest
from jsonschema import Draft202012Validator

from scripts.config_reference import ROOT, generated
from shelfcast.config import load_config, read_yaml
from shelfcast.data.generate import generate
from shelfcast.data.load import load_panel
from shelfcast.experiments.tune.space import search_space

EXAMPLES = sorted((ROOT / "configs").rglob("*.yaml"))
LEAST = {"data": {"sales": "sales.csv"}, "horizon": 7}


@pytest.fixture(scope="module")
def schema():
    found = json.loads(generated()[ROOT / "configs/config.schema.json"])
    Draft202012Validator.check_schema(found)
    return Draft202012Validator(found)


def test_the_reference_and_the_schema_have_not_drifted():
    stale = [path.name for path, text in generated().items() if path.read_text(encoding="utf-8") != text]
    assert not stale, "run `make reference`"


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_an_example_loads_and_fits_the_schema(path, schema):
    assert search_space(load_config(path))
    schema.validate(read_yaml(path))


@pytest.mark.parametrize("frequency", ["daily", "weekly", "monthly"])
def test_an_example_reads_the_demos_files(frequency, tmp_path):
    shop = generate(1, 4, 150)
    shop.sales.write_parquet(tmp_path / "sales.parquet")
    shop.plan.write_csv(tmp_path / "plan.csv")
    shop.items.write_csv(tmp_path / "items.csv")
    (tmp_path / "c.yaml").write_bytes((ROOT / f"configs/{frequency}.yaml").read_bytes())
    config = load_config(tmp_path / "c.yaml")
    assert load_panel(config.data, config.horizon).calendar.frequency == frequency


@pytest.mark.parametrize(
    "keys",
    [
        {"ensemble": "selection", "features": {"lags": False, "windows": {"means": [3, "all"]}}},
        {"data": {"sales": {"query": "SELECT 1", "url_env": "DB"}, "keys": "store"}},
        {"models": ["ets", {"name": "lightgbm", "leaves": 8, "label": "small"}]},
        {"models": ["shelfcast.models.baselines:Naive"], "hierarchy": [[], "store"]},
        {"models": {"lightgbm": {"leaves": 8}, "ets": False}},
    ],
)
def test_the_schema_takes_the_short_forms(keys, schema):
    assert load_config(LEAST | keys).horizon == 7
    schema.validate(LEAST | keys)


@pytest.mark.parametrize(
    "raw",
    [
        {"horizon": 7},
        LEAST | {"horizon": 0},
        LEAST | {"metrics": "mae"},
        LEAST | {"ensemble": "best"},
        LEAST | {"models": ["lightgmb"]},
        LEAST | {"models": [{"name": "lightgbm", "leafs": 8}]},
        LEAST | {"models": [{"name": "lightgbm", "leaves": 1}]},
    ],
)
def test_the_schema_refuses_mistakes(raw, schema):
    assert not schema.is_valid(raw)
