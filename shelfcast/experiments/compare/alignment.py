"""Putting experiments on the same series, origins and cells, or saying why that cannot be done."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from shelfcast.data.panel import ID_SEPARATOR
from shelfcast.forecasting.scored import Scored
from shelfcast.runtime.errors import InputError
from shelfcast.runtime.notices import Notice


@dataclass
class Experiment:
    name: str
    info: dict[str, Any]
    """The content of its `run.json`."""
    scored: Scored
    whole: bool = True
    """False for one member or combiner of a run."""

    @property
    def settings(self) -> dict[str, Any]:
        return self.info["config"]

    @property
    def setup(self) -> dict[str, Any]:
        return {
            "frequency": self.info["data"]["frequency"],
            "horizon": self.scored.forecast.shape[2],
            "metric": self.settings["metric"],
        }


def refuse(first: str, second: str, reason: str) -> InputError:
    return InputError(f"{first} and {second} are not comparable: {reason}")


def check_setups(setups: dict[str, dict[str, Any]], metric: str | None) -> None:
    """Each is name → `horizon`, `frequency` and `metric`. All must be the same, unless a metric is chosen."""
    (first, ours), *others = setups.items()
    for name, theirs in others:
        for key in ("frequency", "horizon", *([] if metric else ["metric"])):
            if ours[key] != theirs[key]:
                fix = "Choose one with --metric." if key == "metric" else f"Give both the same {key}."
                raise refuse(first, name, f"their {key} differs ({ours[key]} and {theirs[key]}). {fix}")


def common_series(ids: dict[str, list[str]]) -> list[str]:
    (first, common), *others = ids.items()
    for name, theirs in others:
        present = set(theirs)
        if not (common := [series for series in common if series in present]):
            raise refuse(first, name, "they have no series in common. Give both the same sales and data.keys.")
    return common


def check_actuals(actuals: dict[str, np.ndarray], ids: list[str]) -> None:
    """Series are on the second-last axis."""
    (first, ours), *others = actuals.items()
    for name, theirs in others:
        if len(cells := np.argwhere(~np.isclose(ours, theirs, rtol=1e-5) & ~np.isnan(ours + theirs))):
            cell = tuple(cells[0])
            series = ids[cell[-2]].replace(ID_SEPARATOR, ", ") or "the only series"
            example = f"such as {ours[cell]:g} and {theirs[cell]:g} for {series}"
            raise refuse(first, name, f"their data differs in {len(cells):,} actuals, {example}. Use the same sales.")


def align(experiments: list[Experiment], metric: str | None = None) -> tuple[list[Scored], list[Notice]]:
    """Afterwards a cell has an actual and a forecast in every experiment or in none. All use the first's scales."""
    check_setups({e.name: e.setup for e in experiments}, metric)
    ids = common_series({e.name: e.scored.ids for e in experiments})
    dates, notices = _common_origins(experiments)
    parts = [e.scored.only(dates, ids) for e in experiments]
    check_actuals({e.name: part.scorer.actuals for e, part in zip(experiments, parts, strict=True)}, ids)
    present = np.array([~np.isnan(part.forecast + part.scorer.actuals) for part in parts])
    shared = present.all(axis=0)
    if not shared.any():
        raise refuse(experiments[0].name, experiments[-1].name, "no sale was both observed and forecast by all.")
    left_out = {
        "series": len({series for e in experiments for series in e.scored.ids}) - len(ids),
        "forecasts": int((present.any(axis=0) & ~shared).sum()),
    }
    for what, count in left_out.items():
        if count:
            notices.append(Notice(f"unshared_{what}", count, f"{count:,} {what} are not in all, and are left out."))
    if (count := len({e.info["fingerprint"] for e in experiments})) > 1:
        message = f"The experiments read {count} different inputs, which agree on the sales that are scored."
        notices.append(Notice("other_inputs", count, message))
    scorer = replace(parts[0].scorer, actuals=np.where(shared, parts[0].scorer.actuals, np.nan))
    return [replace(parts[0], forecast=part.forecast, scorer=scorer) for part in parts], notices


def _common_origins(experiments: list[Experiment]) -> tuple[list[str], list[Notice]]:
    first, dates, notices = experiments[0], experiments[0].scored.dates, []
    for other in experiments[1:]:
        if not (dates := [day for day in dates if day in other.scored.dates]):
            spans = " and ".join(f"{e.scored.dates[0]} to {e.scored.dates[-1]}" for e in (first, other))
            fix = "Compare their configs, or backtest both with the same --as-of, backtest.span and backtest.origins."
            raise refuse(first.name, other.name, f"they have no origin in common ({spans}). {fix}")
    if count := len({day for e in experiments for day in e.scored.dates}) - len(dates):
        notices.append(Notice("unshared_origins", count, f"{count:,} origins are not in all, and are left out."))
    for tuned in experiments:
        seen = tuned.settings.get("tune", {}).get("seen_until") or ""
        if count := sum(day < seen for day in dates):
            if not (dates := dates[count:]):
                raise InputError(f"{tuned.name} was tuned on every origin, up to {seen}. Compare it on later sales.")
            message = f"{count:,} origins are left out, as {tuned.name} was tuned on sales up to {seen}."
            notices.append(Notice("tuned_origins", count, message))
    return dates, notices
