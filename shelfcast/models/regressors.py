"""Regressors for per-series models: known columns, events, and Fourier terms for the long seasons."""

from collections.abc import Callable

import numpy as np
from pydantic import BaseModel

from shelfcast.data.events import easter_days
from shelfcast.data.panel import Panel
from shelfcast.features.dates import fourier_terms
from shelfcast.features.holidays import event_counts

_YEARLY_ORDER = {"daily": 5, "weekly": 8}
_MONTHLY_ORDER = {"daily": 3, "weekly": 1}


class Regressors(BaseModel):
    """Names start with their family: `known.`, `event.`, `year.` or `month.`."""

    numbers: list[str]
    labels: dict[str, list[str]]
    events: list[str]

    @classmethod
    def learn(cls, panel: Panel) -> "Regressors":
        labels = {name: panel.labels[name][:8] for name in panel.known if name in panel.labels}
        return cls(
            numbers=[name for name in panel.known if name not in labels], labels=labels, events=list(panel.events)
        )

    def reader(self, panel: Panel) -> Callable[[int], dict[str, np.ndarray]]:
        """A function from a series' position to its regressors, up to the end of the horizon."""
        shared = self.shared(panel)
        return lambda position: self.known(panel, position) | shared

    def known_names(self) -> list[str]:
        labelled = [f"{name}={label}" for name, labels in self.labels.items() for label in labels]
        return [f"known.{name}" for name in self.numbers + labelled]

    def known(self, panel: Panel, cells: int | tuple[np.ndarray, slice]) -> dict[str, np.ndarray]:
        """The known columns of one series, or of some series over some periods."""
        columns = []
        for name in self.numbers:
            values = panel.known[name][cells]
            columns.append(np.log(np.where(values > 0, values, np.nan)) if name == panel.price else values)
        for name, labels in self.labels.items():
            codes, values = {label: code for code, label in enumerate(panel.labels[name])}, panel.known[name][cells]
            columns += [values == codes.get(label, -1) for label in labels]
        return dict(zip(self.known_names(), columns, strict=True))

    def shared(self, panel: Panel) -> dict[str, np.ndarray]:
        """The regressors that are the same for every series."""
        calendar, periods = panel.calendar, np.arange(panel.n_periods + panel.horizon)
        shared = {
            f"event.{name}": days for name, days in zip(self.events, event_counts(panel, self.events).T, strict=True)
        }
        shared["event.easter weekend"] = np.isin(periods, calendar.periods(easter_days(panel) - 1))
        if calendar.frequency in _YEARLY_ORDER:
            waves = fourier_terms(calendar, periods, calendar.per_year, _YEARLY_ORDER[calendar.frequency])
            shared |= {f"year.{k}": wave for k, wave in enumerate(waves.T)}
            days = calendar.dates(periods)
            angle = 2 * np.pi * (days - days.astype("datetime64[M]")).astype(np.int64) / 30.5
            for k in range(1, _MONTHLY_ORDER[calendar.frequency] + 1):
                shared |= {f"month.sin{k}": np.sin(k * angle), f"month.cos{k}": np.cos(k * angle)}
        return shared


def independent(x: dict[str, np.ndarray], seen: np.ndarray) -> list[str]:
    """The regressors that, on the observed periods, are neither constant nor collinear with earlier ones."""
    kept: list[str] = []
    basis = np.full((int(seen.sum()), 1), seen.sum() ** -0.5)
    for name, values in x.items():
        column = values[: len(seen)][seen]
        if np.isnan(column).mean() > 0.5:
            continue
        column = np.nan_to_num(column - np.nanmean(column))
        rest = column - basis @ (basis.T @ column)
        if np.linalg.norm(rest) > max(0.01 * np.linalg.norm(column), 1e-6):
            kept.append(name)
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    return kept
