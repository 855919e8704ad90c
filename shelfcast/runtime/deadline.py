"""A time limit on work in this process."""

import ctypes
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from shelfcast.runtime.progress import log


class _Overdue(BaseException):
    """Not an Exception, so that the work that it interrupts cannot catch it by accident."""


@contextmanager
def deadline(seconds: float | None) -> Iterator[None]:
    """Raises TimeoutError. Python can interrupt work only between calls to compiled code."""
    if seconds is None:
        yield
        return
    is_main = threading.current_thread() is threading.main_thread()
    with (_by_signal if is_main else _by_timer)(seconds):
        yield


@contextmanager
def _by_timer(seconds: float) -> Iterator[None]:
    """Signals reach only the main thread, and Dask works in others."""
    overdue = type("Overdue", (_Overdue,), {})
    timer = threading.Timer(seconds, _raise_in, (threading.get_ident(), overdue))
    timer.daemon = True
    try:
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()
    except overdue:  # type: ignore[misc]
        raise TimeoutError(f"it did not finish in {seconds:g} s") from None


def _raise_in(thread: int, error: type) -> None:
    """Only CPython's C interface can stop another thread. Without it, work that hangs there can only be named."""
    try:
        ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(error))
    except AttributeError:
        log.warning("A time limit has passed, and this Python cannot stop the work. It goes on.")


@contextmanager
def _by_signal(seconds: float) -> Iterator[None]:
    earlier = signal.getitimer(signal.ITIMER_REAL)[0]
    if 0 < earlier <= seconds:
        yield
        return
    overdue = _Overdue()
    started = time.monotonic()

    def interrupt(*_: object) -> None:
        raise overdue

    handler = signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    except _Overdue as raised:
        if raised is not overdue:
            raise
        raise TimeoutError(f"it did not finish in {seconds:g} s") from None
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler)
        if earlier:
            signal.setitimer(signal.ITIMER_REAL, max(earlier - (time.monotonic() - started), 1e-3))
