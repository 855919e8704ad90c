import time

import pytest

from shelfcast.runtime.deadline import deadline
from shelfcast.runtime.workers import LocalRunner, Lost


def test_a_dead_worker_costs_only_its_own_batch_and_errors_pass_through():
    runner = LocalRunner(2)
    try:
        batches = ["1", "__import__('os')._exit(9)", "3", "4", "5"]
        assert list(runner.map(eval, batches)) == [1, Lost("its worker process died"), 3, 4, 5]
        with pytest.raises(ZeroDivisionError):
            list(runner.map(eval, ["1 / 0"]))
    finally:
        runner.close()


def test_batches_that_all_hang_are_soon_given_up():
    reasons = [lost.reason for lost in LocalRunner(1, timeout=0.05).map(time.sleep, [600] * 1000)]
    assert ["hung" in reason for reason in reasons] == [True] * 1000
    assert sum(reason.startswith("not tried") for reason in reasons) == 996


def test_an_outer_deadline_outlasts_inner_ones_and_cannot_be_swallowed():
    with pytest.raises(TimeoutError, match=r"0\.3 s"), deadline(0.3):
        while True:
            try:
                with deadline(0.05):
                    time.sleep(600)
            except Exception:
                continue
