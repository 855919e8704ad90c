"""A real `dask scheduler` with two `dask worker` processes, on loopback."""

import os
import socket
import subprocess
import sys
import time

import distributed
import psutil
import pytest
from polars.testing import assert_frame_equal

from shelfcast.config import load_config
from shelfcast.experiments.tune.tuning import tune
from shelfcast.runtime.cluster import _storage_fault, cluster
from shelfcast.runtime.errors import InputError, ShelfcastError
from shelfcast.runtime.workers import Lost
from tests.nightly.test_faults import has_ended, wait_for
from tests.shop import ROOT, Shop

MODELS = [{"name": "lightgbm", "rows": 2000, "trees": 10}, {"name": "ets", "form": "simple"}]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


class Cluster:
    def __init__(self, folder):
        self.folder, self.address, self.processes = folder, f"tcp://127.0.0.1:{free_port()}", []
        self.start("scheduler", "--port", self.address.rpartition(":")[2])
        self.add_worker()
        self.add_worker()
        self.client = distributed.Client(self.address, timeout=90, set_as_default=False)

    def start(self, *arguments):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        env = {**os.environ, "PYTHONPATH": str(ROOT), "STALL_ONCE": str(self.folder / "stall")}
        command = [sys.executable, "-m", "dask", *arguments, *local]
        self.processes.append(subprocess.Popen(command, env=env, cwd=self.folder, stderr=subprocess.DEVNULL))

    def add_worker(self):
        self.start("worker", self.address, "--nthreads", "1", "--no-nanny")


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    found = Cluster(tmp_path_factory.mktemp("cluster"))
    yield found
    found.client.close()
    for process in found.processes:
        process.kill()
        process.wait()


@pytest.fixture
def dask(running):
    running.client.wait_for_workers(2, timeout=90)
    return running


def tasks_done(dask):
    return sum(dask.client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@pytest.mark.parametrize("partition_by", [["store"], []])
def test_partitions_and_batches_of_fits_give_the_local_engines_forecasts(dask, tmp_path, partition_by):
    settings, done = {"models": MODELS, "partition_by": partition_by}, tasks_done(dask)
    here, there = (
        Shop(tmp_path / "here", **settings),
        Shop(tmp_path / "there", engine={"dask": dask.address}, **settings),
    )
    for night in (0, 1):
        expected, found = here.night(night), there.night(night)
        assert_frame_equal(found.forecast, expected.forecast, check_exact=True)
        assert_frame_equal(found.leaderboard, expected.leaderboard)
    assert not found.info["refitted"] and tasks_done(dask) >= done + 6


def test_a_worker_that_is_killed_midway_changes_nothing(dask, tmp_path):
    settings = {"models": ["moving_average", "tests.troubled:StallingOnce"], "partition_by": ["store"]}
    expected, shop = Shop(tmp_path / "here", **settings).night(0), Shop(tmp_path / "there", **settings)
    shop.export(0)
    (dask.folder / "stall").touch()
    with shop.start("--set", f"engine.dask={dask.address}") as run:
        wait_for(lambda: list(dask.folder.glob("stall.*")))
        psutil.Process(int(next(dask.folder.glob("stall.*")).suffix[1:])).kill()
        printed = run.communicate(timeout=200)[0]
    dask.add_worker()
    assert run.returncode == 0, printed
    assert_frame_equal(shop.forecast(), expected.forecast, check_exact=True)


def test_trials_run_side_by_side(dask, tmp_path):
    space = {"models.moving_average.window": [2, 5, 9, 30]}
    shop, done = Shop(tmp_path, tune={"space": space, "windows": 1}), tasks_done(dask)
    shop.export(0)
    scores = []
    for output, engine in {"here": "local", "there": f"{{dask: '{dask.address}'}}"}.items():
        tuned = tune(load_config(shop.config, [f"output={output}", f"engine={engine}"]), lambda _: "", trials=5)
        scores.append({str(outcome.settings): outcome.metrics["rmsse"] for outcome in tuned.outcomes})
    # Trials that are drawn together cannot build on one another, so the later ones may differ.
    both = scores[0].keys() & scores[1].keys()
    assert len(both) >= 3 and all(scores[0][settings] == scores[1][settings] for settings in both)
    assert len(scores[1]) == 5 and tasks_done(dask) >= done + 5


def test_a_batch_that_hangs_is_lost_and_its_worker_goes_on(dask):
    def spin(seconds):
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            time.sleep(0.01)
        return seconds

    with cluster(dask.address, 1, timeout=1) as runner:
        found = list(runner.map(spin, [600, 600, 0]))
    assert [isinstance(result, Lost) for result in found] == [True, True, False] and runner.lost == 2


def test_storage_that_workers_do_not_share_is_named(dask, tmp_path):
    with (
        cluster(dask.address, 1, None) as runner,
        pytest.raises(InputError, match=r"worker tcp.* cannot read .*absent"),
    ):
        runner.check_storage(tmp_path, [tmp_path / "absent.parquet"])
    assert "does not see" in _storage_fault(str(tmp_path / "probe"), []) and not list(tmp_path.iterdir())


def test_an_unreachable_scheduler_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("shelfcast.runtime.cluster._CONNECT_SECONDS", 1)
    address = f"tcp://127.0.0.1:{free_port()}"
    with pytest.raises(ShelfcastError, match=f"cannot reach a Dask scheduler at {address}"):
        Shop(tmp_path, engine={"dask": address}).night(0)


def test_without_dask_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "shelfcast.runtime.cluster")
    with pytest.raises(InputError, match=r"pip install '\.\[dask\]'"):
        Shop(tmp_path, engine={"dask": "local"}).night(0)


def test_a_local_cluster_listens_only_on_loopback_and_ends_with_the_run(tmp_path):
    shop, listening, children = Shop(tmp_path / "shop", partition_by=["store"]), set(), set()
    shop.export(0)
    with shop.start("--set", "engine.dask=local") as run:
        while run.poll() is None:
            try:
                family = [psutil.Process(run.pid), *psutil.Process(run.pid).children(recursive=True)]
                listening |= {c.laddr.ip for p in family for c in p.net_connections() if c.status == "LISTEN"}
                children |= set(family[1:])
            except psutil.Error:
                pass
            time.sleep(0.1)
        printed = run.stdout.read()
    assert run.returncode == 0 and "Traceback" not in printed, printed
    assert listening == {"127.0.0.1"} and children
    wait_for(lambda: all(map(has_ended, children)))
    assert_frame_equal(shop.forecast(), Shop(tmp_path / "here", partition_by=["store"]).night(0).forecast)
