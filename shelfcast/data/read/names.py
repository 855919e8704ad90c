"""What a column's name says about it, and which header a configured name means."""

import re
import unicodedata
from functools import lru_cache

from shelfcast.data.read.vocabulary import VOCABULARY
from shelfcast.runtime.errors import InputError

_BRACKETS = re.compile(r"\s*[(\[].*[)\]]\s*$")
_KNOWN = frozenset().union(*VOCABULARY.values())
# Shorter pieces would cut ordinary words apart.
_PIECES = frozenset(word for word in _KNOWN if len(word) > 2) | {"id", "no", "nr"}
_CYRILLIC_STEMS = {word: word.rstrip("аяиыоеь") for word in _KNOWN if re.fullmatch("[а-я]{5,}", word)}
_UNSPACED = [word for word in _KNOWN if len(word) > 1 and word[0] >= "\u3040"]
# Old systems glue a table's initial to each header, as in Iquantity.
_LONG_UNITS = [word for word in VOCABULARY["units"] if len(word) > 6]
_RECEIPT = re.compile(f"({'|'.join(sorted(VOCABULARY['receipt']))})(id|no|nr|num|number|nummer|code|ref)?")
BARE_TOTAL = r"(?i)^\W*(grand )?totals?\W*$"
TOTAL = (
    r"(?i)^\W*((grand|sub|overall)[\s-]*)?(totals?|totaal|totale|sum|summe|gesamt\w*|insgesamt|итого?|всего)\b"
    r"|(?i)\b(total|ergebnis|итог)\W*$"
)
TOTAL_OR_ALL = rf"{TOTAL}|(?i)^\W*({'|'.join(sorted(VOCABULARY['all']))})\b"


def fold(name: str) -> str:
    """A name without case, spacing or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


@lru_cache(maxsize=4096)
def words(name: str) -> frozenset[str]:
    """The words of `StoreID`, `store_id`, `STOREID` or `Store (id)`, and all of them run together."""
    return frozenset([*_tokens(name), *(word for token in _tokens(name) for word in _meanings(token)), fold(name)])


def _tokens(name: str) -> list[str]:
    plain = re.sub("(?<=[A-Za-z])[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFC", plain)).casefold())


def _meanings(token: str) -> list[str]:
    """The known words that a token is made of, or is a form of; or else the token."""
    if token in _KNOWN:
        return [token]
    if token.isascii():
        return list(_pieces(token)) or [word for word in _LONG_UNITS if word in (token[1:], token[2:])] or [token]
    inflected = [
        word for word, root in _CYRILLIC_STEMS.items() if token.startswith(root) and len(token) <= len(root) + 2
    ]
    return inflected or [word for word in _UNSPACED if word in token] or list(_pieces(token)) or [token]


@lru_cache(maxsize=4096)
def _pieces(token: str) -> tuple[str, ...]:
    """The known words that make up the whole of a token, or none. German joins some with an s."""
    if token in _PIECES:
        return (token,)
    for cut in range(min(len(token) - 2, 20), 1, -1):
        if token[:cut] in _PIECES and (rest := _pieces(token[cut:]) or _pieces(token[cut:].removeprefix("s"))):
            return (token[:cut], *rest)
    return ()


def says(name: str, *roles: str) -> bool:
    """Whether a name has a word from one of these rows of the vocabulary."""
    return any(words(name) & VOCABULARY[role] for role in roles)


def says_only(name: str, *roles: str) -> bool:
    """Whether a name has no other words."""
    return all(any(word in VOCABULARY[role] for role in roles) for token in _tokens(name) for word in _meanings(token))


def is_just(name: str, *roles: str) -> bool:
    """Whether the whole name is a word from one of these rows."""
    return any(fold(name) in VOCABULARY[role] for role in roles)


def stem(name: str) -> str:
    """`store` for `Store`, `store_id` and `Store No`."""
    return re.sub(f"({'|'.join(sorted(VOCABULARY['id']))})$", "", fold(name)) or fold(name)


def is_receipt_number(name: str) -> bool:
    return bool(_RECEIPT.fullmatch(fold(name)))


def is_familiar(name: str) -> bool:
    """Whether a cell reads like the header of a sales column."""
    return len(name) < 30 and not re.search(r"\d", name) and says(name, "date", "units", "sales", "store", "item")


def candidates(name: str, header: list[str]) -> list[int]:
    """The headers that are this name exactly; or else but for case and punctuation; or else with a unit added."""
    folded = fold(name) or name
    return (
        [n for n, cell in enumerate(header) if cell == name]
        or [n for n, cell in enumerate(header) if fold(cell) == folded]
        or [n for n, cell in enumerate(header) if fold(_BRACKETS.sub("", cell)) == folded]
    )


def find(name: str, header: list[str], source: str) -> int | None:
    positions = candidates(name, header)
    if len(positions) > 1:
        both = " and ".join(f"'{header[n]}' (column {n + 1})" for n in positions[:2])
        raise InputError(f"{source}: both {both} could be '{name}'. Rename one, or give the exact name in the config.")
    return positions[0] if positions else None
