"""What a Panel holds, and what a run would do about each thing that is odd in it."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from shelfcast.data.description import DataOptions
from shelfcast.data.kinds import classify
from shelfcast.data.panel import Panel

_TOPICS = {
    "Gaps": ("absent_rows", "empty_target"),
    "Duplicates": ("duplicate_rows", "summed_rows", "replaced_rows"),
    "Returns": ("returns", "return_rows"),
}
WARNINGS = (
    "subtotals_kept",
    "refunds_added",
    "measures_as_series",
    "total_differs",
    "monthly_rows",
    "assumed_calendar",
)
"""The notices which say that the config may misread the file."""
_KINDS = {
    "smooth": "sell in most periods, in steady amounts; every model can forecast them",
    "erratic": "sell in most periods, in uneven amounts; every model can forecast them",
    "intermittent": "often sell nothing; forecast as a rate per period, by the models that suit many zeros",
    "lumpy": "often sell nothing, and then uneven amounts; forecast as a rate, with wide quantiles",
    "no_sales": "nothing sold in the last two years; forecast at or near zero",
    "new": "no history; forecast from similar series",
}


@dataclass(frozen=True)
class Finding:
    topic: str
    lines: list[str]


def check_up(panel: Panel, options: DataOptions) -> list[Finding]:
    calendar, filed = panel.calendar, {code for codes in (*_TOPICS.values(), WARNINGS) for code in codes}
    by = ", ".join(f"{key} ({panel.keys[key].n_unique():,})" for key in panel.keys.columns)
    first, last = calendar.date(0), calendar.date(panel.n_periods - 1)
    start, end = calendar.date(panel.n_periods), calendar.date(panel.n_periods + panel.horizon - 1)
    kinds = Counter(classify(panel).tolist())
    findings = [
        Finding("Series", [f"{panel.n_series:,} series, by {by}" if by else "1 series"]),
        Finding("Span", [f"{first} to {last}: {panel.n_periods:,} {calendar.unit}s ({calendar.frequency})"]),
        Finding("Forecast", [f"{start} to {end}: {panel.horizon:,} {calendar.unit}s"]),
        Finding("Sales", [f"{np.nansum(panel.sales, dtype=np.float64):,.2f} in all, from '{options.target}'"]),
        Finding("Warning", [notice.message for notice in panel.notices if notice.code in WARNINGS]),
        Finding("Columns", _columns(panel)),
        *(
            Finding(topic, [notice.message for notice in panel.notices if notice.code in codes] or ["none"])
            for topic, codes in _TOPICS.items()
        ),
        Finding(
            "Demand",
            [
                f"{kinds[kind]:,} {kind.replace('_', ' ')} ({kinds[kind] / panel.n_series:.0%})"
                + (f": {meaning}" if kinds[kind] else "")
                for kind, meaning in _KINDS.items()
                if kinds[kind] or kind in ("smooth", "intermittent")
            ],
        ),
        Finding("History", _history(panel)),
        Finding("Notes", [notice.message for notice in panel.notices if notice.code not in filed]),
        Finding("Fingerprint", [panel.fingerprint()]),
    ]
    return [finding for finding in findings if finding.lines]


def _columns(panel: Panel) -> list[str]:
    groups = {"known": list(panel.known), "past": list(panel.past), "static": panel.attributes.columns}
    lines = [f"{role}: {', '.join(names)}" for role, names in groups.items() if names]
    return [*lines, f"events and holidays: {len(panel.events):,}"] if panel.events else lines


def _history(panel: Panel) -> list[str]:
    calendar, lines = panel.calendar, []
    launched = panel.launch < panel.n_periods
    if late := np.count_nonzero(launched & (panel.launch > 0)):
        lines.append(f"{late:,} series start later than the first date; the time before is not counted as zeros.")
    if short := np.count_nonzero(launched & (panel.n_periods - panel.launch < calendar.year)):
        lines.append(f"{short:,} series are less than a year old, too young to show a yearly season of their own.")
    quiet = calendar.periods_in(91)
    if ended := np.count_nonzero(launched & ~(panel.sales[:, -quiet:] > 0).any(axis=1)):
        lines.append(
            f"{ended:,} series have sold nothing in the last {quiet} {calendar.unit}(s). "
            "Those that a run finds to be delisted are forecast as zero; data.delisted can state it."
        )
    silent = np.flatnonzero(~(panel.sales > 0).any(axis=0))
    if len(silent) and panel.n_series > 1:
        days = calendar.dates(silent).tolist()
        weekday, count = Counter(f"{day:%A}" for day in days).most_common(1)[0]
        is_closed = calendar.frequency == "daily" and count >= max(2, panel.n_periods // 7)
        which = f"among them every {weekday}" if is_closed else f"the first on {days[0]}"
        lines.append(f"{len(silent):,} {calendar.unit}s have no sales in any series, {which}.")
    return lines
