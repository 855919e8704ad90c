"""The spellings of a date. Works on distinct values, and leaves the order of day and month to the caller."""

import polars as pl

from shelfcast.data.read.table import EXACT

ORDERS = ("dmy", "mdy", "ymd")

_MONTHS = (
    "jan january januar janv janvier jän jänner ene enero gen gennaio januari janeiro янв январь января",
    "feb february februar fév févr février febrero febbraio februari fev fevereiro фев февр февраль февраля",
    "mar march mär mrz märz mars marzo mrt maart março мар март марта",
    "apr april avr avril abr abril aprile апр апрель апреля",
    "may mai mayo mag maggio mei maio май мая",
    "jun june juni juin junio giu giugno junho июн июнь июня",
    "jul july juli juil juillet julio lug luglio julho июл июль июля",
    "aug august août ago agosto augustus авг август августа",
    "sep sept september septembre septiembre set settembre setembro сен сент сентябрь сентября",
    "oct october okt oktober octobre octubre ott ottobre out outubro окт октябрь октября",
    "nov november novembre noviembre novembro ноя нояб ноябрь ноября",
    "dec december dez dezember déc décembre dic diciembre dicembre dezembro дек декабрь декабря",
)
_MONTH_NUMBERS = {name: number for number, names in enumerate(_MONTHS, 1) for name in names.split()}
_CLOCK = (
    r"(?:t|,?\s+(?:at\s+)?)(?<hour>\d{1,2}):(?<minute>\d\d)(?::(?<second>\d\d)(?:[.,]\d+)?)?\s*(?<half>[ap]\.?m\.?)?"
    r"\s*(?<zone>z|(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?|[a-z]{3,4})?$"
)
_COMPACT_CLOCK = r"^(\d{8})[t ]?(\d\d)(\d\d)(\d\d)(z|[+-]\d{4})?$"
_WEEKDAY = r"^(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\.?,?\s+"
PROVISIONAL = (
    r"\s*(?:[(\[](?:p|r|prov|provisional|prel|prelim|preliminary|rev|revised|vorl|vorläufig|\d)\.?[)\]]|\*+|\s[pr])$"
)
"""How statistics mark a period whose figures may yet change."""
_S = r"[\s./,_'-]"
_YEAR, _SHORT_YEAR, _NAME = r"(?<y>\d{4})", r"(?<y>\d{4}|\d\d)", r"(?<name>\p{L}{3,})"
_WEEK = r"(?:w|wk|week|kw|cw)"
# Tried in turn; each sees only the values that are still unread.
_SHAPES = (
    rf"{_YEAR}[-/. ](?<m>\d\d?)[-/. ](?<d>\d\d?)",
    rf"{_YEAR} ?[年년] ?(?<m>\d\d?) ?[月월](?: ?(?<d>\d\d?) ?[日일])?",
    r"(?<y>(?:19|2\d)\d\d)(?<m>[01]\d)(?<d>\d\d)(?:\.0+)?",
    r"(?<a>\d\d?)[-/. ] ?(?<b>\d\d?)[-/. ] ?(?<c>\d{4}|\d\d)\.?",
    rf"(?<d>\d\d?)(?:st|nd|rd|th)?{_S}*(?:de )?{_NAME}{_S}*(?:de )?{_SHORT_YEAR}(?: ?г\.?)?",
    rf"{_NAME}{_S}*(?<d>\d\d?)(?:st|nd|rd|th)?{_S}+{_SHORT_YEAR}",
    rf"{_YEAR}{_S}*{_WEEK}{_S}*(?<week>\d\d?)(?:-(?<weekday>[1-7]))?",
    rf"{_WEEK}{_S}*(?<week>\d\d?){_S}+{_YEAR}",
    rf"{_YEAR}{_S}*q(?<quarter>[1-4])",
    rf"q(?<quarter>[1-4]){_S}*{_SHORT_YEAR}",
    rf"{_YEAR}{_S}*{_NAME}(?:{_S}+(?<d>\d\d?))?",
    rf"{_NAME}{_S}*(?:de )?{_SHORT_YEAR}(?: ?г\.?)?",
    rf"{_YEAR}(?:[-/. ]m?|m)(?<m>\d\d?)",
    rf"(?<m>\d\d?)[-/.]{_YEAR}",
    r"(?<y>(?:19|20)\d\d)(?<m>\d\d)",
    r"(?<serial>[2-7]\d{4})(?<fraction>[.,]\d+)?",
)
_EXCEL_EPOCH = 25_569


def parse(text: pl.Series) -> pl.DataFrame:
    """Per value: its date under each of ORDERS, `has_order`, `seconds` after midnight and `offset` from UTC."""
    plain = pl.col("text").str.strip_chars(f" \t\u00a0\ufeff'{EXACT}").str.to_lowercase()
    plain = plain.str.replace_all("[\u00a0\u202f]", " ").str.replace(_COMPACT_CLOCK, "$1 $2:$3:$4$5")
    cut = text.alias("text").to_frame().select(plain)
    cut = cut.select(
        day=pl.col("text").str.replace(_CLOCK, "").str.replace(PROVISIONAL, ""),
        clock=pl.col("text").str.extract(f"({_CLOCK})", 1).fill_null(""),
    )
    # A year of receipts has a million timestamps, but only 365 days and 86,400 times.
    both = cut.join(_days(cut["day"].unique()), on="day", how="left", maintain_order="left")
    both = both.join(_clocks(cut["clock"].unique()), on="clock", how="left", maintain_order="left")
    seconds = pl.coalesce("seconds", "serial_seconds", 0).cast(pl.Int32)
    return both.select(*ORDERS, pl.col("has_order").fill_null(False), "offset", seconds=seconds)


def looks_like_dates(text: pl.Series) -> pl.Series:
    if not text.str.contains(r"\d").any():
        return pl.repeat(False, len(text), eager=True)
    return parse(text).select(pl.any_horizontal(pl.col(ORDERS).is_not_null())).to_series()


def is_month_name(text: str) -> bool:
    return text.strip(" .").lower() in _MONTH_NUMBERS


def _days(text: pl.Series) -> pl.DataFrame:
    read, left = [], pl.DataFrame({"day": text.drop_nulls()})
    for shape in _SHAPES:
        parts = left.with_columns(
            pl.col("day").str.replace(_WEEKDAY, "").str.extract_groups(f"^{shape}$").alias("parts")
        )
        parts = parts.unnest("parts")
        fits = parts[parts.columns[1]].is_not_null()
        read.append(parts.filter(fits).select("day", **_readings(parts.columns)))
        if (left := left.filter(~fits)).is_empty():
            break
    return pl.concat(read)


def _readings(parts: list[str]) -> dict[str, pl.Expr]:
    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int32, strict=False) if name in parts else pl.lit(1, pl.Int32)

    def year(name: str) -> pl.Expr:
        century = pl.when(pl.col(name).str.len_chars() > 2).then(0).when(number(name) < 69).then(2000).otherwise(1900)
        return number(name) + century

    seconds = pl.lit(None, pl.Int32)
    if "a" in parts:
        dmy = _date(year("c"), number("b"), number("a"))
        mdy = _date(year("c"), number("a"), number("b"))
        ymd = _date(year("a"), number("b"), number("c"))
        return {"dmy": dmy, "mdy": mdy, "ymd": ymd, "has_order": pl.lit(True), "serial_seconds": seconds}
    if "serial" in parts:
        fraction = pl.col("fraction").str.replace(",", ".").cast(pl.Float64).fill_null(0)
        # A day that is stored as 45291.9999999 is the next one.
        total = (fraction * 86_400).round().cast(pl.Int32)
        day = (number("serial") - _EXCEL_EPOCH + total // 86_400).cast(pl.Date)
        seconds = total % 86_400
    elif "week" in parts:
        iso = pl.format("{}-{}-{}", year("y"), number("week"), number("weekday").fill_null(1))
        day = iso.str.to_date("%G-%V-%u", strict=False)
    elif "name" in parts:
        month = pl.col("name").replace_strict(_MONTH_NUMBERS, default=None, return_dtype=pl.Int32)
        day = _date(year("y"), month, number("d").fill_null(1))
    else:
        day = _date(
            year("y"), 3 * number("quarter") - 2 if "quarter" in parts else number("m"), number("d").fill_null(1)
        )
    return {**dict.fromkeys(ORDERS, day), "has_order": pl.lit(False), "serial_seconds": seconds}


def _date(year: pl.Expr, month: pl.Expr, day: pl.Expr) -> pl.Expr:
    text = pl.format("{}-{}-{}", year.cast(pl.String).str.zfill(4), month, day)
    return pl.when(year.is_between(1, 9999)).then(text).str.to_date("%Y-%m-%d", strict=False)


def _clocks(text: pl.Series) -> pl.DataFrame:
    parts = pl.DataFrame({"clock": text}).with_columns(parts=pl.col("clock").str.extract_groups(_CLOCK)).unnest("parts")
    hour, minute, second = (pl.col(name).cast(pl.Int32, strict=False) for name in ("hour", "minute", "second"))
    half = pl.col("half")
    zone = pl.col("zone")
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * half.str.starts_with("p").cast(pl.Int32))
    shift = zone.str.extract_groups(r"([+-])(\d\d?):?(\d\d)?$").struct
    size = 3600 * shift[1].cast(pl.Int32, strict=False) + 60 * shift[2].cast(pl.Int32, strict=False).fill_null(0)
    offset = pl.when(zone.is_in(["z", "utc", "gmt"])).then(0).when(shift[0] == "-").then(-size).otherwise(size)
    return parts.select("clock", seconds=3600 * hour + 60 * minute + second.fill_null(0), offset=offset)
