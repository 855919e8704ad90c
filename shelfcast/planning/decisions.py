"""What a night makes of the model's forecast."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from shelfcast.config.schema import Config
from shelfcast.forecasting.forecaster import EnsembleForecast
from shelfcast.forecasting.frames import beside, horizon_frame, output_frames
from shelfcast.planning.findings import Findings
from shelfcast.planning.order_lines import Orders
from shelfcast.planning.overrides import Overridden
from shelfcast.planning.policy_fit import FittedPolicy


@dataclass
class Decisions:
    """All but the findings are absent in a run without overrides, orders and a breakdown."""

    findings: Findings = field(default_factory=Findings)
    overridden: Overridden | None = None
    forecast: EnsembleForecast | None = None
    """With the overrides."""
    override_log: pl.DataFrame | None = None
    override_scores: pl.DataFrame | None = None
    orders: Orders | None = None
    policy: FittedPolicy | None = None
    breakdown: dict[str, np.ndarray] | None = None

    def frames(self, model: EnsembleForecast, config: Config) -> dict[str, pl.DataFrame]:
        """File stem → table, as it is published."""
        frames = output_frames(self.forecast or model, config)
        own = {"forecast": model.series, "totals": model.totals, "lead_time": model.lead_time}
        for stem, values in own.items():
            if self.forecast and values and stem in frames:
                column = pl.Series(values.forecast.ravel(), dtype=pl.Float64)
                frames[stem] = beside(frames[stem], {"model_forecast": column})
        if self.breakdown:
            parts = {name: pl.Series(values.ravel()) for name, values in self.breakdown.items()}
            frames["breakdown"] = horizon_frame(model.panel, parts | {"forecast": frames["forecast"]["forecast"]})
        return frames | (self.orders.tables(model.panel) if self.orders else {})
