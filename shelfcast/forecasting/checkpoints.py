"""Finished fits, kept until their run is published, so that a run that was interrupted need not repeat them."""

import hashlib
import json
from pathlib import Path
from typing import Any

from shelfcast import __version__
from shelfcast.data.panel import Panel
from shelfcast.models.base import Model
from shelfcast.runtime.files import checksums, lack_of_room, remove, write_whole
from shelfcast.runtime.progress import log


class Checkpoints:
    """The fits of one run. Those of any run with other `inputs` are removed."""

    def __init__(self, parent: Path, inputs: Any) -> None:
        self.folder = parent / _digest([__version__, inputs])
        self.reused: list[str] = []
        for other in [path for path in parent.glob("*") if path != self.folder]:
            remove(other)

    def fit_once(self, model: Model, name: str, panel: Panel, again: bool) -> None:
        """Fit the model, or with `again` refit it, unless an interrupted run has done just that."""
        folder = self.folder / _digest([name, str(panel.calendar.start), panel.sales.shape, again])
        if _restored(model, folder):
            self.reused.append(name)
            log.info("Reusing the finished fit of %s.", name)
            return
        fit = model.refit if again else model.fit
        fit(panel)
        remove(folder)
        folder.mkdir(parents=True)
        if save_if_possible(model, name, folder):
            write_whole(folder.with_suffix(".json"), json.dumps(checksums(folder, folder)))


def save_if_possible(model: Model, name: str, folder: Path) -> bool:
    """A user's model may hold something that cannot be pickled. That costs a fit, not the run."""
    try:
        model.save(folder)
    except Exception as error:
        if lack_of_room(error):
            raise
        log.warning("%s cannot be stored, so every night will fit it: %s: %s", name, type(error).__name__, error)
        return False
    return True


def _restored(model: Model, folder: Path) -> bool:
    try:
        if json.loads(folder.with_suffix(".json").read_bytes()) != checksums(folder, folder):
            return False
        model.load(folder)
    except Exception:  # Absent or unusable: either way it is fitted.
        return False
    return True


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]
