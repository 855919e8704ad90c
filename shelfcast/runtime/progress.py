"""Progress bars on a terminal, plain log lines elsewhere, and the seconds that each stage took."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

log = logging.getLogger("shelfcast")
_bars: ContextVar[Progress | None] = ContextVar("bars", default=None)


class _AboveBars(logging.Handler):
    def __init__(self, console: Console) -> None:
        super().__init__()
        self.console = console

    def emit(self, record: logging.LogRecord) -> None:
        style = "yellow" if record.levelno >= logging.WARNING else "dim"
        self.console.print(self.format(record), style=style, markup=False, highlight=False)


@contextmanager
def shown() -> Iterator[None]:
    """Show progress on standard error while the block runs."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    bars = Progress(*columns, console=console, transient=True, redirect_stdout=False) if console.is_terminal else None
    handler = _AboveBars(console) if bars else logging.StreamHandler()
    if not bars:
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    token = _bars.set(bars)
    try:
        yield
    finally:
        _bars.reset(token)
        log.removeHandler(handler)
        log.propagate = True


@contextmanager
def bar(description: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """Yields a function to call once per finished unit of work. Bars are drawn only while one is open."""
    bars = _bars.get()
    if bars is None:
        yield lambda: None
        return
    task = bars.add_task(description, total=total)
    bars.start()
    try:
        yield lambda: bars.advance(task)
    finally:
        bars.remove_task(task)
        if not bars.tasks:
            bars.stop()


@contextmanager
def only_warnings() -> Iterator[None]:
    """A line per stage of every trial or partition would bury the line for each."""
    level = log.level
    log.setLevel(logging.WARNING)
    try:
        yield
    finally:
        log.setLevel(level)


class Stopwatch:
    """Seconds per named stage."""

    def __init__(self, limit: float | None = None) -> None:
        self.seconds: dict[str, float] = {}
        self.limit = limit
        """The seconds after which a stage that can be done without is given up."""

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        started = time.perf_counter()
        with bar(name):
            yield
        took = time.perf_counter() - started
        # A backtest repeats some stages at every origin.
        if name not in self.seconds or took >= 1:
            log.info("%s: %.1f s", name, took)
        self.add(name, took)

    def add(self, name: str, seconds: float) -> None:
        self.seconds[name] = round(self.seconds.get(name, 0.0) + seconds, 3)
