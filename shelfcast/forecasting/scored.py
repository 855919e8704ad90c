"""A backtest's scored forecasts with their actuals and scales: all that `compare` needs, in one Parquet file."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import polars as pl

from shelfcast.data.kinds import classify
from shelfcast.data.panel import rows_of
from shelfcast.ensemble.hierarchy import Hierarchy
from shelfcast.ensemble.loss import Totals
from shelfcast.evaluation.leaderboard import ENSEMBLE
from shelfcast.evaluation.metrics import Scorer
from shelfcast.forecasting.evaluation import Evaluation
from shelfcast.runtime.errors import InputError

SCORED_FILE = "scored.parquet"
_FORMAT = 1
_SCALES = ("squared_scale", "absolute_scale", "value")
# The shares of the series that a comparison calls fast and slow movers.
_FAST, _SLOW = 0.2, 0.5


@dataclass
class Scored:
    ids: list[str]
    dates: list[str]
    """Per origin, the date of the last period that it had seen."""
    origins: list[int]
    """The same, in periods."""
    forecast: np.ndarray
    """Origin × series × step."""
    scorer: Scorer
    groups: pl.DataFrame
    """Per series, the labels by which scores are broken down."""

    @classmethod
    def of(cls, evaluation: Evaluation) -> Self:
        panel, origins = evaluation.panel, evaluation.origins
        history = panel.upto(origins[0])
        groups = [pl.Series("(movers)", movers(history.sales[:, -panel.calendar.year :]))]
        groups.append(pl.Series("(kind)", classify(history)))
        groups += [
            panel.descriptors[name].cast(pl.String).fill_null("(none)") for name in dict.fromkeys(evaluation.group_by)
        ]
        dates = [panel.calendar.date(origin - 1).isoformat() for origin in origins]
        return cls(panel.ids, dates, origins, evaluation.forecasts[ENSEMBLE], evaluation.scorer, pl.DataFrame(groups))

    def only(self, dates: list[str], ids: list[str]) -> Self:
        at = [self.dates.index(day) for day in dates]
        rows = rows_of(ids, among=self.ids)
        scorer = self.scorer if ids == self.ids else self.scorer.only(rows)
        scorer = replace(scorer, actuals=scorer.actuals[at], last_values=scorer.last_values[at])
        origins = [self.origins[position] for position in at]
        return type(self)(ids, dates, origins, self.forecast[at][:, rows], scorer, self.groups[rows])


def movers(sales: np.ndarray) -> np.ndarray:
    """`fast` for the top fifth of the series by mean sales, `slow` for the bottom half."""
    pace = np.nansum(sales, axis=1, dtype=np.float64) / np.maximum((~np.isnan(sales)).sum(axis=1), 1)
    slow, fast = np.quantile(pace, [_SLOW, 1 - _FAST])
    return np.select([pace > fast, pace > slow], ["fast", "medium"], "slow")


def write_scored(evaluation: Evaluation, folder: Path, every_model: bool = False) -> None:
    """One row per series. Arrays run over origins, then steps."""
    scored, scorer = Scored.of(evaluation), evaluation.scorer
    forecasts = evaluation.forecasts if every_model else {ENSEMBLE: scored.forecast}
    cubes = {"actual": scorer.actuals, "last": scorer.last_values} | {f"forecast/{n}": f for n, f in forecasts.items()}
    columns = {
        name: cube.swapaxes(0, 1).reshape(len(scored.ids), -1).astype(np.float32) for name, cube in cubes.items()
    }
    columns |= {name: getattr(scorer, name) for name in _SCALES}
    about = {"format": _FORMAT, "dates": scored.dates, "origins": scored.origins}
    if totals := scorer.totals:
        columns |= {f"level/{level}": group for level, group in enumerate(totals.hierarchy.groups)}
        about |= {"total_scale": totals.squared_scale.tolist(), "total_value": totals.value.tolist()}
    table = pl.DataFrame({"series": scored.ids, **columns}).hstack(scored.groups.rename(lambda name: f"group/{name}"))
    with (folder / SCORED_FILE).open("wb") as file:
        table.write_parquet(file, metadata={"shelfcast": json.dumps(about)})


def merge_scored(parts: list[Path], path: Path) -> None:
    """Partitions that were scored on the same origins. Their totals stay apart, as in their leaderboard."""
    abouts = [json.loads(pl.read_parquet_metadata(part)["shelfcast"]) for part in parts]
    tables = [pl.scan_parquet(part, glob=False, hive_partitioning=False) for part in parts]
    levels = [name for name in tables[0].collect_schema() if name.startswith("level/")]
    about = abouts[0] | ({"total_scale": [], "total_value": []} if levels else {})
    used = [0] * len(parts)
    for level in levels:
        before = 0
        for number, own in enumerate(abouts):
            count = tables[number].select(pl.max(level) + 1).collect().item()
            tables[number] = tables[number].with_columns(pl.col(level) + before)
            for key in ("total_scale", "total_value"):
                about[key] += own[key][used[number] :][:count]
            before = before + count
            used[number] = used[number] + count
    with path.open("wb") as file:
        pl.concat(tables).sink_parquet(file, metadata={"shelfcast": json.dumps(about)})


def read_scored(content: bytes, model: str = ENSEMBLE) -> Scored | None:
    """None where the file does not hold that model."""
    table = pl.read_parquet(content)
    about = json.loads(pl.read_parquet_metadata(content)["shelfcast"])
    if about["format"] > _FORMAT:
        raise InputError(f"{SCORED_FILE} was written by a newer shelfcast. Upgrade, or run the backtest again.")
    if f"forecast/{model}" not in table.columns:
        return None

    def cube(name: str) -> np.ndarray:
        return table[name].to_numpy().reshape(table.height, len(about["dates"]), -1).swapaxes(0, 1)

    def columns(prefix: str) -> list[pl.Series]:
        return [one.alias(one.name.removeprefix(prefix)) for one in table if one.name.startswith(prefix)]

    squared, absolute, value = (table[name].to_numpy() for name in _SCALES)
    scorer = Scorer(cube("actual"), cube("last")[:, :, 0], squared, absolute, value)
    if levels := [group.to_numpy() for group in columns("level/")]:
        hierarchy = Hierarchy([[] for _ in levels], pl.DataFrame(), levels)
        scorer.totals = Totals(hierarchy, np.array(about["total_scale"]), np.array(about["total_value"]))
    ids = table["series"].to_list()
    groups = pl.DataFrame(columns("group/"))
    return Scored(ids, about["dates"], about["origins"], cube(f"forecast/{model}"), scorer, groups)
