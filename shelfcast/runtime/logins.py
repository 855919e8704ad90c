"""Keeping the credentials of a URI out of logs and records."""

import re
from urllib.parse import unquote

_LOGIN = re.compile(r"://(.*)@")
_SECRET_PARAMETER = re.compile(r"(?:pass|pwd|secret|token)\w*=([^&;]+)", re.IGNORECASE)


def without_login(text: str, uri: str) -> str:
    """The text, with any credentials that the URI holds blanked out."""
    logins = _LOGIN.findall(uri)
    for secret in [*logins, *(login.partition(":")[2] for login in logins), *_SECRET_PARAMETER.findall(uri)]:
        text = text.replace(secret, "***").replace(unquote(secret), "***") if secret else text
    return text
