"""What a quality gate has found."""

from dataclasses import dataclass
from datetime import date

import numpy as np


@dataclass(frozen=True)
class Finding:
    gate: str
    cause: str
    certain: bool = True
    """A doubtful one stops nothing."""
    day: date | None = None
    """The first period that it is about; None for the last of the sales."""
    share: float = 1.0
    """About how much of the forecast it puts in doubt."""


@dataclass
class Passed:
    findings: list[Finding]
    absent: np.ndarray
    """Series that are known to have left the export, and that later nights need not miss again."""
