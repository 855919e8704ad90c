"""One run at a time per output folder. The kernel holds the lock, so it ends with the process."""

import fcntl
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from shelfcast.runtime.errors import InputError, LockError


@contextmanager
def locked(folder: Path, wait: bool = False) -> Iterator[None]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder / ".lock", os.O_RDWR | os.O_CREAT, 0o666)
    except (PermissionError, FileExistsError, NotADirectoryError) as error:
        raise InputError(f"output: cannot use {folder}: {error.strerror}. Name a folder that you may write.") from None
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            holder = os.read(descriptor, 200).decode(errors="replace") or "just started"
            raise LockError(f"Another run holds the lock on {folder} ({holder}). Wait for it to end.") from None
        with suppress(OSError):  # The note is a courtesy, and a full disk is reported where it matters.
            os.ftruncate(descriptor, 0)
            since = f"{datetime.now():%Y-%m-%d %H:%M:%S}"
            os.write(descriptor, f"process {os.getpid()} on {socket.gethostname()}, since {since}".encode())
        yield
    finally:
        os.close(descriptor)
