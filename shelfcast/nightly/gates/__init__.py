"""Quality gates: what stops a night before it is published.

A gate that is switched off still looks, with its default limit. What it finds is published as an alert.
"""

from datetime import date

from shelfcast.config.nightly import GateOptions
from shelfcast.nightly.finding import Finding, Passed
from shelfcast.nightly.gates.dates import dated_ahead, stale
from shelfcast.nightly.gates.expected_sales import ExpectedSales
from shelfcast.nightly.gates.forecast import fallbacks, jump_in_forecast
from shelfcast.nightly.gates.history import collapsed, gone, lost_periods, restated_jump
from shelfcast.nightly.gates.new_periods import half_loaded, jump_in_sales, never_arrived
from shelfcast.nightly.gates.stock import old_stock, stock_gaps
from shelfcast.nightly.gates.stores import absent_stores, store_key
from shelfcast.nightly.inputs import RunInputs
from shelfcast.nightly.result import RunResult
from shelfcast.runtime.errors import GateError
from shelfcast.runtime.files import remove
from shelfcast.runtime.notices import Notice

LET_THROUGH = "gate_let_through"
_NEVER_LOCAL = ("stale", "max_age", "ahead", "stock", "stock_age")
"""Partitions share their dates and the stock file."""
_EACH_NIGHT = ("stale", "max_age", "stock", "stock_age")
"""These are about more than the sales, so the same sales must pass them again."""
_MOST_CLOSED = 0.6
"""With `gates.vanished` off, absent stores are taken for closed up to this share of sales. More is a broken export."""


def check_sales(inputs: RunInputs, as_of: date | None, refit: bool) -> Passed:
    """Raises GateError, before anything is fitted."""
    options, last = inputs.job.config.gates, inputs.last
    limits = _limits(options)
    key = store_key(inputs.panel, options.store_key)
    seen = last.as_of if last else None
    expected = ExpectedSales(inputs.repaired, seen, inputs.flags("absent"))
    absent, vanished = absent_stores(expected, key)
    findings, accepted = [*stale(inputs, limits, as_of, refit)], []
    findings += [*stock_gaps(inputs, limits.stock, key), *old_stock(inputs, limits)]
    if last and last.fingerprint == inputs.fingerprint:
        # Sales that were let through pass again, and are no less doubtful.
        accepted = [finding for finding in last.findings if finding.gate not in _EACH_NIGHT]
    elif last is None or last.as_of <= inputs.as_of:
        findings += [*dated_ahead(inputs), *collapsed(inputs, limits.history), *lost_periods(inputs, limits.lost)]
        findings += [*gone(inputs, limits.vanished, key), *restated_jump(inputs, limits.jump)]
        if vanished and vanished.share > limits.vanished + 2 * vanished.usual:
            certain = bool(last) and not expected.may_be_holiday(vanished.period)
            day = inputs.panel.calendar.date(inputs.panel.n_periods + vanished.period)
            findings.append(Finding("vanished", vanished.cause, certain, day, vanished.share))
            if options.vanished is False and vanished.share <= _MOST_CLOSED:
                expected = ExpectedSales(inputs.repaired, seen, expected.absent, vanished.series)
        findings += [*never_arrived(inputs, expected), *half_loaded(inputs, expected, limits.last_period)]
        findings += jump_in_sales(inputs, expected, limits.jump)
    return Passed(_judge(inputs, findings) + accepted, absent)


def check_forecast(night: RunResult) -> list[Finding]:
    """Raises GateError."""
    limits = _limits(night.inputs.job.config.gates)
    try:
        return _judge(night.inputs, [*fallbacks(night, limits.fallbacks), *jump_in_forecast(night, limits.jump)])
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


def is_on(options: GateOptions, gate: str) -> bool:
    return options.enabled and getattr(options, gate) is not False


def finding_notices(night: RunResult) -> list[Notice]:
    """`LET_THROUGH` marks what would have stopped the night in a larger partition."""
    inputs, last, notices = night.inputs, night.inputs.last, []
    accepted = last.findings if last and last.fingerprint == inputs.fingerprint else []
    for finding in night.findings:
        failed = finding.certain and is_on(inputs.job.config.gates, finding.gate) and finding not in accepted
        code = LET_THROUGH if failed else f"gate_{finding.gate}"
        notices.append(Notice(code, 1, f"Check the data: {finding.cause}."))
    return notices


def _limits(options: GateOptions) -> GateOptions:
    switched_off = {name for name, value in options if value is False}
    return options.model_copy(update={name: GateOptions.model_fields[name].default for name in switched_off})


def _judge(inputs: RunInputs, findings: list[Finding]) -> list[Finding]:
    if inputs.rerun:
        return []
    failed = [finding for finding in findings if finding.certain and is_on(inputs.job.config.gates, finding.gate)]
    if failed and (not inputs.lenient or any(finding.gate in _NEVER_LOCAL for finding in failed)):
        raise stopped(failed)
    return findings
