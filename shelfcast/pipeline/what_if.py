"""What would the stored models forecast under another plan? Nothing is fitted, and nothing stored is changed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from shelfcast.config.schema import Config
from shelfcast.data.money import prices, unit_costs
from shelfcast.data.panel import Panel
from shelfcast.data.plans import ahead_as_written, with_changes, with_plan
from shelfcast.forecasting.forecaster import EnsembleForecast
from shelfcast.forecasting.frames import beside, forecast_frame
from shelfcast.forecasting.job import started
from shelfcast.forecasting.reading import read_tables
from shelfcast.nightly.state import stored_forecaster
from shelfcast.pipeline.destination import check_destination, write_table
from shelfcast.pipeline.stored_run import as_fitted, read_until
from shelfcast.planning.stock_files import stated_costs
from shelfcast.runtime.errors import InputError
from shelfcast.runtime.notices import Notice

_MOST_SERIES = 5


@dataclass
class WhatIf:
    as_of: date
    table: pl.DataFrame
    """The forecast under the new plan, with `baseline`, `difference`, and each changed column before and after."""
    changed: dict[str, int]
    """Known column → how many of its values differ."""
    totals: pl.DataFrame
    largest: pl.DataFrame
    """The series whose forecast moves most in the changed periods."""
    notices: list[Notice]
    path: Path | None = None
    """Where the table was written."""

    def __repr__(self) -> str:
        return f"What if, after the run of {self.as_of}:\n{self.totals}"


def what_if_into(out: Path | None, config: Config, plan: Path | None, changes: list[str], where: list[str]) -> WhatIf:
    """Also writes the table: to `out`, or else to `OUTPUT/what-if.csv`."""
    if not changes and (where or not plan):
        raise InputError("Give a plan file, or a change such as --change 'price*=0.9'. --where needs a --change.")
    path = out or Path(config.output).resolve() / "what-if.csv"
    if out or path.exists():  # The default may be an earlier result that is now given as the plan.
        check_destination(path, config, plan)
    scenario = what_if(config, plan, changes, where)
    write_table(scenario.table, path)
    return replace(scenario, path=path)


def what_if(config: Config, plan: Path | None, changes: list[str], where: list[str]) -> WhatIf:
    if not config.data.known:
        raise InputError("The models read no plan. List the columns of price and promotions in data.known, and run.")
    with started(as_fitted(config)) as job:
        forecaster, manifest = stored_forecaster(job)
        panel, last_day = read_until(job, manifest.as_of)
        notices, other = [], panel
        if panel.fingerprint() != manifest.fingerprint:
            message = "The inputs have changed since the stored run, so the baseline may differ from `latest`."
            notices.append(Notice("inputs_changed", 1, message))
        if plan:
            data = config.data.model_copy(update={"future": str(plan.resolve())})
            if (inputs := read_tables(config.model_copy(update={"data": data}), last_day)).future is None:
                raise InputError(f"{plan}: has no row for the partition {config.partition}.")
            other, unused = with_plan(other, inputs.future, config.data.date, str(plan))
            notices += [notice for notice in inputs.notices if notice not in panel.notices] + unused
        other = with_changes(other, changes, where)
        before = forecaster.predict_again(panel)
        after = forecaster.predict_again(other)
    ahead = slice(panel.n_periods, None)
    moved = {
        name: ~np.isclose(values[:, ahead], other.known[name][:, ahead], rtol=1e-6, atol=0, equal_nan=True)
        for name, values in panel.known.items()
    }
    moved = {name: cells for name, cells in moved.items() if cells.any()}
    changed = {name: int(cells.sum()) for name, cells in moved.items()}
    notices += _doubts(before, after, moved)
    table = _table(before, after, list(moved), config.quantiles)
    cells = np.any([np.zeros_like(before.series.forecast, dtype=bool), *moved.values()], axis=0)
    costs = unit_costs(other, stated_costs(config, panel))[:, ahead]
    notices = [*_unvalued(other, costs), *notices]
    totals = _totals(before, after, cells, costs)
    largest = _largest(before, after, cells)
    return WhatIf(manifest.as_of, table, changed, totals, largest, notices)


def _doubts(before: EnsembleForecast, after: EnsembleForecast, moved: dict[str, np.ndarray]) -> list[Notice]:
    panel, notices = after.panel, []
    if not moved:
        return [Notice("same_plan", 0, "The plan is the same as the stored one.")]
    for name in sorted(set(moved) - set(panel.labels)):
        past, planned = np.hsplit(panel.known[name], [panel.n_periods])
        low, high = (reduce(past, axis=1, keepdims=True) for reduce in (np.fmin.reduce, np.fmax.reduce))
        if count := int((moved[name] & ((planned < low) | (planned > high))).sum()):
            message = (
                f"{count:,} values of '{name}' lie outside all that their series has had, so their effect is a guess."
            )
            notices.append(Notice("beyond_history", count, message))
    pairs = zip(after.members.latest, before.members.values[0], after.members.values[0], strict=True)
    if deaf := [
        name for name, old, new in pairs if np.array_equal(old, new, equal_nan=True) and not np.isnan(new).all()
    ]:
        message = f"{len(deaf)} members do not react to the change, which damps its effect: {', '.join(deaf)}."
        notices.append(Notice("no_reaction", len(deaf), message))
    return notices


def _table(
    before: EnsembleForecast, after: EnsembleForecast, changed: list[str], quantiles: list[float]
) -> pl.DataFrame:
    table = forecast_frame(after, quantiles)
    baseline = before.series.forecast.ravel().astype(np.float64)
    columns = {"baseline": pl.Series(baseline), "difference": table["forecast"] - baseline}
    for name in changed:
        for column, panel in ((f"baseline_{name}", before.panel), (f"planned_{name}", after.panel)):
            columns[column] = ahead_as_written(panel, name)
    return beside(table, columns)


def _totals(before: EnsembleForecast, after: EnsembleForecast, changed: np.ndarray, costs: np.ndarray) -> pl.DataFrame:
    """`changed` and `costs` are series × step."""
    touched = changed.any(axis=1)
    ahead = slice(before.panel.n_periods, None)
    units = np.array([prediction.series.forecast for prediction in (before, after)], dtype=np.float64)
    price = np.array([prices(prediction.panel)[:, ahead] for prediction in (before, after)])
    measures = {"units": units, "revenue": units * price, "margin": units * (price - costs)}
    parts = {}
    for name, values in measures.items():
        if np.isnan(values).all():
            continue
        parts[name] = values
        if name == "units" and touched.any() and not touched.all():
            parts[f"  of {touched.sum():,} changed series"] = values[:, touched]
            parts[f"  of {(~touched).sum():,} others"] = values[:, ~touched]
        if changed.any() and not changed.all():
            parts[f"  {name} in the changed periods"] = values[:, changed]
    old, new = np.array([[np.nansum(values) for values in pair] for pair in parts.values()]).T
    return _differences("total", list(parts), old, new)


def _largest(before: EnsembleForecast, after: EnsembleForecast, changed: np.ndarray) -> pl.DataFrame:
    """Over a series' own changed periods. One that has none is followed over those of the others."""
    periods = np.where(changed.any(axis=1, keepdims=True), changed, changed.any(axis=0))
    old, new = (one.series.forecast.sum(axis=1, dtype=np.float64, where=periods) for one in (before, after))
    rows = [row for row in np.argsort(-np.abs(new - old), kind="stable")[:_MOST_SERIES] if new[row] != old[row]]
    return _differences("series", [before.panel.name(row) for row in rows], old[rows], new[rows])


def _unvalued(panel: Panel, costs: np.ndarray) -> Iterator[Notice]:
    for what, total, values in (("price", "revenue", prices(panel)[:, panel.n_periods :]), ("cost", "margin", costs)):
        if 0 < (count := int(np.isnan(values).all(axis=1).sum())) < panel.n_series:
            yield Notice(f"no_{what}", count, f"{count:,} series have no {what}, and are not in the {total}.")


def _differences(title: str, names: list[str], old: np.ndarray, new: np.ndarray) -> pl.DataFrame:
    table = pl.DataFrame({title: names, "baseline": old, "what if": new, "difference": new - old})
    return table.with_columns(change=pl.when(pl.col("baseline") != 0).then(pl.col("difference") / pl.col("baseline")))
