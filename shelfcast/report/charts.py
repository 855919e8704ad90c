"""Plotly figures as plain dictionaries, for the `chart` macro. `page.js` supplies the common layout."""

import html
from typing import Any

Figure = dict[str, Any]

INK, GREY, PALE = "#1c2733", "#66727f", "#b9c3cd"
BLUE, TEAL, AMBER, RED, VIOLET = "#2563c9", "#0e8f7e", "#d9820b", "#c93c3c", "#7a52c7"
BAND = "rgba(37, 99, 201, 0.12)"


def literal(text: str) -> str:
    """Users' text for a label. Plotly reads tags in labels, even though the page itself is escaped."""
    return html.escape(text, quote=False)


def figure(traces: list[dict[str, Any]], height: int = 280, **layout: Any) -> Figure:
    return {"data": traces, "layout": {"height": height, **layout}}


def line(x: Any, y: Any, name: str, color: str = BLUE, width: float = 1.6, **trace: Any) -> dict[str, Any]:
    return {"x": x, "y": y, "name": literal(name), "mode": "lines", "line": {"color": color, "width": width}, **trace}


def points(x: Any, y: Any, name: str, color: str = RED, size: int = 6, **trace: Any) -> dict[str, Any]:
    return {"x": x, "y": y, "name": literal(name), "mode": "markers", "marker": {"color": color, "size": size}, **trace}


def bars(x: Any, y: Any, name: str, color: Any = BLUE, **trace: Any) -> dict[str, Any]:
    return {"type": "bar", "x": x, "y": y, "name": literal(name), "marker": {"color": color}, **trace}


def band(x: Any, low: Any, high: Any, name: str, color: str = BAND) -> list[dict[str, Any]]:
    edge = {"x": x, "mode": "lines", "line": {"width": 0}, "hoverinfo": "skip"}
    return [
        {**edge, "y": low, "showlegend": False},
        {**edge, "y": high, "name": literal(name), "fill": "tonexty", "fillcolor": color},
    ]
