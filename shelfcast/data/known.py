"""Known columns as read → as the models get them: gaps filled, and the plan checked."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from shelfcast.data.alerts import Alert
from shelfcast.data.calendar import Calendar
from shelfcast.data.filling import fill_known, is_shared, usual_value
from shelfcast.data.panel import ID_SEPARATOR, since_first
from shelfcast.runtime.notices import Notice

_LEAST_SILENT = 0.01
"""The share of the history that must lack both a sale and a value before such values are inferred."""
_AGREEMENT = 0.98
_PRICE_RANGE = 4.0
"""How far a planned price may lie outside the series' range of two years. A clearance at 70% off still passes."""
_FEWEST_PRICES = 4


@dataclass
class Known:
    name: str
    values: np.ndarray
    """Series × period, up to the end of the horizon."""
    is_text: bool
    is_price: bool
    is_inferred: bool = False
    notices: list[Notice] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)

    def complete(
        self, sales: np.ndarray, has_row: np.ndarray, keys: pl.DataFrame, calendar: Calendar, later: int
    ) -> None:
        """`later` counts the first periods of the horizon whose values come from later rows of the sales file."""
        now, gaps, launched = sales.shape[1], np.isnan(self.values), since_first(has_row)
        counts = {"history": np.count_nonzero(gaps[:, :now] & launched), "horizon": np.count_nonzero(gaps[:, now:])}
        recent = np.nan_to_num(sales[:, -(self.values.shape[1] - now) :]).sum(axis=1)
        if self.is_price:
            self._hold_prices(now, recent, calendar)
        if (
            counts["history"]
            and (~has_row & (sales == 0)).any()
            and (inferred := self._infer_silent(sales, keys, calendar, later))
        ):
            counts["history"] = np.count_nonzero(np.isnan(self.values[:, :now]) & launched)
            counts["horizon"] = np.count_nonzero(np.isnan(self.values[:, now:]))
            message = (
                f"{inferred:,} values of '{self.name}' are missing because nothing sold. They are inferred from the "
                "sales around them."
            )
            self.notices.append(Notice("filled_history", inferred, message))
        unplanned = np.isnan(self.values[:, now:]).all(axis=1) & (recent > 0)
        rests = unplanned.any() and usual_value(self.values, self.is_text) is not None
        is_common = unplanned.any() and not np.isnan(self.values[:, now:]).all() and is_shared(self.values)
        how = fill_known(self.values, self.is_text)
        for span, count in counts.items():
            if count:
                message = f"{count:,} values of '{self.name}' are missing in the {span} and take {how}."
                self.notices.append(Notice(f"filled_{span}", int(count), message))
        if unplanned.any() and not is_common:
            self._note_unplanned(unplanned, recent, rests, now, how)

    def _note_unplanned(self, unplanned: np.ndarray, recent: np.ndarray, rests: bool, now: int, how: str) -> None:
        # Only a part of the forecast rides on the plan.
        at_stake, action = 0.2 * recent, f"It takes {how}."
        message = f"The plan has no '{self.name}' for the horizon."
        if unplanned.sum() == np.count_nonzero(recent):
            self.alerts.append(Alert(None, now, "no_plan", message, action, float(at_stake.sum())))
        elif not rests or unplanned.sum() < np.count_nonzero(recent) / 2:  # A plan may list the promotions alone.
            rows = np.flatnonzero(unplanned).tolist()
            self.alerts += [Alert(row, now, "no_plan", message, action, float(at_stake[row])) for row in rows]

    def _hold_prices(self, now: int, recent: np.ndarray, calendar: Calendar) -> None:
        """A planned price far outside the series' own range is a slip of the hand, and the median stands in."""
        history, plan = self.values[:, max(0, now - 2 * calendar.year) : now], self.values[:, now:]
        history = np.where(history > 0, history, np.float32(np.nan))
        low, high = (extreme.reduce(history, axis=1)[:, None] for extreme in (np.fmin, np.fmax))
        wrong = (plan < low / _PRICE_RANGE) | (plan > high * _PRICE_RANGE)
        if not wrong.any():
            return
        wrong &= ((history > 0).sum(axis=1) >= _FEWEST_PRICES)[:, None]
        # Where zero has stood for "not on sale" before, it is no slip.
        wrong &= ~((plan == 0) & (np.count_nonzero(self.values[:, :now] == 0) > 0.01 * self.values[:, :now].size))
        for row in np.flatnonzero(wrong.any(axis=1)).tolist():
            step, prices = int(wrong[row].argmax()), history[row][~np.isnan(history[row])]
            usual = float(np.median(prices[-calendar.periods_in(91) :]))
            span = f"from {low[row, 0]:g} to {high[row, 0]:g}"
            message = f"The plan's '{self.name}' is {plan[row, step]:g}, but it has been {span}."
            action = f"The usual {usual:g} is used in its place. Correct the plan."
            self.alerts.append(Alert(row, now + step, "price", message, action, float(recent[row] * wrong[row].mean())))
            plan[row, wrong[row]] = usual
        if count := int(wrong.sum()):
            message = f"{count:,} planned values of '{self.name}' are implausible and take the series' usual price."
            self.notices.append(Notice("implausible_price", count, message))

    def _infer_silent(self, sales: np.ndarray, keys: pl.DataFrame, calendar: Calendar, later: int) -> int:
        """Returns how many values were inferred. Series that share them, as an item's stores may, go together."""
        values = self.values[:, : sales.shape[1] + later]
        rest = None if self.is_price else usual_value(values, self.is_text)
        if later:
            # Those periods' sales are not to be read. That a row is there stands for an ordinary sale.
            size = (np.nansum(sales, axis=1) / np.maximum((sales > 0).sum(axis=1), 1))[:, None]
            sales = np.hstack([sales, np.where(np.isnan(values[:, -later:]), 0, size).astype(np.float32)])
        silent = np.isnan(values) & (sales == 0)
        recorded = np.count_nonzero(~np.isnan(values) & (sales == 0))
        if (rest is None and not self.is_price) or silent.sum() <= max(
            _LEAST_SILENT * np.count_nonzero(sales >= 0), recorded
        ):
            return 0
        # A column that is written only when it is set, such as a list of promotions, has gaps beside sales too.
        if np.count_nonzero(np.isnan(values) & (sales > 0)) > 0.2 * np.count_nonzero(sales > 0):
            return 0
        from shelfcast.data.silent_periods import infer_silent

        group, ids = _sharing(values, rest, keys)
        order = np.argsort(group, kind="stable")
        starts = np.flatnonzero(np.diff(group[order], prepend=-1))
        shared = np.fmax.reduceat(values[order], starts)
        sold = np.where(
            np.isnan(np.fmax.reduceat(sales[order], starts)),
            np.nan,
            np.add.reduceat(np.nan_to_num(sales[order]), starts),
        )
        self.is_inferred = bool((np.isnan(shared) & (sold == 0)).sum() > _LEAST_SILENT * (sold >= 0).sum())
        if (np.isnan(shared) & (sold == 0)).any():
            infer_silent(shared, sold.astype(np.float32), rest, calendar, ids)
        values[silent] = shared[group][silent]
        return int(silent.sum())


def _sharing(values: np.ndarray, rest: float | None, keys: pl.DataFrame) -> tuple[np.ndarray, list[str]]:
    """The widest groups whose series agree whenever two of them have a value: each series' group, and their names."""
    ids = keys.select(pl.concat_str(pl.all(), separator=ID_SEPARATOR)).to_series() if keys.width else pl.Series([""])
    for names in sorted([pl.Series([""] * len(values)), *keys.get_columns(), ids], key=pl.Series.n_unique):
        group = names.rank("dense").to_numpy().astype(np.int64) - 1
        order = np.argsort(group, kind="stable")
        starts, recent = np.flatnonzero(np.diff(group[order], prepend=-1)), values[order, -364:]
        low, high = np.fmin.reduceat(recent, starts), np.fmax.reduceat(recent, starts)
        # Agreeing on the usual value is too easy to count.
        telling = (np.add.reduceat(~np.isnan(recent), starts, dtype=np.int32) > 1) & ((low != rest) | (high != rest))
        if len(starts) == len(values) or (telling.sum() >= 20 and (low == high)[telling].mean() >= _AGREEMENT):
            break
    return group, names.unique().sort().to_list()
