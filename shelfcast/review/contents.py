"""A review's sums → the tables that its page and its workbook show."""

from dataclasses import dataclass, field
from datetime import date

import polars as pl

from shelfcast.data.calendar import Calendar
from shelfcast.report.listings import Kind, Listing
from shelfcast.review.groups import TOTAL, added_up, with_total
from shelfcast.review.months import with_last_year
from shelfcast.review.promotions import BY

Columns = dict[str, tuple[str, Kind]]
_MONTH_COLUMNS: Columns = {
    "month": ("Month", "month"),
    "status": ("Basis", "text"),
    "units": ("Units", "amount"),
    "units_last_year": ("Units last year", "amount"),
    "units_growth": ("Units vs last year", "change"),
    "budget_units": ("Units budget", "amount"),
    "units_gap": ("Units vs budget", "change"),
    "revenue": ("Revenue", "amount"),
    "revenue_last_year": ("Revenue last year", "amount"),
    "revenue_growth": ("Revenue vs last year", "change"),
    "budget_revenue": ("Revenue budget", "amount"),
    "revenue_gap": ("Revenue vs budget", "change"),
}
_PROMOTION_COLUMNS: Columns = {
    "discount": ("Discount", "share"),
    "sold": ("Sold", "amount"),
    "base": ("Base", "amount"),
    "lift": ("Lift", "change"),
    "taken": ("Taken from others", "amount"),
    "net": ("Net units", "signed"),
    "margin": ("Margin", "amount"),
    "extra_margin": ("Net extra margin", "signed"),
}


@dataclass
class Review:
    """Each table has sums by `group`, and is empty where there is nothing to show."""

    title: str | None
    by: str | None
    calendar: Calendar
    periods: int
    horizon: int
    lead: int
    months: pl.DataFrame
    budget: pl.DataFrame
    errors: pl.DataFrame
    changes: pl.DataFrame
    promotions: pl.DataFrame
    scored: list[date]
    """The periods that a forecast at this lead time was published for."""
    since: date | None
    compared_until: date | None
    notes: list[str] = field(default_factory=list)

    @property
    def as_of(self) -> date:
        return self.calendar.date(self.periods - 1)

    def by_month(self, in_total: bool = False) -> pl.DataFrame:
        months, budget = self.months, self.budget
        if in_total:
            months, budget = (table.with_columns(group=pl.lit(TOTAL)) for table in (months, budget))
        table = with_last_year(added_up(months, "group", "month"), self.calendar, self.periods + self.horizon)
        if not self.budget.is_empty():
            table = table.join(added_up(budget, "group", "month"), ["group", "month"], "left", maintain_order="left")
        absent = (name for name in ("budget_units", "budget_revenue") if name not in table)
        return table.with_columns(pl.lit(None, pl.Float64).alias(name) for name in absent)

    def month_listing(self, in_total: bool, first: date = date.min) -> Listing:
        """A month that the history and the forecast cover only in part is compared with nothing."""
        is_whole = pl.col("covered") == 1
        is_ahead = pl.col("forecast").sum().over("month") > 0
        has_begun = pl.col("month") <= self.calendar.last_day(self.periods - 1)
        basis = pl.when(~is_ahead).then(pl.lit("Sold")).when(has_begun).then(pl.lit("Sold and forecast"))
        days = (pl.col("covered") * pl.col("month").dt.month_end().dt.day()).round().cast(pl.Int64)
        part = pl.when(~is_whole).then(pl.format("{} days only", days))
        rows = self.by_month(in_total).filter(pl.col("month") >= first)
        rows = rows.with_columns(
            status=pl.concat_str(basis.otherwise(pl.lit("Forecast")), part, separator=", ", ignore_nulls=True)
        )
        for name in ("units", "revenue"):
            against = {f"{name}_growth": f"{name}_last_year", f"{name}_gap": f"budget_{name}"}
            rows = rows.with_columns(
                pl.when(is_whole).then(_over(name, base) - 1).alias(gap) for gap, base in against.items()
            )
        if in_total:
            return Listing(rows, _MONTH_COLUMNS, first=40)
        # The month under review is the last that was sold in full. Those ahead follow it, and then the earlier ones.
        month = pl.col("month").rank("dense").cast(pl.Int64)
        distance = month - month.filter(~is_ahead).max().fill_null(0)
        rows = rows.sort(distance < 0, distance.abs(), -pl.col("units"))
        return Listing(rows, self._with_group(_MONTH_COLUMNS), "review.xlsx", first=15)

    def accuracy_listing(self) -> Listing:
        if self.errors.is_empty():
            return Listing(self.errors, {})
        rows = with_total(added_up(self.errors, "group").sort("sold", descending=True))
        rows = rows.with_columns(wape=_over("error", "sold"), bias=_over("forecast", "sold") - 1)
        if (rows["error"] != rows["model_error"]).any():
            rows = rows.with_columns(model_wape=_over("model_error", "sold"))
        columns: Columns = {
            "sold": ("Sold", "amount"),
            "forecast": ("Forecast", "amount"),
            "bias": ("Bias", "change"),
            "wape": ("Error (WAPE)", "share"),
            "model_wape": ("Error without overrides", "share"),
            "cells": ("Forecasts scored", "amount"),
        }
        return Listing(rows, self._with_group(columns), "review.xlsx")

    def change_listing(self) -> Listing:
        if self.changes.is_empty():
            return Listing(self.changes, {})
        rows = added_up(self.changes, "group").sort((pl.col("now") - pl.col("before")).abs(), descending=True)
        columns: Columns = {
            "before": ("Then", "amount"),
            "new_sales": ("New sales", "signed"),
            "plan": ("Plan", "signed"),
            "overrides": ("Overrides", "signed"),
            "refit": ("Refit", "signed"),
            "new_series": ("New series", "signed"),
            "now": ("Now", "amount"),
            "change": ("Change", "change"),
        }
        rows = with_total(rows).with_columns(pl.selectors.float().round(2), change=_over("now", "before") - 1)
        return Listing(rows, self._with_group(columns), "review.xlsx")

    def promotion_listing(self, each: bool) -> Listing:
        if self.promotions.is_empty():
            return Listing(self.promotions, {})
        own: Columns = {}
        if each:
            rows = added_up(self.promotions, *BY).sort(pl.col("to").dt.truncate("1mo"), "sold", descending=True)
            own = {"item": ("Item", "text"), "from": ("From", "date"), "to": ("To", "date"), "what": ("What", "text")}
            own = self._with_group(own, place=1) if self.by else own
            own["series"] = "Series", "amount"
        else:
            rows = with_total(added_up(self.promotions.drop(BY[1:]), "group").sort("sold", descending=True))
            own = self._with_group(own)
        rows = rows.with_columns(
            discount=1 - _over("revenue", "at_regular_price"),
            lift=_over("sold", "base") - 1,
            net=pl.col("sold") - pl.col("base") - pl.col("taken").fill_null(0),
        )
        return Listing(rows, own | _PROMOTION_COLUMNS, "review.xlsx")

    def _with_group(self, columns: Columns, place: int = 0) -> Columns:
        listed = list(columns.items())
        listed.insert(place, ("group", (self.by or "Group", "text")))
        return dict(listed)


def _over(name: str, base: str) -> pl.Expr:
    return pl.when(pl.col(base) > 0).then(pl.col(name) / pl.col(base))
