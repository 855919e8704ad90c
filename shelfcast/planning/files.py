"""The files that a planner keeps beside the sales. They are read before anything is fitted."""

import hashlib
from dataclasses import dataclass, field

from shelfcast.config.schema import Config
from shelfcast.data.panel import Panel
from shelfcast.planning.dismissed import Dismissed, read_dismissed
from shelfcast.planning.findings import Findings
from shelfcast.planning.override_file import OverrideFile, read_overrides
from shelfcast.planning.stock_files import StockFiles, read_stock_files


@dataclass(frozen=True)
class PlanningFiles:
    overrides: OverrideFile | None = None
    stock: StockFiles | None = None
    findings: Findings = field(default_factory=Findings)
    """Those about the files as a whole, and about no series of the job."""
    dismissed: Dismissed = field(default_factory=Dismissed)

    def digest(self) -> str:
        overrides, stock = self.overrides, self.stock
        tables = [overrides.rows if overrides else None, *([stock.stock, stock.on_order] if stock else [])]
        tables.append(self.dismissed.overruled)
        text = "".join(table.write_csv() for table in tables if table is not None)
        return hashlib.sha256(text.encode()).hexdigest()


def read_planning_files(config: Config, panel: Panel) -> PlanningFiles:
    """`panel` has all of the job's series. Its sales are not read."""
    findings = Findings()
    overrides = read_overrides(config, panel, findings) if config.overrides else None
    stock = read_stock_files(config, panel, findings) if config.orders else None
    dismissed = read_dismissed(config, panel.calendar.date(panel.n_periods - 1), findings)
    return PlanningFiles(overrides, stock, findings, dismissed)
