"""One series' regressors as a standardised matrix, for the models that fit them together with their dynamics."""

import numpy as np

from shelfcast.data.calendar import Calendar
from shelfcast.models.local import LocalModel, Series
from shelfcast.models.regressors import independent

Scales = dict[str, list[float]]
"""Regressor → its mean, standard deviation, lowest and highest value in the fit."""

_PERIODS_PER_REGRESSOR = 4


class RegressionModel(LocalModel):
    """Its options must have `regressors`."""

    def default_history(self, calendar: Calendar) -> int:
        return 2 * 364 if calendar.frequency == "daily" else super().default_history(calendar)

    def unsuitable(self, recent: np.ndarray) -> dict[str, np.ndarray]:
        return sparse_or_constant(recent)

    def wants_regressors(self) -> bool:
        return self.options.regressors


def learn_scales(series: Series, yearly_waves: bool) -> Scales:
    """The regressors that this series has the data for, known columns first."""
    seen = ~np.isnan(series.y)
    # In under two years a yearly wave cannot be told from the trend.
    yearly_waves &= len(seen) > 1.9 * series.calendar.per_year
    usable = {name: x for name, x in series.x.items() if yearly_waves or not name.startswith("year.")}
    names = independent(usable, seen)[: int(seen.sum()) // _PERIODS_PER_REGRESSOR]
    summaries = np.nanmean, np.nanstd, np.nanmin, np.nanmax
    return {name: [float(summary(series.x[name][: len(seen)][seen])) for summary in summaries] for name in names}


def design_matrix(scales: Scales, series: Series) -> np.ndarray:
    """Period × regressor, to the end of the horizon. None is followed far beyond the range that the fit saw."""
    matrix = np.zeros((len(series.y) + series.horizon, len(scales)))
    for column, (name, (mean, deviation, low, high)) in enumerate(scales.items()):
        matrix[:, column] = (np.clip(series.x[name], 1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low) - mean) / deviation
    return np.nan_to_num(matrix)


def sparse_or_constant(recent: np.ndarray) -> dict[str, np.ndarray]:
    """The series that a model with continuous errors has nothing to say about."""
    return {
        "mostly zeros": (recent == 0).sum(axis=1) > 0.5 * (~np.isnan(recent)).sum(axis=1),
        "constant": np.fmax.reduce(recent, axis=1) == np.fmin.reduce(recent, axis=1),
    }
