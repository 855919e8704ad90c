"""The pattern that sales follow around their level: each series' weekdays, and the effects of known columns."""

from typing import Literal

import numpy as np
from pydantic import BaseModel

from shelfcast.data.panel import Panel, since_first_sale
from shelfcast.demand.spans import recent
from shelfcast.runtime.threads import by_rows

_SAMPLE_CELLS = 120_000
"""More cells make the pooled effects steadier, and every fit slower."""
_RIDGE = 3.0
REACH = 3.0
"""The most that known columns may move the log of sales, so that a mistyped value cannot explain everything."""
_WEEKDAY_PRIOR = 30.0
"""In sales. More leans a slow mover's weekdays further on those of all series."""


class Term(BaseModel):
    column: str
    kind: Literal["price", "flag", "label", "number"]
    label: str | None = None
    scale: float = 1.0
    slope: float = 0.0
    matters: bool = True
    """Whether it moves sales by enough to be worth a pass over them."""

    def values(self, panel: Panel, rows: slice = slice(None)) -> np.ndarray:
        """Series × period, up to the end of the horizon. Zero is the series' usual state, or unknown."""
        values = panel.known[self.column][rows]
        if self.kind == "label":
            labels = panel.labels.get(self.column, [])
            return (values == (labels.index(self.label) if self.label in labels else -1)).astype(np.float32)
        if self.kind == "price":
            values = np.log(np.where(values > 0, values, np.float32(np.nan)))
        if self.kind != "flag":
            history = values[:, : panel.n_periods : max(1, panel.n_periods // 50)]
            seen = ~np.isnan(history)
            values = values - (history.sum(axis=1, where=seen) / np.maximum(seen.sum(axis=1), 1))[:, None].astype("f4")
        values = values / np.float32(self.scale)
        values[np.isnan(values)] = 0
        return values


class Effects(BaseModel):
    """One log-linear effect per known column, shared by all series."""

    terms: list[Term] = []

    @classmethod
    def learn(cls, panel: Panel) -> "Effects":
        sample = recent_sample(panel)
        terms = [term for name in sample.known for term in _terms(sample, name)]
        if terms:
            columns = [term.values(sample) for term in terms]
            slopes, _ = poisson_slopes(sample, columns, weekdays(sample))
            for term, slope, values in zip(terms, slopes.tolist(), columns, strict=True):
                term.slope, term.matters = slope, bool(abs(slope) * np.quantile(np.abs(values), 0.995) > 0.1)
        return cls(terms=terms)

    def lift(self, panel: Panel) -> np.ndarray | None:
        """Series × period of the history: what the plan multiplies sales by. None where it does not move them."""
        if not (moving := [term for term in self.terms if term.matters]):
            return None
        lift = np.zeros(panel.sales.shape, dtype=np.float32)

        def multiply(rows: slice) -> None:
            logs = lift[rows]
            for term in moving:
                logs += np.float32(term.slope) * term.values(panel, rows)[:, : panel.n_periods]
            np.exp(np.clip(logs, -REACH, REACH, out=logs), out=logs)

        by_rows(multiply, lift)
        return lift

    def pattern(self, panel: Panel) -> np.ndarray:
        """Series × period of the history: weekday × plan."""
        lift = self.lift(panel)
        return weekdays(panel) if lift is None else weekdays(panel) * lift

    def promoted(self, panel: Panel) -> np.ndarray:
        """Series × period of the history: where a flag or label is set, or the price is cut."""
        promoted = np.zeros(panel.sales.shape, dtype=bool)

        def mark(rows: slice) -> None:
            for term in self.terms:
                if term.kind != "number":
                    values = term.values(panel, rows)[:, : panel.n_periods]
                    promoted[rows] |= values < -0.05 if term.kind == "price" else values != 0

        by_rows(mark, promoted)
        return promoted


def recent_sample(panel: Panel) -> Panel:
    """The last two years of evenly spaced series."""
    latest = panel.since(panel.n_periods - 2 * panel.calendar.year)
    return latest.select(np.arange(0, panel.n_series, max(1, latest.sales.size // _SAMPLE_CELLS)))


def weekdays(panel: Panel) -> np.ndarray:
    """Series × period: each weekday's sales over the week's mean. Ones where periods are not days."""
    weeks = min(panel.n_periods // 7, 52)
    if panel.calendar.frequency != "daily" or weeks < 2:
        return np.ones(panel.sales.shape, dtype=np.float32)
    latest = panel.sales[:, -7 * weeks :]
    totals, days, sold = map(np.concatenate, zip(*by_rows(lambda rows: _by_weekday(latest[rows]), latest), strict=True))
    expected = days * (totals.sum(axis=1) / np.maximum(days.sum(axis=1), 1))[:, None]
    # In units of a typical sale, so that a series in cents is trusted no more than one in crates.
    size = np.maximum(expected.sum(axis=1, keepdims=True) / np.maximum(sold, 1), 1e-9)
    actual = totals / size
    expected = expected / size
    shared = (actual.sum(axis=0) + 1e-3) / (expected.sum(axis=0) + 1e-3)
    prior = _WEEKDAY_PRIOR * np.maximum(1 - sold / np.maximum(days.sum(axis=1, keepdims=True), 1), 0.02)
    own = ((actual + prior * shared) / (expected + prior)).astype(np.float32)
    pattern = np.empty(panel.sales.shape, np.float32)
    day = (np.arange(panel.n_periods) - panel.n_periods) % 7
    by_rows(lambda rows: np.maximum(own[rows], 1e-3).take(day, axis=1, out=pattern[rows], mode="clip"), pattern)
    return pattern


def _by_weekday(sales: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For whole weeks: sales and observed days per series and weekday, and each series' days with a sale."""

    def weeks_first(values: np.ndarray) -> np.ndarray:  # NumPy is slow to reduce over a middle axis.
        return values.reshape(len(values), -1, 7).swapaxes(0, 1).copy()

    seen = weeks_first(since_first_sale(sales) & ~np.isnan(sales))
    sales = weeks_first(np.fmax(sales, 0))
    # Neither a bulk order nor a monthly peak may set its weekday's share.
    middle = len(sales) - 1 - (sales > 0).sum(axis=0, keepdims=True) // 2
    median_sale = np.take_along_axis(np.sort(sales, axis=0), middle, axis=0)
    sales = np.minimum(sales, median_sale + np.maximum(median_sale / 2, 2))
    return sales.sum(axis=0), seen.sum(axis=0), (sales > 0).sum(axis=0).sum(axis=1, keepdims=True)


def poisson_slopes(panel: Panel, columns: list[np.ndarray], offset: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Slopes and their standard errors, by Poisson regression with a free level per series and block of periods."""
    block = min(recent(panel.calendar), panel.n_periods)
    kept = slice(panel.n_periods % block, panel.n_periods)
    seen = (since_first_sale(panel.sales) & ~np.isnan(panel.sales))[:, kept].reshape(-1, block)
    sales = np.where(seen, _tamed(panel.sales)[:, kept].reshape(seen.shape), 0).astype(np.float64)
    # Every block that sells well counts alike, or the largest series would decide for all.
    sales *= ((sales > 0).sum(axis=1) / np.maximum(sales.sum(axis=1), 1e-9))[:, None]
    design = np.stack([column[:, kept].reshape(seen.shape) for column in columns], axis=2).astype(np.float64)
    exposure = offset[:, kept].reshape(seen.shape) * seen
    slopes = np.zeros(len(columns))
    for _ in range(6):
        share = exposure * np.exp(np.clip(design @ slopes, -REACH, REACH))
        share /= np.maximum(share.sum(axis=1, keepdims=True), 1e-12)
        centred = (design - share[:, None] @ design).reshape(-1, len(columns))
        expected = (share * sales.sum(axis=1, keepdims=True)).ravel()
        errors = sales.ravel() - expected
        dispersion = max((errors**2).sum() / max(expected.sum(), 1e-9), 1e-3)
        penalty = _RIDGE * dispersion
        covariance = np.linalg.inv((centred.T * expected) @ centred + penalty * np.eye(len(columns)))
        slopes += np.clip(covariance @ (centred.T @ errors - penalty * slopes), -1, 1)
    return slopes, np.sqrt(dispersion * np.diag(covariance))


def _tamed(sales: np.ndarray) -> np.ndarray:
    """No value above ten typical sales of its series, so that one freak cannot set a pattern."""
    sold = sales > 0
    typical = (np.sqrt(sales).sum(axis=1, where=sold) / np.maximum(sold.sum(axis=1), 1)) ** 2
    return np.minimum(sales, 10 * typical[:, None].astype(np.float32))


def _terms(panel: Panel, name: str) -> list[Term]:
    history = panel.known[name][:, : panel.n_periods]
    distinct, counts = np.unique(history[~np.isnan(history + panel.sales)], return_counts=True)
    if len(distinct) < 2:
        return []
    if name in panel.labels:
        unusual = distinct[np.argsort(-counts, kind="stable")][1:5]
        return [Term(column=name, kind="label", label=panel.labels[name][int(code)]) for code in unusual]
    if name == panel.price:
        return [Term(column=name, kind="price")]
    if counts[distinct == 0].sum() > counts.sum() / 3:
        return [
            Term(column=name, kind="flag", scale=float(np.average(np.abs(distinct), weights=counts * (distinct != 0))))
        ]
    return [Term(column=name, kind="number", scale=float(np.nanstd(history, dtype=np.float64)))]
