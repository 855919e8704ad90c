"""Which of several columns of figures is likeliest to be the sales, by its name and by its values."""

import re
from dataclasses import dataclass

import polars as pl

from shelfcast.data.read import names
from shelfcast.data.read.vocabulary import VOCABULARY
from shelfcast.data.survey import values

# What a name alone is worth. The values then add to it or take from it.
UNITS, SALES, MONEY, _ORDERS, UNKNOWN, _UNLIKELY = 5.0, 4.0, 3.0, 2.8, 2.0, 0.5
# A rival within this much of the best is a doubt. More asks more often.
_CLOSE = 0.75
_MOST_COMPARED = 16
_LABELS = ("item", "store", "date", "year", "weekday", "label", "person", "group", "receipt", "time of day", "till")
# Sales excl. tax are sales, and not tax.
_QUALIFIER = re.compile(rf"(?i)(?<=\w)[\W_]+(?:{'|'.join(sorted(VOCABULARY['qualifier']))})[\W_]+\w.*|\s*\(\s*-.*")
_REASONS = {
    UNITS: "its name says units sold",
    SALES: "its name says sales",
    MONEY: "its name says money, and none says units",
    _ORDERS: "it counts orders, and no column gives units or money",
}


@dataclass(frozen=True)
class Ranking:
    scores: dict[str, float]
    """The best comes first."""
    behind: dict[str, str]
    """Each column that is a count times something, and that count."""

    @property
    def best(self) -> str:
        return next(iter(self.scores))

    @property
    def rivals(self) -> list[str]:
        """Where no name tells, any column that might be sales is one."""
        margin = _CLOSE if by_name(self.best) > UNKNOWN else UNKNOWN
        return [
            name for name, score in list(self.scores.items())[1:6] if score > max(1, self.scores[self.best] - margin)
        ]

    @property
    def reason(self) -> str:
        derived = [name for name, count in self.behind.items() if count == self.best]
        evidence = [_REASONS.get(by_name(self.best)), f"it is the count behind {derived[0]}" if derived else None]
        return ", and ".join(filter(None, evidence)) or (
            "a guess" if self.rivals else "the only column that can be sales"
        )


def by_name(name: str) -> float:
    """Zero for what is no figure at all."""
    name = _QUALIFIER.sub("", name)
    words = names.words(name)
    # Alone, the word is as often part of Unit price.
    has_units = bool(words & VOCABULARY["units"] - {"unit"}) or ("unit" in words and names.says(name, "sales"))
    is_amount = has_units or names.says(name, "sales", "money", "orders")
    is_number_of = is_amount and names.fold(name).startswith(("num", "no", "nr"))
    if names.says(name, "id", "row number") and not is_number_of:
        return 0
    if not is_amount and names.says(name, *_LABELS):
        return _UNLIKELY if names.says(name, "price", "counts", "not sales") else 0
    is_money = names.says(name, "money") and words & VOCABULARY["money"] != {"total"}
    is_other_count = bool(words & VOCABULARY["counts"] - VOCABULARY["orders"])
    if names.says(name, "price") and "total" in words:
        return MONEY
    if names.says(name, "price", "not sales", "planned") or (
        is_other_count and (is_amount or "customers" not in words)
    ):
        return UNKNOWN if "sold" in words and not names.says(name, "price") else _UNLIKELY
    if not is_money and (has_units or names.says(name, "sales")):
        return UNITS if has_units else SALES
    return MONEY if names.says(name, "money") else _ORDERS if names.says(name, "orders") else UNKNOWN


def rank(figures: pl.DataFrame, labels: list[pl.Series]) -> Ranking:
    """`labels` are the rows' dates, items and stores. Sales follow from none of them alone."""
    scores = {name: score for name in figures.columns if (score := by_name(name))}
    # Among columns whose names say nothing, the figures usually come last.
    unknown = [name for name in scores if scores[name] == UNKNOWN]
    scores |= {name: UNKNOWN + 0.01 * n / len(unknown) for n, name in enumerate(unknown)}
    compared = sorted(scores, key=lambda name: -max(scores[name], MONEY * names.says(name, "price")))[:_MOST_COMPARED]
    behind = values.counts_behind(figures.select(compared))
    for name in scores:
        column = figures[name].drop_nulls()
        signs = (
            (names.says(name, "sales", "demanded") and by_name(name) != SALES, 0.8),
            ("out" in names.words(name) and names.says_only(name, "units", "outward"), 0.8),
            (names.says(name, "measure of size"), -1),
            (values.is_whole(column), 0.3),
            (name in behind.values(), 1 if scores[name] >= UNITS else 2),
            (name in behind, -0.5),
            (2 * len(column) < figures.height, -1),
            (values.is_flag(column) and scores[name] < UNITS, -1.2),
            (not (column > 0).any(), -4),
            ((column < 0).sum() > 0.3 * len(column), -1),
            (any(values.is_fixed_by(figures[name], label) for label in labels) and column.n_unique() > 1, -2),
        )
        scores[name] += sum(weight for holds, weight in signs if holds)
    return Ranking(dict(sorted(scores.items(), key=lambda item: -item[1])), behind)
