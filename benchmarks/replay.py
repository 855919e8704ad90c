"""Forecast as `shelfcast run` does, with the members' forecasts kept on disk.

    python benchmarks/replay.py CACHE config.yaml [more configs] [--set key=value] [--into FOLDER]

The first call fits the members. Later calls only learn the weights, the reconciliation and the quantiles again, so a
change to those takes seconds to try. A member is fitted again when its options or the data that it is given change, but
not when its code does: then delete CACHE/<its name>.
"""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

from shelfcast.config.loading import load_config
from shelfcast.experiments.tune.reuse import Memory, Remembered
from shelfcast.forecasting.frames import output_frames
from shelfcast.forecasting.job import started
from shelfcast.forecasting.training import train
from shelfcast.models.base import Model, Task
from shelfcast.models.registry import ModelSpec


@contextmanager
def members_cached_in(cache: Path) -> Iterator[None]:
    build = ModelSpec.build

    def remembered(spec: ModelSpec, task: Task) -> Model:
        return Remembered(build(spec, task), spec, Memory(cache / spec.name))

    with patch.object(ModelSpec, "build", remembered):
        yield


def replay(path: Path, overrides: list[str], into: Path | None) -> Path:
    config = load_config(path, overrides)
    with started(config) as job:
        panel = job.read()
        forecaster, evaluation = train(job, panel)
        tables = output_frames(forecaster.predict(panel), config)
    if evaluation:
        tables["leaderboard"] = evaluation.leaderboard
    folder = into.joinpath(*config.folder.parts[-2:]) if into else Path(config.output) / "latest"
    if folder.is_symlink():
        raise SystemExit(f"{folder} is the result of a real run. Give --into FOLDER.")
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.write_parquet(folder / f"{name}.parquet")
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cache", type=Path)
    parser.add_argument("configs", type=Path, nargs="+")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--into", type=Path, help="write under here, by each config's last two folders")
    args = parser.parse_args()
    with members_cached_in(args.cache):
        for path in args.configs:
            print(replay(path, args.set, args.into), flush=True)


if __name__ == "__main__":
    main()
