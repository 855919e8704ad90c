import json
import shutil
import sqlite3
import sys
from contextlib import closing

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from typer.testing import CliRunner

from shelfcast.cli import app
from shelfcast.config import load_config
from shelfcast.pipeline.rollback import rollback
from shelfcast.runtime.errors import InputError, ShelfcastError
from tests.shop import Shop, day, scaled

TABLE = {"url": "sqlite:///shop.db", "table": "forecasts"}


def spoiled(shop):
    return scaled(shop.sales, pl.col("date") > day(1), 0.3)


def back(shop, to=None, *overrides):
    return rollback(load_config(shop.config, overrides), to)


def in_table(shop):
    with closing(sqlite3.connect(shop.folder / "shop.db")) as connection:
        return sorted(connection.execute("SELECT * FROM forecasts"))


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    """The shop after two good nights, and after a bad third one that refitted."""
    shop = Shop(tmp_path_factory.mktemp("bad"), database=TABLE)
    shop.night(0), shop.night(1)
    good = shop.copy(tmp_path_factory.mktemp("good") / "shop")
    shop.night(2, "gates=false", sales=spoiled(shop), refit=True)
    return good, shop


def assert_as_if_never_run(shop, good):
    assert shop.files("latest/", "state", "archive") == good.files("latest/", "state", "archive")
    assert in_table(shop) == in_table(good)


def test_everything_goes_back_together_and_the_job_carries_on(nights, tmp_path):
    good, shop = nights[0].copy(tmp_path / "good"), nights[1].copy(tmp_path / "shop")
    printed = CliRunner().invoke(app, ["rollback", str(shop.config)]).output
    assert f"run {good.info()['run_id']}, on sales up to {day(1)}" in printed
    assert_as_if_never_run(shop, good)
    result, expected = shop.night(2), good.night(2)
    assert not result.info["refitted"]
    assert_frame_equal(result.forecast, expected.forecast, check_exact=True)
    assert_frame_equal(result.tables["live"], expected.tables["live"], check_exact=True)
    assert [back(shop).as_of, back(shop).as_of] == [day(1), day(0)], "the run that was withdrawn is passed over"


def test_a_rollback_that_dies_at_any_step_is_finished_by_repeating_it(nights, tmp_path):
    shop, moments, watching = nights[1].copy(tmp_path / "shop"), [], [True]

    def photograph(event, arguments):
        if watching[0] and event in ("os.rename", "os.remove") and (shop.out / "rollback.txt").exists():
            watching[0] = False
            if str(arguments[0]).startswith(str(shop.out)):
                moments.append(shop.copy(tmp_path / str(len(moments))))
            watching[0] = True

    sys.addaudithook(photograph)
    back(shop)
    watching[0] = False
    assert len(moments) >= 5
    assert not moments.pop(1).night(2).info["refitted"], "a run finishes it too"
    for moment in moments:
        assert back(moment).as_of == day(1)
        assert_as_if_never_run(moment, nights[0])


def test_what_cannot_be_done_is_refused_and_changes_nothing(nights, tmp_path):
    shop = nights[1].copy(tmp_path / "shop")
    withdrawn, before = shop.info()["run_id"], shop.files("latest/", "state", "archive")
    with pytest.raises(InputError, match=rf"(?s)no such run.*pruned.*Choose from.*up to {day(0)}"):
        back(shop, "20160101T000000-abcd")
    with pytest.raises(ShelfcastError):
        back(shop, None, "database.url=sqlite:///nowhere/shop.db")
    with pytest.raises(InputError, match="nothing to roll back"):
        back(shop, None, "output=elsewhere")
    assert shop.files("latest/", "state", "archive") == before and not (shop.out / "rollback.txt").exists()
    assert back(shop, str(day(0))).as_of == day(0)
    with pytest.raises(InputError, match="No run before"):
        back(shop)
    with pytest.raises(InputError, match="It was rolled back"):
        back(shop, withdrawn)


def test_a_run_whose_state_was_not_kept_is_restored_and_the_next_night_refits(nights, tmp_path):
    shop = nights[1].copy(tmp_path / "shop")
    shutil.rmtree(shop.out / "earlier")
    for path in shop.out.glob("runs/*/run.json"):  # As release 0.1.0 wrote them.
        path.write_text(json.dumps({k: v for k, v in json.loads(path.read_text()).items() if k != "previous_run"}))
    assert not back(shop).has_state
    assert_frame_equal(shop.forecast(), nights[0].forecast())
    assert shop.night(1).info["refit_reasons"] == ["there are no stored models"]


def test_partitions_go_back_together_and_departed_ones_are_pruned(tmp_path):
    shop = Shop(tmp_path / "shop", partition_by=["store"], nightly={"keep_runs": 2})
    two = shop.sales.filter(pl.col("store") != "S2")
    shop.night(1, sales=two)
    good = shop.copy(tmp_path / "good")
    bad = shop.night(2, "gates=false", sales=spoiled(shop))
    assert bad.tables["alerts"].filter(kind="gate_last_period")["message"].str.starts_with("In store=S").all()
    assert back(shop).has_state and len(list(shop.out.glob("partitions/*/state"))) == 2
    result = shop.night(2, sales=two)
    assert not result.info["refitted"]
    assert_frame_equal(result.forecast, good.night(2, sales=two).forecast, check_exact=True)
    assert len(list(shop.out.glob("partitions/*"))) == 3, "a kept run still names the third"
    shop.night(3, sales=two)
    assert len(list(shop.out.glob("partitions/*"))) == 2
