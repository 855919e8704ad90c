"""What the latest periods would hold on an ordinary night, judged from comparable earlier ones."""

from datetime import date

import numpy as np

from shelfcast.data.panel import Panel, since_first_sale
from shelfcast.demand.closures import Closures
from shelfcast.nightly.sales_digest import few

FEWEST_SERIES = 3
"""What happens to fewer says nothing about the export as a whole."""
CLOSED = 0.1
"""Where fewer than this share of the usual series sell, the shops were closed."""
_COMPARABLE, _FEWEST_COMPARABLE = 6, 3
"""More periods would give a steadier mean, and lag further behind a season."""
_JUDGED = {"daily": 91, "weekly": 104, "monthly": 36, "quarterly": 20}
_MOST_NEW = 35
"""Periods on trial. Further from the evidence, a season's change would look like a fault."""
_FEASTS = {(12, 24), (12, 25), (12, 26), (12, 31), (1, 1)}
_QUIET = 0.8
"""A period under this share of the usual was a quiet one. Nearer to 1, noise would excuse real faults."""


def named_periods(panel: Panel, periods: np.ndarray) -> str:
    first = panel.calendar.date(periods[0])
    last = panel.calendar.date(periods[-1])
    return str(first) if len(periods) == 1 else f"{len(periods):,} {panel.calendar.unit}s from {first} to {last}"


def last_rows(panel: Panel) -> np.ndarray:
    """Per series, the last period whose row says something. One with an empty target has not been loaded."""
    recent = panel.since(panel.n_periods - panel.calendar.year - _MOST_NEW)
    telling = ~np.isnan(recent.sales) | (False if recent.out_of_stock is None else recent.out_of_stock)
    last = np.where(telling.any(axis=1), panel.n_periods - 1 - telling[:, ::-1].argmax(axis=1), -1)
    return last if panel.last_row is None else np.minimum(last, panel.last_row)


class ExpectedSales:
    """Matrices cover the latest periods and end with the panel. The last `new` are on trial; the others are evidence.

    Comparable periods are the ones just before, on the same weekday where the data is daily.
    """

    def __init__(self, panel: Panel, seen: date | None, absent: np.ndarray, closed: np.ndarray | None = None) -> None:
        """`absent` series had left the export by the last night. The user says that `closed` ones need not sell."""
        self.panel, self.lag = panel, 7 if panel.calendar.frequency == "daily" else 1
        self.new = (
            int(np.clip(panel.n_periods - 1 - panel.period_of(seen), 1, min(_MOST_NEW, panel.n_periods))) if seen else 1
        )
        last_row = last_rows(panel)
        self.has_row = last_row == panel.n_periods - 1
        self.absent = absent & ~self.has_row
        length = min(panel.n_periods, _JUDGED[panel.calendar.frequency] + self.new)
        history = panel.sales[:, -min(panel.n_periods, length + _COMPARABLE * self.lag) :]
        history = _without_bulk_orders(history, self.new)
        self.sales = history[:, -length:]
        self.is_active = (history[:, : -self.new][:, -_COMPARABLE * self.lag :] > 0).any(axis=1)
        level = self._like_before(np.nan_to_num(history))
        self.chance = self._like_before(history > 0)
        self.known = panel.n_periods - self.new >= _FEWEST_COMPARABLE * self.lag
        ended = self.absent | self._ended(history, panel.n_periods - self.new - 1 - last_row)
        ended |= False if closed is None else closed
        for expected in (self.chance, level):
            expected[ended, -self.new :] = 0
            expected[self._announced(length)] = 0
            # Those that are back are expected from their first new sale on.
            expected[:, -self.new :][absent[:, None] & ~since_first_sale(self.sales[:, -self.new :])] = 0
        self.level = level
        self.total = np.asarray(np.nansum(self.sales, axis=0, dtype=np.float64))
        self.usual = np.asarray(np.sum(level * ~np.isnan(self.sales), axis=0, dtype=np.float64))
        with np.errstate(invalid="ignore", divide="ignore"):
            self.sales_ratio = self.total / self.usual
            self.selling_ratio = (self.sales > 0).sum(axis=0) / self.chance.sum(axis=0)

    def is_empty(self, period: int) -> bool:
        return bool((self.sales[:, period] > 0).sum() <= CLOSED * self.chance[:, period].sum())

    def noise(self, period: int) -> float:
        """The standard deviation of a period's total, if series were independent."""
        return float(np.sqrt(np.ma.masked_invalid(self._comparable(period)).var(axis=1, ddof=1).filled(0).sum()))

    def modest_total(self, period: int) -> float:
        """The usual total; or after a peak, which lifts the mean, the median one."""
        return float(min(self.usual[period], np.median(np.nansum(self._comparable(period), axis=0))))

    def selling_noise(self, periods: list[int]) -> float:
        """How many fewer series than usual may sell in these periods by chance."""
        chance = self.chance[:, periods]
        return max(FEWEST_SERIES - 0.5, 4 * float(np.sqrt((chance * (1 - chance)).sum())))

    def floor(self, ratios: np.ndarray, limit: float) -> float:
        """The least ratio that passes: `limit`, or less for uneven data, or on a lower level that was accepted."""
        earlier = ratios[: -self.new]
        earlier = earlier[np.isfinite(earlier) & (self.selling_ratio[: -self.new] > CLOSED)]
        if not len(earlier):
            return limit
        level = min(earlier[-1], np.median(earlier[-3:]))
        return float(min(limit * level if level < _QUIET else limit, _QUIET * np.quantile(earlier, 0.05)))

    def highest(self, ratios: np.ndarray) -> float:
        earlier = ratios[: -self.new]
        return float(earlier.max(where=np.isfinite(earlier), initial=1.0))

    def is_event(self, day: date) -> bool:
        period = self.panel.period_of(day)
        return any(period in self.panel.calendar.periods(days) for days in self.panel.events.values())

    def may_be_holiday(self, position: int) -> bool:
        """Whether a period was quiet in an earlier year, or is a holiday that has not yet shown otherwise."""
        panel, calendar = self.panel, self.panel.calendar
        last = panel.n_periods + position
        day = calendar.date(last)
        if calendar.frequency in ("daily", "weekly"):
            days = np.arange(*calendar.first_days(np.array([last, last + 1])), dtype="datetime64[D]").tolist()
            if any((one.month, one.day) in _FEASTS for one in days):
                return True
        for days in panel.events.values():
            held = calendar.periods(days)
            earlier = [self._ratio(period) for period in held[(held < last) & (held >= 4 * self.lag)][-3:]]
            if last in held and (not earlier or min(earlier) < _QUIET):
                return True
        same_date = panel.period_of(day.replace(year=day.year - 1, day=min(day.day, 28 if day.month == 2 else 31)))
        year_ago = {same_date, last - calendar.year}
        return any(self._ratio(period) < _QUIET**2 for period in year_ago if period >= 4 * self.lag)

    def _comparable(self, period: int) -> np.ndarray:
        back = (-self.new - 1 - period) % self.lag
        return self.sales[:, : -self.new][:, ::-1][:, back :: self.lag][:, :_COMPARABLE]

    def _ratio(self, period: int) -> float:
        totals = np.nansum(self.panel.sales[:, period - 4 * self.lag : period + 1 : self.lag], axis=0)
        return float(totals[-1] / usual) if (usual := np.median(totals[:-1])) > 0 else 1.0

    def _like_before(self, values: np.ndarray) -> np.ndarray:
        """For each period, the mean of its comparable ones that are not on trial."""
        first = values.shape[1] - self.sales.shape[1]
        trial = values.shape[1] - self.new
        means = np.zeros(self.sales.shape, dtype=np.float32)
        for period in range(first, values.shape[1]):
            earlier = [t for t in range(period - self.lag, -1, -self.lag) if t < trial][:_COMPARABLE]
            if len(earlier) >= _FEWEST_COMPARABLE:
                means[:, period - first] = values[:, earlier].mean(axis=1)
        return means

    def _ended(self, history: np.ndarray, quiet: np.ndarray) -> np.ndarray:
        """Series whose rows had stopped before the periods on trial, for longer than chance explains."""
        evidence = history[:, : -self.new][:, -_COMPARABLE * self.lag :] > 0
        rate = evidence.sum(axis=1) / np.maximum(evidence.shape[1] - np.maximum(quiet, 0), 1)
        return (1 - np.minimum(rate, 1)) ** np.maximum(quiet, 0) < 0.05

    def _announced(self, length: int) -> np.ndarray:
        """Cells that a known column marks as closed, or that are out of stock."""
        recent = self.panel.since(self.panel.n_periods - length)
        closed = Closures(values=Closures.learn(recent.upto(max(1, length - self.new))).values).closed(recent)
        return closed[:, :length] | (False if recent.out_of_stock is None else recent.out_of_stock)


def _without_bulk_orders(sales: np.ndarray, new: int) -> np.ndarray:
    """In each period, the few series that are furthest above twice their own high sales are held to that."""
    count = few(len(sales))
    if not count or sales.shape[1] <= new:
        return sales
    earlier = np.nan_to_num(sales[:, :-new])
    ceiling = 2 * np.quantile(earlier, 0.98, axis=1, method="lower", keepdims=True)
    excess = np.nan_to_num(sales - ceiling).clip(0)
    return np.where((excess > 0) & (excess >= np.partition(excess, -count, axis=0)[-count]), ceiling, sales)
