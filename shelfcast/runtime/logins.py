"""Keeping the credentials of a URI out of logs and records."""

import re
from urllib.parse import unquote

_LOGIN = re.compile(r"^[\w+.-]+://(?!/)(.*)@")
_SECRET_PARAMETER = re.compile(r"(?:pass|pwd|secret|token)\w*=([^&;]+)", re.IGNORECASE)


def without_login(text: str, uri: str) -> str:
    """The text, with any credentials that the URI holds blanked out."""
    logins = _LOGIN.findall(uri)
    passwords = [login.partition(":")[2] for login in logins]
    for secret in filter(None, [*logins, *passwords, *_SECRET_PARAMETER.findall(uri)]):
        # As a whole word, or the gaps in the text would spell out a short password.
        text = re.sub(rf"(?<!\w)(?:{re.escape(secret)}|{re.escape(unquote(secret))})(?!\w)", "***", text)
    return text
