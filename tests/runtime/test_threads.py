import threading

import numpy as np
import polars as pl
import pytest

from shelfcast.data.distinct import BLOCK
from shelfcast.data.panel import since_first
from shelfcast.data.read.repeats import has_repeats
from shelfcast.data.read.table import spellings
from shelfcast.runtime.threads import across_cores, blanked, serial_if_few, spans, stacked_by_rows


@pytest.mark.parametrize(("length", "size", "sizes"), [(7, 3, [3, 3, 1]), (6, 3, [3, 3]), (2, 9, [2]), (0, 4, [0])])
def test_spans_cover_everything_once(length, size, sizes):
    parts = across_cores(lambda span: list(range(length))[span], spans(length, size))
    assert [len(part) for part in parts] == sizes
    assert [value for part in parts for value in part] == list(range(length))


def test_an_error_on_another_core_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        across_cores(lambda number: 1 / number, [2, 1, 0])


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_table_of_several_blocks_reads_like_a_short_one(shuffled):
    cells = np.arange(2 * BLOCK + 5)
    cells = np.random.default_rng(0).permutation(cells) if shuffled else cells
    frame = pl.DataFrame({"item": cells // 1000, "day": cells % 1000})
    frame = frame.with_columns(pl.format("item {}", "item").cast(pl.Categorical))
    assert sorted(spellings(frame["item"].extend_constant(None, 1))) == sorted({f"item {n // 1000}" for n in cells})
    assert not has_repeats(frame, ["item", "day"])
    assert has_repeats(pl.concat([frame, frame.head(1)]), ["item", "day"])


def test_work_keeps_to_the_share_of_cores_also_when_it_is_nested(monkeypatch):
    def threads(_):
        return set(across_cores(lambda _: threading.get_ident(), range(8)))

    monkeypatch.setenv("SHELFCAST_THREADS", "1")
    assert threads(None) == {threading.get_ident()}
    monkeypatch.setenv("SHELFCAST_THREADS", "2")
    assert len(set().union(*across_cores(threads, range(8)))) <= 2


def test_few_series_stay_on_the_callers_thread_and_many_do_not(monkeypatch):
    def is_on_this_thread():
        return set(across_cores(lambda _: threading.get_ident(), range(8))) == {threading.get_ident()}

    monkeypatch.setenv("SHELFCAST_THREADS", "2")
    with serial_if_few(30_000):
        assert not is_on_this_thread()
    with pytest.raises(ZeroDivisionError), serial_if_few(7):
        assert is_on_this_thread()
        raise ZeroDivisionError
    assert not is_on_this_thread()


@pytest.mark.parametrize("shape", [(3, 0), (5, 255), (5, 256), (1200, 700)])
def test_blocks_of_rows_give_what_the_whole_matrix_does(shape):
    cells = np.random.default_rng(0).random(shape) < 0.003
    found = stacked_by_rows(lambda rows: since_first(cells[rows]), cells)
    assert np.array_equal(found, np.logical_or.accumulate(cells, axis=1))


def test_blanking_copies_and_leaves_the_matrix_as_it_was():
    matrix = np.random.default_rng(0).random((700, 1000), np.float32)[:, :900]
    before = matrix.copy()
    copy = blanked(matrix, matrix < 0.3)
    np.testing.assert_array_equal(copy, np.where(before < 0.3, np.float32(np.nan), before), strict=True)
    np.testing.assert_array_equal(matrix, before)
