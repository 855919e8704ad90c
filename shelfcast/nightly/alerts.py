"""Tonight's alerts: those of the forecast itself, of the gates, and of a comparison with the last night."""

from collections.abc import Iterator

import numpy as np

from shelfcast.data.alerts import Alert
from shelfcast.data.amendments import matching
from shelfcast.data.panel import Panel
from shelfcast.demand.spans import quarter
from shelfcast.nightly.gates import is_on
from shelfcast.nightly.live import freshest_forecasts, plan_digest
from shelfcast.nightly.result import RunResult
from shelfcast.nightly.sales_digest import few

_MOVE = 1.5
"""The factor by which a forecast must move overnight. A smaller one would list ordinary updates."""
_MOST_MOVES, _SERIES_PER_MOVE = 3, 1000
_MISS, _MISS_DEVIATIONS = 1.2, 3
"""Total sales must miss their forecast by this factor, and by this many of their usual changes. Less flags weather."""
_RECENT_DAYS, _SEASONS_OF_CHANGE = 3, 26
_BRISK = 3
"""From this many units a period, a median is near enough to the mean to be added up."""


def alerts_of(night: RunResult) -> list[Alert]:
    planning = [*night.inputs.planning.findings.alerts, *night.decisions.findings.alerts]
    return [*night.forecast.alerts, *_let_through(night), *_moves(night), *_missed_total(night), *planning]


def _let_through(night: RunResult) -> Iterator[Alert]:
    panel, options = night.inputs.panel, night.inputs.job.config.gates
    total = float(np.nansum(night.forecast.series.forecast, dtype=np.float64))
    for finding in night.findings:
        if not finding.certain:
            action = "Published, as this may be no fault."
        elif is_on(options, finding.gate):
            action = "Published, as these sales were let through before, or are a small part of the job."
        else:
            action = f"Published, as gates.{finding.gate} is switched off."
        period = panel.period_of(finding.day or night.inputs.as_of)
        message = f"{finding.cause[0].upper()}{finding.cause[1:]}."
        impact = finding.share * total
        span = (period, period + 1)
        yield Alert(None, period, f"gate_{finding.gate}", message, action, impact, span=span)


def _moves(night: RunResult) -> Iterator[Alert]:
    """The largest moves since the last night that neither the plan, a closure nor another alert explains."""
    prediction, panel = night.forecast, night.inputs.panel
    past = next((past for past in reversed(night.inputs.pasts) if past.origin < panel.n_periods), None)
    if past is None or (steps := min(past.origin + past.forecast.shape[1] - panel.n_periods, panel.horizon)) <= 0:
        return
    then = slice(panel.n_periods - past.origin, panel.n_periods - past.origin + steps)
    shared = ~np.isnan(past.forecast[:, then]) & ~prediction.members.closed[0, :, :steps]
    if past.plan is not None:
        shared &= np.isclose(past.plan[:, then], plan_digest(panel)[:, :steps]).all(axis=1, keepdims=True)
    shared[prediction.method == "delisted"] = False
    shared[_amended(panel)] = False
    for alert in prediction.alerts:
        if alert.series is not None:
            shared[alert.series] = False
        elif alert.keys:
            shared[matching(panel.descriptors.fill_null(""), alert.keys)] = False
    before = past.forecast[:, then].sum(axis=1, where=shared)
    now = prediction.series.forecast[:, :steps].sum(axis=1, where=shared)
    high = np.maximum(before, now)
    low = np.minimum(before, now)
    # Per period, the move must exceed the noise of a count, and leave the range that was published.
    moved = (high > _MOVE * low) & (high - low > np.sqrt(high * shared.sum(axis=1)))
    if past.band is not None:
        lowest, highest = past.band[:, then].sum(axis=1, where=shared[..., None]).T
        moved &= (now < lowest) | (now > highest)
    largest = np.flatnonzero(moved)[np.argsort(-(high - low)[moved])]
    span = f"{steps} {panel.calendar.unit}s" if steps > 1 else panel.calendar.unit
    for series in largest[: max(_MOST_MOVES, panel.n_series // _SERIES_PER_MOVE)].tolist():
        message = (
            f"The forecast for the next {span} moved from {before[series]:,.0f} to {now[series]:,.0f} since "
            f"{past.as_of}, with no change in the plan."
        )
        impact = float(high[series] - low[series]) * panel.horizon / steps
        tonight = panel.n_periods, panel.n_periods + 1
        yield Alert(series, panel.n_periods, "moved", message, "Published the new forecast.", impact, span=tonight)


def _amended(panel: Panel) -> np.ndarray:
    """Per series, whether the user's own files have lately changed its history."""
    lately = panel.calendar.date(panel.n_periods - quarter(panel.calendar))
    named = {succession.new for succession in panel.successions if succession.date >= lately}
    named |= {name for one in panel.overruled if (one.last or lately) >= lately for name in one.series}
    amended = np.array([name in named for name in panel.ids])
    for correction in panel.corrections:
        if correction.last >= lately:
            amended[matching(panel.keys, correction.keys)] = True
    return amended


def _missed_total(night: RunResult) -> Iterator[Alert]:
    """Sales as a whole that are far from their latest forecast: tonight's may not have caught up with them."""
    prediction, panel = night.forecast, night.inputs.panel
    periods = min(panel.n_periods, panel.calendar.periods_in(_RECENT_DAYS))
    forecast, sales = freshest_forecasts(night.inputs.pasts, panel, periods), night.inputs.repaired.sales[:, -periods:]
    shared = ~np.isnan(forecast + sales) & (sales > 0).any(axis=0)  # An empty period is for the gates to judge.
    if prediction.demand is not None:
        shared &= ~np.isnan(prediction.demand[:, -periods:])
    if night.inputs.job.task.point != "mean":
        shared &= forecast >= _BRISK
    if panel.n_series > 1:  # The few largest misses may be bulk orders.
        shared[np.argsort(-(sales - forecast).sum(axis=1, where=shared))[: few(panel.n_series)]] = False
    limit = max(np.log(_MISS), _MISS_DEVIATIONS * _usual_change(panel))
    for first in (0, periods - 1):
        expected, sold = (float(values[:, first:].sum(where=shared[:, first:])) for values in (forecast, sales))
        if abs(np.log((sold + 1) / (expected + 1))) > limit and abs(sold - expected) > 4 * max(sold, expected) ** 0.5:
            period = panel.n_periods - periods + first + int(shared[:, first:].any(axis=0).argmax())
            message = (
                f"Since {panel.calendar.date(period)}, total sales were {sold / max(expected, 1):.2f} times their "
                "forecast. If that lasts, tonight's forecast is off too."
            )
            impact = min(abs(sold / max(expected, 1) - 1), 1) * float(np.nansum(prediction.series.forecast))
            action, cause = "Published. The forecast follows a lasting change.", "rise" if sold > expected else "fall"
            yield Alert(None, period, "missed_total", message, action, impact, {}, (period, panel.n_periods), cause)
            return


def _usual_change(panel: Panel) -> float:
    """The robust standard deviation of the log of total sales, from changes between comparable periods."""
    lag = 7 if panel.calendar.frequency == "daily" else 1
    totals = np.nansum(panel.sales[:, -_SEASONS_OF_CHANGE * lag :], axis=0)
    changes = np.abs(np.log1p(totals[lag:]) - np.log1p(totals[:-lag]))[(totals[lag:] > 0) & (totals[:-lag] > 0)]
    return 1.4826 * float(np.median(changes)) / 2**0.5 if len(changes) else np.inf
