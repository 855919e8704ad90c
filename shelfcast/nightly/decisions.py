"""A night's overrides, orders and breakdown, with what they take from the stored state."""

from shelfcast.forecasting.breakdown import break_down
from shelfcast.nightly.result import OVERRIDE_LOG, RunResult
from shelfcast.planning.orders import work_out_orders
from shelfcast.planning.override_scores import override_log, score_overrides
from shelfcast.planning.overrides import apply_overrides, with_overrides
from shelfcast.planning.policy_fit import FittedPolicy


def override(night: RunResult) -> None:
    """`night.forecast` stays the model's own."""
    inputs, decisions, model = night.inputs, night.decisions, night.forecast.series.forecast
    if not (overrides := inputs.planning.overrides):
        return
    with inputs.job.watch.stage("overrides"):
        decisions.overridden = apply_overrides(overrides, inputs.panel, model, decisions.findings)
        decisions.forecast = with_overrides(night.forecast, decisions.overridden, inputs.job.config)
        earlier = inputs.stored.table(inputs.stored.night_folder / OVERRIDE_LOG) if inputs.last else None
        decisions.override_log = override_log(earlier, overrides, decisions.overridden, model, inputs.panel)
        decisions.override_scores = score_overrides(decisions.override_log, inputs.panel)


def order(night: RunResult) -> None:
    decisions = night.decisions
    if not (stock := night.inputs.planning.stock):
        return
    with night.inputs.job.watch.stage("orders"):
        decisions.orders, decisions.policy = work_out_orders(
            stock, night.forecast, decisions.overridden, _policy(night), decisions.findings
        )


def explain(night: RunResult) -> None:
    job, decisions = night.inputs.job, night.decisions
    if job.config.breakdown:
        with job.watch.stage("breakdown"):
            published = (decisions.forecast or night.forecast).series.forecast
            decisions.breakdown = break_down(night.forecaster, night.forecast, published)


def _policy(night: RunResult) -> FittedPolicy:
    if night.reasons:
        return FittedPolicy.of(night.forecaster, night.evaluation)
    return FittedPolicy.load(night.inputs.stored.fit_folder, night.inputs.stored.night_folder)
