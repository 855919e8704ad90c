"""A whole first run of shelfcast beside one fit of a Nixtla set-up, on the same daily data, one after the other.

    python benchmarks/peers.py config.yaml

The Nixtla side averages mlforecast (recursive LightGBM: Tweedie, 300 trees, 127 leaves, lags and rolling means) and
statsforecast (AutoETS on the last 730 days). It runs no backtest and gives no quantiles. The config's sales, future and
attributes must be Parquet files. Both forecasts are left in `--out`.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import yaml
from processes import measure


def nixtla(config: Path, out: Path) -> None:
    import lightgbm
    import pandas as pd
    from mlforecast import MLForecast
    from mlforecast.lag_transforms import RollingMean
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS, SeasonalNaive

    settings = yaml.safe_load(config.read_text())
    data, horizon, cores = settings["data"], settings["horizon"], len(os.sched_getaffinity(0))
    keys, known = data["keys"], data.get("known", [])

    def read(name: str) -> pd.DataFrame:
        return pd.read_parquet(config.parent / data[name], read_dictionary=keys)

    def dated(table: pd.DataFrame) -> pd.DataFrame:
        table = table.merge(series[[*keys, "unique_id"]], on=keys).drop(columns=keys)
        return table.assign(ds=pd.to_datetime(table.pop(data.get("date", "date"))))

    sales = read("sales").rename(columns={data.get("target", "sales"): "y"})
    series = sales[keys].drop_duplicates().reset_index(drop=True).rename_axis("unique_id").reset_index()
    sales = dated(sales)[["unique_id", "ds", "y", *known]]
    static = series.merge(read("attributes"), how="left") if "attributes" in data else series
    static = static.drop(columns=keys).astype("category").astype({"unique_id": int})

    booster = lightgbm.LGBMRegressor(objective="tweedie", n_estimators=300, num_leaves=127, n_jobs=cores, verbose=-1)
    means = [RollingMean(7), RollingMean(28)]
    model = MLForecast(
        {"booster": booster},
        freq="D",
        lags=[1, 7, 14, 21, 28],
        lag_transforms={1: means, 7: means, 28: means},
        date_features=["dayofweek", "day", "month"],
    )
    model.fit(sales.merge(static), static_features=list(static.columns.drop("unique_id")))
    boosted = model.predict(horizon, X_df=dated(read("future")) if known else None)
    recent = sales.loc[sales["ds"] > sales["ds"].max() - pd.Timedelta(days=730), ["unique_id", "ds", "y"]]
    smoothing = StatsForecast([AutoETS(season_length=7)], freq="D", n_jobs=cores, fallback_model=SeasonalNaive(7))
    both = boosted.merge(smoothing.forecast(df=recent, h=horizon)).merge(series).rename(columns={"ds": "date"})
    both["forecast"] = both[["booster", "AutoETS"]].mean(axis=1).clip(lower=0)
    both[[*keys, "date", "forecast"]].to_parquet(out / "nixtla.parquet")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("config", type=Path)
    parser.add_argument("--out", type=Path, help="an empty folder; by default a temporary one")
    parser.add_argument("--only-nixtla", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    out = (args.out or Path(tempfile.mkdtemp())).resolve()
    out.mkdir(parents=True, exist_ok=True)
    if args.only_nixtla:
        return nixtla(args.config, out)
    fresh = ["--set", f"output={out / 'shelfcast'}", "--set", f"mlflow.uri=sqlite:///{out / 'mlflow.db'}"]
    ours = measure([sys.executable, "-m", "shelfcast", "run", str(args.config), *fresh])
    theirs = measure([sys.executable, __file__, str(args.config), "--out", str(out), "--only-nixtla"])
    for name, (seconds, gigabytes) in {"shelfcast": ours, "Nixtla": theirs}.items():
        print(f"{name:10} {seconds:6.0f} s {gigabytes:5.2f} GB")
    print(f"{theirs[0] / ours[0]:.1f} times as fast, in {ours[1] / theirs[1]:.0%} of the memory. Forecasts: {out}")


if __name__ == "__main__":
    main()
