"""Logging to MLflow without depending on it: a run is spooled first, and a second process delivers the spool.

That process imports MLflow while the run works, and can be given up on, whatever the server does.
"""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any, Self

from shelfcast.config.schema import Config
from shelfcast.evaluation.leaderboard import ENSEMBLE
from shelfcast.evaluation.metrics import LIVE_METRICS
from shelfcast.forecasting.outputs import Result, write_info
from shelfcast.runtime.files import write_whole
from shelfcast.runtime.progress import log
from shelfcast.runtime.urls import sqlite_url, without_login
from shelfcast.tracking import uploader
from shelfcast.tracking.describing import flat_settings, mlflow_key, origin_tags, parent_tag

_LIVE_NIGHTS = 60
"""More nights give each run a longer chart of the live error, and the store more rows."""


def tracking_uri(config: Config) -> str:
    return config.mlflow.uri or os.environ.get("MLFLOW_TRACKING_URI") or sqlite_url(config.folder / "mlflow.db")


class Tracker:
    """Enter it as the work starts, and call `log` once the result is safe."""

    def __init__(self, config: Config) -> None:
        self.config, self.spool = config, Path(config.output) / "mlflow-spool"
        self._uploader: subprocess.Popen[str] | None = None
        self._began = int(time.time() * 1000)

    def __enter__(self) -> Self:
        if self.config.mlflow.enabled:
            with suppress(OSError):  # `log` reports it.
                self._uploader = subprocess.Popen(
                    [sys.executable, "-P", "-m", uploader.__name__],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    encoding="utf-8",
                    env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, [*sys.path, _package_root()]))},
                )
                # Through a pipe, because the URI may hold a password and arguments are public.
                print(json.dumps(address_of(self.config)), file=self._uploader.stdin, flush=True)
        return self

    def __exit__(self, *_: object) -> None:
        if self._uploader:
            self._uploader.kill()
            with suppress(OSError), self._uploader:
                pass

    def log(self, result: Result, command: str) -> None:
        """Never raises for MLflow's sake. The outcome goes into the result's `run.json`."""
        if not self.config.mlflow.enabled:
            return
        info, started = result.info, time.perf_counter()
        try:
            self.spool.mkdir(parents=True, exist_ok=True)
            entry = _entry(self.config, result, command, self.spool) | {"began": self._began}
            write_whole(self.spool / f"{result.folder.name}.json", json.dumps(entry))
            answer = self._deliver()
        except OSError as error:
            answer = {"error": str(error)}
        info["seconds"]["track"] = round(time.perf_counter() - started, 3)
        info["mlflow_run_id"] = answer.get("logged", {}).get(result.folder.name)
        if late := len(answer.get("logged", {}).keys() - {result.folder.name}):
            log.info("Logged %d earlier runs to MLflow.", late)
        if "error" in answer:
            uri = tracking_uri(self.config)
            waiting = len(list(self.spool.glob("*.json")))
            reason = without_login(f"MLflow at {uri} could not be reached or written: {answer['error']}", uri)[:400]
            message = f"{reason}. A later run will log what waits in {self.spool} (runs: {waiting})."
            log.warning(message)
            info["warnings"].insert(0, message)
            info["notices"].insert(0, {"code": "mlflow_spooled", "count": waiting, "message": message})
        try:
            write_info(result.folder, info)
        except OSError as error:
            log.warning("Could not add MLflow's outcome to run.json: %s", error)

    def _deliver(self) -> dict[str, Any]:
        if self._uploader is None:
            return {"error": "the logging process could not start"}
        seconds = self.config.mlflow.timeout
        try:
            answer, _ = self._uploader.communicate(json.dumps(str(self.spool)) + "\n", seconds)
            return dict(json.loads(answer))
        except subprocess.TimeoutExpired:
            self._uploader.kill()
            self._uploader.wait()
            return {"error": f"it did not finish in {seconds:g} s (mlflow.timeout)"}
        except ValueError:
            return {"error": "the logging process died"}


def _package_root() -> str:
    return str(Path(uploader.__file__).parents[2])


def address_of(config: Config) -> dict[str, Any]:
    return {
        "uri": tracking_uri(config),
        "experiment": config.mlflow.experiment,
        "folder": str(config.folder),
        "keep_runs": config.nightly.keep_runs,
        "keep_days": config.nightly.keep_archive,
    }


def _entry(config: Config, result: Result, command: str, spool: Path) -> dict[str, Any]:
    """One parent run, and on the night of a backtest a nested run per model with the same metric names."""
    info, metric = result.info, result.info["config"]["metric"]
    has_backtest = info.get("refitted", True)
    params = flat_settings(info["config"])
    scores = {row.pop("model"): _metrics(row) for row in result.leaderboard.to_dicts()}
    metrics = scores.get(ENSEMBLE, []) + _metrics({f"seconds/{name}": took for name, took in info["seconds"].items()})
    for row in result.tables["by_step"].to_dicts() if has_backtest and "by_step" in result.tables else []:
        names = dict.fromkeys([metric, "wape", "bias"] if row["model"] == ENSEMBLE else [metric])
        by_step = _metrics({f"by_step/{name}": row[name] for name in names}, row["step"])
        scores[row["model"]] = scores.get(row["model"], []) + by_step
        metrics += by_step if row["model"] == ENSEMBLE else []
    # A step is the day on which the scored forecast was made, counted from 1970.
    for row in result.tables["live"].tail(_LIVE_NIGHTS).to_dicts() if "live" in result.tables else []:
        metrics += _metrics(
            {f"live/{name}": row[name] for name in LIVE_METRICS}, (row["as_of"] - date(1970, 1, 1)).days
        )
    for duel in info.get("outside", []):
        prefix = f"outside/{duel['name']}/{duel['source']}"
        metrics += _metrics({f"{prefix}/{name}": duel[name] for name in ("error", "ensemble_error", "p_value")})
    tags = {"command": command, "as_of": info["as_of"], "fingerprint": info["fingerprint"], **origin_tags(config)}
    if "refitted" in info:
        tags |= {"refitted": str(info["refitted"]).lower(), "refit_reasons": "; ".join(info.get("refit_reasons", []))}
    return {
        "name": info.get("name") or _name(config, result, command),
        "time": int(time.time() * 1000),
        "folder": os.path.relpath(result.folder, spool),
        "tags": tags | parent_tag(tracking_uri(config)),
        "params": params,
        "metrics": metrics,
        "models": scores if has_backtest else {},
        "dataset": {"source": str(config.data.sales), "profile": info["data"] | {"last_date": info["as_of"]}},
    }


def _name(config: Config, result: Result, command: str) -> str:
    """Nights differ in their date. Backtests need not differ even in their file, so each has the end of its id."""
    if command == "run":
        return f"run {result.info['as_of']}"
    return f"{config.source or config.title or command}"[:150] + f" #{result.folder.name[-4:]}"


def _metrics(values: dict[str, Any], step: int = 0) -> list[tuple[str, float, int]]:
    return [(mlflow_key(name), float(value), step) for name, value in values.items() if value is not None]
