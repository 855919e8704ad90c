"""The schema of a whole config."""

import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, PositiveInt, PrivateAttr, field_validator, model_validator

from shelfcast.config.experiments import RegistryOptions, TuneOptions
from shelfcast.config.nightly import GateOptions, NightlyOptions, TimeoutOptions
from shelfcast.config.planning import OrderOptions
from shelfcast.config.presets import PRESETS, TOTALS_MODELS, PresetName
from shelfcast.data.database import ForecastTable
from shelfcast.data.description import DataOptions, Names
from shelfcast.demand.switches import DemandOptions
from shelfcast.ensemble.rules import EnsembleOptions, Metric, Rule
from shelfcast.evaluation.diagnostics.settings import DiagnoseOptions
from shelfcast.evaluation.leaderboard import OWN_ROWS
from shelfcast.evaluation.origins import BacktestOptions
from shelfcast.features.options import FeatureOptions
from shelfcast.models.registry import ModelSpec
from shelfcast.runtime.errors import InputError
from shelfcast.runtime.places import is_remote, placed
from shelfcast.runtime.section import Options
from shelfcast.runtime.urls import without_login

PLANNING_FILES = ("overrides", "dismissed", "budget")
"""The top-level settings that each name a file."""


class ReconcileOptions(Options):
    trust: float | None = Field(None, ge=0, le=1)
    """How far series move towards the forecasts of their totals. By default chosen on the backtest."""
    limit: float = Field(0.05, ge=0)
    """The largest share by which the totals may raise or lower a series' forecast for the whole horizon."""
    models: list[ModelSpec] = Field([ModelSpec(**spec) for spec in TOTALS_MODELS], min_length=1)
    """The models whose average forecasts each total."""


class TrackingOptions(Options):
    enabled: bool = True
    """Log runs to MLflow."""
    uri: str | None = None
    """The tracking store. By default MLFLOW_TRACKING_URI, or else `mlflow.db` beside the config."""
    experiment: str = "shelfcast"
    """The MLflow experiment's name."""
    timeout: float = Field(120.0, gt=0)
    """Seconds to wait for MLflow after publishing. What is not logged by then is logged on a later night."""


class DaskEngine(Options):
    dask: str
    """`local` starts a cluster on this machine. An address such as `tcp://scheduler:8786` joins one."""


class Config(Options):
    data: DataOptions
    """Where the sales are, and what their columns mean."""
    horizon: int = Field(gt=0)
    """How many periods to forecast."""
    metric: Metric = "rmsse"
    """What to be good at. Squared errors make `forecast` the mean; `mase`, `mae` and `wape` the median."""
    quantiles: list[Annotated[float, Field(gt=0, lt=1)]] = [0.1, 0.5, 0.9]
    """Each becomes a column: 0.1 is `q10`."""
    lead_time: PositiveInt | None = None
    """Also forecast total demand over this many periods, with its own quantiles."""
    preset: PresetName = "default"
    """How much computing to spend."""
    models: list[ModelSpec] | None = Field(None, min_length=1)
    """The members of the ensemble. By default the preset's."""
    demand: DemandOptions = DemandOptions()
    """How recorded sales become the demand that models learn from."""
    features: FeatureOptions = FeatureOptions()
    """The table that global models learn from."""
    ensemble: EnsembleOptions = EnsembleOptions()
    """How the members are combined."""
    hierarchy: list[Names] | None = None
    """Levels to report and reconcile, such as `[[], [category]]`. By default, nested levels are looked for."""
    reconcile: ReconcileOptions = ReconcileOptions()
    """How totals are forecast and used."""
    overrides: str | None = None
    """A file of the planner's changes: any keys or attributes, `from`, `to`, `forecast` or `factor`, and `reason`."""
    orders: OrderOptions | None = None
    """Stock, lead times and targets, from which a run works out what to order."""
    dismissed: str | None = None
    """A file of alerts to hide: `id`, and optionally `until` and `wrong` (yes: its finding is not acted on either)."""
    breakdown: bool = False
    """Also write `breakdown.parquet`: each forecast as the sum of base, calendar, plan and override."""
    budget: str | None = None
    """A file for `shelfcast review`: any keys or attributes, `month`, and `units` or `revenue`."""
    outside_forecasts: dict[str, str] = {}
    """Name → a file of forecasts to score against, with the keys, `cutoff`, `date` and `forecast`."""
    partition_by: Names = []
    """Keys or attributes that split the job. Each partition is read and fitted apart, and has its own state."""
    partition: str | None = None
    """One partition, such as `store=1`, for any command but `run` to work on alone."""
    engine: Literal["local"] | DaskEngine = "local"
    """Where partitions, per-series fits and tuning trials run: `local`, or `{dask: …}`."""
    backtest: BacktestOptions = BacktestOptions()
    """The rolling-origin test that scores the models and teaches the ensemble."""
    diagnose: DiagnoseOptions = DiagnoseOptions()
    """What `shelfcast diagnose` tests."""
    tune: TuneOptions = TuneOptions()
    """The search that `shelfcast tune` makes."""
    registry: RegistryOptions = RegistryOptions()
    """The registered model in MLflow, and whether to follow its champion."""
    mlflow: TrackingOptions = TrackingOptions()
    """Where runs are logged."""
    nightly: NightlyOptions = NightlyOptions()
    """When to refit, and how much to keep."""
    gates: GateOptions = GateOptions()
    """The checks that stop a bad night before it is published."""
    timeouts: TimeoutOptions = TimeoutOptions()
    """When a fit that hangs is given up."""
    database: ForecastTable | None = None
    """A table to write the forecast to."""
    output: str = "out"
    """The folder for results and state."""
    csv: bool = False
    """Also write forecasts as CSV."""
    excel: bool = False
    """Also write `forecast.xlsx`: one workbook with the forecast, orders and alerts."""
    title: str | None = None
    """A name for the top of the report."""
    seed: int = Field(0, ge=0, lt=1_000_000)
    """Seeds every random choice."""

    _folder: Path = PrivateAttr(default_factory=Path.cwd)
    _source: str = PrivateAttr(default="")

    @field_validator("quantiles")
    @classmethod
    def _ascending(cls, levels: list[float]) -> list[float]:
        return sorted(set(levels))

    @field_validator("models", mode="wrap")
    @classmethod
    def _numbered(cls, given: Any, validate: Callable[[Any], Any]) -> Any:
        """An object has no place for a label, so a second Ridge becomes Ridge2."""
        specs = validate(given)
        seen = Counter[str]()
        if not isinstance(given, list | tuple):
            return specs
        for position, spec in enumerate(specs):
            seen[spec.title] += 1
            if seen[spec.title] > 1 and hasattr(given[position], "fit"):
                specs[position] = spec.model_copy(update={"label": f"{spec.title}{seen[spec.title]}"})
        return specs

    @field_validator("engine", mode="before")
    @classmethod
    def _is_an_engine(cls, engine: Any) -> Any:
        address = engine.get("dask") if isinstance(engine, dict) and len(engine) == 1 else None
        if engine == "local" or isinstance(engine, DaskEngine) or re.fullmatch(r"local|(tcp|tls)://\S+", str(address)):
            return engine
        raise ValueError(f"write local, {{dask: local}} or {{dask: 'tcp://HOST:PORT'}}, not {engine!r}")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        titles = [spec.title for spec in self.members]
        for title in titles:
            if titles.count(title) > 1 or title in (*get_args(Rule), "ensemble"):
                raise ValueError(f"models: the name '{title}' is taken. Give the model a `label` of its own")
        for name in self.outside_forecasts:
            if name in (*titles, *get_args(Rule), *OWN_ROWS):
                raise ValueError(f"outside_forecasts: the leaderboard has a row '{name}' already. Choose another name")
        if self.lead_time and self.lead_time > self.horizon:
            raise ValueError(f"lead_time ({self.lead_time}) must not exceed horizon ({self.horizon})")
        if self.orders and (periods := (self.order_lead_time or 0) + self.orders.review) > self.horizon:
            raise ValueError(
                f"orders: an order must last until the next one arrives, which takes lead_time + review = {periods} "
                f"periods, but horizon is {self.horizon}. Set horizon to {periods} or more"
            )
        if taken := sorted({"date", "forecast"} & set(self.data.keys)):
            raise ValueError(f"data.keys: the outputs need the name '{taken[0]}'. Rename that column in the file")
        if self.partition and not self.partition_by:
            raise ValueError("partition: there are no partitions to choose from. Set partition_by")
        if self.partition_by and not self.data.keys:
            raise ValueError("partition_by: a single series cannot be split. Set data.keys")
        if self.partition_by and self.data.blank_keys == "fill_down":
            raise ValueError("partition_by: `data.blank_keys: fill_down` needs all the rows at once. Fill in the keys")
        if self.partition_by and self.registry.publish:
            raise ValueError("registry.publish: a registered model is one pipeline, and partition_by makes many")
        return self

    @property
    def is_split(self) -> bool:
        return bool(self.partition_by) and not self.partition

    @property
    def order_lead_time(self) -> int | None:
        return self.orders.lead_time if self.orders and self.orders.lead_time is not None else self.lead_time

    @property
    def members(self) -> list[ModelSpec]:
        return self.models or [ModelSpec(name=name) for name in PRESETS[self.preset].models]

    @property
    def own_code(self) -> list[str]:
        """The import paths of the user's models, regressors and features."""
        specs = [*self.members, *self.reconcile.models]
        return [*(spec.path for spec in specs if not spec.is_built_in), *self.features.custom]

    @property
    def folder(self) -> Path:
        """Where the config file is."""
        return self._folder

    @property
    def source(self) -> str:
        """Its file's name, and the overrides of how it forecasts. Empty where it has neither."""
        return self._source

    def relative_to(self, folder: Path, source: str | None = None) -> "Config":
        """The same config with every path made absolute."""
        if is_remote(self.output):
            raise InputError(
                "output: must be a folder on a disk, as a run takes a lock there. Copy from it afterwards."
            )
        absolute: dict[str, Any] = {
            "data": self.data.relative_to(folder),
            **{name: placed(folder, path) for name in PLANNING_FILES if (path := getattr(self, name))},
            "outside_forecasts": {name: placed(folder, path) for name, path in self.outside_forecasts.items()},
            "orders": self.orders and self.orders.relative_to(folder),
            "database": self.database and self.database.relative_to(folder),
            "output": str(folder / Path(self.output).expanduser()),
        }
        config = self.model_copy(update=absolute)
        config._folder = folder
        config._source = self._source if source is None else source
        return config

    def resolved(self) -> dict:
        """Every setting as plain data, with the preset's models spelled out."""
        uri = self.mlflow.uri and without_login(self.mlflow.uri, self.mlflow.uri)
        shown = {"models": self.members, "mlflow": self.mlflow.model_copy(update={"uri": uri})}
        return self.model_copy(update=shown).model_dump(mode="json")
