"""Flat forecasts of the mean for demand that is zero in most periods. Unobserved periods are passed over."""

from abc import abstractmethod
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from shelfcast.data.panel import Panel
from shelfcast.models.baselines import Baseline
from shelfcast.runtime.section import Options

_HISTORY = {"daily": 728, "weekly": 208, "monthly": 144, "quarterly": 60}


class IntermittentOptions(Options):
    history: int | None = Field(None, ge=2)
    """How many of the latest periods to read. By default 728 days, 208 weeks, 144 months or 60 quarters."""


class Intermittent(Baseline):
    """These have no parameters to keep: each forecast smooths the history afresh, leading zeros included."""

    Options: ClassVar[type[Options]] = IntermittentOptions

    @abstractmethod
    def method(self) -> Any:
        """The statsforecast model."""

    def levels(self, history: np.ndarray, panel: Panel) -> np.ndarray:
        method = self.method()
        longest = self.options.history or _HISTORY[panel.calendar.frequency]
        levels = np.full((len(history), 1), np.nan)
        for series, sales in enumerate(history):
            observed = sales[~np.isnan(sales)][-longest:].astype(np.float64)
            if len(observed):
                levels[series] = method.forecast(observed, 1)["mean"] if observed.any() else 0
        return levels


class Croston(Intermittent):
    """The smoothed size of a sale over the smoothed time between sales."""

    class Options(IntermittentOptions):
        variant: Literal["classic", "sba", "optimized"] = "classic"
        """`sba` takes 5% off for Croston's upward bias; `optimized` fits both smoothing rates between 0.1 and 0.3."""

    def method(self) -> Any:
        from statsforecast.models import CrostonClassic, CrostonOptimized, CrostonSBA

        return {"classic": CrostonClassic, "sba": CrostonSBA, "optimized": CrostonOptimized}[self.options.variant]()


class Tsb(Intermittent):
    """The smoothed size of a sale times its smoothed probability, which fades when an item stops selling."""

    class Options(IntermittentOptions):
        alpha_size: float = Field(0.1, gt=0, le=1)
        """The weight of the latest sale's size."""
        alpha_probability: float = Field(0.1, gt=0, le=1)
        """The weight of the latest period in the probability of a sale."""

    def method(self) -> Any:
        from statsforecast.models import TSB

        return TSB(self.options.alpha_size, self.options.alpha_probability)


class Adida(Intermittent):
    """Smoothing of totals over blocks as long as the mean time between sales."""

    def method(self) -> Any:
        from statsforecast.models import ADIDA

        return ADIDA()


class Imapa(Intermittent):
    """The mean of such forecasts for every block length up to the mean time between sales."""

    def method(self) -> Any:
        from statsforecast.models import IMAPA

        return IMAPA()
