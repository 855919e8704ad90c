"""Seconds to step each combiner through 30,000 series × 100 periods × 6 members."""

import time

import numpy as np

from shelfcast.ensemble.combiner import Combiner, Pooled
from shelfcast.ensemble.out_of_sample import OutOfSample
from shelfcast.ensemble.rules import EnsembleOptions
from shelfcast.ensemble.scales import SeriesScales


def seconds(series: int, periods: int = 100, members: int = 6, **settings: object) -> float:
    random = np.random.default_rng(0)
    forecasts = random.normal(10, 1, (periods, members, series, 1)).astype(np.float32)
    sales, scales = random.normal(10, 1, (series, periods)), SeriesScales(*np.ones((6, periods, series)))
    options = EnsembleOptions.model_validate({"gamma": 0.1, "beta": 0.7, **settings})
    combiner = Combiner.start(options, "mean", Pooled.equal(1, members), series, 1)
    started = time.perf_counter()
    OutOfSample(list(range(periods)), forecasts, sales, scales).replay(combiner)
    return time.perf_counter() - started


if __name__ == "__main__":
    seconds(10, name="lavr")  # compile first
    for name, penalty in (("selection", 0), ("lavr", 30), ("lavr", 0), ("least_squares", 30)):
        print(f"{name:14} λ = {penalty:2} {seconds(30_000, name=name, penalty=penalty):5.1f} s")
