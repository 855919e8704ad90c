"""A child process must not outlive a run that is killed."""

import os
import threading
import time


def end_with_parent(parent: int | None = None) -> None:
    parent = parent or os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
