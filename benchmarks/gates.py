"""How often the gates on sales would stop an ordinary night: `python benchmarks/gates.py CONFIG --nights 365`.

Each of the last periods is tonight in turn. Nothing is fitted, so the gates have no forecast to excuse a day.
"""

import argparse
from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from shelfcast.config import load_config
from shelfcast.config.schema import Config
from shelfcast.data.load import load_panel
from shelfcast.data.panel import Panel
from shelfcast.forecasting.job import started
from shelfcast.nightly.gates import check_sales
from shelfcast.nightly.gates.expected_sales import last_rows
from shelfcast.nightly.inputs import RunInputs
from shelfcast.nightly.manifest import Manifest
from shelfcast.nightly.sales_digest import digest_of
from shelfcast.nightly.state import Stored
from shelfcast.runtime.errors import GateError


def false_alarms(config: Config, panels: Iterable[Panel]) -> list[str]:
    """A night that is stopped is then let through, as its operator would do."""
    alarms, last, digest = [], None, None
    lenient = config.model_copy(update={"gates": config.gates.model_copy(update={"enabled": False})})
    with started(config) as job, started(lenient) as unguarded:
        for panel in panels:
            inputs = RunInputs(job, panel, Stored(Path()))
            inputs.last, inputs.digest, inputs.fingerprint = last, digest, str(panel.n_periods)
            try:
                passed = check_sales(inputs, None, False)
            except GateError as error:
                alarms.append(f"{inputs.as_of}: {' '.join(str(error).splitlines()[1:-1])}")
                inputs.job = unguarded
                passed = check_sales(inputs, None, False)
            last = Manifest.model_construct(
                as_of=inputs.as_of,
                first_date=panel.calendar.start,
                fingerprint=inputs.fingerprint,
                findings=passed.findings,
                advanced_at=datetime.now(UTC),
            )
            digest = digest_of(panel, passed.absent, passed.absent)
    return alarms


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config")
    parser.add_argument("--nights", type=int, default=90)
    arguments = parser.parse_args()
    config = load_config(arguments.config)
    whole = load_panel(config.data, config.horizon)
    rows = load_panel(config.data.model_copy(update={"missing": "unknown"}), config.horizon)
    ends = range(1, whole.n_periods + 1)[-arguments.nights :]
    alarms = false_alarms(config, (replace(whole.upto(end), last_row=last_rows(rows.upto(end))) for end in ends))
    print(*alarms, f"{len(alarms)} of {len(ends)} nights would be stopped.", sep="\n")


if __name__ == "__main__":
    main()
