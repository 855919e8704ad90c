"""Is one experiment really better than the first? By how much, where, and how sure can we be?"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from shelfcast.evaluation import significance
from shelfcast.evaluation.leaderboard import Part, frame_of, score_table
from shelfcast.evaluation.significance import Interval, Significance, p_value_text
from shelfcast.experiments.compare.alignment import Experiment, align
from shelfcast.forecasting.scored import Scored
from shelfcast.runtime.errors import InputError
from shelfcast.runtime.notices import Notice

Outcome = Literal["better", "worse", "unclear", "same", "untestable"]
TABLES = ("scores", "tests", "breakdown")


def p_values(tests: list[Significance]) -> str:
    return ", ".join(f"{test.test} {p_value_text(test.p_value)}" for test in tests if test.p_value is not None)


@dataclass(frozen=True)
class PairwiseComparison:
    """A challenger against a baseline. Differences are the challenger's error less the baseline's."""

    challenger: str
    baseline: str
    metric: str
    change: float
    """In the metric, as a share of the baseline's."""
    interval: Interval
    tests: list[Significance]
    """Diebold-Mariano, which decides, then the others."""
    outcome: Outcome

    @property
    def verdict(self) -> str:
        ours, theirs, test = self.challenger, self.baseline, self.tests[0]
        size = f"its {self.metric.upper()} is {abs(self.change):.2%} {'higher' if self.change > 0 else 'lower'}"
        if self.outcome == "same":
            return f"No difference: {ours} and {theirs} give the same forecasts."
        if test.p_value is None:
            return f"Cannot tell whether {ours} differs from {theirs}: {size}, but there are {test.reason}."
        chance = p_value_text(test.p_value)
        if self.outcome != "unclear":
            return f"{ours} is really {self.outcome} than {theirs}: {size}, which is unlikely to be chance ({chance})."
        if test.significant():
            agrees = self.change * self.interval.mean > 0
            chance += " alone, but several were tried" if agrees else ", but period by period it points the other way"
        return f"{ours} is not clearly different from {theirs}: {size}, which may be chance ({chance})."


class Comparison:
    """Every experiment against the first, on what all of them share."""

    def __init__(self, experiments: list[Experiment], metric: str | None = None) -> None:
        self.experiments = {experiment.name: experiment for experiment in experiments}
        self.metric: str = metric or experiments[0].settings["metric"]
        parts, notices = align(experiments, metric)
        self.notices: list[Notice] = [*_failures(experiments), *notices]
        self.shared: Scored = parts[0]
        self.forecasts = {name: part.forecast for name, part in zip(self.experiments, parts, strict=True)}
        self.scores = {name: self.shared.scorer.score(forecast) for name, forecast in self.forecasts.items()}
        self.baseline, *challengers = self.experiments
        if np.isnan(self.score(self.baseline)):
            raise InputError(f"{self.metric} is undefined on these sales. Choose another with --metric, such as mae.")
        if count := int(self.scores[self.baseline].get(f"{self.metric}_left_out", 0)):
            self.notices.append(Notice("undefined", count, f"{self.metric} is undefined for {count:,} series."))
        self.horizon = self.shared.forecast.shape[2]
        self.losses = self.shared.scorer.loss(self.metric).by_period([*self.forecasts.values()], self.shared.origins)
        ours, theirs = self.losses[:, 0], self.losses[:, 1:]
        self.any_better = [
            significance.superior_predictive_ability(ours, theirs, self.horizon),
            significance.reality_check(ours, theirs, self.horizon),
        ]
        winners = significance.romano_wolf(ours, theirs, self.horizon).better
        losers = significance.romano_wolf(-ours, -theirs, self.horizon).better
        self.romano_wolf = dict(zip(challengers, winners or [None] * len(challengers), strict=True))
        self.pairs = [
            self.pair(name, self.baseline, len(challengers) == 1 or bool(winners and losers and winners[k] | losers[k]))
            for k, name in enumerate(challengers)
        ]

    def score(self, name: str) -> float:
        return self.scores[name][self.metric]

    def pair(self, challenger: str, baseline: str, corrected: bool = True) -> PairwiseComparison:
        """`corrected` is false where the difference does not survive the correction for trying several."""
        ours, theirs = (self.losses[:, list(self.experiments).index(name)] for name in (challenger, baseline))
        paired = significance.diebold_mariano, significance.wilcoxon_test, significance.sign_test
        tests = [test(ours, theirs, self.horizon) for test in paired]
        interval = significance.difference_interval(ours, theirs, self.horizon)
        gap = self.score(challenger) - self.score(baseline)
        change = 0.0
        if gap:
            change = gap / self.score(baseline) if self.score(baseline) else np.inf
        outcome: Outcome = "unclear" if tests[0].p_value is not None else "untestable"
        if np.allclose(self.forecasts[challenger], self.forecasts[baseline], rtol=1e-6, atol=0, equal_nan=True):
            outcome = "same"
        elif corrected and tests[0].significant() and gap * interval.mean > 0:
            outcome = "better" if gap < 0 else "worse"
        return PairwiseComparison(challenger, baseline, self.metric, change, interval, tests, outcome)

    @property
    def winner(self) -> str | None:
        """The best of those that really beat the first, or the first if it really beats all the others."""
        if all(pair.outcome == "worse" for pair in self.pairs):
            return self.baseline
        return min((pair.challenger for pair in self.pairs if pair.outcome == "better"), key=self.score, default=None)

    def tables(self) -> dict[str, pl.DataFrame]:
        """File stem → table."""
        return dict(zip(TABLES, (self._scores(), self._tests(), self._breakdown()), strict=True))

    def _scores(self) -> pl.DataFrame:
        others = [name for name in ("rmsse", "mase", "wape", "bias") if name != self.metric]
        rows = []
        for name, pair in zip(self.experiments, [None, *self.pairs], strict=True):
            row = {"experiment": name, **{key: self.scores[name][key] for key in (self.metric, *others)}}
            if pair:
                row |= {"change": pair.change, "difference": pair.interval.mean}
                row |= {"low": pair.interval.low, "high": pair.interval.high, "outcome": pair.outcome}
            rows.append(row)
        return frame_of(rows)

    def _tests(self) -> pl.DataFrame:
        tests = [(pair.challenger, test) for pair in self.pairs for test in pair.tests]
        tests += [("(any)", test) for test in self.any_better]
        rows = [(name, test.test, test.p_value, None if test.reason else test.significant()) for name, test in tests]
        rows += [(name, "Romano-Wolf", None, better) for name, better in self.romano_wolf.items()]
        schema = {"experiment": pl.String, "test": pl.String, "p_value": pl.Float64, "significant": pl.Boolean}
        return pl.DataFrame(rows, schema, orient="row")

    def _breakdown(self) -> pl.DataFrame:
        """Each challenger beside the baseline on each part. Parts are described, not tested."""
        parts: list[Part] = [
            ({"by": "(step)", "value": str(step + 1)}, slice(None), slice(step, step + 1))
            for step in range(self.horizon)
        ]
        for column in self.shared.groups:
            parts += [
                ({"by": column.name, "value": value}, (column == value).to_numpy(), slice(None))
                for value in column.unique().sort()
            ]
        table = score_table(self.shared.scorer, self.forecasts, parts).select(
            "by", "value", "series", experiment="model", error=pl.col(self.metric).cast(pl.Float64)
        )
        first = pl.col("experiment") == self.baseline
        return (
            table.with_columns(baseline=pl.col("error").filter(first).first().over("by", "value"))
            .filter(~first)
            .with_columns(change=(pl.col("error") / pl.col("baseline") - 1).fill_nan(None))
        )


def _failures(experiments: list[Experiment]) -> list[Notice]:
    """A member that broke may be all that a difference comes from."""
    return [
        Notice(notice["code"], notice["count"], f"{experiment.name}: {notice['message']}")
        for experiment in experiments
        for notice in experiment.info["notices"]
        if notice["code"] in ("member_failed", "mlflow_spooled")
    ]
