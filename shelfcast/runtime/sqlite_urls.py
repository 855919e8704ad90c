"""SQLite URLs for any path. In a URL, `?` ends the path and `%` starts an escape."""

import re
from pathlib import Path
from urllib.parse import unquote

_URL = re.compile(r"(sqlite(?:\+\w+)?:///)([^?]+)(.*)", re.DOTALL)


def sqlite_url(path: Path) -> str:
    return f"sqlite:///{_escaped(path)}"


def sqlite_path(url: str) -> Path | None:
    """None unless the URL names a SQLite file."""
    match = _URL.fullmatch(url)
    if match is None or match[2].startswith((":memory:", "file:")):
        return None
    return Path(unquote(match[2]))


def anchored_url(url: str, folder: Path) -> str:
    """The URL with a relative SQLite path taken from this folder. Any other URL stays as it is."""
    match, path = _URL.fullmatch(url), sqlite_path(url)
    if match is None or path is None:
        return url
    return match[1] + _escaped(folder / path.expanduser()) + match[3]


def _escaped(path: Path) -> str:
    return str(path).replace("%", "%25").replace("?", "%3F")
