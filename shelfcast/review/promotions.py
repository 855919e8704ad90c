"""The promotions of the last year: their lift over the base, what they took from similar items, and their margin."""

from dataclasses import replace

import numpy as np
import polars as pl

from shelfcast.config.schema import Config
from shelfcast.data.beyond_plan import regular_prices
from shelfcast.data.groups import group_codes, membership
from shelfcast.data.money import prices
from shelfcast.data.panel import Panel, since_first_sale
from shelfcast.demand.closures import Closures
from shelfcast.demand.corrections import corrected
from shelfcast.demand.effects import REACH, weekdays
from shelfcast.demand.estimate import DemandModel
from shelfcast.demand.expectation import Level
from shelfcast.demand.findings import take_out
from shelfcast.demand.rivals import clearest_loss
from shelfcast.planning.findings import MOST_NAMED, Findings
from shelfcast.report.item_names import name_attribute

BY = ("group", "item", "from", "to", "what")
_PRICE_CUT = 0.95
_LEAST_CONTROL = 0.25
"""Where this share of the base is not on promotion, it shows how good the period was for all."""


def promotion_sums(
    config: Config, panel: Panel, groups: pl.Series, costs: np.ndarray, findings: Findings
) -> pl.DataFrame:
    """A row for each series and run of promoted periods. `costs` is series × period."""
    closures, now = Closures.learn(corrected(panel)), panel.n_periods
    model = DemandModel.learn(panel, config.demand, closures)
    demand = model.estimate(panel, config.demand, closures)
    sales = np.where(since_first_sale(panel.sales), closures.hide(corrected(panel)).sales, np.float32(np.nan))
    take_out(demand.findings.filter(pl.col("size") == 0), demand.groupings, sales)
    price = prices(panel)
    panel = replace(panel, sales=sales)
    regular = regular_prices(price, panel.calendar)[:, :now] if panel.price in panel.known else price[:, :now]
    price, costs = price[:, :now], costs[:, :now]
    marks = _marks(panel, model, price < _PRICE_CUT * regular)
    if not marks:
        return pl.DataFrame()
    promoted = np.any(list(marks.values()), axis=0)
    by, rivalry = _rivalry(panel, model)
    base = base_of(panel, promoted, rivalry)

    run = np.cumsum(np.diff(promoted, axis=1, prepend=False) & promoted).reshape(promoted.shape)
    is_recent = np.isin(run, run[:, -panel.calendar.year :][promoted[:, -panel.calendar.year :]])
    counted = promoted & is_recent & ~np.isnan(sales)
    baseless = np.flatnonzero((counted & (base == 0)).any(axis=1))
    what = "series have promotions with no ordinary sales before them, which are left out"
    findings.note("no_base", what, [panel.name(row) for row in baseless[:MOST_NAMED]], len(baseless))
    counted &= base > 0
    lift = np.where(counted, sales - base, 0)
    lost = base * (1 / rivalry - 1) * ~np.isnan(sales)
    rivals = group_codes(panel, *by or ())
    taken, taken_margin = (_shared_out(rivals, values, lift) for values in (lost, lost * (regular - costs)))
    margin = sales * (price - costs)
    cells = {
        "sold": sales,
        "base": base,
        "taken": np.full_like(base, np.nan) if by is None else taken,
        "revenue": sales * price,
        "at_regular_price": sales * regular,
        "margin": margin,
        "extra_margin": margin - base * (regular - costs) - taken_margin,
    }
    series, periods = np.nonzero(counted)
    named = (pl.when(pl.Series(marked[counted])).then(pl.lit(name)) for name, marked in marks.items())
    table = pl.DataFrame(
        {
            "run": run[counted],
            "group": groups.gather(series),
            "item": _items(panel, config.gates.store_key).gather(series),
            "date": panel.calendar.dates(periods),
            **{name: values[counted].astype(np.float64) for name, values in cells.items()},
        }
    ).with_columns(what=pl.concat_list(named))
    return (
        table.group_by("run")
        .agg(
            pl.first("group", "item"),
            pl.min("date").alias("from"),
            pl.max("date").alias("to"),
            pl.col("what").explode().drop_nulls().unique().sort().str.join(", "),
            pl.lit(1).alias("series"),
            pl.sum(*cells),
        )
        .drop("run")
    )


def base_of(panel: Panel, promoted: np.ndarray, rivalry: np.ndarray | float = 1.0) -> np.ndarray:
    """Series × period: what would have sold without its own promotion, by the ordinary periods on both sides."""
    ordinary = np.where(promoted, np.float32(np.nan), panel.sales)
    base = Level.of(ordinary, weekdays(replace(panel, sales=ordinary)) * rivalry, panel.calendar).mean
    is_control = ~np.isnan(ordinary) & (base > 0)
    sold, expected = (values.sum(axis=0, where=is_control) for values in (ordinary, base))
    is_shown = (expected > _LEAST_CONTROL * base.sum(axis=0)) & (sold > 0)
    return base * np.divide(sold, expected, where=is_shown, out=np.ones_like(sold))


def _marks(panel: Panel, model: DemandModel, is_cut: np.ndarray) -> dict[str, np.ndarray]:
    """By name, series × period: a cut price, and each flag or label that raises sales."""
    marks = {"price cut": is_cut}
    for term in model.effects.terms:
        if term.kind in ("flag", "label") and term.matters and term.slope > 0:
            name = term.column if term.label is None else f"{term.column} {term.label}"
            marks[name] = term.values(panel)[:, : panel.n_periods] != 0
    return {name: marked for name, marked in marks.items() if marked.any()}


def _rivalry(panel: Panel, model: DemandModel) -> tuple[list[str] | None, np.ndarray]:
    """What rivals have in common, if there are any; and series × period, what their promotions multiply sales by."""
    if not (loss := clearest_loss(panel, model.effects)):
        return None, np.ones_like(panel.sales)
    slope, rivals = loss
    return rivals.by, np.exp(np.clip(np.float32(slope) * rivals.values(panel)[:, : panel.n_periods], -REACH, 0))


def _shared_out(group: np.ndarray, lost: np.ndarray, lift: np.ndarray) -> np.ndarray:
    """What each group of rivals lost in a period, over its promotions in proportion to their lift."""
    summing = membership(group)
    gained = np.maximum(lift, 0)
    return gained * ((summing @ np.nan_to_num(lost)) / np.maximum(summing @ gained, 1e-9))[group]


def _items(panel: Panel, store_key: str | None) -> pl.Series:
    """Each series' name without its store, so that one promotion in many stores is one row."""
    keys = [key for key in panel.keys if key.name != store_key] or panel.keys.get_columns()
    parts = [key if key.str.contains(r"\p{L}").all() else f"{key.name} " + key for key in keys]
    if name := name_attribute(panel.attributes.to_dict()):
        parts.append(panel.attributes[name])
    if not parts:
        return pl.Series(["All sales"])
    return pl.select(pl.concat_str(parts, separator=" · ", ignore_nulls=True)).to_series()
