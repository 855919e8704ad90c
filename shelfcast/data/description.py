"""The `data` section of a config."""

import codecs
import datetime
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import available_timezones

from pydantic import BeforeValidator, Discriminator, Tag, WithJsonSchema, field_validator, model_validator

from shelfcast.data.database import SalesQuery
from shelfcast.runtime.errors import suggest
from shelfcast.runtime.places import placed
from shelfcast.runtime.section import Options

Frequency = Literal["daily", "weekly", "monthly", "quarterly"]
SIDE_FILES = ("future", "events", "corrections", "successors", "likes", "order_headers")
"""The settings that each name one further file."""
_OF_TIDY_ROWS = {
    *("keys", "date", "target", "known", "past", "static", "in_stock", "price", "summed", "text"),
    *("holidays", "delisted", "new_items", "missing", "returns", "week_start"),
}


def _as_list(value: Any) -> Any:
    values = value if isinstance(value, list | tuple) else [] if value is None else [value]
    # YAML reads the name of a sheet such as 2024 as a number.
    return [str(item) if type(item) is int else item for item in values]


def _as_labels(value: Any) -> Any:
    labels = value if isinstance(value, list | tuple) else [value]
    if not labels:
        raise ValueError("give at least one label")
    return ["" if label is None else str(label) if isinstance(label, int | float) else label for label in labels]


def _kind_of_source(value: Any) -> str:
    return "sql" if isinstance(value, dict | SalesQuery) else "file"


Names = Annotated[list[str], BeforeValidator(_as_list)]
Labels = dict[str, Annotated[list[str], BeforeValidator(_as_labels)]]
_NAME_OR_PARTS = {"anyOf": [{"type": "string"}, {"type": "array", "items": {"type": "string"}}]}
Source = Annotated[Annotated[str, Tag("file")] | Annotated[SalesQuery, Tag("sql")], Discriminator(_kind_of_source)]


class DataOptions(Options):
    sales: Source
    """A file, glob, folder, Delta table or `s3://` URL, or `{query: …, url_env: …}`. Paths start at the config."""
    keys: Names = []
    """Columns that identify a series. Always read as text. Leave out for a single series."""
    date: Annotated[str, WithJsonSchema(_NAME_OR_PARTS)] = "date"
    """The date column, or a list of its parts: `[Year, Month]`, `[Year, Week]` or `[Year, Month, Day]`."""
    date_parts: Names = []
    """The columns that make up the date, as a list in `date` gives them. `date` then only names the output's column."""
    first_date: datetime.date | None = None
    """The date of the sales file's first period, where periods are numbered (`d_1`, `Wk 1`) or fiscal (`FY24 W01`)."""
    week_pattern: Literal["4-4-5", "4-5-4", "5-4-4"] | None = None
    """The weeks in each period of a quarter, for fiscal periods that have no dates (`FY24 P01`). By default 4-4-5."""
    target: str = "sales"
    """The column to forecast."""
    count_rows: bool = False
    """Each row is one unit sold, as in a till log with no quantity. `target` then only names the count."""
    negative_sales: bool = False
    """Sales are written as negative figures, as in a stock ledger. Every sign of the target is reversed."""
    order_headers: str | None = None
    """A file with a row per order, whose date and other columns join the lines in `sales` on the order's number."""
    frequency: Frequency | None = None
    """The length of a period. Inferred if absent. Finer data is summed to it."""
    week_start: Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"] = "monday"
    """The first day of a week, where days are summed to weeks."""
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
    covariates: Names = []
    """One file or a list, with the date, any of the keys, and known or past columns that the sales file lacks."""
    events: str | None = None
    """A file with the columns `date` and `event`."""
    corrections: str | None = None
    """A file with any of the keys, `from`, `to` and optionally `sales`. Without `sales` the periods are unobserved."""
    successors: str | None = None
    """A file with `item`, `replaces` and optionally `factor` and `date`. A new code inherits the old one's history."""
    likes: str | None = None
    """A file with one key, `like` and optionally `factor`. A new item or store starts as that one, which sells on."""
    holidays: str | None = None
    """A country, or country-subdivision, such as `US` or `DE-BY`."""
    in_stock: str | None = None
    """A yes/no column. Where it is no, sales are not demand."""
    price: str | None = None
    """The known or past column with the unit price. By default, the first with a name like `price` or `unit_price`."""
    weighted_price: bool = False
    """Where rows are summed, weigh `price` by their units. `shelfcast review` always does, so that revenue is exact."""
    delisted: str | None = None
    """An attribute with the first date on which a series no longer sells."""
    new_items: bool = True
    """Forecast series that appear only in the future or attributes files."""
    missing: Literal["zero", "unknown"] = "zero"
    """What an absent row after launch means. An empty target is always unknown."""
    returns: Literal["zero", "unknown"] = "zero"
    """What a period with negative net sales becomes."""
    duplicates: Literal["auto", "error", "sum", "sum_all", "first", "last"] = "auto"
    """Rows that repeat a series and date. `sum` still leaves out a second export; `sum_all` does not."""
    line_id: Names | None = None
    """The columns that tell one receipt from another. By default, those named like a receipt's number or a time."""
    summed: Names | None = None
    """The past columns that are summed over rows, and not averaged. By default, those named like money or counts."""
    blank_keys: Literal["error", "keep", "drop", "fill_down"] = "error"
    """Rows with an empty key: `keep` calls it `(blank)`; `fill_down` takes the value above, as for merged cells."""
    stray_dates: Literal["error", "keep", "drop"] = "error"
    """Rows whose date lies far from all others, as after a mistyped year."""
    undated_rows: Literal["error", "drop", "fill_down"] = "error"
    """Rows of sales with no date: `fill_down` takes the date above, as where only an order's first line has one."""
    similar_keys: Literal["keep", "merge"] = "keep"
    """Ids that differ only in case, spacing, letter width or a final full stop. `merge` takes the first spelling."""
    subtotals: Literal["warn", "drop", "keep"] = "warn"
    """Rows that are the sum of other rows, as in a pivot table. `warn` keeps them and says so."""
    only_rows: Labels = {}
    """Read only the rows that have these labels, as in `{Measure: Units}`."""
    skip_rows: Labels = {}
    """Leave out the rows that have these labels, as in `{Status: [Cancelled, Void]}`."""
    return_rows: Labels = {}
    """Rows whose quantity is subtracted, as in `{Type: Refund}`. The label `<0` stands for any negative number."""
    sheet: Names = []
    """The sheet, or sheets, of the sales workbook. For any other file, write `file.xlsx#Sheet`."""
    from_filename: str | None = None
    """A key, or the date, that is in the names of the files and not in a column."""
    from_headers: str | None = None
    """A key whose values head the columns, as with a column per item. Every column with no other role is a series."""
    from_subtotals: str | None = None
    """A key whose values label the dropped subtotal rows, as where a pivot table lists items under each store."""
    ignore: Names = []
    """Columns of the sales file that are neither a series, for `from_headers`, nor a sign of refunds."""
    encoding: str | None = None
    """The encoding of text files that are not Unicode, such as `cp1250`. Windows-1251 and 1252 are detected."""
    delimiter: Literal[",", ";", "\t", "|"] | None = None
    """What separates the cells of a text file. Detected if absent."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, for files that do not show whether 1.234 is about one or about a thousand."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year, for files that do not show what 01/02/2024 means."""
    timezone: str | None = None
    """The zone, such as `Europe/Berlin`, whose days timestamps with an offset belong to. By default, as written."""
    empty_values: Names = []
    """Further spellings of an empty cell in columns of numbers, such as `n/a`."""
    text: Names = []
    """Known, past, static or attribute columns to read as labels even where they look like numbers."""

    @model_validator(mode="before")
    @classmethod
    def _date_in_parts(cls, given: Any) -> Any:
        """The rest of the code can then take `date` for the name of one column."""
        if not isinstance(given, dict) or not isinstance(parts := given.get("date"), list | tuple):
            return given
        return {**given, "date": parts[0]} if len(parts) == 1 else {**given, "date": "date", "date_parts": parts}

    @field_validator("date_parts")
    @classmethod
    def _two_or_three_parts(cls, parts: list[str]) -> list[str]:
        if len(parts) not in (0, 2, 3):
            raise ValueError("give two or three columns, such as [Year, Month] or [Year, Month, Day]")
        return parts

    @field_validator("encoding")
    @classmethod
    def _is_an_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except LookupError:
            raise ValueError(f"'{name}' is not an encoding. Try cp1250, cp1251, cp1252 or shift_jis") from None
        return name and codecs.lookup(name).name

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        if name is not None and name not in available_timezones():
            raise ValueError(f"'{name}' is not a time zone. {suggest(name, sorted(available_timezones()))}")
        return name

    @model_validator(mode="after")
    def _one_role_per_column(self) -> Self:
        columns = [*self.keys, self.date, self.target, *self.known, *self.past, *self.static]
        if repeated := sorted({name for name in columns if columns.count(name) > 1}):
            raise ValueError(
                f"'{repeated[0]}' has two roles: name it once in keys, date, target, known, past or static"
            )
        return self

    @model_validator(mode="after")
    def _made_columns_have_a_role(self) -> Self:
        if self.from_headers and self.from_headers not in (*self.keys, *self.date_parts):
            raise ValueError(f"from_headers names a key: add '{self.from_headers}' to keys")
        if self.from_subtotals and (self.from_subtotals not in self.keys or self.subtotals != "drop"):
            raise ValueError(f"from_subtotals needs '{self.from_subtotals}' in keys, and subtotals set to drop")
        return self

    @model_validator(mode="after")
    def _orders_join_a_file(self) -> Self:
        if self.order_headers and not isinstance(self.sales, str):
            raise ValueError("order_headers is for a sales file: join the orders in the query")
        return self

    @property
    def side_files(self) -> list[str]:
        """Every path but that of the sales."""
        return [*(path for name in SIDE_FILES if (path := getattr(self, name))), *self.attributes, *self.covariates]

    def of_tidy_rows(self, name: str) -> Self:
        """For a table with a row per series and period, whatever shape the sales file had."""
        roles = self.model_dump(include=_OF_TIDY_ROWS)
        return self.model_validate(roles | {"sales": name})

    def relative_to(self, folder: Path) -> Self:
        """The same options with every path made absolute."""
        resolve = partial(placed, folder)
        paths: dict[str, Any] = {name: resolve(path) for name in SIDE_FILES if (path := getattr(self, name))}
        paths["sales"] = resolve(self.sales) if isinstance(self.sales, str) else self.sales.relative_to(folder)
        paths["attributes"] = [resolve(path) for path in self.attributes]
        if self.covariates:
            paths["covariates"] = [resolve(path) for path in self.covariates]
        return self.model_copy(update=paths)
