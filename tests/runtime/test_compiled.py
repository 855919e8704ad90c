import errno
import importlib.util
import os
import sys
import tempfile
from pathlib import Path

import numba
import pytest

from shelfcast.runtime.compiled import _warn_uncached

SOURCE = """
from helper import factor
from shelfcast.runtime.compiled import compiled

@compiled
def scaled(x):
    if x < 0:
        raise ValueError("negative")
    return factor() * x
"""
HELPER = "from shelfcast.runtime.compiled import called_by_loops\n\n@called_by_loops\ndef factor():\n    return {}\n"


@pytest.fixture
def night(tmp_path, monkeypatch):
    """Imports a compiled function afresh, calls it, and says whether it came from the cache."""
    (tmp_path / "kernel.py").write_text(SOURCE)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(factor=2, x=21):
        (tmp_path / "helper.py").write_text(HELPER.format(factor))
        for name in ("helper", "kernel"):
            spec = importlib.util.spec_from_file_location(name, tmp_path / f"{name}.py")
            module = importlib.util.module_from_spec(spec)
            monkeypatch.setitem(sys.modules, name, module)
            spec.loader.exec_module(module)
        hosts = numba.config.CACHE_DIR
        assert module.scaled(x) == factor * x and hosts == numba.config.CACHE_DIR
        return bool(module.scaled.dispatcher.stats.cache_hits)

    return run


@pytest.fixture
def as_another_user(tmp_path, monkeypatch):
    """From then on only the temporary folder can be written to. Permissions would not stop the superuser."""

    def probe(dir, make=tempfile.TemporaryFile):
        if "__pycache__" in Path(dir).parts:
            raise PermissionError(dir)
        return make(dir=dir)

    def switch():
        monkeypatch.setattr(tempfile, "TemporaryFile", probe)
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "kernel.py/home"))
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
        return tmp_path / f"shelfcast-{os.getuid()}"

    return switch


@pytest.mark.parametrize(("suffix", "kept"), [("nbi", 0), ("nbc", 0), ("nbc", 100)])
def test_a_damaged_cache_file_is_replaced(night, tmp_path, suffix, kept):
    night()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:kept])
    assert [night(), night()] == [False, True]


def test_a_loops_own_error_is_raised_and_costs_no_cache(night):
    with pytest.raises(ValueError, match="negative"):
        night(x=-1)
    assert night()


def test_a_write_that_fails_after_a_change_of_source_never_brings_the_old_code_back(night, monkeypatch):
    def full(source, target, replace=os.replace):
        if str(target).endswith(".nbc"):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    night(2)
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", full)
        assert not night(3)
    assert [night(3), night(3)] == [False, True]


def test_loops_that_were_compiled_ahead_serve_another_user(night, as_another_user):
    night()
    private = as_another_user()
    assert night() and private.stat().st_mode & 0o777 == 0o700
    assert [night(3), night(3)] == [False, True]


def test_a_folder_that_others_can_write_to_is_not_used(night, as_another_user, caplog):
    _warn_uncached.cache_clear()
    shared = as_another_user()
    shared.mkdir()
    shared.chmod(0o777)
    assert not night()
    assert not list(shared.iterdir())
    assert "NUMBA_CACHE_DIR" in caplog.text
