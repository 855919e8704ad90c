"""Error on series whose history is withheld: forecasts from similar items against their group's average.

python benchmarks/new_items.py config.yaml GROUP_COLUMN
"""

import sys
from dataclasses import replace

import numpy as np

from shelfcast.config import load_config
from shelfcast.data.groups import group_codes
from shelfcast.features.grouping import group_means
from shelfcast.forecasting.job import started
from shelfcast.forecasting.training import train


def main(path: str, column: str) -> None:
    quick = ["models=[moving_average]", "hierarchy=[]", "metric=rmsse", "quantiles=[]"]
    with started(load_config(path, quick)) as job:
        whole = job.read()
        past, held = whole.upto(whole.n_periods - whole.horizon), np.random.default_rng(0).random(whole.n_series) < 0.1
        hidden = replace(past, sales=np.where(held[:, None], np.float32(np.nan), past.sales))
        forecast = train(job, hidden)[0].predict(hidden).series.forecast
    group, actual = group_codes(whole, column), whole.sales[held, -whole.horizon :]
    average = np.nan_to_num(group_means(np.where(held[:, None], np.nan, forecast), [group])[0][group])
    print(f"{held.sum()} series held out")
    for name, found in {"similar items": forecast, f"average of {column}": average}.items():
        error = found[held] - actual
        print(f"{name:24} RMSE {np.nanmean(error**2) ** 0.5:10.3f}  MAE {np.nanmean(np.abs(error)):10.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
