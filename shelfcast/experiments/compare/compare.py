"""`compare`: bring configs and MLflow runs onto the same origins, judge them, and promote a clear winner."""

from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import polars as pl
from pydantic import ValidationError

from shelfcast.config.presets import PRESETS
from shelfcast.config.schema import Config
from shelfcast.config.settings_format import without_demand_stage
from shelfcast.data.panel import Panel, rows_of
from shelfcast.evaluation.origins import BacktestOptions, backtest_splits
from shelfcast.experiments.compare.alignment import Experiment, check_actuals, check_setups, common_series, refuse
from shelfcast.experiments.compare.comparison import Comparison
from shelfcast.experiments.compare.runs import fetch_run, log_verdicts
from shelfcast.experiments.compare.windows import on_origins, splits_for, testable
from shelfcast.forecasting.job import started
from shelfcast.forecasting.reading import read_panel
from shelfcast.forecasting.scored import SCORED_FILE, read_scored
from shelfcast.forecasting.training import train
from shelfcast.pipeline.backtest import backtest_panel
from shelfcast.runtime.errors import InputError, ShelfcastError
from shelfcast.runtime.notices import Notice
from shelfcast.runtime.progress import log
from shelfcast.tracking.champion import CHAMPION, Champion, adopt, find_champion, is_same, settled
from shelfcast.tracking.registry import register
from shelfcast.tracking.store import connected, with_outputs_of


@dataclass
class Compared:
    comparison: Comparison
    notices: list[Notice] = field(default_factory=list)
    promotion: str | None = None
    """What became of the alias, in a sentence."""

    def __repr__(self) -> str:
        return "\n".join(filter(None, [*self.verdicts, self.promotion]))

    @property
    def verdicts(self) -> list[str]:
        """A sentence for each challenger."""
        return [pair.verdict for pair in self.comparison.pairs]

    @property
    def winner(self) -> str | None:
        return self.comparison.winner

    @cached_property
    def tables(self) -> dict[str, pl.DataFrame]:
        return self.comparison.tables()


def compare(
    sources: dict[str, Config | str],
    home: Config,
    as_of: date | None = None,
    metric: str | None = None,
    promote: bool = False,
) -> Compared:
    """`sources` are name → config or run id; the first is the baseline. `home` names the store and the registry."""
    if promote and not home.mlflow.enabled:
        raise InputError("--promote needs MLflow. Set mlflow.enabled to true.")
    runs = {name: fetch_run(home, source, name) for name, source in sources.items() if isinstance(source, str)}
    configs, notices = {}, []
    for name, source in sources.items():
        if isinstance(source, Config):
            config, remarks = settled(source)
            configs[name] = with_outputs_of(config, home)
            notices += [Notice(notice.code, notice.count, f"{name}: {notice.message}") for notice in remarks]
    order, champion, holder = list(sources), None, None
    if promote:
        home = home if configs else _home_of(runs[order[0]], home)
        configs |= {name: with_outputs_of(_config_of(run, home), home) for name, run in runs.items()}
        if champion := find_champion(home):
            holder = next((name for name in order if is_same(configs[name], champion)), None)
            if holder is None:
                holder = f"@{CHAMPION}"
                configs[holder] = adopt(configs[order[0]], champion.settings, roles=True)
                order.append(holder)
    wanted = {name: configs[name] for name in order if name not in runs}
    experiments = runs | _backtests(wanted, list(runs.values()), as_of, metric)
    comparison = Comparison([experiments[name] for name in order], metric)
    compared = Compared(comparison, notices + comparison.notices)
    compared.notices += log_verdicts(comparison, home)
    if promote:
        compared.promotion = _promote(comparison, configs, champion, holder, as_of)
    return compared


def backtested(name: str, config: Config, panel: Panel) -> Experiment:
    log.info("Backtesting %s.", name)
    result = backtest_panel(config, panel, name)
    scored = read_scored((result.folder / SCORED_FILE).read_bytes())
    assert scored
    return Experiment(name, result.info, scored)


def _backtests(
    configs: dict[str, Config], runs: list[Experiment], as_of: date | None, metric: str | None
) -> dict[str, Experiment]:
    """On the origins of the first run, or else on those of the first config. What can be refused is refused first."""
    if not configs:
        return {}
    panels = {name: read_panel(config, as_of) for name, config in configs.items()}
    setups = {run.name: run.setup for run in runs} | {
        name: {"frequency": panels[name].calendar.frequency, "horizon": config.horizon, "metric": config.metric}
        for name, config in configs.items()
    }
    check_setups(setups, metric)
    panels = _to_one_end(panels, runs)
    leader = next(iter(configs))
    if runs:
        options = BacktestOptions.model_validate(runs[0].settings["backtest"])
        splits = backtest_splits(panels[leader], options, PRESETS[runs[0].settings["preset"]].effort)
        span, origins = options.span, len(splits.origins) or None
    else:
        options = testable(panels[leader], configs[leader]).backtest
        span, origins = options.span, options.origins
    configs = {name: on_origins(config, span, origins) for name, config in configs.items()}
    if all_splits := [splits for name in configs if (splits := splits_for(panels[name], configs[name])).origins]:
        _check_sales(panels, panels[leader].n_periods - all_splits[0].scored_from)
    return {name: backtested(name, config, panels[name]) for name, config in configs.items()}


def _to_one_end(panels: dict[str, Panel], runs: list[Experiment]) -> dict[str, Panel]:
    ends = {name: panel.calendar.date(panel.n_periods - 1) for name, panel in panels.items()}
    first = runs[0].name if runs else min(ends, key=ends.__getitem__)
    end = date.fromisoformat(runs[0].info["as_of"]) if runs else ends[first]
    for name, panel in panels.items():
        if not 0 <= (last := panel.period_of(end)) < panel.n_periods or panel.calendar.date(last) != end:
            covered = f"{name} has periods from {panel.calendar.start} to {ends[name]}, and none dated {end}"
            raise refuse(first, name, f"{covered}, where {first} ends. Use the same sales.")
    return {name: panel.upto(panel.period_of(end) + 1) for name, panel in panels.items()}


def _check_sales(panels: dict[str, Panel], periods: int) -> None:
    ids = common_series({name: panel.ids for name, panel in panels.items()})
    periods, sales = min(periods, *(panel.n_periods for panel in panels.values())), {}
    for name, panel in panels.items():
        sales[name] = panel.sales[rows_of(ids, among=panel.ids), -periods:]
    check_actuals(sales, ids)


def _config_of(run: Experiment, home: Config) -> Config:
    if not run.whole:
        raise InputError(f"--promote: {run.name} is one model of a run, not a pipeline. Use its parent run.")
    try:
        return Config.model_validate(without_demand_stage(run.settings)).relative_to(home.folder)
    except ValidationError as error:
        problem = error.errors()[0]["msg"]
        raise InputError(f"--promote: the config of {run.name} cannot be used here: {problem}") from None


def _home_of(run: Experiment, given: Config) -> Config:
    """With run ids alone, the first run names the registered model unless `--set` does."""
    config = _config_of(run, given)
    registry = given.registry if "name" in given.registry.model_fields_set else config.registry
    tracking = given.mlflow.model_copy(update={"experiment": config.mlflow.experiment})
    return config.model_copy(update={"mlflow": tracking, "registry": registry})


def _promote(
    comparison: Comparison,
    configs: dict[str, Config],
    champion: Champion | None,
    holder: str | None,
    as_of: date | None,
) -> str:
    winner, stays = comparison.winner, f"{champion} stays" if champion else "No champion is named"
    if winner is None:
        hint = "" if champion else " To name a first one, give it alone."
        return f"{stays}: nothing won significantly.{hint}"
    if champion and holder:
        if is_same(configs[winner], champion):
            return f"{stays}: it is the winner." if comparison.pairs else f"{stays}: it has these settings."
        if (pair := comparison.pair(winner, holder)).outcome != "better":
            return f"{stays}. {pair.verdict}"
    config, run = configs[winner], comparison.experiments[winner].info["mlflow_run_id"]
    if run is None:
        raise ShelfcastError(f"{winner} won, but its run is not in MLflow. Compare again when the store is back.")
    log.info("Fitting %s on all the sales.", winner)
    if config.is_split:
        log.warning("The registered model is one fit on all partitions. Nights that follow it keep their partitions.")
    with started(config) as job:
        panel = job.read(as_of)
        forecaster, _ = train(job, panel)
        forecaster.predict(panel)
    version = register(forecaster, panel, run, " ".join(pair.verdict for pair in comparison.pairs) or "No rival.")
    with connected(config) as client:
        client.set_registered_model_alias(config.registry.name, CHAMPION, version)
    before = f", in place of version {champion.version}" if champion else ""
    return f"Promoted {winner}: models:/{config.registry.name}@{CHAMPION} is now version {version}{before}."
