"""The commands as functions."""

from collections.abc import Sequence
from datetime import date
from functools import partial
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from shelfcast.api.configs import as_file, loaded
from shelfcast.config import Config, ConfigSource
from shelfcast.data.frames import is_frame
from shelfcast.experiments.compare.compare import Compared
from shelfcast.experiments.compare.sources import compare_sources
from shelfcast.forecasting.outputs import Result
from shelfcast.pipeline import backtest as backtests
from shelfcast.pipeline import run as runs
from shelfcast.pipeline.what_if import WhatIf, what_if_into
from shelfcast.runtime.errors import InputError
from shelfcast.runtime.progress import log
from shelfcast.tracking.describing import in_active_experiment

if TYPE_CHECKING:
    from shelfcast.experiments.tune.tuning import Tuned


def run(
    config: ConfigSource, *, as_of: date | str | None = None, refit: bool = False, overrides: Sequence[str] = ()
) -> Result:
    """Forecast every series and publish the result in `OUTPUT/latest`, as `shelfcast run` does.

    Args:
        config: The path of a config file, or its content as a mapping.
        as_of: Ignore sales after this date. Give a date, or text such as `2024-01-31`.
        refit: Fit the models again, even if the stored ones would do.
        overrides: Changes to the config, each written as `key.path=value`.

    Returns:
        A `Result` with the run's folder and tables.

    Example:
        result = shelfcast.run("config.yaml", overrides=["horizon=7"])
        print(result.forecast, result.info["warnings"])
    """
    return runs.run(_tracked(config, overrides), _day(as_of), refit)


def backtest(
    config: ConfigSource, *, as_of: date | str | None = None, replay: bool = False, overrides: Sequence[str] = ()
) -> Result:
    """Score the models on past origins and write `OUTPUT/backtest`, as `shelfcast backtest` does.

    Args:
        config: The path of a config file, or its content as a mapping.
        as_of: Ignore sales after this date. Give a date, or text such as `2024-01-31`.
        replay: Also compare ways to combine the models, in the table `replay`.
        overrides: Changes to the config, each written as `key.path=value`.

    Returns:
        A `Result` with the backtest's folder and tables. It holds no forecast.

    Example:
        result = shelfcast.backtest("config.yaml", as_of="2024-03-31")
        print(result.leaderboard.select("model", "rmsse", "bias"))
    """
    return backtests.backtest(_tracked(config, overrides), _day(as_of), replay)


def tune(
    config: ConfigSource,
    *,
    trials: int | None = None,
    timeout: float | None = None,
    out: str | PathLike[str] | None = None,
    as_of: date | str | None = None,
    overrides: Sequence[str] = (),
) -> "Tuned":
    """Search for better settings, test them on later sales and write a config, as `shelfcast tune` does.

    Args:
        config: The path of a config file, or its content as a mapping.
        trials: How many trials the study should hold, earlier calls included. By default 30.
        timeout: Start no trial after this many seconds.
        out: The config to write. By default `tuned.yaml` beside the config.
        as_of: Ignore sales after this date. Give a date, or text such as `2024-01-31`.
        overrides: Changes to the config, each written as `key.path=value`.

    Returns:
        An object with the `verdict`, the best trial's `changes`, a table of the `trials`, the `config` and its `path`.

    Example:
        tuned = shelfcast.tune("config.yaml", trials=3)
        print(tuned.verdict, tuned.trials)
    """
    from shelfcast.experiments.tune.tuned_file import tune_into

    settings = loaded(config, overrides)
    source = Path(config) if isinstance(config, str | PathLike) else None
    path = Path(out or (source.parent if source else settings.folder) / "tuned.yaml")
    return tune_into(path, settings, source, _day(as_of), trials, timeout)


def compare(
    *configs: ConfigSource,
    promote: bool = False,
    metric: str | None = None,
    out: str | PathLike[str] | None = None,
    as_of: date | str | None = None,
    overrides: Sequence[str] = (),
) -> Compared:
    """Say whether one experiment is really better than another, and where, as `shelfcast compare` does.

    Args:
        configs: Config files, mappings or MLflow run ids. The first is the baseline. A mapping goes by its `title`.
        promote: Register a significant winner, and move the `champion` alias to it.
        metric: Judge by this metric, not by the configs' own.
        out: A folder for the full tables, as CSV.
        as_of: Ignore sales after this date. Give a date, or text such as `2024-01-31`.
        overrides: Changes to every config, each written as `key.path=value`.

    Returns:
        An object with the `verdicts`, the `winner`, the `promotion`, and the `tables` of scores, tests and breakdown.

    Example:
        compared = shelfcast.compare("config.yaml", {"extends": "config.yaml", "title": "naive", "models": ["naive"]})
        print(compared.verdicts, compared.tables["scores"])
    """
    sources = configs[0] if len(configs) == 1 and isinstance(configs[0], list | tuple) else configs
    load = partial(_tracked, overrides=overrides)
    return compare_sources(sources, load, _day(as_of), metric, promote, Path(out) if out else None)


def what_if(
    config: ConfigSource,
    plan: Any = None,
    *,
    change: str | Sequence[str] = (),
    where: str | Sequence[str] = (),
    out: str | PathLike[str] | None = None,
    overrides: Sequence[str] = (),
) -> WhatIf:
    """Forecast another price or promotion plan from the stored run, as `shelfcast what-if` does.

    Args:
        config: The path of a config file, or its content as a mapping.
        plan: A file or a frame like `data.future`. It needs only the rows and columns that change.
        change: Changes to known columns, such as `promo=1`, `price*=0.9` or `price+=1`.
        where: Limit the changes to keys, attributes or dates, each written as `store=1` or `date=FIRST..LAST`.
        out: A `.csv` or `.parquet` file for the table. By default `OUTPUT/what-if.csv`.
        overrides: Changes to the config, each written as `key.path=value`.

    Returns:
        An object with the forecast beside its baseline in `table`, their `totals`, and any `notices`.

    Example:
        scenario = shelfcast.what_if("config.yaml", change="price*=0.9")
        print(scenario.totals, scenario.table)
    """
    changes, filters = ([texts] if isinstance(texts, str) else list(texts) for texts in (change, where))
    with TemporaryDirectory() as scratch:
        file = None if plan is None else as_file(plan, "plan", Path(scratch)) if is_frame(plan) else Path(plan)
        scenario = what_if_into(Path(out) if out else None, loaded(config, overrides), file, changes, filters)
    for notice in scenario.notices:
        log.warning(notice.message)
    return scenario


def _tracked(config: ConfigSource, overrides: Sequence[str]) -> Config:
    return in_active_experiment(loaded(config, overrides))


def _day(value: date | str | None) -> date | None:
    try:
        return None if value is None else date.fromisoformat(str(value)[:10])
    except ValueError:
        raise InputError(f"as_of: '{value}' is not a date. Write it as 2024-01-31.") from None
