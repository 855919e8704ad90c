"""The `features` section of a config. Lengths count periods; where one is absent, the frequency decides."""

from typing import Any, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, field_validator, model_validator

from shelfcast.data.description import Frequency
from shelfcast.runtime.own_code import imported, path_of
from shelfcast.runtime.section import Options

Window = PositiveInt | Literal["all"]
Statistic = Literal["min", "max", "median", "range", "var", "std"]
DatePart = Literal["weekday", "day", "week", "month", "quarter"]


class Family(Options):
    enabled: bool = True
    """Whether the family is built. `FAMILY: false` is short for `FAMILY: {enabled: false}`."""

    @model_validator(mode="before")
    @classmethod
    def _from_switch(cls, value: Any) -> Any:
        return {"enabled": value} if isinstance(value, bool) else value


class Lags(Family):
    nearest: list[PositiveInt] | None = None
    """Periods before the origin; 1 is the last one observed."""
    seasonal: list[PositiveInt] | None = None
    """Which of the latest periods in the target's phase of the season; 1 is the latest."""
    differences: list[tuple[PositiveInt, PositiveInt]] = [(1, 2)]
    """Pairs of nearest lags to subtract."""


class Windows(Family):
    means: list[Window] | None = None
    """Lengths of rolling means. `all` is the expanding mean."""
    statistics: list[Statistic] = ["std", "min", "median", "max"]
    """What else to compute, over each of `spans`."""
    spans: list[Window] | None = None
    """Lengths of the windows for `statistics`."""
    same_season: list[PositiveInt] | None = None
    """Means over this many periods in the target's phase of the season."""
    half_lives: list[PositiveFloat] | None = None
    """Half-lives of exponentially weighted means."""


class LastYear(Family):
    years: PositiveInt = 5
    """How many earlier years the seasonal index averages."""
    align_events: bool = True
    """Near Easter and other moving events, match earlier years by the event and not by the date."""


class Trend(Family):
    terms: list[Literal["t", "sqrt", "square"]] = []
    """Functions of time since the first period. Trees cannot extend them, so none is built by default."""


class Seasonal(Family):
    parts: list[DatePart] | None = None
    """Parts of the target date. Linear models get them as dummies, one dropped per set."""


class Holidays(Family):
    reach: int = Field(7, ge=0)
    """How many days before and after an event are told about it."""


class Fourier(Family):
    orders: dict[PositiveFloat, PositiveInt] | None = None
    """Season length → sine and cosine pairs, such as `{365.25: 3}`. By default one, given three years of days."""


class Groups(Family):
    by: list[str] | None = None
    """Keys or attributes whose groups lend their sales pattern. By default, the most telling."""
    most: int = Field(3, ge=0)
    """How many to choose when `by` is absent."""


class FeatureOptions(Options):
    scale_window: PositiveInt | None = None
    """Sales features and the target are divided by the series' mean over about this many periods."""
    lags: Lags = Lags()
    """Single earlier values."""
    windows: Windows = Windows()
    """Rolling and expanding statistics."""
    last_year: LastYear = LastYear()
    """The same period in earlier years, its neighbours, and growth since."""
    trend: Trend = Trend()
    """Functions of time."""
    seasonal: Seasonal = Seasonal()
    """Weekday, month and the like."""
    holidays: Holidays = Holidays()
    """Public holidays and the user's events."""
    fourier: Fourier = Fourier()
    """Smooth seasonal waves."""
    covariates: Family = Family()
    """Prices, promotions and every other known or past column."""
    demand: Family = Family()
    """Age, time since the last sale, share of zeros, and stock-outs."""
    attributes: Family = Family()
    """Keys and static columns."""
    groups: Groups = Groups()
    """The sales pattern of the series' groups."""
    response: Family = Family()
    """Each series' own running regression on weekday, price and promotions."""
    custom: list[str] = []
    """Import paths of your own functions, such as `my_features:payday`. Each adds a feature."""

    @field_validator("custom", mode="before")
    @classmethod
    def _as_paths(cls, given: Any) -> Any:
        functions = given if isinstance(given, list | tuple) else [] if given is None else [given]
        for function in functions:
            if not callable(imported(function) if isinstance(function, str) else function):
                raise ValueError(f"{function!r} is not a function")
        return [function if isinstance(function, str) else path_of(function) for function in functions]

    def for_history(self, frequency: Frequency, years: float) -> Self:
        """The same options with every absent length filled in."""
        given = self.model_dump()
        if self.fourier.orders is None and years < 3:
            # In a short history a yearly wave names the date, and trees memorise that date's luck.
            given["fourier"]["orders"] = {}
        for path, by_frequency in _DEFAULTS.items():
            family, _, name = path.rpartition(".")
            section = given[family] if family else given
            if section[name] is None:
                section[name] = by_frequency[_FREQUENCIES.index(frequency)]
        return self.model_validate(given)


_FREQUENCIES = ("daily", "weekly", "monthly", "quarterly")
_DEFAULTS: dict[str, tuple[Any, Any, Any, Any]] = {
    "scale_window": (56, 26, 12, 4),
    "lags.nearest": ([1, 2], [1, 2, 3], [1, 2, 3], [1, 2]),
    "lags.seasonal": ([1], [], [], []),
    "windows.means": (
        [3, 7, 14, 28, 112, 364, "all"],
        [2, 4, 8, 13, 52, "all"],
        [3, 6, 24, "all"],
        [2, 8, "all"],
    ),
    "windows.spans": ([28], [13], [12], [8]),
    "windows.same_season": ([4, 13, 52], [], [], []),
    "windows.half_lives": ([7, 28], [3, 13], [3, 12], [2]),
    "seasonal.parts": (["weekday", "day"], ["day"], ["month"], ["quarter"]),
    "fourier.orders": ({365.25: 1}, {}, {}, {}),
}
