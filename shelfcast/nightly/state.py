"""The folder that carries a job from one night to the next.

Files are written once, under the name of the run that made them. Replacing `state.json` alone moves the state on.
"""

import hashlib
import shlex
import shutil
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import polars as pl

from shelfcast.config.fit_settings import fit_settings
from shelfcast.forecasting.forecaster import FittedPipeline
from shelfcast.forecasting.job import Job
from shelfcast.forecasting.outputs import published_info
from shelfcast.forecasting.reading import state_home
from shelfcast.forecasting.storage import load_forecaster
from shelfcast.nightly.earlier_states import keep_state
from shelfcast.nightly.live import no_live_scores
from shelfcast.nightly.manifest import CURRENT, Manifest, pickling_libraries, read_manifest, readable_manifest
from shelfcast.runtime.errors import InputError
from shelfcast.runtime.files import checksum, checksums, flush, remove, write_whole

_NEXT = "next.json"
_PARTS = ("fits", "nights", "issued")
_CACHE = ".pickle"


@dataclass
class Stored:
    """The state as the last published night left it. A damaged file reads as absent."""

    folder: Path
    manifest: Manifest | None = None
    damaged: dict[str, str] = field(default_factory=dict)
    """File → what is wrong with it."""

    @property
    def fit_folder(self) -> Path:
        assert self.manifest
        return self.folder / "fits" / self.manifest.fit.folder

    @property
    def night_folder(self) -> Path:
        assert self.manifest
        return self.folder / "nights" / self.manifest.run

    @property
    def needs_rebuild(self) -> bool:
        return any(not name.endswith(_CACHE) for name in self.damaged)

    def digest(self) -> pl.DataFrame | None:
        return self.table(self.night_folder / "ledger.parquet") if self.manifest else None

    def live(self) -> pl.DataFrame:
        table = self.table(self.night_folder / "live.parquet") if self.manifest else None
        return no_live_scores() if table is None else table

    def past_forecasts(self) -> dict[date, pl.DataFrame]:
        runs = sorted(self.manifest.issued.items()) if self.manifest else []
        tables = {as_of: self.table(self.folder / "issued" / run / "forecast.parquet") for as_of, run in runs}
        return {as_of: table for as_of, table in tables.items() if table is not None}

    def table(self, path: Path) -> pl.DataFrame | None:
        if path.relative_to(self.folder).as_posix() in self.damaged or not path.is_file():
            return None
        return pl.read_parquet(path.read_bytes())

    def forecaster(self, job: Job) -> tuple[FittedPipeline, dict[str, str]]:
        """Also returns the members that could not be loaded, and why. A doubtful pickle is never opened."""
        assert self.manifest
        then, now = self.manifest.fit.libraries, pickling_libraries()
        upgraded = ", ".join(f"{name} {then.get(name)}" for name in now if then.get(name) != now[name])
        distrusted = {
            (self.folder / name).parent: "its cache is damaged"
            if name in self.damaged
            else f"its cache needs {upgraded}"
            for name in self.manifest.files
            if name.endswith(_CACHE) and (upgraded or name in self.damaged)
        }
        return load_forecaster(job, self.fit_folder, self.night_folder, distrusted)

    def keep_damaged(self) -> Path:
        """A copy of the whole state beside it. The same damage is copied once, however often it is met."""
        damage = repr([(name, checksum(self.folder / name)) for name in self.damaged])
        name = f"{self.manifest.run if self.manifest else 'state'}-{hashlib.sha256(damage.encode()).hexdigest()[:8]}"
        kept = self.folder.parent / "damaged" / name
        if not kept.exists():
            partial = kept.with_name(".partial")
            remove(partial)
            shutil.copytree(self.folder, partial, ignore=shutil.ignore_patterns("checkpoints"))
            partial.rename(kept)
        return kept


def open_state(folder: Path, published: str | None) -> Stored:
    """Reads only. `published` is the id of the run that `latest` holds."""
    path = folder / (_NEXT if _next_is_published(folder, published) else CURRENT)
    if not path.exists():
        # A first night that was killed leaves one folder in `nights`, or else its `next.json`.
        lost = published and not (folder / _NEXT).exists() and (folder / "nights" / published).exists()
        return Stored(folder, damaged={CURRENT: "is missing"} if lost else {})
    try:
        manifest = read_manifest(path)
    except ValueError:
        return Stored(folder, damaged={path.name: "cannot be read"})
    sums = {name: checksum(folder / name) for name in manifest.files}
    wrong = [name for name, expected in manifest.files.items() if sums[name] != expected]
    return Stored(folder, manifest, {name: "has changed" if sums[name] else "is missing" for name in wrong})


def published_state(output: Path) -> Stored:
    return open_state(output / "state", published_info(output).get("run_id"))


def waiting_run(folder: Path, published: str | None) -> str | None:
    """The run whose next state is whole, but was never published."""
    if (manifest := readable_manifest(folder / _NEXT)) is None:
        return None
    is_whole = all(checksum(folder / name) == expected for name, expected in manifest.files.items())
    return manifest.run if manifest.run != published and is_whole else None


def prepare(stored: Stored, manifest: Manifest) -> None:
    """Seal the files of a night. They become the state once its run is published."""
    folder, earlier = stored.folder, stored.manifest.files if stored.manifest else {}
    manifest.files = {}
    for part in _folders(folder, manifest):
        if part.name == manifest.run:
            flush(part)
            manifest.files |= checksums(folder, part)
        else:
            manifest.files |= {name: sum_ for name, sum_ in earlier.items() if (folder / name).is_relative_to(part)}
    write_whole(folder / _NEXT, manifest.model_dump_json(indent=2))


def commit_state(folder: Path, published: str | None) -> None:
    """Finish the step to a night that was published, and remove what no longer belongs to the state."""
    if _next_is_published(folder, published):
        keep_state(folder)
        (folder / _NEXT).replace(folder / CURRENT)
        remove(folder / "checkpoints")
    try:
        wanted = _folders(folder, read_manifest(folder / CURRENT))
    except FileNotFoundError:
        if published:
            return  # Files that lost their manifest stay until they have been copied.
        wanted = []
    except ValueError:
        return
    remove(folder / _NEXT)
    for path in [path for part in _PARTS for path in (folder / part).glob("*") if path not in wanted]:
        remove(path)


def stored_forecaster(job: Job) -> tuple[FittedPipeline, Manifest]:
    """The forecaster behind `latest` of the job's output folder. Nothing is written, and no lock is taken."""
    if job.config.partition_by and not job.config.partition:
        names = [partition["name"] for partition in published_info(Path(job.config.output)).get("partitions", [])]
        example = shlex.quote(f"partition={names[0] if names else 'NAME'}")
        raise InputError(f"Each partition has its own models. Choose one, as with --set {example}")
    output = state_home(job.config)
    stored = published_state(output)
    again = "Call `shelfcast run` first."
    if stored.damaged:
        name, problem = next(iter(stored.damaged.items()))
        raise InputError(f"The stored state is damaged: {stored.folder / name} {problem}. {again}")
    if stored.manifest is None:
        raise InputError(f"{output} holds no stored run. {again}")
    if stored.manifest.fit.settings != fit_settings(job.config):
        raise InputError(f"The config has changed since the models in {output} were fitted. {again}")
    forecaster, unusable = stored.forecaster(job)
    if unusable:
        name, reason = next(iter(unusable.items()))
        raise InputError(f"{stored.fit_folder}: {name} cannot be loaded: {reason}. {again}")
    return forecaster, stored.manifest


def _folders(folder: Path, manifest: Manifest) -> list[Path]:
    issued = [folder / "issued" / run for run in manifest.issued.values()]
    return [folder / "fits" / manifest.fit.folder, folder / "nights" / manifest.run, *issued]


def _next_is_published(folder: Path, published: str | None) -> bool:
    manifest = readable_manifest(folder / _NEXT)
    return manifest is not None and manifest.run == published
