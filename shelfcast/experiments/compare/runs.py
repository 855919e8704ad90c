"""An MLflow run id → an experiment to compare."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from shelfcast.config.schema import Config
from shelfcast.evaluation.leaderboard import ENSEMBLE
from shelfcast.experiments.compare.alignment import Experiment
from shelfcast.experiments.compare.comparison import Comparison
from shelfcast.forecasting.scored import SCORED_FILE, read_scored
from shelfcast.runtime.errors import InputError
from shelfcast.runtime.notices import Notice
from shelfcast.tracking.store import StoreError, connected, download, is_absent, log_values, store_exists, store_name

TUNED_TAG = "tuned_run"
_REQUEST_SECONDS = 10
_LONGEST_TAG = 5000
_WHERE = "Name the store with MLFLOW_TRACKING_URI or --set mlflow.uri=…"


def fetch_run(home: Config, run_id: str, name: str) -> Experiment:
    """The id may be that of a backtest, a night, a search, or one model nested in a backtest."""
    if not store_exists(home):
        raise InputError(f"Run {run_id}: there is no store at {store_name(home)}. {_WHERE}")
    with connected(home) as client, TemporaryDirectory() as scratch:
        try:
            run = client.get_run(run_id)
        except Exception as error:
            if is_absent(error):
                raise InputError(f"There is no run {run_id} in {store_name(home)}. {_WHERE}") from None
            raise
        model = run.data.tags.get("model", ENSEMBLE)
        holder = _holder(client, run, Path(scratch))
        files = download(client, holder, ["run.json", SCORED_FILE], Path(scratch))
    if len(files) < 2:
        raise InputError(f"Run {run_id} holds no scored backtest. Use a run of `shelfcast backtest`, or a config.")
    if (scored := read_scored(files[SCORED_FILE], model)) is None:
        raise InputError(
            f"Run {run_id}: {model}'s forecasts were not kept. Only `shelfcast backtest` keeps those of its own models."
        )
    info = json.loads(files["run.json"]) | {"mlflow_run_id": holder}
    return Experiment(name if model == ENSEMBLE else f"{name} {model}", info, scored, whole=model == ENSEMBLE)


def log_verdicts(comparison: Comparison, home: Config) -> list[Notice]:
    """On each experiment's run. A later comparison replaces them."""
    runs = {name: one.info["mlflow_run_id"] for name, one in comparison.experiments.items() if one.whole}
    if not (home.mlflow.enabled and comparison.pairs and any(runs.values())):
        return []
    verdicts = " ".join(pair.verdict for pair in comparison.pairs)
    said = {comparison.baseline: ("baseline", verdicts, {"compare/change": 0.0})}
    for pair in comparison.pairs:
        numbers = {"compare/change": pair.change, "compare/p_value": pair.tests[0].p_value}
        said[pair.challenger] = pair.outcome, pair.verdict, {k: v for k, v in numbers.items() if v is not None}
    try:
        with connected(home, _REQUEST_SECONDS) as client:
            for name, (outcome, verdict, metrics) in said.items():
                tags = {"outcome": outcome, "verdict": verdict[:_LONGEST_TAG], "baseline": comparison.baseline}
                if runs.get(name):
                    log_values(client, runs[name], metrics, {}, {f"compare.{key}": text for key, text in tags.items()})
    except StoreError as error:
        return [Notice("mlflow_failed", 1, f"The verdicts are not in MLflow. {error}.")]
    return []


def _holder(client: Any, run: Any, scratch: Path) -> str:
    """The run whose files hold this one's backtest."""
    tags = run.data.tags
    if "trial" in tags:
        raise InputError(f"Run {run.info.run_id} is a trial, scored on the origins of its search. Use its parent run.")
    if tags.get("refitted") == "false" and (files := download(client, run.info.run_id, ["run.json"], scratch)):
        fitted = json.loads(files["run.json"])["fitted_as_of"]
        query = f"tags.refitted = 'true' and tags.as_of = '{fitted}' and attributes.start_time < {run.info.start_time}"
        for refit in client.search_runs([run.info.experiment_id], query, order_by=["attributes.start_time DESC"]):
            if "model" not in refit.data.tags and _is_same_job(refit, run):
                return str(refit.info.run_id)
    return str(tags.get("mlflow.parentRunId") if "model" in tags else tags.get(TUNED_TAG, run.info.run_id))


def _is_same_job(refit: Any, night: Any) -> bool:
    """A night repeats the scores of its last refit, which tells the job even after its folder has moved."""
    score = night.data.metrics.get("rmsse")
    same_score = score is not None and score == refit.data.metrics.get("rmsse")
    return same_score or refit.data.params.get("output") == night.data.params.get("output")
