"""A path, glob, folder or URL → Sheets. A file's kind is told by its content, whatever it is called."""

import glob
import gzip
import re
import tempfile
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

import polars as pl

from shelfcast.data import limits
from shelfcast.data.description import DataOptions
from shelfcast.data.read.encoding import CHUNK
from shelfcast.data.read.order_headers import with_order_headers
from shelfcast.data.read.reading import Reading
from shelfcast.data.read.table import Sheet
from shelfcast.data.read.table_formats import LOGS, copy_delta, is_delta, logs_on_disk
from shelfcast.data.read.text import open_text
from shelfcast.runtime.errors import InputError, suggest
from shelfcast.runtime.places import is_remote

_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_TABLES = (".csv", ".tsv", ".tab", ".psv", ".gz", ".zip", ".parquet", ".pq", *_WORKBOOKS)
_LITTER = re.compile(r"\.[^.]|~\$|__MACOSX$|_(SUCCESS|temporary|(common_)?metadata)$")
_DEEPEST_PACKING = 2


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A place for unpacked and recoded copies. Sheets are lazy, so it must outlive their reading."""
    with tempfile.TemporaryDirectory(prefix="shelfcast-") as folder:
        yield Path(folder)


def expected_columns(options: DataOptions) -> list[str]:
    """The names by which the sales' header row and sheet are known."""
    return [*(options.date_parts or [options.date]), options.target, *options.keys]


def open_sales(reading: Reading, scratch: Path, expected: Sequence[str]) -> list[Sheet]:
    source = reading.options.sales
    if isinstance(source, str):
        sheets = open_sheets(source, expected, reading, scratch, reading.options.sheet)
        if orders := reading.options.order_headers:
            return with_order_headers(sheets, open_sheets(orders, expected, reading, scratch), reading)
        return sheets
    from shelfcast.data.read.query import read_query

    return [Sheet.typed(str(source), read_query(source).lazy())]


def open_sheets(
    source: str, expected: Sequence[str], reading: Reading, scratch: Path, chosen: Sequence[str] = ()
) -> list[Sheet]:
    source, title = _split_sheet(source)
    opener = _Opener(expected, [title] if title else chosen, reading, scratch)
    return [sheet for name, path in fetch(source, scratch).items() for sheet in opener.open(path, name)]


def fetch(source: str, scratch: Path) -> dict[str, Path]:
    """Each file by the name that messages give it, and where it or its copy lies on this machine."""
    if is_remote(source):
        return _download(source, scratch)
    if Path(source).is_file():
        return {source: Path(source)}
    if files := loose_files(source):
        return {str(file): file for file in files}
    return {source: copy_delta(source, _new_path(scratch))}


def loose_files(source: str) -> list[Path]:
    """The files on a disk that are each read as they are. A Delta table has none."""
    if Path(source).is_file():
        return [Path(source)]
    whole = Path(source).absolute()
    files = [whole / "_delta_log"] if (whole / "_delta_log").is_dir() else list_files(source)
    paths = [file.absolute().as_posix() for file in files]
    return [] if is_delta(whole.as_posix(), paths, logs_on_disk(files)) else files


def _download(source: str, scratch: Path) -> dict[str, Path]:
    from shelfcast.data.read.object_store import Bucket, fixed_part, matches, reaching

    with reaching(source):
        bucket, urls = Bucket(source), [source]
        if not bucket.is_file(source):
            folder = fixed_part(source).rstrip("/")
            found = bucket.under(folder)
            inside = [url.removeprefix(f"{folder}/") for url in found]
            if folder == source.rstrip("/"):
                urls = [f"{folder}/{name}" for name in _tables(inside)]
            else:
                urls = [url for url in found if matches(url, source) and not _is_litter(Path(url).name)]
            if is_delta(source, urls, [*found, *bucket.above(folder, list(LOGS))]):
                return {source: copy_delta(source, _new_path(scratch))}
        if not urls:
            raise InputError(f"{source}: the store has no such file, or no CSV, Parquet or Excel file there.")
        copies = [_new_path(scratch) for _ in urls]
        bucket.download(urls, copies)
    return dict(zip(urls, copies, strict=True))


def _new_path(scratch: Path) -> Path:
    return scratch / uuid.uuid4().hex


def list_files(source: str) -> list[Path]:
    path = Path(source)
    if path.is_file():
        return [path]
    if path.is_dir():
        tables = _tables([str(file.relative_to(path)) for file in path.rglob("*") if file.is_file()])
        if not tables:
            raise InputError(f"{source}: the folder holds no CSV, Parquet or Excel file.")
        return [path / name for name in tables]
    # Brackets in the name of a folder that exists are not a pattern.
    base = next(parent for parent in path.absolute().parents if parent.is_dir())
    pattern = str(path.absolute().relative_to(base))
    matched = glob.glob(pattern, root_dir=base, recursive=True)  # noqa: PTH207
    if files := sorted(base / name for name in matched if (base / name).is_file() and not _is_litter(Path(name).name)):
        return files
    hint = suggest(path.name, [file.name for file in base.iterdir()])
    raise InputError(f"{source}: no such file. Paths are relative to the config. {hint if '?' in hint else ''}".strip())


def _split_sheet(source: str) -> tuple[str, str]:
    for suffix in _WORKBOOKS:
        if (at := source.lower().find(suffix + "#")) >= 0 and not Path(source).exists():
            return source[: at + len(suffix)], source[at + len(suffix) + 1 :]
    return source, ""


def _is_litter(name: str) -> bool:
    """What Excel, macOS and Spark leave beside the data."""
    return any(_LITTER.match(part) for part in Path(name).parts)


def _tables(files: list[str]) -> list[str]:
    kept = sorted(name for name in files if not _is_litter(name))
    return [name for name in kept if name.lower().endswith(_TABLES)] or [
        name for name in kept if name.lower().endswith((".txt", ".dat"))
    ]


@dataclass
class _Opener:
    expected: Sequence[str]
    chosen: Sequence[str]
    reading: Reading
    scratch: Path

    def open(self, path: Path, name: str, depth: int = 0) -> list[Sheet]:
        try:
            return self._by_content(path, name, depth)
        except (zipfile.BadZipFile, gzip.BadGzipFile, EOFError, zlib.error, pl.exceptions.PolarsError) as error:
            raise InputError(f"{name}: is damaged or cut short ({error}). Export or copy it again.") from None
        except (PermissionError, FileNotFoundError) as error:
            raise InputError(f"{name}: {error.strerror}. Check that it is there and that you may read it.") from None

    def _by_content(self, path: Path, name: str, depth: int) -> list[Sheet]:
        with path.open("rb") as file:
            magic = file.read(4)
        if magic == b"PAR1":
            sheet = Sheet.typed(name, pl.scan_parquet(path, glob=False, hive_partitioning=False))
            return [replace(sheet, path=path, is_parquet=True)]
        is_zip = magic in (b"PK\x03\x04", b"PK\x05\x06")
        if magic == b"\xd0\xcf\x11\xe0" or (is_zip and _is_workbook(path)):
            from shelfcast.data.read.workbook import open_workbook

            return open_workbook(path, name, self.expected, self.chosen)
        if not (is_zip or magic.startswith(b"\x1f\x8b")):
            return [open_text(path, name, self.expected, self.reading, _new_path(self.scratch))]
        if depth >= _DEEPEST_PACKING:
            raise InputError(f"{name}: is packed more than {_DEEPEST_PACKING} levels deep. Unpack it first.")
        if is_zip:
            return self._members(path, name, depth)
        with path.open("rb") as packed, gzip.open(packed) as stream:
            copy = self._unpack(stream, name, packed)  # type: ignore[arg-type]
        return self.open(copy, name, depth + 1)

    def _members(self, path: Path, name: str, depth: int) -> list[Sheet]:
        sheets = []
        with zipfile.ZipFile(path) as archive:
            files = [member.filename for member in archive.infolist() if not member.is_dir()]
            limits.check_unpacked(name, path.stat().st_size, sum(member.file_size for member in archive.infolist()))
            if not (members := files if len(files) == 1 else _tables(files)):
                raise InputError(f"{name}: the archive holds no CSV, Parquet or Excel file.")
            for member in members:
                try:
                    with archive.open(member) as stream:
                        copy = self._unpack(stream, name)
                except RuntimeError:
                    raise InputError(f"{name}: has a password or an unusual packing. Unpack it first.") from None
                sheets += self.open(copy, f"{name}/{member}", depth + 1)
        return sheets

    def _unpack(self, stream: IO[bytes], name: str, packed: IO[bytes] | None = None) -> Path:
        """A zip states its sizes in advance. A gzip stream is measured against `packed` as it goes."""
        copy = _new_path(self.scratch)
        with copy.open("wb") as target:
            while chunk := stream.read(CHUNK):
                target.write(chunk)
                if packed is not None:
                    limits.check_unpacked(name, packed.tell(), target.tell())
        return copy


def _is_workbook(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return bool({"[Content_Types].xml", "content.xml"} & set(archive.namelist()))
