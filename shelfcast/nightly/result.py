"""What a night has made, and the next state that it leaves."""

from dataclasses import dataclass, field
from datetime import UTC, datetime

import polars as pl

from shelfcast.evaluation.head_to_head import HeadToHead
from shelfcast.forecasting.evaluation import Evaluation
from shelfcast.forecasting.forecaster import EnsembleForecast, FittedPipeline
from shelfcast.forecasting.storage import save_ensemble, save_models
from shelfcast.nightly.finding import Finding, Passed
from shelfcast.nightly.inputs import RunInputs
from shelfcast.nightly.live import issued_table, no_live_scores
from shelfcast.nightly.manifest import Fit, Manifest, subject_of
from shelfcast.nightly.sales_digest import digest_of
from shelfcast.nightly.state import prepare
from shelfcast.planning.decisions import Decisions
from shelfcast.runtime.notices import Notice

OVERRIDE_LOG = "overrides.parquet"


@dataclass
class RunResult:
    inputs: RunInputs
    forecaster: FittedPipeline
    forecast: EnsembleForecast
    """The model's own, without overrides."""
    fit: Fit
    leaderboard: pl.DataFrame
    by_step: pl.DataFrame | None
    """Both are from the backtest of the last refit."""
    evaluation: Evaluation | None = None
    """Only on the night of a refit."""
    reasons: list[str] = field(default_factory=list)
    """Why everything was refitted; empty where the stored models served."""
    refitted_caches: dict[str, str] = field(default_factory=dict)
    """Members that were fitted again because their cache was unusable, and why."""
    notices: list[Notice] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    """What the gates found and let through."""
    live: pl.DataFrame = field(default_factory=no_live_scores)
    outside: list[HeadToHead] = field(default_factory=list)
    """The published forecasts against the outside ones."""
    decisions: Decisions = field(default_factory=Decisions)


def save_state(night: RunResult, run: str, passed: Passed) -> None:
    """Write the next state beside the present one."""
    inputs, panel, last = night.inputs, night.inputs.panel, night.inputs.last
    folder = inputs.stored.folder
    if night.fit.folder == run:
        save_models(night.forecaster, folder / "fits" / run)
        night.leaderboard.write_parquet(folder / "fits" / run / "leaderboard.parquet")
        if night.by_step is not None:
            night.by_step.write_parquet(folder / "fits" / run / "by_step.parquet")
    save_ensemble(night.forecaster, folder / "nights" / run)
    fitted = panel.launch < panel.n_periods if night.reasons else inputs.flags("fitted")
    digest_of(panel, fitted, passed.absent).write_parquet(folder / "nights" / run / "ledger.parquet")
    night.live.write_parquet(folder / "nights" / run / "live.parquet")
    if night.decisions.override_log is not None:
        night.decisions.override_log.write_parquet(folder / "nights" / run / OVERRIDE_LOG)
    if policy := night.decisions.policy:
        policy.save_tuning(folder / "nights" / run)
        if night.fit.folder == run:
            policy.save_fit(folder / "fits" / run)
    (folder / "issued" / run).mkdir(parents=True)
    issued_table(night.forecast).write_parquet(folder / "issued" / run / "forecast.parquet")
    still_open = {past.as_of: last.issued[past.as_of] for past in inputs.pasts} if last else {}
    manifest = Manifest(
        run=run,
        as_of=inputs.as_of,
        first_date=panel.calendar.start,
        advanced_at=last.advanced_at if last and last.as_of == inputs.as_of else datetime.now(UTC),
        fingerprint=inputs.fingerprint,
        subject=subject_of(inputs.job.config, panel),
        fit=night.fit,
        issued=still_open | {inputs.as_of: run},
        findings=passed.findings,
    )
    prepare(inputs.stored, manifest)
