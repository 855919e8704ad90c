import hashlib
import json
import pickle
import shutil

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import shelfcast
from shelfcast.config import load_config
from shelfcast.forecasting.job import started
from shelfcast.nightly.state import stored_forecaster
from tests.shop import ROOT, Shop, day, notices

DAMAGE = {
    "emptied": lambda path: path.write_bytes(b""),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "one bit": lambda path: path.write_bytes(bytes([path.read_bytes()[0] ^ 1]) + path.read_bytes()[1:]),
    "deleted": lambda path: path.unlink(),
}


def edit_manifest(shop, change):
    path = shop.out / "state/state.json"
    manifest = json.loads(path.read_text())
    change(manifest)
    path.write_text(json.dumps(manifest))


@pytest.mark.parametrize(("version", "arrays"), [(1, set()), (2, {".npz"}), (3, {".npz"})])
def test_a_stored_state_of_each_format_forecasts_as_it_did(tmp_path, version, arrays):
    shutil.copytree(ROOT / f"tests/fixtures/state_v{version}", tmp_path, dirs_exist_ok=True)
    shutil.copytree(tmp_path / "state", tmp_path / "out/state")
    assert {path.suffix for path in (tmp_path / "state").rglob("*.*")} == {".json", ".parquet", ".txt"} | arrays
    expected = pl.read_csv(tmp_path / "expected.csv", try_parse_dates=True)
    with started(load_config(tmp_path / "config.yaml")) as job:
        own = stored_forecaster(job)[0].predict(job.read()).members.latest["lightgbm"].values
    np.testing.assert_allclose(own.ravel(), expected["lightgbm"], rtol=1e-4)

    result = shelfcast.run(tmp_path / "config.yaml")
    assert not result.info["refitted"] and not result.info["refitted_caches"]
    assert not [stage for stage in result.info["seconds"] if stage.startswith("fit")]
    assert result.info["members"]["lightgbm"]["covered"] == 6 and result.tables["series"]["weight_lightgbm"].min() > 0
    assert_frame_equal(result.forecast, expected.drop("lightgbm"), rel_tol=1e-4)
    assert result.tables["live"]["periods"].to_list() == [2, 1]
    if version > 1:
        assert (
            result.tables["orders"]["order"].to_list()
            == pl.read_csv(tmp_path / "expected_orders.csv")["order"].to_list()
        )


@pytest.mark.parametrize("newer", [{"format_version": 4, "fit": None}, {"shelfcast_version": "99.0.0"}])
def test_state_from_a_newer_release_is_refused_and_left_alone(shop, newer):
    edit_manifest(shop, lambda manifest: manifest.update(newer))
    before = shop.files("state", "runs", "latest/")
    for refit in (False, True):
        with pytest.raises(shelfcast.InputError, match=r"newer release.*Upgrade shelfcast"):
            shop.night(1, refit=refit)
    assert shop.files("state", "runs", "latest/") == before


def test_damage_to_any_file_is_named_kept_and_rebuilt(shop, tmp_path):
    fresh, names = Shop(tmp_path / "fresh").night(1).forecast, sorted(shop.files("state"))
    assert len(names) >= 8
    cases = [(name, list(DAMAGE)[number % 4]) for number, name in enumerate(names[:-1])]
    for number, (name, how) in enumerate([*cases, (names[-1], "cut short"), (names[-1], "deleted")]):
        hurt = shop.copy(tmp_path / str(number))
        DAMAGE[how](hurt.out / name)
        damaged = {path.relative_to("state"): content for path, content in hurt.files("state").items()}
        result = hurt.night(1)
        assert result.info["refit_reasons"] == ["the stored state is damaged"], (name, how)
        (kept,) = (hurt.out / "damaged").iterdir()
        message = notices(result.info)["damaged_state"]["message"]
        assert name.name in message and str(kept) in message
        assert {path: (kept / path).read_bytes() for path in damaged} == damaged
        assert_frame_equal(result.forecast, fresh, check_exact=True)
        assert result.tables["live"].height == (name.name not in ("state.json", "forecast.parquet"))
        assert not hurt.night(2).info["refitted"]


def test_the_command_says_that_the_state_is_damaged(shop):
    (shop.out / "state/state.json").write_text("[]")
    code, printed = shop.process()
    assert code == 0 and "state is damaged" in printed and "Traceback" not in printed


@pytest.mark.parametrize("cause", ["damaged", "upgraded"])
def test_a_doubtful_pickle_is_never_opened_and_only_its_member_is_fitted_again(tmp_path, monkeypatch, cause):
    shop = Shop(tmp_path / "shop", models=["tests.troubled:Level", "moving_average"])
    shop.night(0)
    expected = shop.copy(tmp_path / "sound").night(1).forecast
    if cause == "damaged":
        DAMAGE["cut short"](next((shop.out / "state").rglob("*.pickle")))
    else:
        edit_manifest(shop, lambda manifest: manifest["fit"]["libraries"].update({"scikit-learn": "0.1"}))
    with monkeypatch.context() as patch:
        patch.setattr(pickle, "loads", lambda _: pytest.fail("it was opened"))
        result = shop.night(1)
    assert not result.info["refitted"] and list(result.info["refitted_caches"]) == ["Level"]
    assert [stage for stage in result.info["seconds"] if stage.startswith("fit")] == ["fit Level"]
    assert_frame_equal(result.forecast, expected, check_exact=True)
    assert not shop.night(2).info["refitted_caches"]


def test_a_model_that_cannot_be_stored_is_fitted_every_night(tmp_path):
    shop = Shop(tmp_path, models=["tests.troubled:Unpicklable"])
    shop.night(0)
    info = shop.night(1).info
    assert list(info["refitted_caches"]) == ["Unpicklable"] and info["members"]["Unpicklable"]["covered"] == 12


def test_a_stored_model_that_can_no_longer_forecast_is_refitted(tmp_path, monkeypatch):
    shop = Shop(tmp_path, models=["tests.troubled:Moody", "moving_average"])
    shop.night(0)
    monkeypatch.setenv("MOODY", "1")
    info = shop.night(1).info
    assert info["refit_reasons"] == ["the stored Moody could not forecast: ValueError: not with this fit"]
    assert info["members"]["Moody"]["covered"] == 12 and info["as_of"] == str(day(1))


def test_a_stored_ensemble_that_the_libraries_refuse_is_refitted(shop):
    path = next((shop.out / "state").rglob("ensemble.json"))
    stored = json.loads(path.read_text())
    stored["uncertainty"]["series"]["spread"]["booster"] = "not a model"
    path.write_text(json.dumps(stored))
    sealed = {path.relative_to(shop.out / "state").as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()}
    edit_manifest(shop, lambda manifest: manifest["files"].update(sealed))
    assert shop.night(1).info["refit_reasons"][0].startswith("the stored ensemble could not forecast")
