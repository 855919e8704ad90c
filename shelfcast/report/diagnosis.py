"""The page about one series."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from shelfcast.evaluation.diagnostics.study import Study
from shelfcast.report import diagnosis_charts, diagnosis_words
from shelfcast.report.page import write_page


def write_diagnosis(path: Path, study: Study, target: str, notes: Sequence[str] = ()) -> None:
    calendar, level = study.history.calendar, study.options.level
    errors = {member: values[~np.isnan(values)] for member, values in study.errors.items()}
    rmse = {member: float(np.sqrt(np.mean(values**2))) for member, values in errors.items() if len(values)}
    tested = [link for link in study.links if link.q_value is not None]
    leads = [link for link in tested if (link.q_value or 0) < level]
    write_page(
        path,
        "diagnosis.html",
        study=study,
        target=target,
        notes=notes,
        unit=calendar.unit,
        level=level,
        span=calendar.dates(study.whole.periods),
        gaps=int((~study.history.observed).sum()),
        member=next(iter(study.errors)),
        rmse=dict(sorted(rmse.items(), key=lambda item: item[1])),
        verdicts=diagnosis_words.residual_verdicts(study.check, calendar.unit, level),
        tested=tested,
        leads=sorted(leads, key=lambda link: (link.target != study.nodes[0].label, link.finding.p_value)),
        words=diagnosis_words,
        charts=diagnosis_charts,
    )
