"""Files that are whole or absent, whenever the process dies."""

import errno
import hashlib
import os
import shutil
import uuid
from datetime import UTC, datetime
from pathlib import Path


def new_name() -> str:
    """Unique, and sorted by time."""
    return f"{datetime.now(UTC):%Y%m%dT%H%M%S%f}-{uuid.uuid4().hex[:4]}"


def write_whole(path: Path, text: str) -> None:
    temporary = path.with_name(f".{path.name}.partial")
    try:
        temporary.write_text(text, encoding="utf-8")
        flush(temporary)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def flush(path: Path) -> None:
    """Put a file, or a folder with all that it holds, on the disk, so that it outlasts a power cut."""
    for inner in path.iterdir() if path.is_dir() else ():
        flush(inner)
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        # Some network file systems cannot sync a folder.
        if not path.is_dir():
            raise
    finally:
        os.close(descriptor)


def checksum(path: Path) -> str | None:
    """None for a file that is not there."""
    if not path.is_file():
        return None
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def checksums(root: Path, inside: Path) -> dict[str, str | None]:
    """Of every file inside a folder, by its path from the root."""
    return {path.relative_to(root).as_posix(): checksum(path) for path in sorted(inside.rglob("*")) if path.is_file()}


def lack_of_room(error: BaseException) -> str | None:
    """The system's words, if the error comes from a full disk. polars and shutil pass on nothing else."""
    reasons = (os.strerror(code) for code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG))
    return next((reason for reason in reasons if reason in str(error)), None)


def link_or_copy(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:  # a file system without hard links
        shutil.copyfile(source, target)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
