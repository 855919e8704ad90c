"""An Optuna study in SQLite that can be stopped at any moment and taken up again."""

import json
import sqlite3
import time
import uuid
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import optuna
from optuna.trial import FrozenTrial, TrialState

from shelfcast.config.experiments import Range
from shelfcast.evaluation.metrics import METRICS
from shelfcast.experiments.tune.scoring import Score
from shelfcast.experiments.tune.space import Settings, Space, applies, is_switch, section_of
from shelfcast.runtime.errors import InputError, ShelfcastError
from shelfcast.runtime.urls import sqlite_url
from shelfcast.tracking.trial_log import Outcome

Objective = Callable[[list[Settings], int], Iterable[Score | Exception]]
"""Scores several trials' settings on one window."""
_RANDOM_TRIALS = 4
"""Per section, before the sampler follows what earlier trials found."""
_FLIP = 0.08
_MOST_REPEATS = 30


@dataclass
class _Attempt:
    trial: optuna.Trial
    settings: Settings
    began: float = field(default_factory=time.perf_counter)
    scores: list[dict[str, float]] = field(default_factory=list)
    broken: dict[str, str] = field(default_factory=dict)
    outcome: Outcome | None = None

    @property
    def metrics(self) -> dict[str, float]:
        means = {name: float(np.mean([window[name] for window in self.scores])) for name in METRICS if self.scores}
        return {name: mean for name, mean in means.items() if np.isfinite(mean)}


@dataclass
class Search:
    path: Path
    name: str
    space: Space
    current: Settings
    """The config's own value for the ensemble's rule and for each switch."""
    metric: str
    windows: int
    seed: int

    def __post_init__(self) -> None:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        try:
            storage = optuna.storages.RDBStorage(sqlite_url(self.path))
            self.study = optuna.create_study(storage=storage, study_name=self.name, load_if_exists=True)
        except Exception as error:
            reason = str(error).splitlines()[0]
            raise ShelfcastError(f"{self.path}: cannot open the study: {reason}. Move it away to start anew.") from None
        if "identity" not in self.study.user_attrs:
            self.study.set_user_attr("identity", uuid.uuid4().hex)
        self.identity: str = self.study.user_attrs["identity"]
        """Unlike the name, it differs for a study that was begun anew."""
        self.interrupted = [trial.number for trial in self.study.get_trials(states=[TrialState.RUNNING])]
        for number in self.interrupted:
            self.study.tell(number, state=TrialState.FAIL)

    @property
    def outcomes(self) -> list[Outcome]:
        """Trials that were interrupted, or that drew settings tried before, are not among them."""
        return [Outcome(**trial.user_attrs["outcome"]) for trial in self._finished()]

    def step(self, objective: Objective, count: int = 1) -> list[Outcome]:
        """Run up to so many trials side by side; none when no untried settings are left.

        The first trial is the config as it stands. It runs alone, as the others are judged against it.
        """
        tried = {json.dumps(outcome.settings) for outcome in self.outcomes}
        drawn = [new for _ in range(count if tried else 1) if (new := self._untried(tried))]
        for window in range(self.windows):
            if running := [attempt for attempt in drawn if attempt.outcome is None]:
                for attempt, score in zip(running, objective([a.settings for a in running], window), strict=True):
                    self._take(attempt, score)
        return [attempt.outcome for attempt in drawn if attempt.outcome]

    def exhausted(self) -> bool:
        sizes = [np.inf if isinstance(dimension, Range) else len(dimension) for dimension in self.space.values()]
        return bool(sum(len(outcome.settings) == len(sizes) for outcome in self.outcomes) >= np.prod(sizes))

    def _finished(self) -> list[FrozenTrial]:
        trials = self.study.get_trials(deepcopy=False)
        return [trial for trial in trials if "outcome" in trial.user_attrs and trial.state.is_finished()]

    def _best(self) -> FrozenTrial:
        complete = (trial for trial in self._finished() if trial.state == TrialState.COMPLETE)
        return min(complete, key=lambda trial: trial.values[0])

    def _draw(self) -> tuple[optuna.Trial, Settings]:
        """The best settings so far with one section drawn anew, so that the members outside it need no fit."""
        # A seed per trial: with one seed, a resumed study would draw its first trials again.
        trials = self.study.get_trials(deepcopy=False)
        seed = int(np.random.SeedSequence([self.seed, len(trials)]).generate_state(1)[0])
        sections = sorted({section_of(key) for key in self.space}, reverse=True)
        varied = [sections[(len(trials) - 1) % len(sections)]]
        best = self._best().user_attrs["outcome"]["settings"]
        self.study.sampler = optuna.samplers.TPESampler(n_startup_trials=_RANDOM_TRIALS * len(sections), seed=seed)
        if all("skipped" in trial.user_attrs for trial in trials[-len(sections) :]):
            # Nothing untried lies near the best settings.
            varied, self.study.sampler = sections, optuna.samplers.RandomSampler(seed)
        elif trials[-1].state != TrialState.WAITING and (flipped := self._flipped(varied[0], best, seed)):
            self.study.enqueue_trial(flipped)
        trial = self.study.ask()
        settings = dict[str, Any]()
        for key, dimension in self.space.items():
            if section_of(key) not in varied:
                settings |= {key: best[key]} if key in best else {}
            elif applies(key, (self.current | settings)["ensemble.name"]):
                settings[key] = _suggest(trial, key, dimension)
        return trial, settings

    def _flipped(self, section: str, best: Settings, seed: int) -> Settings:
        """The section's switches, with one or a few changed. With half of the families off, a trial is hopeless."""
        switches = [key for key, found in self.space.items() if is_switch(key, found) and section_of(key) == section]
        draws = np.random.default_rng(seed).random(len(switches))
        flips = draws <= max(_FLIP, draws.min(initial=1))
        return {key: (self.current | best)[key] != flip for key, flip in zip(switches, flips.tolist(), strict=True)}

    def _untried(self, tried: set[str]) -> _Attempt | None:
        for _ in range(_MOST_REPEATS):
            trial, settings = self._draw() if tried else (self.study.ask(), {})
            if json.dumps(settings) not in tried:
                tried.add(json.dumps(settings))
                return _Attempt(trial, settings)
            trial.set_user_attr("skipped", "these settings were tried before")
            self.study.tell(trial, state=TrialState.FAIL)
        return None

    def _take(self, attempt: _Attempt, score: Score | Exception) -> None:
        """Take in one window's score, and end the trial if that settles it."""
        trial, settings, reason = attempt.trial, attempt.settings, None
        try:
            if (state := self._judge(attempt, score)) == TrialState.RUNNING:
                return
        except Exception as error:
            if not settings:
                self.study.tell(trial, state=TrialState.FAIL)
                raise
            state, reason = TrialState.FAIL, f"{type(error).__name__}: {error}"[:500]
        label = {TrialState.COMPLETE: "complete", TrialState.PRUNED: "pruned", TrialState.FAIL: "failed"}[state]
        seconds = round(time.perf_counter() - attempt.began, 3)
        done = len(attempt.scores)
        attempt.outcome = Outcome(trial.number, settings, label, attempt.metrics, done, seconds, reason, attempt.broken)
        trial.set_user_attr("outcome", vars(attempt.outcome))
        self.study.tell(trial, attempt.metrics[self.metric] if state == TrialState.COMPLETE else None, state)

    def _judge(self, attempt: _Attempt, score: Score | Exception) -> TrialState:
        if isinstance(score, Exception):
            raise score
        attempt.broken |= score.broken
        # The ensemble would carry on without the member, and be scored for settings that it never used.
        if attempt.settings and (lost := sorted(set(attempt.broken) - set(self.outcomes[0].broken))):
            raise RuntimeError(f"{lost[0]} broke: {attempt.broken[lost[0]]}")
        attempt.scores.append(score.metrics)
        if self.metric not in attempt.metrics:
            raise InputError(f"{self.metric} is undefined on the searched periods. Choose another metric.")
        attempt.trial.report(attempt.metrics[self.metric], len(attempt.scores))
        if len(attempt.scores) == self.windows:
            return TrialState.COMPLETE
        if attempt.settings and attempt.metrics[self.metric] >= self._best().intermediate_values[len(attempt.scores)]:
            return TrialState.PRUNED
        return TrialState.RUNNING


def _suggest(trial: optuna.Trial, key: str, dimension: Range | list[Any]) -> Any:
    if not isinstance(dimension, Range):
        # Optuna stores only plain choices, and a choice here may be a list of lags.
        labels = [choice if isinstance(choice, str | bool) else json.dumps(choice) for choice in dimension]
        return dimension[labels.index(trial.suggest_categorical(key, labels))]  # type: ignore[arg-type]
    if isinstance(dimension.low, int) and isinstance(dimension.high, int):
        return trial.suggest_int(key, dimension.low, dimension.high, log=dimension.log)
    drawn = trial.suggest_float(key, dimension.low, dimension.high, log=dimension.log)
    return float(np.clip(float(f"{drawn:.3g}"), dimension.low, dimension.high))


def study_names(path: Path) -> list[str]:
    """None for a file that is absent or damaged. Opening a study reports the damage."""
    if path.exists():
        with suppress(sqlite3.Error), closing(sqlite3.connect(path)) as database:
            return [name for (name,) in database.execute("SELECT study_name FROM studies")]
    return []
