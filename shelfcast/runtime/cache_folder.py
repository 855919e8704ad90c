"""Where to keep what only saves time, such as compiled code."""

import os
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def cache_folder(beside_package: Path, name: str) -> Path | None:
    """A folder of that name that can be written to, if there is any.

    It starts as a copy of one that was made ahead, as in an image that another user now runs.
    """
    stated = [Path(place)] if (place := os.environ.get("NUMBA_CACHE_DIR")) else []
    made_ahead = [root / name for root in (*stated, beside_package)]
    for root in _roots(stated, beside_package):
        with suppress(OSError):
            if not (folder := root / name).exists():
                _start(folder, next(filter(os.path.isdir, made_ahead), None))
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _roots(stated: list[Path], beside_package: Path) -> Iterator[Path]:
    yield from (*stated, beside_package)
    with suppress(RuntimeError):  # A user without a home.
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "shelfcast"
    with suppress(OSError):
        private = Path(tempfile.gettempdir()) / f"shelfcast-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        # The cache is code, so it must be a folder that nobody else can have written to.
        status = private.lstat()
        if stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o077:
            yield private


def _start(folder: Path, source: Path | None) -> None:
    """Files are copied one by one, as the source's folders may be read-only. One that is cut short is a damaged one."""
    folder.mkdir(parents=True, exist_ok=True)
    if source is None:
        return
    for path in source.rglob("*"):
        with suppress(OSError):
            copy = folder / path.relative_to(source)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
