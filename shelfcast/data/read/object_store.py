"""Files in S3, or in a store that speaks its protocol. They are copied first, so every format reads as from a disk."""

import os
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from pathlib import Path

from pyarrow import fs

from shelfcast.runtime.errors import InputError, ShelfcastError
from shelfcast.runtime.files import lack_of_room

_DOWNLOADS, _CONNECT_SECONDS, _ANSWER_SECONDS = 8, 10, 60
_SECRETS = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")


@contextmanager
def reaching(url: str, *errors: type[Exception]) -> Iterator[None]:
    """A store that fails is no fault of the input, so a scheduler may try again."""
    errors = (OSError, *errors)
    try:
        yield
    except errors as error:
        if lack_of_room(error):
            raise
        reason = re.sub(r"://[^/\s]*@", "://", " ".join(str(error).split()))
        for secret in filter(None, map(os.environ.get, _SECRETS)):
            reason = reason.replace(secret, "…")
        fix = "Check the credentials and AWS_ENDPOINT_URL, and run again."
        raise ShelfcastError(f"{url}: the store cannot be read ({reason[:300]}). {fix}") from None


class Bucket:
    """Takes and gives whole URLs."""

    def __init__(self, url: str) -> None:
        self.scheme, _, path = url.partition("://")
        if self.scheme.lower() not in ("s3", "s3a") or not path.strip("/"):
            raise InputError(f"{url}: of URLs, only s3://bucket/path is read. Copy the files to a disk, or mount it.")
        endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
        region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
        self.files = fs.S3FileSystem(
            endpoint_override=endpoint,
            region=region or ("us-east-1" if endpoint else fs.resolve_s3_region(path.partition("/")[0])),
            connect_timeout=_CONNECT_SECONDS,
            request_timeout=_ANSWER_SECONDS,
        )

    def is_file(self, url: str) -> bool:
        return bool(self.files.get_file_info(_key(url)).is_file)

    def under(self, url: str, is_deep: bool = True) -> list[str]:
        found = self.files.get_file_info(fs.FileSelector(_key(url), allow_not_found=True, recursive=is_deep))
        return sorted(f"{self.scheme}://{entry.path}" for entry in found if entry.is_file)

    def above(self, url: str, names: list[str]) -> list[str]:
        """The files in folders of these names, beside each folder on the way to `url`."""
        parts, found = _key(url).split("/"), []
        for depth in range(1, len(parts)):
            # A login may be allowed only its own folder.
            with suppress(OSError):
                found += [file for name in names for file in self.under("/".join([*parts[:depth], name]), False)]
        return found

    def download(self, urls: list[str], copies: list[Path]) -> None:
        def copy(url: str, path: Path) -> None:
            fs.copy_files(
                _key(url), str(path), source_filesystem=self.files, destination_filesystem=fs.LocalFileSystem()
            )

        with ThreadPoolExecutor(_DOWNLOADS) as pool:
            list(pool.map(copy, urls, copies))


def fixed_part(pattern: str) -> str:
    """The folder in which a glob starts."""
    return re.sub(r"/[^/]*[*?\[].*", "", pattern)


def matches(url: str, pattern: str) -> bool:
    """As on a disk, only `**` crosses folders."""
    if "**" in pattern:
        return fnmatchcase(url, pattern.replace("**/", "*"))
    return fnmatchcase(url, pattern) and url.count("/") == pattern.count("/")


def _key(url: str) -> str:
    return url.rpartition("://")[2].rstrip("/")
