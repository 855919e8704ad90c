"""Time and peak memory to load a large sales file.

python benchmarks/read_csv.py                      # 10 million rows of CSV
python benchmarks/read_csv.py --format european    # semicolons, decimal commas, day-first dates
python benchmarks/read_csv.py --format parquet --series 30490 --days 1941
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from datetime import date
from pathlib import Path

import polars as pl


def write(path: Path, kind: str, n_series: int, n_days: int) -> None:
    row = pl.col("row")
    series = row // n_days
    rows = pl.LazyFrame().select(row=pl.int_range(n_series * n_days, dtype=pl.UInt32))
    table = rows.select(
        store=pl.format("S{}", series * 10 // n_series),
        item=pl.format("item_{}", series % (n_series // 10)),
        date=pl.lit(date(2019, 1, 1)) + pl.duration(days=row % n_days),
        sales=(row.hash(1) % 12).cast(pl.Float64),
        price=(99 + (row // 28).hash(2) % 2000) / 100,
        promo=(row.hash(3) % 10 == 0).cast(pl.Int8),
    )
    if kind == "parquet":
        table.sink_parquet(path)
    elif kind == "european":
        table.sink_csv(path, separator=";", decimal_comma=True, date_format="%d.%m.%Y", line_terminator="\r\n")
    else:
        table.sink_csv(path)


def load(path: Path) -> None:
    from shelfcast.data.description import DataOptions
    from shelfcast.data.load import load_panel

    started, cpu = time.perf_counter(), time.process_time()
    panel = load_panel(DataOptions(sales=str(path), keys=["store", "item"], known=["price", "promo"]), 28)
    seconds, peak = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    took = f"{seconds:.1f} s ({time.process_time() - cpu:.1f} s of CPU)"
    print(f"{panel.sales.size:,} rows in {took}, peak {peak:.2f} GB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--format", choices=["csv", "european", "parquet"], default="csv")
    parser.add_argument("--series", type=int, default=10_000, help="a multiple of 10")
    parser.add_argument("--days", type=int, default=1_000)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sales")
        steps = [(write, (path, options.format, options.series, options.days)), (load, (path,))]
        # A process each, so that the peak is the step's own.
        for target, arguments in steps:
            process = multiprocessing.get_context("spawn").Process(target=target, args=arguments)
            process.start()
            process.join()
            if process.exitcode:
                raise SystemExit(process.exitcode)


if __name__ == "__main__":
    main()
