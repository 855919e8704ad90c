"""What a feature table must remember from its fit, so that later tables have the same columns and codes."""

from datetime import date
from typing import Literal

import numpy as np
import polars as pl
from pydantic import BaseModel

from shelfcast.data.panel import Panel
from shelfcast.features.grouping import choose_groupings
from shelfcast.features.options import FeatureOptions

_MOST_CATEGORIES = 250
_SAMPLE = 300_000


class Covariate(BaseModel):
    kind: Literal["price", "flag", "text", "number"]
    """A flag rests at zero or has two values; a promotion's depth is one too."""
    spread: float = 1.0
    same_for_all: bool = False
    """Whether all series share one value in each period."""
    labels: list[str] = []
    """For text, the commonest first."""
    inferred: bool = False
    """Whether it was recorded only with a sale. Its changes would give sales away, so only its level is used."""


class Schema(BaseModel):
    options: FeatureOptions
    start: date
    known: dict[str, Covariate]
    past: dict[str, Covariate]
    categories: dict[str, list[str]]
    numbers: list[str]
    groupings: list[str]
    events: list[str]
    has_stock: bool

    @classmethod
    def learn(cls, panel: Panel, options: FeatureOptions) -> "Schema":
        descriptors = panel.descriptors
        varied = [column for column in descriptors.get_columns() if column.n_unique() > 1]
        text = [column for column in varied if column.dtype == pl.String]
        most = min(_MOST_CATEGORIES, panel.n_series // 2)
        return cls(
            options=options.for_history(panel.calendar.frequency, panel.n_periods / panel.calendar.per_year),
            start=panel.calendar.start,
            known=_covariates(panel, panel.known),
            past=_covariates(panel, panel.past),
            categories={c.name: c.drop_nulls().unique().sort().to_list() for c in text if c.n_unique() <= most},
            numbers=[column.name for column in varied if column.dtype.is_numeric()],
            groupings=choose_groupings(panel, options.groups),
            events=list(panel.events),
            has_stock=panel.out_of_stock is not None,
        )


def codes(texts: list[str | None], labels: list[str]) -> np.ndarray:
    """Each text's position among the labels; NaN for one that was never seen."""
    position = {label: code for code, label in enumerate(labels)}
    return np.array([position.get(text, np.nan) for text in texts], dtype=np.float32)  # type: ignore[arg-type]


def recoded(values: np.ndarray, own: list[str], labels: list[str]) -> np.ndarray:
    """A text column's codes, translated from the panel's labels to the schema's."""
    return np.append(codes(list(own), labels), np.float32(np.nan))[np.nan_to_num(values, nan=-1).astype(np.int32)]


def _covariates(panel: Panel, columns: dict[str, np.ndarray]) -> dict[str, Covariate]:
    described = {}
    for name, matrix in columns.items():
        sample = matrix[:: max(1, matrix.size // _SAMPLE), : panel.n_periods]
        distinct, counts = np.unique(sample[~np.isnan(sample)], return_counts=True)
        if len(distinct) < 2 and not np.nanmax(matrix, initial=-np.inf) > np.nanmin(matrix, initial=np.inf):
            continue
        if name in panel.labels:
            commonest = distinct[np.argsort(-counts, kind="stable")][:_MOST_CATEGORIES]
            described[name] = Covariate(kind="text", labels=[panel.labels[name][int(code)] for code in commonest])
        elif name == panel.price:
            described[name] = Covariate(kind="price")
        elif len(distinct) <= 2 or counts[distinct == 0].sum() > counts.sum() / 3:
            spread = float(np.ptp(distinct)) if len(distinct) > 1 else 1.0
            described[name] = Covariate(kind="flag", spread=spread, same_for_all=bool((sample == sample[0]).all()))
        else:
            described[name] = Covariate(kind="number", spread=float(np.nanstd(sample, dtype=np.float64)))
        described[name].inferred = name in panel.inferred
    return described
