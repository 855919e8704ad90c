import re
from datetime import date, timedelta
from pathlib import Path

import polars as pl
import pytest
import yaml

import shelfcast
from shelfcast.data.generate import generate
from shelfcast.models.registry import MODELS, ModelSpec, model_class

PAGE = (Path(__file__).parents[2] / "docs" / "models.md").read_text(encoding="utf-8")
PAGE_OF_FEATURES = (Path(__file__).parents[2] / "docs" / "features.md").read_text(encoding="utf-8")


def examples(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def test_the_example_of_ones_own_model_runs_as_a_member(tmp_path, monkeypatch):
    (tmp_path / "my_models.py").write_text(examples("python")[-1])
    monkeypatch.syspath_prepend(tmp_path)
    days = [date(2024, 1, 1) + timedelta(days=day) for day in range(40)]
    sales = pl.DataFrame({"item": "a", "date": days, "sales": [5] * 37 + [9, 7, 12]})
    forecast = shelfcast.forecast(sales, keys="item", horizon=2, **yaml.safe_load(examples("yaml")[-1]))
    assert forecast["forecast"].to_list() == pytest.approx([9, 9])


def test_the_examples_of_ones_own_features_and_regressors_run(tmp_path, monkeypatch):
    page = PAGE_OF_FEATURES.split("## Your own features")[1]
    (tmp_path / "my_features.py").write_text(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0])
    monkeypatch.syspath_prepend(tmp_path)
    settings = yaml.safe_load(re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)[0])
    models = [spec for text in examples("yaml")[1:3] for spec in yaml.safe_load(text)["models"]]
    model = shelfcast.Forecaster(2, keys=["store", "item"], known=["price", "promo"], models=models, **settings)
    board = model.fit(generate(1, 3, 60).sales).leaderboard
    assert board.filter(pl.col("model").is_in(["lightgbm", "hgb", "XGBRegressor"]))["series"].to_list() == [3] * 3


def test_the_page_names_every_model_the_reference_every_option_and_its_config_is_valid():
    assert len([ModelSpec.model_validate(spec) for spec in yaml.safe_load(examples("yaml")[0])["models"]]) == 3
    assert [name for name in MODELS if f"`{name}`" not in PAGE] == []
    reference = (Path(__file__).parents[2] / "docs" / "config.md").read_text(encoding="utf-8")
    for name in MODELS:
        section = reference.split(f"\n### {name}\n")[1].split("\n### ")[0]
        assert [option for option in model_class(name).Options.model_fields if f"`{option}`" not in section] == []
