"""A time limit on work in this process."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class _Overdue(BaseException):
    """Not an Exception, so that the work that it interrupts cannot catch it by accident."""


@contextmanager
def deadline(seconds: float | None) -> Iterator[None]:
    """Raises TimeoutError. Python can interrupt only its main thread, and only between calls to compiled code."""
    earlier = signal.getitimer(signal.ITIMER_REAL)[0]
    if seconds is None or 0 < earlier <= seconds or threading.current_thread() is not threading.main_thread():
        yield
        return
    overdue, started = _Overdue(), time.monotonic()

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
