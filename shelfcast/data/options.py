"""The `data` section of a config."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from shelfcast.runtime.options import Options

Frequency = Literal["daily", "weekly", "monthly", "quarterly"]


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [] if value is None else [value]


Names = Annotated[list[str], BeforeValidator(_as_list)]


class DataOptions(Options):
    sales: str
    """The sales file, a glob or a folder. Paths are relative to the config."""
    keys: Names = []
    """Columns that identify a series. Always read as text. Leave out for a single series."""
    date: str = "date"
    """The date column."""
    target: str = "sales"
    """The column to forecast."""
    frequency: Frequency | None = None
    """The length of a period. Inferred if absent."""
    week_label: Literal["start", "end"] | None = None
    """Whether a weekly date is its week's first or last day. By default Friday to Sunday end a week."""
    known: Names = []
    """Columns that are known in advance, such as price and promotions."""
    past: Names = []
    """Columns that are known only afterwards, such as customer counts."""
    static: Names = []
    """Columns of the sales file that describe a series and never change."""
    future: str | None = None
    """A file with the date, the known columns and any of the keys, for the horizon."""
    attributes: Names = []
    """One file or a list. Each joins on the keys that it has."""
    events: str | None = None
    """A file with the columns `date` and `event`."""
    holidays: str | None = None
    """A country, or country-subdivision, such as `US` or `DE-BY`."""
    in_stock: str | None = None
    """A yes/no column. Where it is no, sales are not demand."""
    price: str | None = None
    """The known or past column with the unit price. By default, the first with a name like `price` or `unit_price`."""
    delisted: str | None = None
    """An attribute with the first date on which a series no longer sells."""
    new_items: bool = True
    """Forecast series that appear only in the future or attributes files."""
    missing: Literal["zero", "unknown"] = "zero"
    """What an absent row after launch means. An empty target is always unknown."""
    returns: Literal["zero", "unknown"] = "zero"
    """What a period with negative net sales becomes."""

    @model_validator(mode="after")
    def _one_role_per_column(self) -> Self:
        columns = [*self.keys, self.date, self.target, *self.known, *self.past, *self.static]
        if repeated := sorted({name for name in columns if columns.count(name) > 1}):
            raise ValueError(
                f"'{repeated[0]}' has two roles: name it once in keys, date, target, known, past or static"
            )
        return self

    def relative_to(self, folder: Path) -> Self:
        """The same options with every path made absolute."""

        def resolve(path: str) -> str:
            return str(folder / Path(path).expanduser())

        paths: dict[str, Any] = {n: resolve(p) for n in ("sales", "future", "events") if (p := getattr(self, n))}
        return self.model_copy(update={**paths, "attributes": [resolve(path) for path in self.attributes]})
