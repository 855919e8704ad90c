"""The monthly review of the latest run. Nothing is fitted, and nothing stored is changed."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from shelfcast.config.schema import Config
from shelfcast.data.money import unit_costs, usual_prices
from shelfcast.data.panel import Panel, rows_of
from shelfcast.forecasting.job import started
from shelfcast.forecasting.outputs import read_info
from shelfcast.forecasting.reading import partitioned
from shelfcast.nightly.past_plans import PLAN
from shelfcast.nightly.state import stored_forecaster
from shelfcast.pipeline.partitions.metadata import merged_notices
from shelfcast.pipeline.stored_run import as_fitted, last_day_of, read_until
from shelfcast.planning.dismissed import as_published
from shelfcast.planning.findings import MOST_NAMED, Findings
from shelfcast.planning.stock_files import stated_costs
from shelfcast.review.accuracy import error_sums, published_at
from shelfcast.review.budget import budget_by_group
from shelfcast.review.changes import Run, change_sums, earlier_run
from shelfcast.review.contents import Review
from shelfcast.review.groups import groups_of
from shelfcast.review.months import monthly_sums
from shelfcast.review.promotions import promotion_sums
from shelfcast.runtime.errors import InputError, ShelfcastError
from shelfcast.runtime.notices import Notice
from shelfcast.runtime.workers import available_cores

Parts = Iterator[tuple[Config, Panel]]


def review(config: Config, by: str | None = None, lead: int | None = None, since: str | None = None) -> Review:
    output = Path(config.output)
    findings = Findings()
    if "run_id" not in (info := read_info(latest := (output / "latest").resolve())):
        raise InputError(f"{output} holds no published run. Call `shelfcast run` first.")
    as_of = date.fromisoformat(info["as_of"])
    config = config.model_copy(update={"horizon": info["config"]["horizon"]})
    lead = lead or min((config.order_lead_time or 0) + 1, config.horizon)
    if lead > config.horizon:
        raise InputError(f"--lead {lead}: the forecasts reach {config.horizon} periods ahead. Give that or less.")
    sums: dict[str, list[pl.DataFrame]] = defaultdict(list)
    notices: dict[str, list[Notice]] = {}

    with _read(config, as_of) as (whole, parts):
        groups = groups_of(whole, by)
        budget = budget_by_group(config, whole, groups, findings) if config.budget else pl.DataFrame()
        now = Run.read(as_of, latest / "forecast.parquet", latest / PLAN, whole)
        then = earlier_run(output, info, whole, since)
        published = published_at(output, whole, lead, findings)
        costs = stated_costs(config, whole)
        for own, panel in parts:
            rows = rows_of(panel.ids, whole.ids)
            found = Findings()
            if published is not None:
                sums["errors"].append(error_sums(published, panel, groups[rows]))
            if then:
                sums["changes"].append(_changes(own, then, now, panel, groups[rows], found))
            if panel.known:
                own_costs = unit_costs(panel, None if costs is None else costs[rows])
                sums["promotions"].append(promotion_sums(own, panel, groups[rows], own_costs, found))
            notices[own.partition or ""] = found.notices
            price = panel.price

    # Stock-outs and averaged prices suit a forecast. A review must agree with the till.
    as_sold = config.data.model_copy(update={"in_stock": None, "price": price, "weighted_price": True})
    with _read(config.model_copy(update={"data": as_sold}), as_of) as (_, parts):
        for own, panel in parts:
            sums["months"].append(monthly_sums(panel, now.matrices(panel)[0], groups_of(panel, by)))
            notices[own.partition or ""] += _uncounted(panel)

    assumed = [notice["message"] for notice in info["notices"] if notice["code"] in ("beyond_plan", "unseen_season")]
    names = "months", "errors", "changes", "promotions"
    tables = [pl.concat([pl.DataFrame(), *sums[name]], how="diagonal_relaxed") for name in names]
    shared = (then.forecast["date"].max(), now.forecast["date"].max()) if then else None
    return Review(
        title=config.title,
        by=by,
        calendar=whole.calendar,
        periods=whole.n_periods,
        horizon=config.horizon,
        lead=lead,
        budget=budget,
        **dict(zip(names, tables, strict=True)),
        scored=[] if published is None else published["date"].unique().sort().to_list(),
        since=then.as_of if then else None,
        compared_until=min(shared) if shared else None,  # type: ignore[type-var,arg-type]
        notes=[*assumed, *(notice.message for notice in (*findings.notices, *merged_notices(notices)))],
    )


@contextmanager
def _read(config: Config, as_of: date) -> Iterator[tuple[Panel, Parts]]:
    """The sales up to the run's date: all the series, and then each partition with its config."""
    if not config.is_split:
        with started(config, available_cores()) as job:
            panel, _ = read_until(job, as_of)
        yield panel, iter([(config, panel)])
        return
    with partitioned(config, None) as data:
        last_day = last_day_of(data.catalogue, as_of, config)
    with partitioned(config, last_day) as data:
        configs = (config.model_copy(update={"partition": part.name}) for part in data.partitions)
        yield (
            data.catalogue,
            zip(configs, (as_published(part.panel(), config) for part in data.partitions), strict=True),
        )


def _changes(config: Config, then: Run, now: Run, panel: Panel, groups: pl.Series, findings: Findings) -> pl.DataFrame:
    """Without the stored models, the table is still right in its sums."""
    if panel.known and then.plan is None:
        message = f"The run of {then.as_of} kept no plan, so a change of plan since then counts as new sales."
        findings.notices.append(Notice("no_past_plan", 1, message))
    try:
        with started(as_fitted(config), available_cores()) as job:
            forecaster, stored = stored_forecaster(job)
            is_refitted = then.is_refitted or stored.fit.as_of > then.as_of
            return change_sums(then, now, panel, groups, forecaster, is_refitted)
    except ShelfcastError as error:
        message = f"A new plan and a refit count as new sales, as the stored models cannot be used. {error}"
        findings.notices.append(Notice("no_models", 1, message))
        return change_sums(then, now, panel, groups, None, False)


def _uncounted(panel: Panel) -> list[Notice]:
    findings = Findings([notice for notice in panel.notices if notice.code == "returns"])
    if 0 < len(unpriced := np.flatnonzero(np.isnan(usual_prices(panel)))) < panel.n_series:
        names = [panel.name(row) for row in unpriced[:MOST_NAMED]]
        findings.note("no_price", "series have no price, and are not in the revenue", names, len(unpriced))
    if count := int((np.isnan(panel.sales) & (np.arange(panel.n_periods) >= panel.launch[:, None])).sum()):
        findings.notices.append(
            Notice("unknown_sales", count, f"{count:,} periods have unknown sales, and add nothing.")
        )
    return findings.notices
