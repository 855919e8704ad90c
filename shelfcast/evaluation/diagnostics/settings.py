"""The `diagnose` section of a config."""

from datetime import date
from typing import Literal

from pydantic import Field

from shelfcast.runtime.section import Options


class DiagnoseOptions(Options):
    model: str | None = None
    """The member whose one-step errors are tested. By default the first in `models`."""
    window: int | None = Field(None, ge=12)
    """How many of the latest periods to forecast and test. By default 182 days, 52 weeks, 24 months or 16 quarters."""
    history: int | None = Field(None, ge=12)
    """How many of the latest periods the other tests read. By default three years, and at least 156 periods."""
    level: float = Field(0.05, gt=0, lt=1)
    """The significance level. Across series or pairs, the share of findings that may be false."""
    least_effect: float = Field(0.1, ge=0)
    """A bias or a break smaller than this share of sales needs no attention, however certain it is."""
    break_date: date | None = None
    """Test for a break on this date, and do not search for one."""
    granger_lags: int | None = Field(None, ge=1)
    """The most lags that Granger's test may choose. By default 7 days, 4 weeks, 3 months or 2 quarters."""
    granger_criterion: Literal["bic", "aic"] = "bic"
    """The information criterion that chooses the lags."""
    granger_conditional: bool = True
    """Ask what a series adds once all the others in the graph are known. False tests each pair alone."""
