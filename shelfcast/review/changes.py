"""What has changed since an earlier run, and why. The stored models forecast again, with one cause undone at a time."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from shelfcast.data.known import known_at
from shelfcast.data.panel import Panel
from shelfcast.forecasting.forecaster import FittedPipeline
from shelfcast.forecasting.outputs import read_info
from shelfcast.nightly.past_plans import PLAN, PLANS, with_past_plan
from shelfcast.nightly.publish import archived, run_folders
from shelfcast.report.collect.past import placed
from shelfcast.review.accuracy import read_forecast
from shelfcast.review.groups import summed
from shelfcast.runtime.errors import InputError

_DAYS_BACK = 28


@dataclass
class Run:
    as_of: date
    forecast: pl.DataFrame
    plan: pl.DataFrame | None
    """None without known columns, and for a run of release 0c93b2c."""
    is_refitted: bool = False
    """Whether a later run on the same sales fitted the models again."""

    @classmethod
    def read(cls, as_of: date, forecast: Path, plan: Path, panel: Panel) -> "Run":
        if (table := read_forecast(forecast, panel)) is None:
            raise InputError(f"{forecast} is damaged, or has other keys than the config. It cannot be reviewed.")
        return cls(as_of, table, pl.read_parquet(plan.read_bytes()) if plan.is_file() else None)

    def matrices(self, panel: Panel) -> tuple[np.ndarray, np.ndarray]:
        """The published forecast and the model's own, series × step of the panel's horizon. NaN where it has none."""
        tables = self.forecast, self.forecast.with_columns(forecast="model_forecast")
        published, model = (placed(panel, table, panel.n_periods, panel.horizon)[0] for table in tables)
        return published.astype(np.float64), model.astype(np.float64)


def earlier_run(output: Path, latest: dict[str, Any], panel: Panel, since: str | None) -> Run | None:
    """By default, that of four weeks ago or of half the horizon, whichever is later; or else the first that is kept."""
    runs = {run.name: read_info(run) for run in run_folders(output / "runs") if run.name <= latest["run_id"]}
    if since and "as_of" in runs.get(name := Path(since).name, {}):
        folder = output / "runs" / name
        as_of = date.fromisoformat(runs[name]["as_of"])
        run = Run.read(as_of, folder / "forecast.parquet", folder / PLAN, panel)
        run.is_refitted = any(info.get("refitted") for later, info in runs.items() if later > name)
        return run
    ages = {path: panel.n_periods - 1 - panel.period_of(date.fromisoformat(path.stem)) for path in archived(output)}
    usable = [path for path, age in ages.items() if 0 < age < panel.horizon]
    if since:
        if not (chosen := [path for path in usable if path.stem == since]):
            kept = f"a date from {usable[0].stem} to {usable[-1].stem} on which a run was made, or " if usable else ""
            raise InputError(
                f"--since {since}: no kept run of that name shares a date with the latest forecast. "
                f"Give {kept}the name of a folder in {output / 'runs'}."
            )
    else:
        back = min(panel.calendar.periods_in(_DAYS_BACK), panel.horizon // 2)
        chosen = [path for path in usable if ages[path] >= back] or usable[:1]
    if not chosen:
        return None
    return Run.read(date.fromisoformat(chosen[-1].stem), chosen[-1], output / PLANS / chosen[-1].name, panel)


def change_sums(
    then: Run, now: Run, panel: Panel, groups: pl.Series, forecaster: FittedPipeline | None, is_refitted: bool
) -> pl.DataFrame:
    """Over the dates that both cover. Without a forecaster, a new plan and a refit count as new sales."""
    before, model_before = then.matrices(panel)
    after, model_after = now.matrices(panel)
    origin = panel.period_of(then.as_of) + 1
    steps = np.arange(panel.horizon) <= panel.period_of(then.forecast["date"].max()) - panel.n_periods  # type: ignore[arg-type]
    plan, refit = np.zeros((2, *before.shape))
    if forecaster and then.plan is not None and now.plan is not None:
        tonight = with_past_plan(panel, now.plan)
        plans = tonight, with_past_plan(tonight, then.plan)
        plan = np.subtract(*(forecaster.predict_again(one).series.forecast for one in plans))
    if forecaster and is_refitted:
        earlier = known_at(panel, origin)
        again = forecaster.predict_again(earlier if then.plan is None else with_past_plan(earlier, then.plan))
        shared = again.series.forecast[:, panel.n_periods - origin :]
        refit[:, : shared.shape[1]] = shared - model_before[:, : shared.shape[1]]
    is_shared = ~np.isnan(before + after)
    causes = {
        "new_sales": model_after - model_before - plan - refit,
        "plan": plan,
        "overrides": (after - model_after) - (before - model_before),
        "refit": refit,
    }
    sums = {
        "before": np.nansum(before[:, steps], axis=1),
        **{name: values.sum(axis=1, where=is_shared) for name, values in causes.items()},
        "new_series": np.nansum(after[:, steps] * ~is_shared[:, steps], axis=1),
        "now": np.nansum(after[:, steps], axis=1),
    }
    by_group = summed(groups, np.column_stack(list(sums.values())))
    return pl.DataFrame({"group": groups.unique().sort(), **dict(zip(sums, by_group.T, strict=True))})
