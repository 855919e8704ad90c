"""Order rules and planning files for tests."""

from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.ensemble.intervals import PATH_LEVELS, Outlook
from shelfcast.ensemble.quantiles import ResidualQuantiles
from shelfcast.planning.distribution import DemandDistribution
from shelfcast.planning.files import read_planning_files
from shelfcast.planning.rules import OrderRules
from tests.panels import config_with, panel_from

_DEFAULTS = {"lead_time": 0, "review": 1, "pack": 1, "minimum": 0}
_DEFAULTS |= dict.fromkeys(["service_level", "holding_cost", "shortage_cost"], np.nan)


def rules_of(count, **rules):
    return OrderRules(**{name: np.broadcast_to(value, count) for name, value in (_DEFAULTS | rules).items()})


def small_panel(periods=10):
    """Stores 01 and 02 sell A and B (dairy) and C (juice). With 10 periods, the horizon is 13 to 16 January 2022."""
    keys = pl.DataFrame({"store": np.repeat(["01", "02"], 3), "item": ["A", "B", "C"] * 2})
    attributes = pl.DataFrame({"department": ["dairy", "dairy", "juice"] * 2, "aisle": [7.0, 8.0, 8.0] * 2})
    panel = panel_from(np.full((6, periods), 10), attributes=attributes)
    return replace(panel, keys=keys)


def read_files(folder, panel=None, overrides=None, stock=None, on_order=None, **orders):
    """Each file is given as its text."""
    paths = {}
    for name, text in {"overrides": overrides, "stock": stock, "on_order": on_order}.items():
        if text is not None:
            (folder / f"{name}.csv").write_text(text)
            paths[name] = str(folder / f"{name}.csv")
    settings = {"overrides": paths.pop("overrides", None), "orders": paths | orders if paths else None}
    config = config_with(4, {"sales": "sales.csv", "keys": ["store", "item"]}, **settings)
    return read_planning_files(config, panel or small_panel())


def by_code(findings):
    return {notice.code: notice for notice in findings.notices}


def distributed_as(errors, **settings):
    """The distribution whose errors over the spread follow a scipy one."""
    shape = ResidualQuantiles(levels=PATH_LEVELS, offsets=[errors.ppf(PATH_LEVELS).tolist()])
    return DemandDistribution(shape=shape, **settings)


def certain(forecast):
    return Outlook(forecast, 0 * forecast)
