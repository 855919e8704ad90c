"""A cross-validation → scores of every member and combiner, on origins that chose nothing."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import get_args

import numpy as np
import polars as pl

from shelfcast.data.kinds import classify, whole_numbers
from shelfcast.data.panel import Panel
from shelfcast.ensemble.combiner import Combiner
from shelfcast.ensemble.intervals import Intervals
from shelfcast.ensemble.quantiles import ErrorScale, ResidualQuantiles
from shelfcast.ensemble.rules import Rule
from shelfcast.evaluation.head_to_head import HeadToHead
from shelfcast.evaluation.leaderboard import (
    BENCHMARK,
    BEST_SIMPLE,
    ENSEMBLE,
    FIXED_WEIGHTS,
    WITHOUT_DEMAND,
    leaderboard,
    own_row,
    score_table,
)
from shelfcast.evaluation.metrics import Scorer
from shelfcast.evaluation.simple import SIMPLE_METHODS, simple_forecasts
from shelfcast.forecasting.backtest_limits import first_scored, limit_notices
from shelfcast.forecasting.calibration import (
    choose_reconciliation_weight,
    dependence_in,
    fixed_combiner,
    pooled_weights,
    reconciled,
    replay,
    start_combiner,
)
from shelfcast.forecasting.cross_validation import CrossValidation
from shelfcast.forecasting.finish import Finishing, cells_of, finish
from shelfcast.forecasting.job import Job
from shelfcast.forecasting.launch_backtest import LaunchScore, backtest_launches
from shelfcast.runtime.errors import InputError, suggest
from shelfcast.runtime.notices import Notice
from shelfcast.runtime.threads import across_cores

# A breakdown with more groups than this is too long to read.
_MOST_GROUPS = 30


@dataclass
class Evaluation:
    panel: Panel
    origins: list[int]
    """The scored ones."""
    forecasts: dict[str, np.ndarray]
    """Members, combiners, the published ensemble and the benchmark, each origin × series × step."""
    scorer: Scorer
    leaderboard: pl.DataFrame
    group_by: list[str]
    weights: dict[int, np.ndarray]
    """Every origin → the series × member weights that the configured combiner gave the nearest steps."""
    quantiles: np.ndarray
    """Origin × series × step × level: the ensemble's."""
    spread: np.ndarray
    """Origin × series × step: the size of error that the ensemble expected."""
    notices: list[Notice] = field(default_factory=list)
    """What limits this evidence."""
    simple_method: str = ""
    """Which of the simple methods the row `best_simple` is."""
    test_launches: Callable[[], list[LaunchScore]] = list
    outside: list[HeadToHead] = field(default_factory=list)

    @cached_property
    def launch_test(self) -> list[LaunchScore]:
        return self.test_launches()

    @cached_property
    def by_step(self) -> pl.DataFrame:
        parts = [({"step": step + 1}, slice(None), slice(step, step + 1)) for step in range(self.panel.horizon)]
        return score_table(self.scorer, self.forecasts, parts)

    @cached_property
    def by_attribute(self) -> pl.DataFrame:
        """By kind of series, and by each attribute."""
        columns = [pl.Series("(kind)", classify(self.panel.upto(self.origins[0])))]
        columns += [self.panel.descriptors[name].cast(pl.String).fill_null("(none)") for name in self.group_by]
        parts = [
            ({"attribute": column.name, "value": value}, (column == value).to_numpy(), slice(None))
            for column in columns
            for value in column.unique().sort()
        ]
        return score_table(self.scorer, self.forecasts, parts)


def evaluate(job: Job, validation: CrossValidation, without_demand: np.ndarray | None = None) -> Evaluation:
    """`without_demand` is the ensemble's forecast from the same origins with the demand stage off."""
    config, panel, out_of_sample = job.config, validation.panel, validation.out_of_sample
    earlier = validation.before(first_scored(config, panel, validation.splits))
    chose = slice(0, len(earlier.out_of_sample.origins))
    scored = slice(len(earlier.out_of_sample.origins), None)

    forecasts = {name: out_of_sample.forecasts[:, position] for position, name in enumerate(validation.names)}
    pooled = pooled_weights(job, earlier)
    rules = {rule: config.ensemble.model_copy(update={"name": rule}) for rule in get_args(Rule)}
    combiners = across_cores(lambda options: start_combiner(job, earlier, options, pooled), rules.values())
    followed = dict(zip(rules, across_cores(lambda one: _followed(validation, one), combiners), strict=True))
    forecasts |= {rule: combined for rule, (combined, _) in followed.items()}
    fixed_row = own_row(FIXED_WEIGHTS, validation.names)
    simple_row = own_row(BEST_SIMPLE, validation.names)
    fixed = replay(validation, fixed_combiner(job, validation))
    combined = forecasts[config.ensemble.name]
    weight = choose_reconciliation_weight(job, earlier, combined[chose])
    forecasts[ENSEMBLE] = reconciled(job, validation, combined, weight)
    forecasts[fixed_row] = reconciled(job, validation, fixed, choose_reconciliation_weight(job, earlier, fixed[chose]))
    if without_demand is not None:
        forecasts[own_row(WITHOUT_DEMAND, validation.names)] = without_demand
    simple_method, forecasts[simple_row], benchmark = _references(job, validation, earlier)
    forecasts.setdefault(BENCHMARK, benchmark)

    scorer = Scorer.at(panel, out_of_sample.origins[scored], validation.hierarchy, job.is_partition)
    # The ensemble's error scale serves every model; each has residual quantiles of its own.
    cells, known = cells_of(earlier.members, forecasts[ENSEMBLE][chose]), earlier.out_of_sample.actuals
    dependence = dependence_in(job, earlier, panel.horizon)
    whole = whole_numbers(earlier.panel)
    scale = ErrorScale.fit(cells, known, job.task.threads, dependence.overlap)
    earlier_spread = scale.of(cells, job.task.threads)

    def shape_of(name: str) -> ResidualQuantiles:
        return ResidualQuantiles.fit(forecasts[name][chose], earlier_spread, known, config.quantiles, dependence)

    learned = Finishing(validation.hierarchy, weight, Intervals(spread=scale, shape=shape_of(ENSEMBLE)), whole)
    ensemble = finish(job, validation.members[scored], combined[scored], learned)
    assert ensemble.spread is not None and ensemble.quantiles is not None
    spread, published = ensemble.spread, ensemble.quantiles

    def score(name: str) -> dict[str, float]:
        forecast, quantiles = forecasts[name][scored], None
        if config.quantiles:
            quantiles = published if name == ENSEMBLE else shape_of(name).quantiles(forecast, spread, whole)
        return scorer.score(forecast, quantiles, config.quantiles)

    scores = dict(zip(forecasts, across_cores(score, forecasts), strict=True))
    forecasts = {name: forecast[scored] for name, forecast in forecasts.items()}
    board = leaderboard(scores, forecasts, scorer, out_of_sample.origins[scored], config.metric, simple_row)
    group_by = breakdown_columns(job, panel)
    return Evaluation(
        panel,
        out_of_sample.origins[scored],
        forecasts,
        scorer,
        board,
        group_by,
        followed[config.ensemble.name][1],
        published,
        spread,
        limit_notices(config, panel, validation.splits),
        simple_method,
        partial(
            backtest_launches, job, panel, out_of_sample.origins[scored], forecasts[ENSEMBLE], validation.closures[0]
        ),
    )


def _references(job: Job, validation: CrossValidation, earlier: CrossValidation) -> tuple[str, np.ndarray, np.ndarray]:
    """The simple method that is best on the earlier origins, its forecasts, and the benchmark's.

    Like the members, they pass over closed periods in the history, and forecast nothing for those ahead.
    """
    panel, origins, count = validation.panel, validation.out_of_sample.origins, len(earlier.out_of_sample.origins)
    folds = [
        (closures.hide(panel), fold)
        for closures, fold in zip(validation.closures, validation.splits.folds, strict=True)
    ]

    def forecast(method: str, count: int = len(origins)) -> np.ndarray:
        wanted = [(history, [origin for origin in fold if origin in origins[:count]]) for history, fold in folds]
        parts = [simple_forecasts(method, history, fold) for history, fold in wanted if fold]
        return np.concatenate(parts) * ~validation.members.closed[:count]

    loss = earlier.scorer.loss(job.config.metric)
    losses = across_cores(lambda method: loss(forecast(method, count)), SIMPLE_METHODS)
    best = list(SIMPLE_METHODS)[np.nan_to_num(losses, nan=np.inf).argmin()]
    return best, forecast(best), forecast(BENCHMARK)


def _followed(validation: CrossValidation, combiner: Combiner) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """A replay's forecasts, and the weights of the nearest steps before each origin's actuals arrive."""
    weights: dict[int, np.ndarray] = {}

    def note(origin: int, members: np.ndarray) -> None:
        weights[origin] = combiner.weights(~np.isnan(members[:, :, 0]).T, slice(1))[:, 0].astype(np.float32)

    return replay(validation, combiner, note), weights


def breakdown_columns(job: Job, panel: Panel) -> list[str]:
    if job.common:
        return job.common.breakdown
    descriptors, asked = panel.descriptors, job.config.backtest.by
    if unknown := sorted(set(asked) - set(descriptors.columns)):
        raise InputError(f"backtest.by: no key or attribute '{unknown[0]}'. {suggest(unknown[0], descriptors.columns)}")
    return asked or [
        c.name for c in descriptors.get_columns() if c.dtype == pl.String and 1 < c.n_unique() <= _MOST_GROUPS
    ]
