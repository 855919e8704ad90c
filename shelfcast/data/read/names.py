"""What a column's name says about it, and which header a configured name means."""

import re
import unicodedata

from shelfcast.runtime.errors import InputError

_BRACKETS = re.compile(r"\s*[(\[].*[)\]]\s*$")


def _vocabulary(words: str) -> frozenset[str]:
    return frozenset(words.split())


DATE = _vocabulary(
    "date day week month quarter period time timestamp datetime ds dt yearmonth yearweek datum tag woche monat "
    "fecha semana mes jour semaine mois data дата день неделя месяц период"
)
UNITS = _vocabulary(
    "units unit qty quantity quantities pieces pcs cases volume demand menge stuck anzahl absatz cantidad unidades "
    "quantite quantita quantidade aantal количество кол шт"
)
SALES = _vocabulary("sales sale sold y target verkauf verkaufe ventas ventes vendite vendas продажи продано")
MONEY = _vocabulary(
    "revenue turnover amount value total gmv spend takings dollars usd eur gbp umsatz betrag importe montant "
    "выручка сумма"
)
COUNTS = _vocabulary(
    "customers transactions visitors visits footfall traffic orders baskets tickets receipts returns returned "
    "refunds profit cogs tax vat clicks views redemptions count kunden clientes clients покупатели чеки"
)
STORE = _vocabulary(
    "store shop branch outlet location site warehouse filiale laden markt tienda magasin negozio loja winkel "
    "магазин склад"
)
ITEM = _vocabulary(
    "sku item product article stockcode part material ean upc gtin barcode plu asin series uniqueid artikel produkt "
    "producto articulo produit prodotto produto товар артикул номенклатура штрихкод"
)
ID = _vocabulary("id code no nr nbr num number key nummer codigo код номер")
LABEL = _vocabulary("name description desc title bezeichnung nombre nom название наименование")
REMARK = _vocabulary("note notes comment comments remark remarks reason why")
PRICE = _vocabulary("price preis precio prix prezzo preco prijs цена")
_RECEIPT = re.compile(
    r"(invoice|receipt|ticket|transaction|trans|txn|order|basket|bill|bon|beleg|rechnung|factura|номерчека|чек)"
    r"(id|no|nr|num|number|nummer|code|ref)?"
)
TIME_OF_DAY = _vocabulary("time hour uhrzeit hora heure время")
BARE_TOTAL = r"(?i)^\W*(grand )?totals?\W*$"
TOTAL = (
    r"(?i)^\W*((grand|sub|overall)[\s-]*)?(totals?|totaal|totale|sum|summe|gesamt\w*|insgesamt|итого?|всего)\b"
    r"|(?i)\b(total|ergebnis|итог)\W*$"
)


def fold(name: str) -> str:
    """A name without case, spacing or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def words(name: str) -> set[str]:
    """The words of `StoreID`, `store_id` or `Store (id)`, and all of them run together."""
    plain = re.sub("(?<=[A-Za-z])[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFC", plain))
    found = set(re.findall(r"[^\W\d_]+", spaced.casefold())) | {fold(name)}
    glued = (re.fullmatch(r"(.+?)(id|code|no|nr|nummer|date|datum|price|name)", word) for word in list(found))
    return found | {part for match in glued if match and match[1] in _STEMS for part in match.groups()}


_STEMS = STORE | ITEM | SALES | {"customer", "invoice", "order", "unit", "stock"}


def stem(name: str) -> str:
    """`store` for `Store`, `store_id` and `Store No`."""
    return re.sub(f"({'|'.join(sorted(ID))})$", "", fold(name)) or fold(name)


def is_receipt_number(name: str) -> bool:
    return bool(_RECEIPT.fullmatch(fold(name)))


def is_familiar(name: str) -> bool:
    """Whether a cell reads like the header of a sales column."""
    found = words(name)
    return len(name) < 30 and not re.search(r"\d", name) and bool(found & (DATE | UNITS | SALES | STORE | ITEM))


def candidates(name: str, header: list[str]) -> list[int]:
    """The headers that are this name exactly; or else but for case and punctuation; or else with a unit added."""
    folded = fold(name) or name
    return (
        [n for n, cell in enumerate(header) if cell == name]
        or [n for n, cell in enumerate(header) if fold(cell) == folded]
        or [n for n, cell in enumerate(header) if fold(_BRACKETS.sub("", cell)) == folded]
    )


def find(name: str, header: list[str], source: str) -> int | None:
    found = candidates(name, header)
    if len(found) > 1:
        both = " and ".join(f"'{header[n]}' (column {n + 1})" for n in found[:2])
        raise InputError(f"{source}: both {both} could be '{name}'. Rename one, or give the exact name in the config.")
    return found[0] if found else None
