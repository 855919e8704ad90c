"""Models that misbehave on request. They are imported by path, in processes that tests start."""

import os
import signal
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from shelfcast.models.base import Forecast, Model
from shelfcast.models.local import LocalModel
from shelfcast.runtime.section import Options

DIES, HANGS = 1001, 1002
"""A series whose sales hold one of these values stops its fit."""


class Level(Model):
    """The mean at the cutoff, kept in a pickle. Each fit adds a line to the file FIT_LOG names."""

    def fit(self, panel):
        self.levels = dict(zip(panel.ids, np.nanmean(panel.sales, axis=1), strict=True))
        if path := os.environ.get("FIT_LOG"):
            with Path(path).open("a") as log:
                log.write(f"{type(self).__name__} {panel.n_periods}\n")

    def predict(self, panel, origin):
        levels = np.array([self.levels.get(name, np.nan) for name in panel.ids])
        return Forecast(np.repeat(levels[:, None], panel.horizon, axis=1))


class Stalling(Level):
    """Where STALL names a file, its fit creates that file and never ends."""

    def fit(self, panel):
        if path := os.environ.get("STALL"):
            Path(path).touch()
            time.sleep(600)
        super().fit(panel)


class StallingOnce(Level):
    """The first fit that finds the file STALL_ONCE names adds its process id to the name, and never ends."""

    def fit(self, panel):
        with suppress(KeyError, FileNotFoundError):
            marker = Path(os.environ["STALL_ONCE"])
            marker.rename(marker.with_suffix(f".{os.getpid()}"))
            time.sleep(600)
        super().fit(panel)


class Unpicklable(Level):
    def fit(self, panel):
        super().fit(panel)
        self.lock = threading.Lock()


class Moody(Level):
    class Options(Options):
        factor: float = 1

    def predict(self, panel, origin):
        if os.environ.get("MOODY") and not vars(self).get("moody"):
            raise ValueError("not with this fit")
        return Forecast(super().predict(panel, origin).values * self.options.factor)

    def fit(self, panel):
        super().fit(panel)
        self.moody = os.environ.get("MOODY")


class Fragile(LocalModel):
    def default_budget(self, calendar):
        return 1000

    def fit_series(self, series):
        if (series.y == DIES).any():
            os.kill(os.getpid(), signal.SIGKILL)
        if (series.y == HANGS).any():
            time.sleep(600)
        return {"level": float(np.nanmean(series.y))}

    def forecast_series(self, parameters, series, origins):
        return np.full((len(origins), series.horizon), parameters["level"])
