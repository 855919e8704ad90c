"""Known columns as read → as the models get them: gaps filled, and the plan checked."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from shelfcast.data.alerts import Alert
from shelfcast.data.amendments import pass_on_known
from shelfcast.data.beyond_plan import ASSUMED, Rule, Unplanned, assume_from, end_offers, plan_end
from shelfcast.data.calendar import Calendar
from shelfcast.data.filling import fill_known, is_shared, usual_value
from shelfcast.data.panel import ID_SEPARATOR, Panel, since_first
from shelfcast.runtime.notices import Notice
from shelfcast.runtime.threads import blanked, by_rows, stacked_by_rows

_LEAST_SILENT = 0.01
"""The share of the history that must lack both a sale and a value before such values are inferred."""
_AGREEMENT = 0.98
_PRICE_RANGE = 4.0
"""How far a planned price may lie outside the series' range of two years. A clearance at 70% off still passes."""
_FEWEST_PRICES = 4
_NO_PLAN = "The plan has no {} for the horizon."


@dataclass
class Known:
    name: str
    values: np.ndarray
    """Series × period, up to the end of the horizon."""
    is_text: bool
    is_price: bool
    is_planned_further: bool = False
    """Whether the files have a value for a date after the horizon."""
    is_inferred: bool = False
    gaps: np.ndarray | None = None
    """The cells that were empty, where any of them lie in periods without a sale."""
    unplanned: Unplanned | None = None
    plain: np.ndarray | None = None
    """The horizon as plain filling left it, where it had gaps."""
    notices: list[Notice] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)

    def complete(
        self, sales: np.ndarray, has_row: np.ndarray, keys: pl.DataFrame, calendar: Calendar, later: int
    ) -> None:
        """`later` counts the first periods of the horizon whose values come from later rows of the sales file."""
        now = sales.shape[1]
        counts = self._gaps(has_row)
        recent = np.nan_to_num(sales[:, -(self.values.shape[1] - now) :]).sum(axis=1)
        if self.is_price:
            self._hold_prices(now, recent, calendar)
        has_silent = counts["history"] and _count(lambda rows: ~has_row[rows] & (sales[rows] == 0), sales)
        self.gaps = np.isnan(self.values) if has_silent else None
        if has_silent and (inferred := self._infer_silent(sales, keys, calendar, later)):
            counts = self._gaps(has_row)
            message = (
                f"{inferred:,} values of '{self.name}' are missing because nothing sold. They are inferred from the "
                "sales around them."
            )
            self.notices.append(Notice("filled_history", inferred, message))
        unplanned = np.isnan(self.values[:, now:]).all(axis=1) & (recent > 0)
        rest = usual_value(self.values, self.is_text) if counts["horizon"] else None
        end = self.values.shape[1] if self.is_planned_further else plan_end(self.values, now, rest, calendar)
        is_common = unplanned.any() and not np.isnan(self.values[:, now:]).all() and is_shared(self.values)
        gaps = np.isnan(self.values[:, now:])
        how = dict.fromkeys(counts, fill_known(self.values, self.is_text))
        if counts["horizon"]:
            self.plain = self.values[:, now:].copy()
            if assumed := self._assume(gaps, end, rest, calendar):
                how["horizon"] = assumed
        for span, count in counts.items():
            if count:
                message = f"{count:,} values of '{self.name}' are missing in the {span} and take {how[span]}."
                self.notices.append(Notice(f"filled_{span}", int(count), message))
        if unplanned.any() and not is_common:
            rests = rest is not None or how["horizon"] == ASSUMED["regular"]
            self._note_unplanned(unplanned, recent, rests, now, how["horizon"])

    def _assume(self, gaps: np.ndarray, end: int, rest: float | None, calendar: Calendar) -> str | None:
        """Improve on the plain filling of the horizon's gaps, and say how."""
        is_beyond = np.arange(self.values.shape[1])[-gaps.shape[1] :] >= end
        rule: Rule = "last"
        if self.is_price and end_offers(self.values, gaps, calendar):
            rule = "regular"
        elif is_beyond.any() and not self.is_price:
            rule = assume_from(end, self.values, rest, self.is_text, calendar)
        if is_beyond.any():
            self.unplanned = Unplanned(self.name, rule, gaps & is_beyond)
        return None if rule in ("last", "usual") else ASSUMED[rule]

    def _gaps(self, has_row: np.ndarray) -> dict[str, int]:
        history, plan = np.hsplit(self.values, [has_row.shape[1]])
        since_launch = _count(lambda rows: np.isnan(history[rows]) & since_first(has_row[rows]), history)
        return {"history": since_launch, "horizon": int(np.isnan(plan).sum())}

    def _note_unplanned(self, unplanned: np.ndarray, recent: np.ndarray, rests: bool, now: int, how: str) -> None:
        # Only a part of the forecast rides on the plan.
        at_stake, action = 0.2 * recent, f"'{self.name}' takes {how}."
        message = _NO_PLAN.format(f"'{self.name}'")
        if unplanned.sum() == np.count_nonzero(recent):
            self.alerts.append(Alert(None, now, "no_plan", message, action, float(at_stake.sum())))
        elif not rests or unplanned.sum() < np.count_nonzero(recent) / 2:  # A plan may list the promotions alone.
            rows = np.flatnonzero(unplanned).tolist()
            self.alerts += [Alert(row, now, "no_plan", message, action, float(at_stake[row])) for row in rows]

    def _hold_prices(self, now: int, recent: np.ndarray, calendar: Calendar) -> None:
        """A planned price far outside the series' own range is a slip of the hand, and the median stands in."""
        history, plan = self.values[:, max(0, now - 2 * calendar.year) : now], self.values[:, now:]

        def extremes(rows: slice) -> np.ndarray:
            prices = np.where(history[rows] > 0, history[rows], np.float32(np.nan))
            return np.column_stack([extreme.reduce(prices, axis=1) for extreme in (np.fmin, np.fmax)])

        low, high = np.hsplit(stacked_by_rows(extremes, history), 2)
        wrong = (plan < low / _PRICE_RANGE) | (plan > high * _PRICE_RANGE)
        if not wrong.any():
            return
        wrong &= ((history > 0).sum(axis=1) >= _FEWEST_PRICES)[:, None]
        # Where zero has stood for "not on sale" before, it is no slip.
        wrong &= ~((plan == 0) & (np.count_nonzero(self.values[:, :now] == 0) > 0.01 * self.values[:, :now].size))
        for row in np.flatnonzero(wrong.any(axis=1)).tolist():
            step = int(wrong[row].argmax())
            prices = history[row][history[row] > 0]
            usual = float(np.median(prices[-calendar.periods_in(91) :]))
            span = f"from {low[row, 0]:g} to {high[row, 0]:g}"
            message = f"The plan's '{self.name}' is {plan[row, step]:g}, but it has been {span}."
            action = f"The usual {usual:g} is used in its place. Correct the plan."
            # A plan in cents, or a slip of one digit, has the same effect on every series that it touches.
            cause = f"{np.log10(plan[row, step] / usual):.0f}" if plan[row, step] > 0 else "zero"
            impact = float(recent[row] * wrong[row].mean())
            stated = tuple(plan[row].tolist())
            self.alerts.append(Alert(row, now + step, "price", message, action, impact, cause=cause, stated=stated))
            plan[row, wrong[row]] = usual
        if count := int(wrong.sum()):
            message = f"{count:,} planned values of '{self.name}' are implausible and take the series' usual price."
            self.notices.append(Notice("implausible_price", count, message))

    def _infer_silent(self, sales: np.ndarray, keys: pl.DataFrame, calendar: Calendar, later: int) -> int:
        """Returns how many values were inferred. Series that share them, as an item's stores may, go together."""
        values = self.values[:, : sales.shape[1] + later]
        rest = None if self.is_price else usual_value(values, self.is_text)
        if rest is None and not self.is_price:
            return 0

        def tally(rows: slice) -> np.ndarray:
            sold = _with_later(sales[rows], values[rows])
            is_gap = np.isnan(values[rows])
            kinds = sold == 0, sold > 0, is_gap & (sold == 0), is_gap & (sold > 0)
            return np.array([np.count_nonzero(cells) for cells in kinds])

        unsold, selling, gaps_unsold, gaps_selling = np.sum(by_rows(tally, sales), axis=0).tolist()
        if gaps_unsold <= max(_LEAST_SILENT * (unsold + selling), unsold - gaps_unsold):
            return 0
        # A column that is written only when it is set, such as a list of promotions, has gaps beside sales too.
        if gaps_selling > 0.2 * selling:
            return 0
        from shelfcast.data.silent_periods import infer_silent

        sales = _with_later(sales, values)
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
        np.copyto(values, shared[group], where=np.isnan(values) & (sales == 0))
        return gaps_unsold


def plan_alerts(columns: list[Known]) -> tuple[Alert, ...]:
    """A series without a plan has one alert, however many columns it lacks."""
    alerts, lacking = [], dict[int | None, dict[str, Alert]]()
    for column in columns:
        for alert in column.alerts:
            if alert.kind == "no_plan":
                lacking.setdefault(alert.series, {})[f"'{column.name}'"] = alert
            else:
                alerts.append(alert)
    for by_name in lacking.values():
        names = " or ".join(by_name)
        action = " ".join(alert.action for alert in by_name.values())
        alerts.append(replace(next(iter(by_name.values())), message=_NO_PLAN.format(names), action=action))
    return tuple(alerts)


def known_at(panel: Panel, origin: int) -> Panel:
    """The panel that a night at this origin would have read: cut first, and only then filled.

    Later rows serve as the plan, as they do for `--as-of`. Their sales are not read.
    """
    cut = panel.upto(origin)
    if cut is panel or not cut.gaps:
        return cut
    known, inferred = dict(cut.known), []
    for name, gaps in cut.gaps:
        gaps = gaps[:, : origin + cut.horizon]
        column = Known(name, blanked(known[name], gaps), name in cut.labels, name == cut.price)
        later = int(np.flatnonzero(~gaps[:, origin:].all(axis=0)).max(initial=-1)) + 1
        column._infer_silent(cut.sales, cut.keys, cut.calendar, later)
        fill_known(column.values, column.is_text)
        known[name] = column.values
        inferred += [name] * column.is_inferred
    pass_on_known(cut.successions, cut.ids, cut.sales, {name: known[name] for name, _ in cut.gaps})
    return replace(cut, known=known, inferred=tuple(inferred))


def _with_later(sales: np.ndarray, values: np.ndarray) -> np.ndarray:
    """As long as the values. The later periods' sales are not to be read, so a row stands for an ordinary sale."""
    later = values[:, sales.shape[1] :]
    if not later.size:
        return sales
    size = np.fmax(sales, 0).sum(axis=1) / np.maximum((sales > 0).sum(axis=1), 1)
    return np.hstack([sales, np.where(np.isnan(later), 0, size[:, None]).astype(np.float32)])


def _count(cells: Callable[[slice], np.ndarray], matrix: np.ndarray) -> int:
    """By blocks of rows: reading is where a run takes the most memory."""
    return sum(by_rows(lambda rows: int(np.count_nonzero(cells(rows))), matrix))


def _sharing(values: np.ndarray, rest: float | None, keys: pl.DataFrame) -> tuple[np.ndarray, list[str]]:
    """The widest groups whose series agree whenever two of them have a value: each series' group, and their names."""
    ids = keys.select(pl.concat_str(pl.all(), separator=ID_SEPARATOR)).to_series() if keys.width else pl.Series([""])
    for names in sorted([pl.Series([""] * len(values)), *keys.get_columns(), ids], key=pl.Series.n_unique):
        group = names.rank("dense").to_numpy().astype(np.int64) - 1
        order = np.argsort(group, kind="stable")
        starts, recent = np.flatnonzero(np.diff(group[order], prepend=-1)), values[order, -364:]
        low = np.fmin.reduceat(recent, starts)
        high = np.fmax.reduceat(recent, starts)
        # Agreeing on the usual value is too easy to count.
        telling = (np.add.reduceat(~np.isnan(recent), starts, dtype=np.int32) > 1) & ((low != rest) | (high != rest))
        if len(starts) == len(values) or (telling.sum() >= 20 and (low == high)[telling].mean() >= _AGREEMENT):
            break
    return group, names.unique().sort().to_list()
