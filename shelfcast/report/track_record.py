"""Charts of earlier forecasts against the sales that followed."""

import polars as pl

from shelfcast.report import charts


def total_chart(total: pl.DataFrame) -> charts.Figure | None:
    """The total's latest forecast for each recent period, beside what was then sold."""
    if (known := total.drop_nulls("earlier")).is_empty():
        return None
    shown = total.filter(pl.col("date").is_between(known["date"].min(), known["date"].max()))
    dates = shown["date"].to_numpy()
    mode = "lines+markers" if known.height < 20 else "lines"
    traces = [
        charts.line(dates, shown["earlier_sales"].to_numpy(), "Sold", charts.INK, mode=mode),
        charts.line(dates, shown["earlier"].to_numpy(), "Forecast at the time", charts.BLUE, 2, mode=mode),
    ]
    return charts.figure(traces, 220, yaxis={"rangemode": "tozero", "hoverformat": ",.5~r"})


def live_chart(live: pl.DataFrame) -> charts.Figure | None:
    if live.is_empty():
        return None
    dates = live["as_of"].to_numpy()
    traces = [
        charts.line(dates, live["wape"].to_numpy(), "Error (WAPE)", charts.BLUE, 2, mode="lines+markers"),
        charts.line(dates, live["skill"].to_numpy(), "Error saved", charts.TEAL, mode="lines+markers"),
        charts.line(dates, live["bias"].to_numpy(), "Bias", charts.AMBER, mode="lines+markers"),
    ]
    ticks = {"tickvals": dates, "tickformat": "%b %-d"} if live.height < 7 else {}
    return charts.figure(traces, 220, xaxis=ticks, yaxis={"tickformat": ".0%", "hoverformat": ".1%"})
