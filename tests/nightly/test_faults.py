"""Real processes that are killed, starved of disk, or run at once."""

import os
import shutil
import signal
import subprocess
import sys
import time

import polars as pl
import psutil
import pytest
from polars.testing import assert_frame_equal

from tests.shop import Shop, day, notices
from tests.troubled import DIES, HANGS

KILL_AT = """
import os, sys
from shelfcast.cli import main
event, name = os.environ["KILL_AT"].split()
sys.addaudithook(lambda what, args: what == event and name in str(args) and os.kill(os.getpid(), 9))
main()
"""
ON_A_SMALL_DISK = """
set -e
mv "$OUT" "$OUT.before"; mkdir "$OUT"; mount -t tmpfs -o size=16m none "$OUT"; cp -a "$OUT.before/." "$OUT"
head -c "$FREE" /dev/zero > "$OUT/room"; cat /dev/zero > "$OUT/filler" 2> /dev/null || rm "$OUT/room"
code=0; "$@" || code=$?
rm "$OUT/filler"; cp -a "$OUT" "$OUT.after"; exit $code
"""


def wait_for(condition):
    limit = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < limit
        time.sleep(0.05)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def assert_recovers(shop, before, expected):
    """`latest` is one whole night, and the next run ends where an undisturbed one would."""
    published = shop.info()["as_of"]
    assert_frame_equal(shop.forecast(), {str(day(0)): before, str(day(1)): expected[1].forecast}[published])
    assert {path.name for path in (shop.out / "latest").iterdir()} >= {"series.parquet", "leaderboard.csv"}
    if published == str(day(0)):
        shop.night(1, refit=expected[1].info["refitted"])
    result = shop.night(2)
    assert not result.info["refitted"] and not (shop.out / "damaged").exists()
    assert_frame_equal(result.forecast, expected[2].forecast, check_exact=True)
    assert_frame_equal(result.tables["live"], expected[2].tables["live"], check_exact=True)
    assert len(list((shop.out / "archive").iterdir())) == 3 and not list(shop.out.rglob("*.partial"))


def undisturbed(shop, folder, refit=False):
    copy = shop.copy(folder)
    return {1: copy.night(1, refit=refit), 2: copy.night(2)}


def test_whatever_is_on_disk_between_any_two_steps_of_a_night_recovers(shop, tmp_path):
    before, expected, moments, watching = shop.forecast(), undisturbed(shop, tmp_path / "sound"), {}, [True]

    def photograph(event, arguments):
        if watching[0] and event in ("open", "os.rename", "os.mkdir", "os.symlink", "os.link", "shutil.rmtree"):
            watching[0] = False
            listing = frozenset((path, path.lstat().st_ino) for path in shop.out.rglob("*"))
            if listing not in moments:
                moments[listing] = shop.copy(tmp_path / str(len(moments)))
            watching[0] = True

    shop.export(1)
    sys.addaudithook(photograph)
    try:
        shop.night(1)
    finally:
        watching[0] = False
    assert len(moments) >= 15 and len({moment.info()["as_of"] for moment in moments.values()}) == 2
    for moment in moments.values():
        assert_recovers(moment, before, expected)


@pytest.mark.parametrize(("moment", "published"), [("os.symlink .latest", 0), ("os.rename state.json", 1)])
def test_kill_9_just_before_and_just_after_publishing_a_refit(shop, tmp_path, moment, published):
    before, expected = shop.forecast(), undisturbed(shop, tmp_path / "sound", refit=True)
    shop.export(1)
    code, _ = shop.process(command=[sys.executable, "-c", KILL_AT, "run", shop.config, "--refit"], KILL_AT=moment)
    assert code == -signal.SIGKILL and shop.info()["as_of"] == str(day(published))
    assert_recovers(shop, before, expected)


def test_a_second_run_exits_3_and_a_killed_one_leaves_its_fits_but_no_lock_or_process(shop, tmp_path, monkeypatch):
    models = "models=['tests.troubled:Fragile', 'tests.troubled:Level', 'tests.troubled:Stalling']"
    fits, stalled, before = tmp_path / "fits", tmp_path / "stalled", shop.files("latest/", "state")
    expected = shop.copy(tmp_path / "sound").night(1, models)
    shop.export(1)
    with shop.start("--set", models, FIT_LOG=fits, STALL=stalled, SHELFCAST_THREADS=2) as first:
        try:
            wait_for(stalled.exists)
            children = psutil.Process(first.pid).children()
            code, printed = shop.process()
        finally:
            first.kill()
    assert code == 3 and f"process {first.pid}" in printed and "Traceback" not in printed
    assert children
    wait_for(lambda: all(map(has_ended, children)))
    assert before.items() <= shop.files("latest/", "state").items()

    monkeypatch.setenv("FIT_LOG", str(fits))
    result = shop.night(1, models)
    assert [line.split()[0] for line in fits.read_text().splitlines()] == ["Level", "Stalling"] * 2
    assert notices(result.info)["reused_fits"]["count"] == 2 and not (shop.out / "state/checkpoints").exists()
    assert_frame_equal(result.forecast, expected.forecast, check_exact=True)


@pytest.mark.parametrize("free", [0, 48_000])
def test_a_full_disk_publishes_nothing_and_damages_nothing(shop, tmp_path, free):
    before, expected, files = shop.forecast(), undisturbed(shop, tmp_path / "sound"), shop.files("state", "runs")
    shop.export(1)
    mounts = ["unshare", "-rm", "mount", "-t", "tmpfs", "none", tmp_path]
    if shutil.which("unshare") and subprocess.run(mounts, capture_output=True).returncode == 0:
        command = ["unshare", "-rm", "sh", "-c", ON_A_SMALL_DISK, "sh", *shop.command()]
        code, printed = shop.process(command=command, OUT=shop.out, FREE=free)
        assert shop.out.with_suffix(".after").exists(), printed
        shop.out.with_suffix(".after").replace(shop.out)
    else:  # Where nothing may be mounted, a limit on the size of files fails the same writes.
        limited = f'ulimit -f {free // 8000}; exec "$@"'
        code, printed = shop.process(command=["sh", "-c", limited, "sh", *shop.command()])
    assert code == 1 and "Free some disk space" in printed and "Traceback" not in printed
    assert shop.files("state", "runs") == files
    assert_recovers(shop, before, expected)


def test_the_series_that_kills_or_hangs_its_worker_alone_falls_back(tmp_path):
    shop = Shop(tmp_path, models=["tests.troubled:Fragile"], timeouts={"batch": 2}, demand=False)
    marks = {"I0": DIES, "I3": HANGS}
    marked = (pl.col("date") == day(-1)) & pl.concat_str("store", "item").is_in(["S0I0", "S2I3"])
    mark = pl.col("item").replace_strict(marks, default=0)
    shop.export(0, shop.sales.with_columns(sales=pl.when(marked).then(mark).otherwise("sales")))
    code, printed = shop.process(SHELFCAST_THREADS=2)
    assert code == 0, printed
    fallen = pl.read_parquet(shop.out / "latest/series.parquet").filter(pl.col("method") == "moving_average")
    assert fallen.select("store", "item").rows() == [("S0", "I0"), ("S2", "I3")]
    assert "died" in fallen["fallbacks"][0] and "hung" in fallen["fallbacks"][1]
    assert shop.forecast()["forecast"].min() > 0 and notices(shop.info())["lost_batches"]["count"] >= 3


def test_a_global_member_that_hangs_is_left_out(tmp_path, monkeypatch):
    monkeypatch.setitem(os.environ, "STALL", str(tmp_path / "stalled"))
    shop = Shop(tmp_path, models=["tests.troubled:Stalling", "moving_average"], timeouts={"member": 1})
    members = shop.night(0).info["members"]
    assert members["Stalling"]["failed"] == {"TimeoutError: it did not finish in 1 s": 12}
    assert members["moving_average"]["covered"] == 12
