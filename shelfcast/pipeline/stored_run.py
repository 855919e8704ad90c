"""The latest run again, for the commands that ask more of its models. Nothing is fitted, and no lock is taken."""

from datetime import date

from shelfcast.config.schema import Config
from shelfcast.data.panel import Panel
from shelfcast.forecasting.job import Job
from shelfcast.forecasting.reading import state_home
from shelfcast.nightly.state import published_state
from shelfcast.planning.dismissed import as_published
from shelfcast.runtime.errors import InputError
from shelfcast.tracking.champion import adopt


def as_fitted(config: Config) -> Config:
    """The champion may have changed since the stored run."""
    if config.registry.follow and (stored := published_state(state_home(config)).manifest):
        return adopt(config, stored.fit.settings)
    return config


def read_until(job: Job, as_of: date) -> tuple[Panel, date]:
    """The panel as the run of that date had it. Also returns the last day inside its last period."""
    panel = job.read()
    last_day = last_day_of(panel, as_of, job.config)
    is_newer = panel.period_of(as_of) + 1 < panel.n_periods
    return as_published(job.read(last_day) if is_newer else panel, job.config), last_day


def last_day_of(panel: Panel, as_of: date, config: Config) -> date:
    if panel.period_of(as_of) >= panel.n_periods:
        raise InputError(f"{config.data.sales} ends before the stored run of {as_of}. Call `shelfcast run` first.")
    return panel.calendar.last_day(panel.period_of(as_of))
