"""What `check` says about a config's data: all at once, or a partition at a time."""

from collections import Counter
from datetime import date

from shelfcast.config.schema import Config
from shelfcast.data.checkup import Finding, check_up
from shelfcast.data.footprint import bytes_to_run
from shelfcast.data.kinds import classify
from shelfcast.data.load import load_panel
from shelfcast.data.panel import Panel
from shelfcast.demand.estimate import demand_of
from shelfcast.demand.summary import change_notices
from shelfcast.forecasting.reading import partitioned, read_panel
from shelfcast.pipeline.partitions.metadata import merged_notices
from shelfcast.planning.files import read_planning_files
from shelfcast.review.budget import read_budget
from shelfcast.runtime.memory import GB, available_memory


def check_data(config: Config, as_of: date | None) -> list[Finding]:
    if config.is_split:
        return _check_partitions(config, as_of)
    panel = read_panel(config, as_of) if config.partition else load_panel(config.data, config.horizon, as_of)
    needed = bytes_to_run(panel.n_series, panel.n_periods, panel.horizon, config.data)
    *findings, fingerprint = check_up(panel, config.data)
    return [
        *findings,
        *_cleaning(*_demand_counts(panel, config)),
        *_planning(config, panel),
        _memory("a run", needed),
        fingerprint,
    ]


def _check_partitions(config: Config, as_of: date | None) -> list[Finding]:
    notices = {}
    kinds = Counter[str]()
    changed = Counter[str]()
    alerts = Counter[str]()
    with partitioned(config, as_of) as data:
        for partition in data.partitions:
            panel = partition.panel()
            notices[partition.name] = list(panel.notices)
            kinds.update(classify(panel).tolist())
            for total, counts in zip((changed, alerts), _demand_counts(panel, config), strict=True):
                total.update(counts)
    whole, by_size = data.catalogue, sorted(data.partitions, key=lambda partition: partition.n_series)
    sizes = " to ".join(f"{partition.n_series:,} series ({partition.name})" for partition in (by_size[0], by_size[-1]))
    span = f"{whole.calendar.start} to {whole.calendar.date(whole.n_periods - 1)}"
    return [
        Finding("Series", [f"{kinds.total():,} series"]),
        Finding("Partitions", [f"{len(by_size):,}, of {sizes}", "For all about one of them, add --set partition=NAME"]),
        Finding("Span", [f"{span}: {whole.n_periods:,} {whole.calendar.unit}s ({whole.calendar.frequency})"]),
        Finding("Demand", [f"{count:,} {kind.replace('_', ' ')}" for kind, count in kinds.most_common()]),
        Finding("Notes", [notice.message for notice in (*whole.notices, *merged_notices(notices))] or ["none"]),
        *_cleaning(changed, alerts),
        *_planning(config, whole),
        _memory("the largest partition", by_size[-1].bytes_needed),
    ]


def _demand_counts(panel: Panel, config: Config) -> tuple[Counter[str], Counter[str]]:
    """By kind: the values that the demand stage would change, and the alerts that a run would raise."""
    demand = demand_of(panel, config.demand)
    return demand.changed, Counter(alert.kind for alert in (*panel.alerts, *demand.alerts))


def _cleaning(changed: Counter[str], alerts: Counter[str]) -> list[Finding]:
    return [
        Finding("Cleaning", [notice.message for notice in change_notices(changed)] or ["none"]),
        Finding("Alerts", [f"{count:,} {kind}" for kind, count in alerts.most_common()] or ["none"]),
    ]


def _planning(config: Config, panel: Panel) -> list[Finding]:
    """Reads the planner's files, which raises what a run or a review would."""
    findings = read_planning_files(config, panel).findings
    if config.budget:
        read_budget(config, panel, findings)
    notices = findings.notices
    return [Finding("Planning", [notice.message for notice in notices])] if notices else []


def _memory(what: str, needed: float) -> Finding:
    available = available_memory()
    line = f"about {needed / GB:,.1f} GB for {what}, of {available / GB:,.1f} GB available"
    return Finding("Memory", [f"{line}. Split the job further with partition_by" if needed > available else line])
