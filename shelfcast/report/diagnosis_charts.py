"""The figures of the page about one series."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from shelfcast.evaluation.diagnostics.granger import Link
from shelfcast.evaluation.diagnostics.study import Node, Structure, Study
from shelfcast.report import charts
from shelfcast.report.charts import Figure, literal
from shelfcast.report.diagnosis_words import is_broken, season_name

_LONGEST_LABEL = 44


def history_chart(study: Study, target: str) -> Figure:
    calendar, history = study.history.calendar, study.history
    dates = calendar.dates(history.periods)
    color = charts.PALE if study.shape else charts.BLUE
    traces = [charts.line(calendar.dates(study.whole.periods), study.whole.sales, target, color, 1, connectgaps=True)]
    if len(study.whole.sales) < 60:
        traces[0]["mode"] = "lines+markers"
    if study.shape is not None and study.profile.outliers is not None:
        odd = study.profile.outliers
        traces += [
            charts.line(dates, study.shape.moving_average, "moving average"),
            charts.line(dates, study.shape.loess, "LOESS", charts.AMBER, 2.2),
            charts.points(dates[odd], history.sales[odd], "outlier"),
        ]
    return charts.figure(traces, 320, yaxis={"rangemode": "tozero"}, shapes=_break_line(study))


def decomposition_chart(study: Study, shape: Structure) -> Figure:
    history = study.history
    parts = {
        "trend": shape.parts.trend,
        **{season_name(study, period): part for period, part in shape.parts.seasons.items()},
        "remainder": np.where(history.observed, shape.parts.remainder, np.nan),
    }
    dates, traces, axes = history.calendar.dates(history.periods), [], {}
    for row, (name, values) in enumerate(parts.items()):
        suffix = str(row + 1) if row else ""
        top = 1 - row / len(parts)
        color, width = {"trend": (charts.BLUE, 2), "remainder": (charts.GREY, 0.8)}.get(name, (charts.TEAL, 1))
        traces.append(charts.line(dates, values, name, color, width, yaxis=f"y{suffix}", connectgaps=True))
        axes[f"yaxis{suffix}"] = {"domain": [top - 0.88 / len(parts), top], "title": {"text": name}, "nticks": 4}
    return charts.figure(traces, 40 + 115 * len(parts), showlegend=False, xaxis={"anchor": f"y{len(parts)}"}, **axes)


def correlation_chart(values: np.ndarray, band: np.ndarray, name: str, unit: str) -> Figure:
    lags = np.arange(1, len(values) + 1)
    colors = [charts.BLUE if beyond else charts.PALE for beyond in np.abs(values) > band]
    traces = [*charts.band(lags, -band, band, "95% band"), charts.bars(lags, values, name, colors)]
    return charts.figure(traces, 230, showlegend=False, bargap=0.35, xaxis={"title": {"text": f"lag in {unit}s"}})


def error_chart(study: Study) -> Figure:
    errors = next(iter(study.errors.values()))
    colors = [charts.AMBER if error > 0 else charts.BLUE for error in errors]
    bars = charts.bars(study.history.calendar.dates(study.error_periods), errors, "error", colors)
    return charts.figure([bars], 220, showlegend=False, yaxis={"title": {"text": "forecast − actual"}})


def granger_chart(nodes: Sequence[Node], links: Sequence[Link]) -> Figure:
    """Covariates on the left, sales on the right, and an arrow for each link: bold if it ends in the first sales."""
    sales = [node for node in nodes if node.is_sales]
    drivers = [node for node in nodes if not node.is_sales]
    places = {
        node.label: np.array([x, 1 - (row + 0.5) / len(column)])
        for x, column in ((0.0, drivers), (1.0, sales))
        for row, node in enumerate(column)
    }
    traces = [
        _arrow(places[link.source], places[link.target], link)
        | {"opacity": 0.9 if link.target == sales[0].label else 0.45}
        for link in links
    ]
    linked = {name for link in links for name in (link.source, link.target)}
    for column, side, color in ((drivers, "left", charts.VIOLET), (sales, "right", charts.INK)):
        x, y = ([places[node.label][axis] for node in column] for axis in (0, 1))
        trace = charts.points(x, y, "", color, 14, showlegend=False, hoverinfo="text", cliponaxis=False)
        trace["marker"]["color"] = [color if node.label in linked else charts.PALE for node in column]
        labels = [literal(_shortened(node.label)) for node in column]
        hover = [literal(node.label) for node in column]
        traces.append(
            trace | {"mode": "markers+text", "text": labels, "hovertext": hover, "textposition": f"middle {side}"}
        )
    traces += [
        charts.line([None], [None], f"followed by {name} sales", color, 2.5)
        for name, color in (("higher", charts.TEAL), ("lower", charts.RED))
    ]
    hidden = {"visible": False, "fixedrange": True}
    height = 60 + max(32 * len(drivers), 64 * len(sales), 120)
    return charts.figure(
        traces, height, hovermode="closest", xaxis=hidden | {"range": [-0.6, 1.6]}, yaxis=hidden | {"range": [0, 1]}
    )


def _arrow(start: np.ndarray, end: np.ndarray, link: Link) -> dict[str, Any]:
    # Arrows up and down between the same two sales must not lie on each other.
    bulge = (0.3 if end[1] > start[1] else 0.18) + 0.5 * abs(end[1] - start[1]) if start[0] == end[0] else 0
    along = np.linspace(0, 1, 41)[:, None]
    control = (start + end) / 2 - [bulge, 0]
    curve = (1 - along) ** 2 * start + 2 * along * (1 - along) * control + along**2 * end
    curve = curve[curve[:, 0] < 0.985]
    color = charts.TEAL if (link.effect or 0) > 0 else charts.RED
    width = 1.2 + 3 * min(1, abs(link.effect or 0))
    head = {
        "symbol": "arrow",
        "angleref": "previous",
        "color": color,
        "size": [0] * (len(curve) - 1) + [13],
        "opacity": 1,
    }
    hover = literal(f"{link.source} → {link.target}, lag {link.strongest_lag}")
    trace = charts.line(curve[:, 0], curve[:, 1], "", color, width, showlegend=False, hoverinfo="text", hovertext=hover)
    return trace | {"mode": "lines+markers", "marker": head}


def _break_line(study: Study) -> list[dict[str, Any]]:
    if study.profile.change.period is None or not is_broken(study):
        return []
    day = str(study.history.calendar.date(study.profile.change.period))
    style = {"color": charts.RED, "width": 1.5, "dash": "dash"}
    return [
        {
            "type": "line",
            "x0": day,
            "x1": day,
            "yref": "paper",
            "y0": 0,
            "y1": 1,
            "line": style,
            "name": "break",
            "showlegend": True,
        }
    ]


def _shortened(label: str) -> str:
    half = _LONGEST_LABEL // 2
    return label if len(label) <= _LONGEST_LABEL else f"{label[: half - 1]}…{label[-half:]}"
