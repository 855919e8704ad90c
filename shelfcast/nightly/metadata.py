"""`run.json`: what a run read, what each member covered, and every fallback."""

from collections import Counter
from dataclasses import asdict, replace
from importlib import metadata
from platform import python_version
from typing import Any

from shelfcast import __version__
from shelfcast.data.panel import Panel
from shelfcast.demand.summary import change_notices
from shelfcast.evaluation.head_to_head import HeadToHead, added_up
from shelfcast.forecasting.assumptions import assumption_notices
from shelfcast.forecasting.evaluation import Evaluation
from shelfcast.forecasting.forecaster import EnsembleForecast, FittedPipeline
from shelfcast.forecasting.frames import totals_are_written
from shelfcast.forecasting.job import Job
from shelfcast.models.base import Forecast
from shelfcast.nightly.gates import finding_notices
from shelfcast.nightly.result import RunResult
from shelfcast.planning.summary import order_summary
from shelfcast.runtime.notices import Notice

_LIBRARIES = ("lightgbm", "numpy", "polars", "scikit-learn", "statsforecast")
_ROUTINE = {
    *("absent_rows", "closed", "delisted", "filled_history", "not_selling", "out_of_stock", "returns"),
    *("summed_hours", "summed_median", "summed_periods", "summed_rows", "unused_columns"),
    *("overrides", "override_ended", "override_waiting", "orders_retuned"),
    *("closed_orders", "converted_units", "other_rows"),
    *("beyond_plan", "unseen_season", "young", "likes", "outside_left_out", "outside_cutoff"),
    *("dismissed", "overruled", "amended", "shelf_life_cut", "no_order_day"),
}
"""Notices that a sound job has every night. They are notes, so that a warning is always worth reading."""
_METHODS = {
    "moving_average": "series had no forecast from any member and fall back to a moving average",
    "similar_items": "new series have no history and are forecast from similar items",
    "zero": "series have no history and no similar item that sells, and are forecast as zero",
    "delisted": "series are delisted and forecast as zero",
}


def describe_job(
    job: Job, panel: Panel, evaluation: Evaluation | None, notices: list[Notice], fingerprint: str = ""
) -> dict[str, Any]:
    """The part of `run.json` that runs and backtests share."""
    calendar, origins = panel.calendar, evaluation.origins if evaluation else []
    info = {
        "as_of": calendar.date(panel.n_periods - 1).isoformat(),
        "config": job.config.resolved(),
        "fingerprint": fingerprint or panel.fingerprint(),
        "data": {
            "series": panel.n_series,
            "periods": panel.n_periods,
            "frequency": calendar.frequency,
            "first_date": calendar.start.isoformat(),
        },
        "scored_origins": [calendar.date(origin - 1).isoformat() for origin in origins],
        "launch_test": [score.model_dump() for score in evaluation.launch_test] if evaluation else [],
        "versions": {
            "shelfcast": __version__,
            "python": python_version(),
            **{name: metadata.version(name) for name in _LIBRARIES},
        },
        "seconds": job.watch.seconds,
        "warnings": [],
        "notes": [],
        "notices": [],
        "mlflow_run_id": None,
    }
    add_notices(info, [*job.notices, *panel.notices, *(evaluation.notices if evaluation else []), *notices])
    return info


def describe_outside(job: Job, duels: list[HeadToHead]) -> dict[str, Any]:
    """A partition hands on its sums, and the whole job judges them."""
    if not job.config.outside_forecasts:
        return {}
    if job.is_partition:
        return {"outside_sums": [duel.model_dump(mode="json") for duel in duels]}
    return {"outside": [duel.summary(job.config.metric) for duel in added_up(duels)]}


def add_notices(info: dict[str, Any], notices: list[Notice]) -> None:
    for notice in notices:
        is_routine = notice.code in _ROUTINE or notice.code.startswith("demand_")
        info["notes" if is_routine else "warnings"].append(notice.message)
        info["notices"].append(asdict(notice))


def describe_night(night: RunResult) -> dict[str, Any]:
    """The whole `run.json` of a run."""
    inputs, panel = night.inputs, night.inputs.panel
    notices = forecast_notices(night.forecaster, night.forecast)
    if not night.fit.scored_origins:
        notices.append(too_short_notice(panel))
    # What is peculiar to tonight comes first, as the summary shows only the first few.
    planning = [*inputs.planning.findings.notices, *night.decisions.findings.notices]
    marked = replace(panel, notices=(*night.notices, *finding_notices(night), *planning, *panel.notices))
    orders, policy = night.decisions.orders, night.decisions.policy
    return {
        "refitted": bool(night.reasons),
        "refit_reasons": night.reasons,
        "refitted_caches": night.refitted_caches,
        "fitted_as_of": night.fit.as_of.isoformat(),
        **describe_job(inputs.job, marked, None, notices, inputs.fingerprint),
        "scored_origins": [day.isoformat() for day in night.fit.scored_origins],
        "launch_test": [score.model_dump() for score in night.fit.launch_test],
        **describe_outside(inputs.job, [*night.fit.outside, *night.outside]),
        **describe_ensemble(night.forecaster, night.forecast),
        **({"orders": order_summary(orders, policy.tuning)} if orders and policy else {}),
    }


def describe_ensemble(forecaster: FittedPipeline, prediction: EnsembleForecast) -> dict[str, Any]:
    combiner, latest = forecaster.combiner, prediction.members.latest
    return {
        "members": {
            name: {
                "covered": prediction.panel.n_series - len(forecast.skipped) - len(forecast.failed),
                "skipped": dict(Counter(forecast.skipped.values())),
                "failed": dict(Counter(forecast.failed.values())),
            }
            for name, forecast in latest.items()
        },
        "ensemble": {
            **combiner.options.model_dump(mode="json"),
            "pooled_weights": [
                dict(zip(latest, band.round(4).tolist(), strict=True)) for band in combiner.pooled.weights
            ],
        },
        "hierarchy": {"levels": forecaster.levels, "trust": forecaster.reconciliation_weight},
    }


def failure_notices(forecasts: dict[str, Forecast]) -> list[Notice]:
    notices = []
    for name, forecast in forecasts.items():
        if count := len(forecast.failed):
            reason = Counter(forecast.failed.values()).most_common(1)[0][0]
            notices.append(Notice("member_failed", count, f"{name} is dropped for {count:,} series, mostly: {reason}."))
    return notices


def forecast_notices(forecaster: FittedPipeline, prediction: EnsembleForecast) -> list[Notice]:
    notices = [*failure_notices(prediction.members.latest), *change_notices(prediction.changed)]
    notices += [*assumption_notices(prediction), *_amendments(prediction.panel)]
    for method, count in Counter(prediction.method.tolist()).items():
        if method in _METHODS:
            notices.append(Notice(method, count, f"{count:,} {_METHODS[method]}."))
    if count := forecaster.job.task.runner.lost:
        message = f"{count:,} batches of fits died or hung. Their series were tried again one by one."
        notices.append(Notice("lost_batches", count, message))
    closures = forecaster.members.closures.in_horizon(prediction.panel)
    closed = closures.closed(prediction.panel)[:, prediction.panel.n_periods :]
    if count := int(closed.sum()):
        signs = " or ".join(closures.describe())
        notices.append(Notice("closed", count, f"{count:,} forecasts are zero, as {signs} has always meant no sales."))
    if count := int((prediction.members.closed[0] & ~closed).sum()):
        reasons = "they are out of season, on a day that is now closed, or for a code that is not in use"
        notices.append(Notice("not_selling", count, f"{count:,} forecasts are zero, as {reasons}."))
    if prediction.totals and forecaster.job.task.point != "mean" and totals_are_written(forecaster.job.config):
        message = (
            f"{len(prediction.totals.forecast):,} totals are sums of medians, which fall short of expected sales. "
            "Use `metric: rmsse` for forecasts that can be summed."
        )
        notices.append(Notice("summed_median", len(prediction.totals.forecast), message))
    return notices


def _amendments(panel: Panel) -> list[Notice]:
    counts = {"lines of data.corrections are applied": len(panel.corrections)}
    counts["series inherit an old code's history (data.successors)"] = len(panel.successions)
    return [Notice("amended", count, f"{count:,} {what}.") for what, count in counts.items() if count]


def too_short_notice(panel: Panel) -> Notice:
    message = f"With {panel.n_periods} periods there is no backtest: weights and intervals are assumed, not measured."
    return Notice("no_backtest", panel.n_periods, message)
