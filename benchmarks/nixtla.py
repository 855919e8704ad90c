"""The Nixtla set-up that shelfcast is measured against: one fit and forecast, with no backtest and no quantiles.

    python benchmarks/nixtla.py config.yaml forecast.parquet

It averages mlforecast (recursive LightGBM: 300 trees of 127 leaves on lags and rolling means; Tweedie for RMSSE, else
L1 on standardised series) and statsforecast (AutoETS on the last 730 periods), on two cores. The config must give
the frequency, and its files must be Parquet. shelfcast is not imported, so that none of its time is counted here.
"""

import sys
from pathlib import Path
from typing import Any, NamedTuple

import lightgbm
import pandas as pd
import yaml
from mlforecast import MLForecast
from mlforecast.lag_transforms import ExpandingMean, RollingMean, SeasonalRollingMean
from mlforecast.target_transforms import LocalStandardScaler
from statsforecast import StatsForecast
from statsforecast.models import AutoETS, HistoricAverage

CORES = 2
INDEX = ["unique_id", "ds"]


class Settings(NamedTuple):
    season: int
    lags: list[int]
    windows: list[int]
    date_features: list[str]


SETTINGS = {
    "daily": Settings(7, [1, 2, 3, 7, 14, 21, 28, 35, 364], [7, 28, 91], ["dayofweek", "day", "month", "dayofyear"]),
    "weekly": Settings(52, [1, 2, 3, 4, 8, 13, 51, 52, 53], [4, 13, 26], ["month", "dayofyear"]),
    "monthly": Settings(12, [1, 2, 3, 6, 12], [3, 6, 12], ["month"]),
}


class Tables(NamedTuple):
    history: pd.DataFrame
    future: pd.DataFrame
    static: pd.DataFrame
    freq: str


def regular_tables(folder: Path, data: dict[str, Any], horizon: int) -> Tables:
    """A row for each period from a series' first to the end of the horizon. A gap takes the value before it."""
    keys, known = data["keys"], data.get("known", [])

    def dated(name: str) -> pd.DataFrame:
        table = pd.read_parquet(folder / data[name]).rename(columns={data.get("target", "sales"): "y"})
        return table.assign(ds=pd.to_datetime(table.pop(data.get("date", "date"))).astype("datetime64[ns]"))

    sales = dated("sales")
    if "in_stock" in data:
        sales["y"] = sales["y"].where(sales[data["in_stock"]])
    cutoff, series = sales["ds"].max(), sales.groupby(keys)["ds"].min().rename("launch").reset_index()
    series["unique_id"] = series.index
    freq = {"daily": "D", "weekly": f"W-{cutoff:%a}".upper(), "monthly": "MS"}[data["frequency"]]
    ahead = pd.date_range(cutoff, periods=horizon + 1, freq=freq)
    dates = pd.date_range(series["launch"].min(), ahead[-1], freq=freq).to_frame(name="ds")
    grid = series[["unique_id", "launch"]].merge(dates, how="cross")
    rows = pd.concat([sales, dated("future")]) if "future" in data else sales
    rows = rows.merge(series[[*keys, "unique_id"]])[[*INDEX, "y", *known]]
    grid = grid.loc[grid["ds"] >= grid["launch"], INDEX].merge(rows, how="left", on=INDEX)
    for name in known:
        numbers = grid[name] if pd.api.types.is_numeric_dtype(grid[name]) else grid[name].astype("category").cat.codes
        grid[name] = numbers.astype("float32")
    grid[["y", *known]] = grid.groupby("unique_id")[["y", *known]].ffill().fillna(0)
    grid["y"] = grid["y"].clip(lower=0)
    if "events" in data:
        events = dated("events").drop_duplicates("ds").set_index("ds")["event"]
        grid["event"] = grid["ds"].map(events.astype("category").cat.codes + 1).fillna(0).astype("float32")
    static = series.drop(columns="launch")
    if "attributes" in data:
        static = static.merge(pd.read_parquet(folder / data["attributes"]), how="left")
    static = static.astype(dict.fromkeys(static.select_dtypes(exclude="number"), "category"))
    return Tables(grid[grid["ds"] <= cutoff], grid[grid["ds"] > cutoff].drop(columns="y"), static, freq)


def boosted(tables: Tables, settings: Settings, horizon: int, of_mean: bool) -> pd.Series:
    booster = lightgbm.LGBMRegressor(
        objective="tweedie" if of_mean else "l1",
        tweedie_variance_power=1.2,
        n_estimators=300,
        learning_rate=0.05,
        num_leaves=127,
        colsample_bytree=0.7,
        verbose=-1,
    )
    model = MLForecast(
        {"forecast": booster},
        freq=tables.freq,
        lags=settings.lags,
        lag_transforms={
            1: [ExpandingMean(), *(RollingMean(window, min_samples=1) for window in settings.windows)],
            settings.season: [SeasonalRollingMean(settings.season, 4, min_samples=1)],
        },
        date_features=settings.date_features,
        num_threads=CORES,
        target_transforms=None if of_mean else [LocalStandardScaler()],
    )
    static = list(tables.static.columns.drop("unique_id"))
    model.fit(tables.history.merge(tables.static), static_features=static, dropna=False)
    known = tables.future if len(tables.future.columns) > len(INDEX) else None
    return model.predict(horizon, X_df=known).set_index(INDEX)["forecast"]


def smoothed(tables: Tables, settings: Settings, horizon: int) -> pd.Series:
    ets = AutoETS(season_length=settings.season if settings.season < 24 else 1, alias="forecast")
    model = StatsForecast([ets], freq=tables.freq, n_jobs=CORES, fallback_model=HistoricAverage())
    recent = tables.history[[*INDEX, "y"]].groupby("unique_id").tail(730)
    return model.forecast(df=recent, h=horizon).set_index(INDEX)["forecast"].clip(lower=0)


def main(path: Path, out: Path) -> None:
    config = yaml.safe_load(path.read_text())
    data, horizon = config["data"], config["horizon"]
    tables, settings = regular_tables(path.parent, data, horizon), SETTINGS[data["frequency"]]
    of_mean = config.get("metric", "rmsse") == "rmsse"
    mean = (boosted(tables, settings, horizon, of_mean) + smoothed(tables, settings, horizon)) / 2
    forecast = mean.reset_index().merge(tables.static[[*data["keys"], "unique_id"]]).rename(columns={"ds": "date"})
    forecast[[*data["keys"], "date", "forecast"]].to_parquet(out)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
