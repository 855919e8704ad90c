"""Sizes that no real job reaches. Past them the input is refused before memory is spent on it."""

from shelfcast.runtime.errors import InputError

SERIES = 20_000_000
PERIODS = 40_000
CELLS = 2_000_000_000
HORIZON = 1_100
COLUMNS = 50_000
UNPACKED_BYTES = 32 * 2**30
WORKBOOK_BYTES = 4 * 2**30
WORKBOOK_CELLS = 200_000_000
PACKING_RATIO = 200
"""Sales data packs about 5 to 50 times. The ratio is held against files that unpack past `SMALL_BYTES`."""
SMALL_BYTES = 128 * 2**20


def check_horizon(horizon: int) -> None:
    if not 1 <= horizon <= HORIZON:
        raise InputError(f"horizon: {horizon:,} is outside the limit of 1 to {HORIZON:,} periods.")


def check_grid(source: str, n_series: int, n_periods: int) -> None:
    if n_periods > PERIODS:
        raise InputError(f"{source}: {n_periods:,} periods are past the limit of {PERIODS:,}. Check the dates.")
    if n_series > SERIES or n_series * n_periods > CELLS:
        raise InputError(
            f"{source}: {n_series:,} series × {n_periods:,} periods are past the limit of {SERIES:,} series or "
            f"{CELLS:,} cells. Check that data.keys holds no receipt or row number, or set partition_by."
        )


def check_unpacked(name: str, packed: int, unpacked: int, limit: int | None = None) -> None:
    limit = limit or UNPACKED_BYTES
    if unpacked > limit or unpacked > max(SMALL_BYTES, PACKING_RATIO * packed):
        raise InputError(
            f"{name}: unpacks past the limit of {limit / 2**30:g} GB or {PACKING_RATIO} times its size. "
            "If it really is sales data, give it as a plain CSV or Parquet file."
        )
