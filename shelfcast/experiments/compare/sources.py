"""What a user asks `compare` for: configs and run ids, each with a name."""

import re
from collections.abc import Callable, Sequence
from datetime import date
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any, get_args

from shelfcast.config.schema import Config
from shelfcast.ensemble.rules import Metric
from shelfcast.experiments.compare.compare import Compared, compare
from shelfcast.experiments.compare.comparison import TABLES
from shelfcast.forecasting.outputs import write_tables
from shelfcast.pipeline.destination import check_unread
from shelfcast.runtime.errors import InputError, suggest


def compare_sources(
    sources: Sequence[Any],
    load: Callable[[Any], Config],
    as_of: date | None,
    metric: str | None,
    promote: bool,
    out: Path | None,
) -> Compared:
    """`load` reads a source that is no run id. `out` is a folder for the full tables."""
    if len(sources) < (1 if promote else 2):
        raise InputError("Give at least two configs or MLflow run ids to compare, or one with --promote.")
    if metric and metric not in get_args(Metric):
        raise InputError(f"--metric {metric}: {suggest(metric, get_args(Metric))}")
    if out and any(path.is_file() for path in (out, *out.parents)):
        raise InputError(f"--out {out}: name a folder, not a file.")
    read = [source if _is_run_id(source) else load(source) for source in sources]
    configs = [source for source in read if isinstance(source, Config)]
    if out:
        for config, stem in product(configs, TABLES):
            check_unread(out / f"{stem}.csv", config)
    # With run ids alone, only the store and the registry are read from this one.
    home = configs[0] if configs else load({"data": {"sales": ""}, "horizon": 1})
    compared = compare(dict(zip(_names(sources, read), read, strict=True)), home, as_of, metric, promote)
    if out:
        out.mkdir(parents=True, exist_ok=True)
        write_tables(out, compared.tables, parquet=False, csv=True)
    return compared


def _is_run_id(source: Any) -> bool:
    return isinstance(source, str) and bool(re.fullmatch("[0-9a-f]{32}", source)) and not Path(source).exists()


def _names(sources: Sequence[Any], read: list[Any]) -> list[str]:
    """As short as tells them apart. A mapping goes by its `title`."""
    texts = [
        str(source) if isinstance(source, str | PathLike) else config.title or "config"
        for source, config in zip(sources, read, strict=True)
    ]
    short = [
        text[:8] if _is_run_id(text) else Path(text).name if isinstance(source, str | PathLike) else text
        for text, source in zip(texts, sources, strict=True)
    ]
    names = [text if short.count(name) > 1 else name for name, text in zip(short, texts, strict=True)]
    return [f"{name} ({k + 1})" if names.count(name) > 1 else name for k, name in enumerate(names)]
