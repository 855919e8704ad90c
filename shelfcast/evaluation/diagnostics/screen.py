"""One row of tests for each series, with those that need a person's attention first."""

from functools import partial
from typing import Any

import numpy as np
import polars as pl

from shelfcast.data.panel import Panel
from shelfcast.evaluation.diagnostics.finding import benjamini_hochberg
from shelfcast.evaluation.diagnostics.history import History
from shelfcast.evaluation.diagnostics.profile import profile
from shelfcast.evaluation.diagnostics.residuals import TESTS, check_residuals
from shelfcast.evaluation.diagnostics.settings import DiagnoseOptions
from shelfcast.runtime import progress
from shelfcast.runtime.workers import Lost, Runner

_BATCH = 100
"""Larger batches cost less to send to a worker, and lose more series when one dies."""
_FLAGGED = ("bias", "autocorrelation", "break")
_ALL_TESTS = (*_FLAGGED, "adf", *(test for test in TESTS if test not in _FLAGGED))
_SCHEMA = {
    **dict.fromkeys(("bias", "bias_share", "strongest_correlation"), pl.Float64),
    "strongest_lag": pl.Int64,
    "break_date": pl.Date,
    "break_kind": pl.String,
    **dict.fromkeys(("break_shift", "break_share", "chow_f", "rmse"), pl.Float64),
    **dict.fromkeys(("errors", "observed", "filled"), pl.Int64),
    **dict.fromkeys(("mean", "zero_share", "trend_strength", "seasonal_strength", "box_cox_lambda"), pl.Float64),
    **dict.fromkeys(("outliers", "seasonal_differences", "differences"), pl.Int64),
    **dict.fromkeys((f"{test}_p" for test in _ALL_TESTS), pl.Float64),
    "not_tested": pl.String,
}


def screen(panel: Panel, forecasts: np.ndarray, options: DiagnoseOptions, runner: Runner) -> pl.DataFrame:
    """Test every series. `forecasts` are one step ahead, series × the last periods. Rows follow the panel's."""
    actuals = panel.sales[:, panel.n_periods - forecasts.shape[1] :]
    batches = [
        [(History.of(panel, one, options.history), forecasts[one], actuals[one]) for one in series]
        for series in np.array_split(np.arange(panel.n_series), -(-panel.n_series // _BATCH))
    ]
    rows: list[dict[str, Any]] = []
    with progress.bar("testing series", len(batches)) as advance:
        for batch, outcome in zip(batches, runner.map(partial(_test_batch, options), batches), strict=True):
            if isinstance(outcome, Lost):
                rows += [{"not_tested": f"all: failed ({outcome.reason})"} for _ in batch]
            else:
                rows += outcome
            advance()
    return _rank(_correct(pl.DataFrame(rows, schema=_SCHEMA)), panel, forecasts.shape[1], options)


def _test_batch(options: DiagnoseOptions, batch: list[tuple[History, np.ndarray, np.ndarray]]) -> list[dict[str, Any]]:
    rows = []
    for history, forecasts, actuals in batch:
        try:
            rows.append(_test_series(history, forecasts, actuals, options))
        except (ValueError, ArithmeticError) as error:
            rows.append({"not_tested": f"all: failed ({error})"})
    return rows


def _test_series(
    history: History, forecasts: np.ndarray, actuals: np.ndarray, options: DiagnoseOptions
) -> dict[str, Any]:
    errors, sales = forecasts.astype(float) - actuals, history.sales[history.observed]
    described = profile(history, options)
    check = check_residuals(errors, actuals, history.calendar.season)
    change = described.change
    findings = {"adf": described.adf, "break": change.finding, **check.findings}
    by_reason: dict[str, list[str]] = {}
    for test in _ALL_TESTS:
        if reason := findings[test].reason:
            by_reason.setdefault(reason, []).append(test)
    sold = float(actuals[~np.isnan(errors)].mean()) if check.periods else 0
    return {
        "bias": check.mean,
        "bias_share": check.mean / sold if check.mean is not None and sold else None,
        "strongest_correlation": check.strongest_correlation,
        "strongest_lag": check.strongest_lag,
        "break_date": None if change.period is None else history.calendar.date(change.period),
        "break_kind": change.kind,
        "break_shift": change.shift,
        "break_share": change.share,
        "chow_f": change.finding.statistic,
        "rmse": np.sqrt(np.nanmean(errors**2)) if check.periods else None,
        "errors": check.periods,
        "observed": len(sales),
        "filled": len(history.sales) - len(sales),
        "mean": sales.mean() if len(sales) else None,
        "zero_share": (sales == 0).mean() if len(sales) else None,
        "trend_strength": described.trend_strength,
        "seasonal_strength": described.seasonal_strength,
        "box_cox_lambda": described.box_cox_lambda,
        "outliers": None if described.outliers is None else len(described.outliers),
        "seasonal_differences": described.seasonal_differences,
        "differences": described.differences,
        **{f"{test}_p": finding.p_value for test, finding in findings.items()},
        "not_tested": "; ".join(
            f"{'all' if len(tests) == len(_ALL_TESTS) else ', '.join(tests)}: {reason}"
            for reason, tests in by_reason.items()
        )
        or None,
    }


def _correct(table: pl.DataFrame) -> pl.DataFrame:
    """Add a `_q` beside each `_p`. The three tests that raise a flag are corrected as one family."""
    for family in (_FLAGGED, *([test] for test in _ALL_TESTS if test not in _FLAGGED)):
        corrected = benjamini_hochberg(table.select(f"{test}_p" for test in family).to_numpy())
        for test, column in zip(family, corrected.T, strict=True):
            place = table.columns.index(f"{test}_p") + 1
            table = table.insert_column(place, pl.Series(f"{test}_q", column, nan_to_null=True))
    return table


def _rank(table: pl.DataFrame, panel: Panel, window: int, options: DiagnoseOptions) -> pl.DataFrame:
    """Flag what is both certain and large, and rank it by the units a period that are at stake."""
    years_ago = (pl.lit(panel.calendar.date(panel.n_periods)) - pl.col("break_date")).dt.total_days() / 365.25
    half_life = max(window, 1) / 2 / panel.calendar.per_year
    large = {name: pl.col(f"{name}_share").abs() >= options.least_effect for name in ("bias", "break")}
    certain = {name: pl.col(f"{name}_q") < options.level for name in _FLAGGED}
    problems = {
        "biased": (certain["bias"] & large["bias"], pl.col("bias").abs()),
        # What the error would lose if the correlation were put to use.
        "autocorrelated": (
            certain["autocorrelation"],
            pl.col("rmse") * (1 - (1 - pl.col("strongest_correlation") ** 2).sqrt()),
        ),
        # Forecasts catch up with an old break.
        "broken": (certain["break"] & large["break"], pl.col("break_shift").abs() * 0.5 ** (years_ago / half_life)),
    }
    names = [pl.when(flag).then(pl.lit(name)) for name, (flag, _) in problems.items()]
    at_stake = pl.max_horizontal(pl.when(flag).then(units) for flag, units in problems.values())
    return table.select(
        at_stake.rank("ordinal", descending=True).alias("rank"),
        pl.concat_str(names, separator=", ", ignore_nulls=True).replace("", None).alias("attention"),
        at_stake.alias("at_stake"),
        pl.all(),
    )
