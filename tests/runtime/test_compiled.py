import importlib.util
import os
import sys
import tempfile

import numba
import pytest
from numba.core import caching

SOURCE = "from shelfcast.runtime.compiled import compiled\n\n@compiled\ndef doubled(x):\n    return 2 * x\n"


@pytest.fixture
def night(tmp_path, monkeypatch):
    """Imports a compiled function afresh, calls it, and says whether it came from the cache."""
    (tmp_path / "kernel.py").write_text(SOURCE)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def run():
        spec = importlib.util.spec_from_file_location("kernel", tmp_path / "kernel.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "kernel", module)
        spec.loader.exec_module(module)
        assert module.doubled(21) == 42
        return bool(module.doubled.stats.cache_hits)

    return run


@pytest.fixture
def read_only(tmp_path, monkeypatch):
    """A file where each of numba's own folders should be refuses even the superuser."""
    (tmp_path / "__pycache__").touch()
    monkeypatch.setattr(caching.UserWideCacheLocator, "get_cache_path", lambda _: str(tmp_path / "__pycache__/home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path / f"shelfcast-{os.getuid()}"


@pytest.mark.parametrize(("suffix", "kept"), [("nbi", 0), ("nbc", 0), ("nbc", 100)])
def test_a_damaged_cache_file_is_replaced(night, tmp_path, suffix, kept):
    night()
    (path,) = tmp_path.glob(f"__pycache__/*.{suffix}")
    path.write_bytes(path.read_bytes()[:kept])
    assert [night(), night()] == [False, True]


def test_a_read_only_install_compiles_once(night, read_only):
    assert [night(), night()] == [False, True]
    assert read_only.stat().st_mode & 0o777 == 0o700


def test_a_folder_that_others_can_write_to_is_not_used(night, read_only, caplog):
    read_only.mkdir()
    read_only.chmod(0o777)
    assert not night()
    assert not list(read_only.iterdir())
    assert "NUMBA_CACHE_DIR" in caplog.text
