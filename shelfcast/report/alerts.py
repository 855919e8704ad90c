"""The alerts as the page lists them. Each leads to the series that it is about."""

import json
from collections.abc import Callable
from urllib.parse import quote

import polars as pl

from shelfcast.data.panel import ID_SEPARATOR
from shelfcast.planning.alert_table import keys_and_ours
from shelfcast.report.contents import ATTRIBUTE, KEY, Contents, named
from shelfcast.report.listings import Listing


def alert_listing(contents: Contents, label: Callable[[dict], str]) -> Listing:
    if contents.alerts.is_empty():
        return Listing(pl.DataFrame(), {})
    keys, ours = keys_and_ours(contents.alerts)
    sizes = dict(contents.alert_log.group_by("alert").len().rows())
    abouts = dict(contents.alert_log.select("alert", "about").rows())
    rows = _rows_by_about(contents)
    attributes = named(contents.series, ATTRIBUTE)
    names = list[list[str | None]]()
    for position, (alert, count) in enumerate(ours.select("id", "series").rows()):
        shared = {KEY + key.name: value for key in keys.get_columns() if (value := key[position]) is not None}
        about = json.loads(abouts.get(alert, "{}"))
        if sizes.get(alert, 1) > 1:
            names.append([f"{label(shared)} · {count:,} series" if shared else f"{count:,} series", f"#alert/{alert}"])
        elif (row := rows.get(abouts.get(alert, ""))) is not None:
            described = {ATTRIBUTE + name: values[row] for name, values in attributes.items()}
            names.append([label(shared | described), address(about)])
        else:
            name = label(shared) if shared or not about else " · ".join(map(" ".join, about.items()))
            names.append([name, address(about) if about and count else None])
    return Listing(
        ours.with_columns(name=pl.Series(names, dtype=pl.List(pl.String))),
        {
            "name": ("Series", "link"),
            "since": ("Listed", "since"),
            "message": ("What was found", "words"),
            "action": ("What the run did", "words"),
            "impact": ("Units at stake", "amount"),
            "value": ("Value", "amount"),
            "id": ("Id", "text"),
        },
        "alerts.csv",
    )


def address(about: dict[str, str]) -> str:
    """Of the item view, for the series that have these keys or attributes."""
    return "#item" + "".join(f"/{quote(name, safe='')}={quote(value, safe='')}" for name, value in about.items())


def alert_members(contents: Contents) -> pl.DataFrame:
    """What the item view reads. The largest of each alert come first, as the page may have no room for all."""
    log = contents.alert_log.sort("value", "impact", descending=True, nulls_last=True)
    log = log.sort(pl.int_range(pl.len()).over("alert"), maintain_order=True)
    return log.select("alert", "id", "about", "since", "message", "action")


def alerted_rows(contents: Contents, most: int) -> list[int]:
    """Positions in the table of series, for the alerts that matter most."""
    rows = _rows_by_about(contents)
    return [rows[about] for about in alert_members(contents)["about"][:most] if about in rows]


def _rows_by_about(contents: Contents) -> dict[str, int]:
    """For the alerts that are about one series."""
    keys = named(contents.series, KEY)
    abouts = {about: json.loads(about) for about in contents.alert_log["about"].unique()}
    wanted = {
        ID_SEPARATOR.join(map(own.get, keys)): about for about, own in abouts.items() if own.keys() == keys.keys()
    }
    found = contents.series.select("id").with_row_index().filter(pl.col("id").is_in(list(wanted)))
    return {wanted[name]: row for row, name in found.rows()}
