"""Quality gates: what stops a night before it is published."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime

import numpy as np

from shelfcast.pipeline.nightly.habits import Habits
from shelfcast.pipeline.nightly.night import Evening, Night
from shelfcast.pipeline.nightly.stores import absent_stores, store_key, stores_gone
from shelfcast.runtime.errors import GateError
from shelfcast.runtime.notices import Notice

LET_THROUGH = "gate_let_through"
_STALE_DAYS = {"daily": 4, "weekly": 11, "monthly": 46, "quarterly": 137}
_FEWEST_SERIES = 3
_CLOSED = 0.1
"""Where fewer than this share of the usual series sell, the shops were closed."""
_MASS_EXIT = 0.4


@dataclass
class Finding:
    gate: str
    cause: str
    certain: bool = True
    """A doubtful one is only a warning."""


@dataclass
class Passed:
    notices: list[Notice]
    absent: np.ndarray
    """Series that are known to have left the export, and that later nights need not miss again."""


def check_sales(evening: Evening, as_of: date | None, refit: bool) -> Passed:
    """Raises GateError, before anything is fitted."""
    options, last = evening.job.config.gates, evening.last
    habits = Habits(evening.panel, last.as_of if last else None, evening.flags("absent"))
    key = store_key(evening.panel, options.store_key)
    silent, vanished = absent_stores(habits, key)
    findings = [*_stale(evening, as_of, refit)]
    # Sales that passed once, or were let through, pass again.
    if last is None or (last.fingerprint != evening.fingerprint and last.as_of <= evening.as_of):
        findings += _gone(evening, key)
        if vanished and options.vanished is not False and vanished.share > options.vanished + 2 * vanished.usual:
            findings.append(Finding("vanished", vanished.cause, certain=bool(last) and not habits.may_be_holiday))
        findings += [*_half_loaded(evening, habits), *_jump_in_sales(evening, habits)]
    return Passed(_judge(evening, findings), silent)


def check_forecast(night: Night) -> list[Notice]:
    """Raises GateError."""
    return _judge(night.evening, [*_fallbacks(night), *_jump_in_forecast(night)])


def stopped(failed: list[Finding]) -> GateError:
    causes = "".join(f"\n- gates.{finding.gate}: {finding.cause}." for finding in failed)
    switches = dict.fromkeys(f"--set gates.{f.gate}={'null' if f.gate == 'max_age' else 'false'}" for f in failed)
    return GateError(
        f"A quality gate stopped this run. Nothing was published, and `latest` is as it was.{causes}\n"
        f"Correct the cause and run again. If all is as it should be, run once with {' '.join(switches)}"
    )


def _judge(evening: Evening, findings: list[Finding]) -> list[Notice]:
    if not evening.job.config.gates.enabled:
        return []
    failed = [finding for finding in findings if finding.certain]
    # Partitions share their dates, so stale ones are never a local matter.
    if failed and (not evening.lenient or any(finding.gate in ("stale", "max_age") for finding in failed)):
        raise stopped(failed)
    return [Notice(LET_THROUGH if f.certain else f"gate_{f.gate}", 1, f"Check the data: {f.cause}.") for f in findings]


def _stale(evening: Evening, as_of: date | None, refit: bool) -> Iterator[Finding]:
    options, panel, last = evening.job.config.gates, evening.panel, evening.last
    last_day = panel.calendar.last_day(panel.n_periods - 1)
    behind, today = ((as_of or date.today()) - last_day).days, "--as-of" if as_of else "today"
    ends = f"the data is stale: sales end on {evening.as_of}"
    if options.max_age and behind > options.max_age:
        yield Finding("max_age", f"{ends}, {behind} days before {today}")
    if options.stale is False:
        return
    limit = options.stale or _STALE_DAYS[panel.calendar.frequency]
    if last and evening.as_of < last.as_of:
        yield Finding("stale", f"{ends}, but the last night had them up to {last.as_of}")
    elif as_of and behind > limit:
        yield Finding("stale", f"{ends}, {behind} days before {today}", certain=bool(last))
    elif last and not as_of and evening.as_of == last.as_of:
        waited = (datetime.now(UTC) - last.advanced_at).days
        if waited > limit:
            yield Finding("stale", f"{ends}, as they have for {waited} days", certain=not refit)


def _gone(evening: Evening, key: str | None) -> Iterator[Finding]:
    """Series whose whole history has left the export."""
    limit = evening.job.config.gates.vanished
    if evening.ledger is None or limit is False:
        return
    stores, series = stores_gone(evening.ledger, evening.panel, key)
    if stores and stores.share > limit:
        yield Finding("vanished", stores.cause)
    elif series and series.count >= _FEWEST_SERIES and series.share > max(limit, _MASS_EXIT):
        yield Finding("vanished", series.cause)


def _half_loaded(evening: Evening, habits: Habits) -> Iterator[Finding]:
    limit, panel = evening.job.config.gates.last_period, evening.panel
    if limit is False or not habits.known:
        return
    period = f"the last {panel.calendar.unit}, {evening.as_of},"
    chance, sold = habits.chance[:, -1], habits.sales[:, -1] > 0
    # An export may list every series, or only those that sold.
    expected, present = chance.sum(), max(chance[habits.has_row].sum(), sold.sum())
    noise = max(_FEWEST_SERIES - 0.5, 4 * np.sqrt((chance * (1 - chance)).sum()))
    excused = habits.may_be_holiday
    if present < min(limit, 0.8 * habits.lowest(habits.selling_ratio)) * expected and expected - present > noise:
        cause = f"{period} looks half loaded: it has rows for {present / expected:.0%} of the series that usually sell"
        regular = chance.sum() > 0.8 * (chance > 0).sum() or (habits.has_row & ~sold).any()
        yield Finding("last_period", cause, certain=not excused and (bool(evening.last) or regular))
        return
    total, usual = habits.total[-1], min(habits.usual[-1], _expected(evening, habits, -1, np.inf))
    if total < min(limit, 0.8 * habits.lowest(habits.sales_ratio)) * usual and usual - total > 4 * habits.noise:
        if sold.sum() <= _CLOSED * expected:
            yield Finding("last_period", f"{period} has next to no sales, and is taken for a closure", certain=False)
        else:
            cause = f"{period} looks half loaded: its sales are {total / usual:.0%} of the usual {usual:,.0f}"
            yield Finding("last_period", cause, certain=not excused and bool(evening.last))


def _jump_in_sales(evening: Evening, habits: Habits) -> Iterator[Finding]:
    limit, changed = evening.job.config.gates.jump, evening.restated
    if limit is False or evening.last is None:
        return
    if changed and _jumps(changed.recent_before, changed.recent_now, limit):
        before, now = changed.recent_before, changed.recent_now
        yield Finding("jump", f"the total of recent sales jumps: {before:,.0f} when last read, and {now:,.0f} now")
        return
    for period in range(-habits.new, 0) if habits.known else ():
        total, usual = habits.total[period], max(habits.usual[period], _expected(evening, habits, period, 0))
        # A total of a few sparse series is lumpy by nature.
        lumpy = habits.chance[:, period].sum() < _FEWEST_SERIES and habits.chance[:, period].max() < 1
        if usual > 0 and total > max(limit, 1.5 * habits.highest(habits.sales_ratio)) * usual:
            day = evening.panel.calendar.date(evening.panel.n_periods + period)
            cause = f"total sales jump to {total:,.0f} on {day}, {total / usual:.1f} times the usual {usual:,.0f}"
            yield Finding("jump", cause, certain=not lumpy and not (habits.is_event(day) and total < 3 * limit * usual))
            return


def _expected(evening: Evening, habits: Habits, period: int, otherwise: float) -> float:
    """The freshest forecast of a period's total, which knows the plan."""
    for past in reversed(evening.pasts):
        if 0 <= (step := evening.panel.n_periods + period - past.origin) < past.forecast.shape[1]:
            return float(np.nansum(past.forecast[~np.isnan(habits.sales[:, period]), step]))
    return otherwise


def _fallbacks(night: Night) -> Iterator[Finding]:
    limit, issued = night.evening.job.config.gates.fallbacks, night.issued
    selling = np.nansum(issued.panel.sales[:, -issued.panel.calendar.year :], axis=1) > 0
    failures = {row: f"{name}: {why}" for name, f in issued.members.latest.items() for row, why in f.failed.items()}
    fallen = [row for row in failures if selling[row] and issued.method[row] == "moving_average"]
    if limit is not False and len(fallen) > limit * selling.sum():
        cause = (
            f"too many fallbacks: every member failed for {len(fallen):,} of {selling.sum():,} series, "
            f"such as {issued.panel.name(fallen[0])} ({failures[fallen[0]]})"
        )
        yield Finding("fallbacks", cause, certain=len(fallen) >= _FEWEST_SERIES)


def _jump_in_forecast(night: Night) -> Iterator[Finding]:
    """Against the last forecast of the same cells, where recent sales do not explain the move."""
    evening, issued = night.evening, night.issued
    limit, panel = evening.job.config.gates.jump, evening.panel
    if limit is False or not evening.pasts:
        return
    past = evening.pasts[-1]
    before = past.forecast[:, panel.n_periods - past.origin :][:, : panel.horizon]
    steps = before.shape[1]
    shared = ~np.isnan(before) & ~issued.members.closed[0, :, :steps] & (issued.method != "delisted")[:, None]
    old, new = (float(values[shared].sum()) for values in (before, issued.series.forecast[:, :steps]))
    if not _jumps(old, new, limit):
        return
    recent = np.nansum(panel.sales[shared.any(axis=1), -max(panel.calendar.season, 12) :], axis=0)
    # Medians of sparse series do not add up to their sales.
    floor = recent.min() if evening.job.task.point == "mean" else min(recent.min(), recent.mean() * old / recent.sum())
    per_period = new / shared.any(axis=0).sum()
    if per_period > recent.max() if new > old else per_period < floor / limit**0.5:
        yield Finding("jump", f"the total forecast jumps from {old:,.0f} to {new:,.0f} for the same series and dates")


def _jumps(before: float, now: float, limit: float) -> bool:
    """A few units are never a jump."""
    return max(before, now) > limit * min(before, now) + 30
