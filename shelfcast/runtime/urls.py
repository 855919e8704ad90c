"""The URLs of databases: SQLite's for any path, and any without its credentials."""

import re
from pathlib import Path
from urllib.parse import unquote

_URL = re.compile(r"(sqlite(?:\+\w+)?:///)([^?]+)(.*)", re.DOTALL)
_LOGIN = re.compile(r"^[\w+.-]+://(?!/)(.*)@")
_SECRET_PARAMETER = re.compile(r"(?:pass|pwd|secret|token)\w*=([^&;]+)", re.IGNORECASE)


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
    match = _URL.fullmatch(url)
    path = sqlite_path(url)
    if match is None or path is None:
        return url
    return match[1] + _escaped(folder / path.expanduser()) + match[3]


def _escaped(path: Path) -> str:
    """In a URL, `?` ends the path and `%` starts an escape."""
    return str(path).replace("%", "%25").replace("?", "%3F")


def without_login(text: str, uri: str) -> str:
    """The text, with any credentials that the URI holds blanked out."""
    logins = _LOGIN.findall(uri)
    passwords = [login.partition(":")[2] for login in logins]
    for secret in filter(None, [*logins, *passwords, *_SECRET_PARAMETER.findall(uri)]):
        # As a whole word, or the gaps in the text would spell out a short password.
        text = re.sub(rf"(?<!\w)(?:{re.escape(secret)}|{re.escape(unquote(secret))})(?!\w)", "***", text)
    return text
