"""`tune`: search on earlier origins, then judge the best trial on later ones that the search never saw."""

import hashlib
import json
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from shelfcast.config.fit_settings import fit_settings
from shelfcast.config.schema import Config
from shelfcast.data.panel import Panel
from shelfcast.evaluation.origins import Splits
from shelfcast.experiments.compare.compare import backtested
from shelfcast.experiments.compare.comparison import Comparison
from shelfcast.experiments.compare.runs import TUNED_TAG
from shelfcast.experiments.compare.windows import Window, on_origins, search_windows, splits_for, testable
from shelfcast.experiments.tune.reuse import Memory
from shelfcast.experiments.tune.scoring import Score, score
from shelfcast.experiments.tune.search import Outcome, Search, study_names
from shelfcast.experiments.tune.space import Settings, Space, is_switch, search_space, with_settings
from shelfcast.forecasting.job import engine
from shelfcast.forecasting.reading import read_panel
from shelfcast.runtime.errors import InputError
from shelfcast.runtime.files import remove
from shelfcast.runtime.lock import locked
from shelfcast.runtime.notices import Notice
from shelfcast.runtime.progress import bar, log, only_warnings
from shelfcast.runtime.workers import Lost, Runner
from shelfcast.tracking.champion import settled
from shelfcast.tracking.trial_log import TrialLog

UNTUNED, TUNED = "untuned", "tuned"
_TRIALS = 30
_NAMING = "0.1.0"
"""Part of every study's name. It must not follow the release, or an upgrade would orphan the studies."""


@dataclass
class Tuned:
    config: Config
    """With the best trial's settings, if they did better on the held-out origins too."""
    changes: Settings
    """The best trial's."""
    outcomes: list[Outcome]
    best: Outcome
    resumed: int
    """How many of the trials were made by earlier calls."""
    reused: int
    searched: tuple[date, date]
    """The first and last periods that trials were scored on."""
    held_out: Comparison | None
    """None where no trial beat the config."""
    notices: list[Notice]
    mlflow_run_id: str | None = None
    path: Path | None = None
    """Where the config was written."""

    def __repr__(self) -> str:
        return f"{len(self.outcomes)} trials. {self.verdict}"

    @property
    def trials(self) -> pl.DataFrame:
        """A row for each. A pruned trial's score is over fewer `windows`."""
        metric = self.config.metric
        rows = [
            {"trial": one.number, "state": one.state, "windows": one.windows, metric: one.metrics.get(metric)}
            | one.settings
            for one in self.outcomes
        ]
        return pl.DataFrame(rows, strict=False, infer_schema_length=None)

    @property
    def gained(self) -> bool:
        return (
            any(pair.change < 0 and pair.outcome != "same" for pair in self.held_out.pairs) if self.held_out else False
        )

    @property
    def verdict(self) -> str:
        if self.held_out is None:
            return "No gain: no trial beat the config as it stands, so its settings are kept."
        pair = self.held_out.pairs[0]
        if not self.gained:
            return f"No gain on the held-out origins, so the config's own settings are kept. {pair.verdict}"
        return f"{'A real' if pair.outcome == 'better' else 'No proven'} gain on the held-out origins. {pair.verdict}"


def tune(
    config: Config,
    write: Callable[[Tuned], str],
    as_of: date | None = None,
    trials: int | None = None,
    timeout: float | None = None,
) -> Tuned:
    """`write` stores the tuned config and returns its text. A budget given here replaces the config's."""
    timeout = timeout or config.tune.timeout
    folder = Path(config.output) / "tuning"
    budget = trials or config.tune.trials or (None if timeout else _TRIALS), time.monotonic() + (timeout or np.inf)
    config, notices = settled(config)
    space = search_space(config)
    with locked(folder):
        panel = read_panel(config, as_of)
        study, day = _study(config, panel, space, as_released=True), panel.calendar.date
        if study.name not in study_names(folder / "study.db"):
            study = _study(config, panel, space)
        name, judged, held_out_from, windows = study
        if not windows:
            raise InputError(f"{config.data.sales}: {panel.n_periods} periods are too few to tune on and to test on.")
        search = Search(
            folder / "study.db", name, space, _current(config, space), config.metric, len(windows), config.seed
        )
        for other in [path for path in folder.glob("forecasts/*") if path.name != name]:
            remove(other)
        memory = Memory(folder / "forecasts" / name)
        resumed = len(search.outcomes)
        tags = {"as_of": day(panel.n_periods - 1).isoformat(), "fingerprint": panel.fingerprint()}
        trial_log = TrialLog(config, search.identity, tags)
        with engine(config) as runner:
            runner.check_storage(folder, [])
            # Without a cluster, trials take turns in this process, where they share their feature tables.
            runner = runner.unhurried(1 if config.engine == "local" else runner.processes)
            scoring = _Trials(config, panel, windows, memory, runner)
            notices += _search(search, scoring, trial_log, *budget)
        memory.release()
        outcomes, searched = search.outcomes, (day(windows[-1][1].scored_from), day(held_out_from - 1))
        best = min(
            (outcome for outcome in outcomes if outcome.state == "complete"), key=lambda o: o.metrics[config.metric]
        )
        tuned = Tuned(config, _changes(config, best), outcomes, best, resumed, scoring.reused, searched, None, notices)
        if tuned.changes:
            seen = max(searched[1], config.tune.seen_until or date.min)
            changed = with_settings(config, tuned.changes | {"tune.seen_until": seen})
            same = on_origins(changed, judged.backtest.span, judged.backtest.origins)
            tuned.held_out = Comparison([backtested(UNTUNED, judged, panel), backtested(TUNED, same, panel)])
            tuned.notices += tuned.held_out.notices
            tuned.config = changed if tuned.gained else config
        _finish(trial_log, tuned, write(tuned))
    return tuned


def _search(
    search: Search, objective: "_Trials", trial_log: TrialLog, trials: int | None, until: float
) -> list[Notice]:
    notices = []
    if count := len(search.interrupted):
        notices.append(Notice("interrupted", count, f"{count:,} trials were cut short earlier, and are not counted."))
    trial_log.catch_up(search.outcomes)
    with bar("trials", trials and max(0, trials - len(search.outcomes))) as advance:
        while (done := len(search.outcomes)) < (trials or np.inf):
            if done and time.monotonic() > until:
                notices.append(Notice("timeout", done, f"Time ran out after {done:,} trials. Call again to go on."))
                break
            count = int(min(objective.runner.processes, (trials or np.inf) - done))
            with only_warnings():
                outcomes = [] if search.exhausted() else search.step(objective, count)
            if not outcomes:
                notices.append(Notice("exhausted", done, f"No untried settings were found after {done:,} trials."))
                break
            for outcome in outcomes:
                summary = outcome.reason or f"{search.metric} {outcome.metrics[search.metric]:.4f}"
                progress = f"{outcome.windows} of {search.windows} windows, {outcome.seconds:.1f} s"
                log.info("trial %d %s (%s): %s", outcome.number, outcome.state, progress, summary)
                advance()
            trial_log.catch_up(outcomes)
    for member, reason in search.outcomes[0].broken.items():
        notices.append(Notice("member_failed", 1, f"{member} gave no forecast with the config as it stands: {reason}"))
    if failed := [outcome for outcome in search.outcomes if outcome.state == "failed"]:
        message = f"{len(failed):,} trials failed, such as trial {failed[0].number}: {failed[0].reason}"
        notices.append(Notice("failed_trials", len(failed), message))
    return notices


@dataclass
class _Trials:
    """Scores trials wherever the engine puts them."""

    config: Config
    panel: Panel
    windows: list[Window]
    memory: Memory
    runner: Runner
    reused: int = 0

    def __call__(self, trials: list[Settings], window: int) -> Iterator[Score | Exception]:
        end, splits = self.windows[window]
        work = partial(_score, self.config, self.panel.upto(end), splits, self.memory, self.runner.cores_each)
        for result in self.runner.map(work, trials):
            self.reused += result.reused if isinstance(result, Score) else 0
            yield RuntimeError(result.reason) if isinstance(result, Lost) else result


def _score(
    config: Config, panel: Panel, splits: Splits, memory: Memory, cores: int, settings: Settings
) -> Score | Exception:
    try:
        return score(with_settings(config, settings), panel, splits, memory, cores)
    except Exception as error:
        return error


def _changes(config: Config, best: Outcome) -> Settings:
    """Without the settings that only repeat the config's own."""
    own = config.resolved()
    return {key: value for key, value in best.settings.items() if with_settings(config, {key: value}).resolved() != own}


def _current(config: Config, space: Space) -> Settings:
    switches = [key for key, dimension in space.items() if is_switch(key, dimension)]
    current = {key: getattr(config.features, key.split(".")[1]).enabled for key in switches}
    return current | {"ensemble.name": config.ensemble.name}


class _Study(NamedTuple):
    name: str
    judged: Config
    held_out_from: int
    windows: list[Window]


def _study(config: Config, panel: Panel, space: Space, as_released: bool = False) -> _Study:
    judged = testable(panel, config, as_released)
    held_out_from = splits_for(panel, judged, None, as_released).scored_from
    windows = search_windows(panel, config, held_out_from, as_released) if held_out_from < panel.n_periods else []
    return _Study(_study_name(config, panel.upto(held_out_from), space, windows), judged, held_out_from, windows)


def _study_name(config: Config, searched: Panel, space: Space, windows: list[Window]) -> str:
    """Trials can be set against each other only while all of this stays the same."""
    settings = {key: value for key, value in fit_settings(config).items() if key not in ("quantiles", "lead_time")}
    settings |= {"partition_by": config.partition_by} if config.is_split else {}
    # The spelling is part of the names of stored studies.
    origins = [(end, f"Plan(folds={splits.folds}, scored_from={splits.scored_from})") for end, splits in windows]
    subject = json.dumps([_NAMING, settings, searched.fingerprint(), space, origins], default=repr, sort_keys=True)
    return hashlib.sha256(subject.encode()).hexdigest()[:16]


def _finish(trial_log: TrialLog, tuned: Tuned, text: str) -> None:
    metric = tuned.config.metric
    metrics = {f"search/{metric}": tuned.best.metrics[metric], "trials": len(tuned.outcomes), "held_out/gain": 0.0}
    tags = {"best_trial": str(tuned.best.number), "mlflow.note.content": tuned.verdict}
    if held_out := tuned.held_out:
        metrics |= {f"held_out/{name}_{metric}": held_out.score(name) for name in (UNTUNED, TUNED)}
        metrics["held_out/gain"] = -held_out.pairs[0].change
        if run := held_out.experiments[TUNED].info["mlflow_run_id"]:
            tags[TUNED_TAG] = run
    trial_log.finish(metrics, tags, text)
    tuned.mlflow_run_id = trial_log.parent
    tuned.notices += trial_log.notices
