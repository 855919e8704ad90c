"""Quality gates: what stops a night before it is published."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime

import numpy as np

from shelfcast.nightly.expected_sales import ExpectedSales
from shelfcast.nightly.night import RunInputs, RunResult
from shelfcast.nightly.stores import absent_stores, store_key, stores_gone
from shelfcast.runtime.errors import GateError
from shelfcast.runtime.files import remove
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


def check_sales(inputs: RunInputs, as_of: date | None, refit: bool) -> Passed:
    """Raises GateError, before anything is fitted."""
    options, last = inputs.job.config.gates, inputs.last
    expected_sales = ExpectedSales(inputs.panel, last.as_of if last else None, inputs.flags("absent"))
    key = store_key(inputs.panel, options.store_key)
    silent, vanished = absent_stores(expected_sales, key)
    findings = [*_stale(inputs, as_of, refit)]
    # Sales that passed once, or were let through, pass again.
    if last is None or (last.fingerprint != inputs.fingerprint and last.as_of <= inputs.as_of):
        findings += _gone(inputs, key)
        if vanished and options.vanished is not False and vanished.share > options.vanished + 2 * vanished.usual:
            findings.append(
                Finding("vanished", vanished.cause, certain=bool(last) and not expected_sales.may_be_holiday)
            )
        findings += [*_half_loaded(inputs, expected_sales), *_jump_in_sales(inputs, expected_sales)]
    return Passed(_judge(inputs, findings), silent)


def check_forecast(night: RunResult) -> list[Notice]:
    """Raises GateError."""
    try:
        return _judge(night.inputs, [*_fallbacks(night), *_jump_in_forecast(night)])
    except GateError:
        remove(night.inputs.stored.folder / "checkpoints")  # Fits that gave a bad forecast are not worth reusing.
        raise


def stopped(failed: list[Finding]) -> GateError:
    causes = "".join(f"\n- gates.{finding.gate}: {finding.cause}." for finding in failed)
    switches = dict.fromkeys(f"--set gates.{f.gate}={'null' if f.gate == 'max_age' else 'false'}" for f in failed)
    return GateError(
        f"A quality gate stopped this run. Nothing was published, and `latest` is as it was.{causes}\n"
        f"Correct the cause and run again. If all is as it should be, run once with {' '.join(switches)}"
    )


def _judge(inputs: RunInputs, findings: list[Finding]) -> list[Notice]:
    if inputs.rerun or not inputs.job.config.gates.enabled:
        return []
    failed = [finding for finding in findings if finding.certain]
    # Partitions share their dates, so stale ones are never a local matter.
    if failed and (not inputs.lenient or any(finding.gate in ("stale", "max_age") for finding in failed)):
        raise stopped(failed)
    return [Notice(LET_THROUGH if f.certain else f"gate_{f.gate}", 1, f"Check the data: {f.cause}.") for f in findings]


def _stale(inputs: RunInputs, as_of: date | None, refit: bool) -> Iterator[Finding]:
    options, panel, last = inputs.job.config.gates, inputs.panel, inputs.last
    last_day = panel.calendar.last_day(panel.n_periods - 1)
    behind, today = ((as_of or date.today()) - last_day).days, "--as-of" if as_of else "today"
    ends = f"the data is stale: sales end on {inputs.as_of}"
    if options.max_age and behind > options.max_age:
        yield Finding("max_age", f"{ends}, {behind} days before {today}")
    if options.stale is False:
        return
    limit = options.stale or _STALE_DAYS[panel.calendar.frequency]
    if last and inputs.as_of < last.as_of:
        yield Finding("stale", f"{ends}, but the last night had them up to {last.as_of}")
    elif as_of and behind > limit:
        yield Finding("stale", f"{ends}, {behind} days before {today}", certain=bool(last))
    elif last and not as_of and inputs.as_of == last.as_of:
        waited = (datetime.now(UTC) - last.advanced_at).days
        if waited > limit:
            yield Finding("stale", f"{ends}, as they have for {waited} days", certain=not refit)


def _gone(inputs: RunInputs, key: str | None) -> Iterator[Finding]:
    """Series whose whole history has left the export."""
    limit = inputs.job.config.gates.vanished
    if inputs.digest is None or limit is False:
        return
    stores, series = stores_gone(inputs.digest, inputs.panel, key)
    if stores and stores.share > limit:
        yield Finding("vanished", stores.cause)
    elif series and series.count >= _FEWEST_SERIES and series.share > max(limit, _MASS_EXIT):
        yield Finding("vanished", series.cause)


def _half_loaded(inputs: RunInputs, expected_sales: ExpectedSales) -> Iterator[Finding]:
    limit, panel = inputs.job.config.gates.last_period, inputs.panel
    if limit is False or not expected_sales.known:
        return
    period = f"the last {panel.calendar.unit}, {inputs.as_of},"
    chance, sold = expected_sales.chance[:, -1], expected_sales.sales[:, -1] > 0
    # An export may list every series, or only those that sold.
    expected, present = chance.sum(), max(chance[expected_sales.has_row].sum(), sold.sum())
    noise = max(_FEWEST_SERIES - 0.5, 4 * np.sqrt((chance * (1 - chance)).sum()))
    excused = expected_sales.may_be_holiday
    if (
        present < min(limit, 0.8 * expected_sales.lowest(expected_sales.selling_ratio)) * expected
        and expected - present > noise
    ):
        cause = f"{period} looks half loaded: it has rows for {present / expected:.0%} of the series that usually sell"
        regular = chance.sum() > 0.8 * (chance > 0).sum() or (expected_sales.has_row & ~sold).any()
        yield Finding("last_period", cause, certain=not excused and (bool(inputs.last) or regular))
        return
    total, usual = (
        expected_sales.total[-1],
        min(expected_sales.usual[-1], _expected(inputs, expected_sales, -1, np.inf)),
    )
    if (
        total < min(limit, 0.8 * expected_sales.lowest(expected_sales.sales_ratio)) * usual
        and usual - total > 4 * expected_sales.noise
    ):
        if sold.sum() <= _CLOSED * expected:
            yield Finding("last_period", f"{period} has next to no sales, and is taken for a closure", certain=False)
        else:
            cause = f"{period} looks half loaded: its sales are {total / usual:.0%} of the usual {usual:,.0f}"
            yield Finding("last_period", cause, certain=not excused and bool(inputs.last))


def _jump_in_sales(inputs: RunInputs, expected_sales: ExpectedSales) -> Iterator[Finding]:
    limit, changed = inputs.job.config.gates.jump, inputs.restated
    if limit is False or inputs.last is None:
        return
    if changed and _jumps(changed.recent_before, changed.recent_now, limit):
        before, now = changed.recent_before, changed.recent_now
        yield Finding("jump", f"the total of recent sales jumps: {before:,.0f} when last read, and {now:,.0f} now")
        return
    for period in range(-expected_sales.new, 0) if expected_sales.known else ():
        total, usual = (
            expected_sales.total[period],
            max(expected_sales.usual[period], _expected(inputs, expected_sales, period, 0)),
        )
        # A total of a few sparse series is lumpy by nature.
        lumpy = expected_sales.chance[:, period].sum() < _FEWEST_SERIES and expected_sales.chance[:, period].max() < 1
        if usual > 0 and total > max(limit, 1.5 * expected_sales.highest(expected_sales.sales_ratio)) * usual:
            day = inputs.panel.calendar.date(inputs.panel.n_periods + period)
            cause = f"total sales jump to {total:,.0f} on {day}, {total / usual:.1f} times the usual {usual:,.0f}"
            yield Finding(
                "jump", cause, certain=not lumpy and not (expected_sales.is_event(day) and total < 3 * limit * usual)
            )
            return


def _expected(inputs: RunInputs, expected_sales: ExpectedSales, period: int, otherwise: float) -> float:
    """The freshest forecast of a period's total, which knows the plan."""
    for past in reversed(inputs.pasts):
        if 0 <= (step := inputs.panel.n_periods + period - past.origin) < past.forecast.shape[1]:
            return float(np.nansum(past.forecast[~np.isnan(expected_sales.sales[:, period]), step]))
    return otherwise


def _fallbacks(night: RunResult) -> Iterator[Finding]:
    limit, issued = night.inputs.job.config.gates.fallbacks, night.issued
    selling = np.nansum(issued.panel.sales[:, -issued.panel.calendar.year :], axis=1) > 0
    failures = {row: f"{name}: {why}" for name, f in issued.members.latest.items() for row, why in f.failed.items()}
    fallen = [row for row in failures if selling[row] and issued.method[row] == "moving_average"]
    if limit is not False and len(fallen) > limit * selling.sum():
        cause = (
            f"too many fallbacks: every member failed for {len(fallen):,} of {selling.sum():,} series, "
            f"such as {issued.panel.name(fallen[0])} ({failures[fallen[0]]})"
        )
        yield Finding("fallbacks", cause, certain=len(fallen) >= _FEWEST_SERIES)


def _jump_in_forecast(night: RunResult) -> Iterator[Finding]:
    """Against the last forecast of the same cells, where recent sales do not explain the move."""
    inputs, issued = night.inputs, night.issued
    limit, panel = inputs.job.config.gates.jump, inputs.panel
    if limit is False or not inputs.pasts:
        return
    past = inputs.pasts[-1]
    before = past.forecast[:, panel.n_periods - past.origin :][:, : panel.horizon]
    steps = before.shape[1]
    shared = ~np.isnan(before) & ~issued.members.closed[0, :, :steps] & (issued.method != "delisted")[:, None]
    old, new = (float(values[shared].sum()) for values in (before, issued.series.forecast[:, :steps]))
    if not _jumps(old, new, limit):
        return
    recent = np.nansum(panel.sales[shared.any(axis=1), -max(panel.calendar.season, 12) :], axis=0)
    # Medians of sparse series do not add up to their sales.
    floor = recent.min() if inputs.job.task.point == "mean" else min(recent.min(), recent.mean() * old / recent.sum())
    per_period = new / shared.any(axis=0).sum()
    if per_period > recent.max() if new > old else per_period < floor / limit**0.5:
        yield Finding("jump", f"the total forecast jumps from {old:,.0f} to {new:,.0f} for the same series and dates")


def _jumps(before: float, now: float, limit: float) -> bool:
    """A few units are never a jump."""
    return max(before, now) > limit * min(before, now) + 30
