"""Environment variables that hold for a while. A program that imports shelfcast keeps its own."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager


@contextmanager
def unless_set(variables: dict[str, str]) -> Iterator[None]:
    ours = {name: value for name, value in variables.items() if name not in os.environ}
    os.environ.update(ours)
    try:
        yield
    finally:
        for name in ours:
            os.environ.pop(name, None)


def brief_spinning() -> AbstractContextManager[None]:
    """For importing a library with OpenMP, which reads these as it loads.

    Threads that spin for long slow a fit twentyfold on a busy machine, and threads that never spin halve its speed on
    an idle one.
    """
    is_chosen = "OMP_WAIT_POLICY" in os.environ
    return unless_set({} if is_chosen else {"OMP_WAIT_POLICY": "passive", "GOMP_SPINCOUNT": "5000"})
