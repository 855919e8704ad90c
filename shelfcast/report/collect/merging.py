"""The partitions' report data → one report's. The series' arrays stay in a file for each partition."""

from collections import Counter
from datetime import date
from pathlib import Path

import polars as pl

from shelfcast.data.panel import Panel
from shelfcast.forecasting.outputs import Result
from shelfcast.report.collect.gathering import messages, take_tables
from shelfcast.report.contents import FOLDER, Contents, Facts
from shelfcast.report.overview import added_up
from shelfcast.runtime.files import link_or_copy


def merged(result: Result, parts: dict[str, Path], catalogue: Panel) -> Contents:
    briefs, groups, importance, every = [], [], [], list[Facts]()
    details = [result.folder / FOLDER / f"series-{number}.arrow" for number in range(len(parts))]
    details[0].parent.mkdir(exist_ok=True)
    for run, kept in zip(parts.values(), details, strict=True):
        if not (run / FOLDER).exists():
            raise ValueError(f"it could not be made for the partition in {run}")
        part = Contents.load(run)
        link_or_copy(run / FOLDER / "series.arrow", kept)
        briefs.append(part.series.select(pl.selectors.exclude(pl.selectors.nested())))
        every.append(part.facts)
        groups.append(part.groups)
        importance += (
            [part.importance.with_columns(pl.col("share") * part.series.height)] if part.importance.height else []
        )
    facts = _facts(every, result, catalogue)
    facts.partitions = {name: brief.height for name, brief in zip(parts, briefs, strict=True)}
    contents = Contents(facts, pl.concat(briefs, how="diagonal_relaxed"), _on_all_dates(groups), result.leaderboard)
    take_tables(contents, result)
    if importance:
        shares = pl.concat(importance).group_by("feature", "family", maintain_order=True).sum()
        contents.importance = shares.with_columns((pl.col("share") / pl.col("share").sum()).fill_nan(0))
    contents.details = list(details)
    return contents


def _facts(every: list[Facts], result: Result, catalogue: Panel) -> Facts:
    def widest(spans: list[tuple[date, date] | None]) -> tuple[date, date] | None:
        days = [day for span in spans if span for day in span]
        return (min(days), max(days)) if days else None

    members = {name: Counter[str]() for name in every[0].members}
    for facts in every:
        for name, counts in facts.members.items():
            members[name].update(counts)
    whole = {
        "calendar": catalogue.calendar,
        "periods": catalogue.n_periods,
        "origin": catalogue.n_periods + every[0].origin - every[0].periods,
        "whole": all(facts.whole for facts in every),
        "members": {name: dict(counts) for name, counts in members.items()},
        "scored": [date.fromisoformat(day) for day in result.info["scored_origins"]],
        "missed": widest([facts.missed for facts in every]),
        "compared": widest([facts.compared for facts in every]),
        "explained_by": next(filter(None, (facts.explained_by for facts in every)), None),
        **messages(result.info),
    }
    return every[0].model_copy(update=whole)


def _on_all_dates(groups: list[pl.DataFrame]) -> pl.DataFrame:
    """The page draws every group on the total's dates, which a young partition lacks."""
    summed = added_up(pl.concat(groups))
    grid = summed.select("level", "group").unique().join(summed.select("date").unique(), how="cross")
    return grid.join(summed, on=["level", "group", "date"], how="left")
