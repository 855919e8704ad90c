"""A study in MLflow: one parent run, however often it is resumed, and a nested run per trial."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from shelfcast.config.schema import Config
from shelfcast.runtime.notices import Notice
from shelfcast.runtime.progress import log
from shelfcast.runtime.urls import without_login
from shelfcast.tracking.describing import flat_settings, origin_tags, parent_tag
from shelfcast.tracking.store import StoreError, connected, log_values
from shelfcast.tracking.tracker import address_of, tracking_uri
from shelfcast.tracking.uploader import create_run, open_experiment

_REQUEST_SECONDS = 10
"""Longer keeps logging to a slow server; shorter holds the search up less when the server hangs."""
_STATUS = {"complete": "FINISHED", "pruned": "KILLED", "failed": "FAILED"}


@dataclass(frozen=True)
class Outcome:
    """How one trial of a search ended."""

    number: int
    settings: dict[str, Any]
    """Empty for the config as it stands."""
    state: str
    """`complete`, `pruned` or `failed`."""
    metrics: dict[str, float]
    """Means over the windows that it was scored on."""
    windows: int
    seconds: float
    reason: str | None
    broken: dict[str, str]


class TrialLog:
    """When MLflow fails the search goes on, and the next call logs what is missing."""

    def __init__(self, config: Config, study: str, tags: dict[str, str]) -> None:
        self.config, self.tags = config, {"command": "tune", "study": study, **tags, **origin_tags(config)}
        self.parent: str | None = None
        self.notices: list[Notice] = []
        self._logged: set[str] = set()

    def catch_up(self, outcomes: list[Outcome]) -> None:
        if not self.config.mlflow.enabled or self.notices:
            return
        with self._client() as client:
            parent = self.parent or self._open(client)
            for outcome in outcomes:
                if str(outcome.number) not in self._logged:
                    self._log_trial(client, parent, outcome)

    def finish(self, metrics: dict[str, float], tags: dict[str, str], config_text: str) -> None:
        if self.parent and not self.notices:
            with self._client() as client:
                log_values(client, self.parent, metrics, {}, tags)
                client.log_text(self.parent, without_login(config_text, tracking_uri(self.config)), "tuned.yaml")
                client.set_terminated(self.parent)

    def _open(self, client: Any) -> str:
        address = address_of(self.config)
        self._experiment = open_experiment(address)[1]
        runs = client.search_runs([self._experiment], f"tags.study = '{self.tags['study']}'", max_results=50_000)
        self._logged = {run.data.tags["trial"] for run in runs if "trial" in run.data.tags}
        self.parent = next((run.info.run_id for run in runs if "trial" not in run.data.tags), None)
        if self.parent is None:
            tags = self.tags | parent_tag(address["uri"])
            self.parent = create_run(client, self._experiment, address, f"tune {self.tags['as_of']}", tags)
            log_values(client, self.parent, {}, flat_settings(self.config.resolved()), {})
        return self.parent

    def _log_trial(self, client: Any, parent: str, outcome: Outcome) -> None:
        tags = {**self.tags, "mlflow.parentRunId": parent, "trial": str(outcome.number), "state": outcome.state}
        began = int(1000 * (time.time() - outcome.seconds))
        run = client.create_run(self._experiment, began, tags, f"trial {outcome.number}").info.run_id
        # A score over fewer windows must not be sorted among the whole ones.
        prefix = "" if outcome.state == "complete" else "partial/"
        metrics = {prefix + name: value for name, value in outcome.metrics.items()} | {"windows": outcome.windows}
        params = {
            key: value if isinstance(value, str) else json.dumps(value) for key, value in outcome.settings.items()
        }
        log_values(client, run, metrics, params, {"reason": outcome.reason} if outcome.reason else {})
        client.set_terminated(run, _STATUS[outcome.state])
        self._logged.add(str(outcome.number))

    @contextmanager
    def _client(self) -> Iterator[Any]:
        try:
            with connected(self.config, _REQUEST_SECONDS) as client:
                yield client
        except StoreError as error:
            self.notices.append(Notice("mlflow_failed", 1, f"{error}. Call tune again to log what is missing."))
            log.warning(self.notices[-1].message)
