"""Any text file → UTF-8 with plain line ends. A file that already is that stays where it is."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from shelfcast.data.read.reading import Reading, SettingNeeded
from shelfcast.runtime.errors import InputError

CHUNK = 1 << 22
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_UTF8_LETTER = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
_NOT_IN_WORDS = re.compile(rb"[\x81-\x83\x86-\x8f\xa4-\xa7\xa9\xac\xb1\xb4-\xb7\xbc-\xbe]")
_ODD_LINE_END = re.compile(rb"\r(?!\n|\Z)")


def chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while chunk := file.read(CHUNK):
            yield chunk


def as_utf8(path: Path, name: str, reading: Reading, copy: Path) -> Path:
    head = next(chunks(path), b"")
    encoding = next((marked for mark, marked in _MARKS.items() if head.startswith(mark)), None) or _unmarked_utf16(head)
    if encoding in (None, "utf-8"):
        is_utf8, is_plain = _inspect(path, name)
        if is_plain:
            return path
        encoding = "utf-8" if is_utf8 else encoding or reading.options.encoding or _code_page(path, name, reading)
    try:
        with path.open(encoding=encoding) as source, copy.open("w", encoding="utf-8", newline="") as target:
            while text := source.read(CHUNK):
                target.write(text.replace("\x1a", "").replace("\0", ""))
    except UnicodeError:
        raise InputError(
            f"{name}, row {_first_bad_line(path, encoding)}: is not valid {encoding}. "
            "Save the file as UTF-8, or name its encoding in data.encoding."
        ) from None
    return copy


def _unmarked_utf16(head: bytes) -> str | None:
    even = head[0:4096:2].count(0)
    odd = head[1:4096:2].count(0)
    if max(even, odd) < min(len(head), 4096) / 8 or min(even, odd) > max(even, odd) / 10:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _inspect(path: Path, name: str) -> tuple[bool, bool]:
    """Whether the file is UTF-8, and whether it also needs no cleaning."""
    decoder, is_plain, row = codecs.getincrementaldecoder("utf-8")(), True, 1
    try:
        for chunk in chunks(path):
            # Zeros at the end are padding. Elsewhere they are a binary file, or a block that was lost.
            if (zero := chunk.rstrip(b"\0").find(b"\0")) >= 0:
                row += chunk.count(b"\n", 0, zero)
                raise InputError(
                    f"{name}, row {row}: holds a zero byte, so it is damaged or is not a text, Parquet or Excel file. "
                    "Export it again."
                )
            row += chunk.count(b"\n")
            decoder.decode(chunk)
            if b"\x1a" in chunk or b"\0" in chunk or (b"\r" in chunk and _ODD_LINE_END.search(chunk)):
                is_plain = False
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False, False
    return True, is_plain


def _code_page(path: Path, name: str, reading: Reading) -> str:
    """Cyrillic words are made of high bytes alone; Western ones have a few among ASCII letters.

    A few product names are too little for a statistical detector: charset-normalizer often misreads Western ones.
    """
    sample = b""
    for chunk in chunks(path):
        sample += b"\n".join(line for line in chunk.splitlines() if not line.isascii()) if not chunk.isascii() else b""
        if len(sample) > 200_000:
            break
    sample = sample[:200_000]
    if sum(map(len, _UTF8_LETTER.findall(sample))) > 0.8 * sum(byte > 127 for byte in sample):
        return "utf-8"
    runs_of_letters = set(re.findall(rb"[A-Za-z\xa8\xaa\xaf\xb2\xb3\xb8\xba\xbf\xc0-\xff]+", sample))
    tokens = [token for token in runs_of_letters if len(token) > 1 and max(token) >= 0xC0]
    whole = [token.decode("cp1251") for token in tokens if min(token) > 127]
    cyrillic = sum(word.islower() or word.isupper() or word.istitle() or word[:2].istitle() for word in whole)
    western = sum(min(token) < 128 for token in tokens)
    has_lone_letters = any(
        len(token) == 1 and token[0] >= 0xC0 and token not in b"\xd7\xf7\xe0\xd8" for token in runs_of_letters
    )
    # East Asian code pages also make runs of high bytes, but scatter symbols through them.
    runs = set(re.findall(rb"[\x80-\xff]{4,}", sample))
    if sum(bool(_NOT_IN_WORDS.search(run)) for run in runs) > 0.2 * len(runs):
        cyrillic = western = 0
        has_lone_letters = True
    if cyrillic > 0.7 * len(tokens):
        encoding = "cp1251"
    elif western > 0.7 * len(tokens) or not (tokens or has_lone_letters):
        encoding = "cp1252" if tokens or not re.search(rb"[\x88\xb9]", sample) else "cp1251"
    else:
        raise SettingNeeded(
            f"{name}, row {_first_bad_line(path, 'utf-8')}: is not UTF-8, and its code page is not clear. "
            "Set data.encoding, such as cp1251 for Cyrillic or cp1252 for Western text.",
            "encoding",
            ["cp1252", "cp1251", "cp1250", "cp932", "gbk", "cp949"],
        )
    example = f", as in '{min(tokens).decode(encoding, 'replace')}'" if tokens else ""
    reading.note("encoding", 1, f"1 file is read as Windows-{encoding[2:]}{example} (data.encoding): {name}.")
    return encoding


def _first_bad_line(path: Path, encoding: str) -> int:
    with path.open(encoding=encoding, errors="replace") as file:
        return next((number for number, line in enumerate(file, 1) if "\ufffd" in line), 1)
