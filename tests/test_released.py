"""What each release stored still opens, and what it offered is still there."""

import json
import shutil
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest

import shelfcast
from scripts import surface
from shelfcast.config import load_config
from shelfcast.experiments.tune.tuning import tune
from shelfcast.runtime.errors import InputError
from shelfcast.tracking.champion import Champion, adopt, followed, registered_settings
from shelfcast.tracking.pyfunc import Pipeline

FIXTURES = Path(__file__).parent / "fixtures"
FIRST, SECOND = RELEASES = FIXTURES / "released_0.1.0", FIXTURES / "released_0c93b2c"
BARE = {"data": {"sales": "sales.csv"}, "horizon": 7}


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_a_registered_model_gives_the_same_forecast(release):
    import mlflow.pyfunc

    expected = pd.read_csv(release / "expected.csv", parse_dates=["date"])
    model = mlflow.pyfunc.load_model(str(release / "model"))
    forecast = model.predict(expected[["store", "item", "date"]])
    pd.testing.assert_frame_equal(forecast, expected, check_dtype=False, rtol=1e-5, atol=1e-6)


def test_a_saved_model_gives_the_same_forecast_in_python_and_as_a_pyfunc():
    folder, days = FIXTURES / "model_v3", {"parse_dates": ["date"]}
    newer, expected = pd.read_csv(folder / "newer.csv", **days), pd.read_csv(folder / "expected.csv", **days)
    in_python = shelfcast.Forecaster.load(folder / "model").predict(newer).to_pandas()
    served = Pipeline(folder / "model").predict(pd.concat([newer, expected[["store", "item", "date"]]]))
    for forecast in (in_python, served):
        pd.testing.assert_frame_equal(forecast, expected, check_dtype=False, rtol=1e-5, atol=1e-6)


def test_a_released_champion_passes_on_that_sales_are_demand(tmp_path):
    settings = json.loads((FIRST / "model/data/pipeline/settings.json").read_text())
    last_seen = {"name": "shelfcast", "alias": "champion", "version": "1", "settings": settings}
    (tmp_path / "champion.json").write_text(json.dumps(last_seen))
    store = {"uri": f"sqlite:///{tmp_path}/none.db"}
    config, notices = followed(
        load_config(BARE | {"output": str(tmp_path), "mlflow": store, "registry": {"follow": "champion"}})
    )
    assert not config.demand.enabled
    assert "replaces the config's models, demand" in notices[1].message


@pytest.mark.parametrize("enabled", [True, False])
def test_a_new_champion_passes_on_its_own_demand_setting(enabled):
    settings = registered_settings(load_config(BARE | {"demand": enabled}))
    champion = Champion(name="shelfcast", alias="champion", version="1", settings=settings)
    assert adopt(load_config(BARE | {"demand": not enabled}), champion.settings).demand.enabled == enabled


def test_settings_from_a_later_release_are_refused():
    with pytest.raises(InputError, match="newer shelfcast"):
        _ = Champion(name="shelfcast", alias="champion", version="1", settings={"format": 99}).settings


@pytest.mark.parametrize(
    ("release", "state", "first_score"), [(FIRST, "state_v1", 0.9432), (SECOND, "state_v2", 0.9489)]
)
def test_a_study_resumes(tmp_path, release, state, first_score):
    (tmp_path / "out/tuning").mkdir(parents=True)
    shutil.copy(release / "study.db", tmp_path / "out/tuning")
    shutil.copy(release / "tune.yaml", tmp_path)
    shutil.copy(FIXTURES / state / "sales.csv", tmp_path)
    tuned = tune(load_config(tmp_path / "tune.yaml"), lambda _: "", trials=4)
    assert (tuned.resumed, len(tuned.outcomes)) == (3, 4)
    assert tuned.outcomes[0].metrics["rmsse"] == pytest.approx(first_score, abs=1e-4)


@pytest.mark.parametrize("kind", ["command", "config", "python", "output"])
def test_nothing_released_has_gone(kind, tmp_path):
    lines = [line for release in RELEASES for line in (release / "surface.txt").read_text().splitlines()]
    released = {line for line in lines if line.startswith(kind)}
    listers = {"command": surface.commands, "config": surface.config_keys, "python": surface.python_names}
    today = surface.outputs(tmp_path) if kind == "output" else listers[kind]()
    assert released
    assert sorted(released - set(today)) == []


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("data", "DataOptions"),
        ("demand", "DemandOptions"),
        ("ensemble", "EnsembleOptions"),
        ("evaluation", "BacktestOptions"),
        ("evaluation.diagnostics", "DiagnoseOptions"),
    ],
)
def test_a_sections_class_is_found_where_a_release_had_it(module, name):
    section = getattr(import_module(f"shelfcast.{module}.options"), name)
    assert section in [type(value) for _, value in load_config(BARE)]
    assert issubclass(section, import_module("shelfcast.runtime.options").Options)


@pytest.mark.parametrize(
    "path",
    [
        "runtime.logins.without_login",
        "runtime.sqlite_urls.sqlite_url",
        "models.summary.Summary",
        "report.differences.print_changes",
    ],
)
def test_a_merged_modules_names_are_found_where_a_release_had_them(path):
    module, _, name = path.rpartition(".")
    assert getattr(import_module(f"shelfcast.{module}"), name).__name__ == name
