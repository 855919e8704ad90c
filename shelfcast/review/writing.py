"""`review.html`, `review.xlsx` and `by_month.parquet`."""

from pathlib import Path

import polars as pl

from shelfcast.forecasting.frames import beside
from shelfcast.report import charts, wording
from shelfcast.report.listings import Listing
from shelfcast.report.page import write_page
from shelfcast.report.sheets import Sheet, write_sheets
from shelfcast.review.contents import Review

_FORMATS = {"signed": "+#,##0;-#,##0;0", "share": "0%", "change": "+0.0%;-0.0%;0.0%", "month": "mmm yyyy"}


def write_review(review: Review, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    month_table(review).write_parquet(folder / "by_month.parquet")
    lists = {
        "Accuracy": review.accuracy_listing(),
        "Changes": review.change_listing(),
        "Promotions in all": review.promotion_listing(each=False),
        "Promotions": review.promotion_listing(each=True),
    }
    months = {"By month": True} | ({"By month and group": False} if review.by else {})
    whole = {title: review.month_listing(in_total) for title, in_total in months.items()}
    sheets = [_sheet(title, listing) for title, listing in (whole | lists).items() if listing.rows.height]
    notes = [*_scope(review), *review.notes]
    cut = write_sheets(folder / "review.xlsx", [*sheets, Sheet("Notes", "", len(notes), [pl.Series("Notes", notes)])])
    review.notes += [notice.message for notice in cut]

    first = review.as_of.replace(year=review.as_of.year - 1, day=1)
    lists |= {title: review.month_listing(in_total, first) for title, in_total in months.items()}
    total = lists["By month"].rows
    write_page(
        folder / "review.html",
        "review.html",
        review=review,
        lists={title: listing.packed() for title, listing in lists.items()},
        has_rivals=review.promotions.height and review.promotions["taken"].is_not_nan().any(),
        charts={name: _chart(total, name) for name in ("units", "revenue") if total[name].count()},
        day=wording.day,
        days=wording.days,
    )


def month_table(review: Review) -> pl.DataFrame:
    """`budget` is in units, or else in revenue, as the file has it."""
    table = review.by_month()
    budget = "budget_units" if table["budget_units"].count() else "budget_revenue"
    first = "month", "units", "revenue", "units_last_year", "revenue_last_year", pl.col(budget).alias("budget")
    ours = table.select(*first, "budget_units", "budget_revenue", "forecast", "covered")
    return beside(pl.DataFrame([table["group"].alias(review.by)] if review.by else []), ours.to_dict())


def _scope(review: Review) -> list[str]:
    """What the page says above its tables."""
    lines = [f"Sales are up to {review.as_of}, and then the published forecast follows."]
    if review.scored:
        span = f"{len(review.scored):,} periods from {review.scored[0]} to {review.scored[-1]}"
        lines.append(
            f"Accuracy is that of the forecasts published {review.lead} {review.calendar.unit}s ahead, for {span}."
        )
    if review.changes.height:
        lines.append(f"Changes are since the run of {review.since}, in the forecast up to {review.compared_until}.")
    return lines


def _sheet(title: str, listing: Listing) -> Sheet:
    shown = listing.shown()
    formats = {heading: _FORMATS.get(kind, "#,##0") for heading, kind in shown.values() if kind not in ("text", "date")}
    columns = [listing.rows[name].alias(heading) for name, (heading, _) in shown.items()]
    return Sheet(title, "review.html", listing.rows.height, columns, 1, formats)


def _chart(total: pl.DataFrame, name: str) -> charts.Figure:
    """A month that is covered only in part would look like a fall, and is left out."""
    total = total.filter(covered=1)
    months = total["month"].to_numpy()
    is_sold = pl.col("status") == "Sold"
    traces = [
        charts.bars(months, total.select(pl.when(chosen).then(name)).to_series().to_numpy(), label, color)
        for label, chosen, color in (("Sold", is_sold, charts.GREY), ("With forecast", ~is_sold, charts.BLUE))
    ]
    lines = ("Last year", f"{name}_last_year", charts.TEAL), ("Budget", f"budget_{name}", charts.AMBER)
    for label, column, color in lines:
        if total[column].count():
            traces.append(charts.line(months, total[column].to_numpy(), label, color, 2, mode="lines+markers"))
    xaxis, yaxis = {"type": "date", "hoverformat": "%b %Y"}, {"hoverformat": ",.0f"}
    return charts.figure(traces, 280, barmode="overlay", xaxis=xaxis, yaxis=yaxis)
