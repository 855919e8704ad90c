"""What orders learn from a backtest, and keep for the nights that have none."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl
from pydantic import TypeAdapter

from shelfcast.data.panel import Panel, rows_of
from shelfcast.ensemble.intervals import Outlook
from shelfcast.ensemble.out_of_sample import actuals_after
from shelfcast.evaluation.leaderboard import ENSEMBLE
from shelfcast.forecasting.evaluation import Evaluation
from shelfcast.forecasting.forecaster import FittedPipeline
from shelfcast.planning.distribution import DemandDistribution
from shelfcast.planning.format_2 import GammaDistribution
from shelfcast.planning.replay import Replay
from shelfcast.planning.rules import OrderRules
from shelfcast.planning.tuning import Tuning, tune

# Series × periods that are replayed. More steadies the buffer, and takes time in proportion.
_REPLAYED_CELLS, _FEWEST_SERIES = 40_000, 100
_MODEL_FILE, _BACKTEST_FILE, _TUNING_FILE = "demand_distribution.json", "order_backtest.parquet", "order_tuning.json"


@dataclass(frozen=True)
class FittedPolicy:
    model: DemandDistribution | GammaDistribution
    backtest: pl.DataFrame
    """A sample of the backtest, so that changed settings can be replayed: series, weight, as_of, forecast, spread."""
    tuning: Tuning

    @classmethod
    def of(cls, forecaster: FittedPipeline, evaluation: Evaluation | None) -> "FittedPolicy":
        """From a fit that was made with `orders`. There is no evaluation where the history is too short for one."""
        assert forecaster.uncertainty.paths
        model = DemandDistribution(shape=forecaster.uncertainty.paths, is_mean=forecaster.job.task.point == "mean")
        if evaluation is None:
            return cls(model, pl.DataFrame(schema={"series": pl.String}), Tuning())
        return cls.learn(
            evaluation.panel, evaluation.origins, Outlook(evaluation.forecasts[ENSEMBLE], evaluation.spread), model
        )

    @classmethod
    def learn(cls, panel: Panel, origins: list[int], backtest: Outlook, model: DemandDistribution) -> "FittedPolicy":
        """`backtest` is origin × series × step, out of sample. The buffer is not yet tuned."""
        volume = np.nansum(backtest.forecast[0], axis=1, dtype=np.float64) + np.nansum(backtest.forecast[-1], axis=1)
        series, weights = _sample(volume, max(_FEWEST_SERIES, _REPLAYED_CELLS // (panel.n_periods - origins[0])))
        sample, backtest = panel.select(series), backtest[:, series]
        columns = {
            "series": np.tile(sample.ids, len(origins)).tolist(),
            "weight": np.tile(weights, len(origins)),
            "as_of": np.repeat(panel.calendar.dates(np.array(origins) - 1), len(series)),
            **{name: cube.reshape(-1, panel.horizon).astype(np.float32) for name, cube in vars(backtest).items()},
        }
        actuals = actuals_after(sample.sales, origins, panel.horizon)
        return cls(model.correlated_as(backtest, actuals), pl.DataFrame(columns), Tuning())

    def tuned(self, panel: Panel, rules: OrderRules, has_rules: np.ndarray | None = None) -> "FittedPolicy":
        """Itself, if its buffer was tuned for these rules. The arrays are in the order of the panel's series."""
        if self.backtest.is_empty():
            return self
        days = self.backtest["as_of"].unique(maintain_order=True)
        first = self.backtest.head(self.backtest.height // len(days))
        rows = rows_of(first["series"].to_list(), panel.ids)
        origins = panel.calendar.periods(days.to_numpy()) + 1
        is_listed = rows >= 0
        is_inside = (origins > 0) & (origins < panel.n_periods)
        if has_rules is not None:
            is_listed &= has_rules[rows]
        rules = rules[rows[is_listed]]
        if rules.digest() == self.tuning.rules or not (is_listed.any() and is_inside.any()):
            return self

        def cube(name: str) -> np.ndarray:
            if name not in self.backtest.columns:  # State format 2 has no spread.
                return np.ones_like(cube("forecast"))
            return self.backtest[name].to_numpy().reshape(len(days), first.height, -1)[is_inside][:, is_listed]

        published = Outlook(cube("forecast"), cube("spread"))
        replay = Replay(panel.select(rows[is_listed]), origins[is_inside].tolist(), published, self.model, rules)
        return replace(self, tuning=tune(replay, first["weight"].to_numpy()[is_listed]))

    def save_fit(self, folder: Path) -> None:
        (folder / _MODEL_FILE).write_text(self.model.model_dump_json())
        self.backtest.write_parquet(folder / _BACKTEST_FILE)

    def save_tuning(self, folder: Path) -> None:
        (folder / _TUNING_FILE).write_text(self.tuning.model_dump_json())

    @staticmethod
    def is_stored(fit_folder: Path) -> bool:
        return (fit_folder / _MODEL_FILE).is_file()

    @classmethod
    def load(cls, fit_folder: Path, night_folder: Path) -> "FittedPolicy":
        """A night without orders stores no tuning."""
        path = night_folder / _TUNING_FILE
        return cls(
            TypeAdapter(DemandDistribution | GammaDistribution).validate_json((fit_folder / _MODEL_FILE).read_bytes()),
            pl.read_parquet((fit_folder / _BACKTEST_FILE).read_bytes()),
            Tuning.model_validate_json(path.read_bytes()) if path.is_file() else Tuning(),
        )


def _sample(volume: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """About `count` series by systematic sampling, the large ones more often, and how many each stands for."""
    if len(volume) <= count:
        return np.arange(len(volume)), np.ones(len(volume))
    size = np.sqrt(volume + 0.01 * volume.mean() + 1e-9)
    order = np.argsort(size, kind="stable")
    chance = np.minimum(count * size / size.sum(), 1)
    series = np.sort(order[np.diff(np.floor(chance[order].cumsum() + 0.5), prepend=0) > 0])
    return series, 1 / chance[series]
