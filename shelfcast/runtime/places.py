"""Where an input is: on a disk, or in an object store."""

import re
from pathlib import Path

from shelfcast.runtime.errors import InputError

_URL = re.compile(r"[A-Za-z][A-Za-z0-9+]+://")
_SECRET = re.compile(r"^\w+://[^/]*:[^/]*@|^\w+://[^/:]*:.*@|[?&][\w-]*(key|secret|token|sig|credential)[\w-]*=", re.I)


def is_remote(path: str) -> bool:
    return bool(_URL.match(path))


def placed(folder: Path, path: str) -> str:
    """A path as seen from this folder. A URL stays as it is, and goes on into logs, so it must hold no secret."""
    if not is_remote(path):
        return str(folder / Path(path).expanduser())
    if _SECRET.search(path):
        raise InputError(
            "A URL in the config holds a credential. Write it as s3://bucket/path, and set AWS_ACCESS_KEY_ID and "
            "AWS_SECRET_ACCESS_KEY, or AWS_PROFILE."
        )
    return path
