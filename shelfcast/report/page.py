"""One HTML file that holds its own styles, data and chart library, and loads nothing from the network."""

import importlib.util
import math
import os
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

from shelfcast import __version__

_TEMPLATES = Path(__file__).parent / "templates"
_ABSENT = "–"


def render_page(template: str, **context: Any) -> str:
    """Fill a template that extends `base.html`. Every value is escaped unless it is `Markup`."""
    return _environment().get_template(template).render(**context)


def write_page(path: Path, template: str, **context: Any) -> None:
    """Replace the file in one step, so that a reader never sees half a page."""
    page = render_page(template, **context)
    draft = path.with_name(f".{os.getpid()}.draft")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        draft.write_text(page, encoding="utf-8")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def number(value: float | None, digits: int = 3) -> str:
    """At least `digits` significant digits, with thousands separated."""
    if value is None or not math.isfinite(value):
        return _ABSENT
    if isinstance(value, int | np.integer) or value == 0:
        return f"{int(value):,}"
    return f"{value:,.{min(6, max(0, digits - 1 - math.floor(math.log10(abs(value)))))}f}"


def percent(share: float | None, decimals: int = 0, signed: bool = False) -> str:
    return _ABSENT if share is None or not math.isfinite(share) else f"{share:{'+' * signed},.{decimals}%}"


def p_value(value: float | None) -> str:
    return _ABSENT if value is None or math.isnan(value) else "< 0.001" if value < 0.001 else f"{value:.3f}"


def plain(value: Any) -> Any:
    """Arrays and dates as compact JSON values: five significant digits, and null for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        return plain((value.astype(str) if value.dtype.kind == "M" else value).tolist())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return None if not math.isfinite(value) else round(value) if abs(value) >= 1e4 else float(f"{value:.5g}")
    return value


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False, "default": str}
    environment.filters.update(number=number, percent=percent, p_value=p_value, plain=plain)
    environment.globals.update(version=__version__, asset=_asset, chart_library=_chart_library)
    return environment


def _asset(name: str) -> Markup:
    """One of our own style sheets or scripts, as it is."""
    return Markup((_TEMPLATES / name).read_text(encoding="utf-8"))


def _chart_library() -> Markup:
    """Plotly's bundled script, found without the cost of importing plotly."""
    package = importlib.util.find_spec("plotly")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("Pages need the package plotly: install shelfcast again.")
    return Markup((Path(package.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8"))
