"""One `run.json` from those of the partitions."""

import hashlib
import re
from collections import Counter
from typing import Any

from shelfcast.data.partitions import PartitionedData
from shelfcast.evaluation.head_to_head import HeadToHead
from shelfcast.forecasting.job import Job
from shelfcast.nightly.metadata import describe_job, describe_outside
from shelfcast.pipeline.partitions.dispatch import listed
from shelfcast.planning.summary import merged_summary
from shelfcast.runtime.notices import Notice

_NOT_ADDED = {
    *("cache", "damaged_state", "date_order", "encoding", "moved_dates", "no_backtest", "partial_periods"),
    *("respelled_keys", "reused_fits", "similar_keys", "summed_median", "thousands", "unused_plan", "utc"),
    *("overrides", "override_conflict", "override_of_zero", "beyond_plan", "unseen_season"),
    *("outside_archive", "outside_cutoff", "outside_unscored", "amended"),
}
"""Notices whose counts overlap between partitions, or count something else than rows and series."""
_PER_PARTITION = (
    *("run_id", "fingerprint", "refitted", "refit_reasons", "refitted_caches", "fitted_as_of", "scored_origins"),
    *("ensemble", "hierarchy", "seconds", "orders"),
)


def describe_partitions(job: Job, data: PartitionedData, infos: list[dict[str, Any]]) -> dict[str, Any]:
    """What runs and backtests share. The stages' seconds are summed over the partitions."""
    names = [partition.name for partition in data.partitions]
    notices = merged_notices(
        {name: [Notice(**n) for n in info["notices"]] for name, info in zip(names, infos, strict=True)}
    )
    if reused := [name for name, info in zip(names, infos, strict=True) if info.get("reused")]:
        message = f"{len(reused):,} partitions are reused from an interrupted run or a lost worker: {listed(reused)}."
        notices.insert(0, Notice("reused_partitions", len(reused), message))
    for info in infos:
        for stage, seconds in info["seconds"].items():
            job.watch.add(stage, seconds)
    fingerprint = hashlib.sha256(" ".join(info["fingerprint"] for info in infos).encode()).hexdigest()[:16]
    whole = describe_job(job, data.catalogue, None, notices, fingerprint)
    whole["data"]["series"] = sum(info["data"]["series"] for info in infos)
    duels = [HeadToHead(**sums) for info in infos for sums in info.get("outside_sums", [])]
    return whole | {
        **describe_outside(job, duels),
        "scored_origins": sorted({day for info in infos for day in info["scored_origins"]}),
        "launch_test": [score for info in infos for score in info.get("launch_test", [])],
        "partitions": [
            {"name": name, "series": info["data"]["series"]} | {key: info[key] for key in _PER_PARTITION if key in info}
            for name, info in zip(names, infos, strict=True)
        ],
    }


def describe_nights(data: PartitionedData, infos: list[dict[str, Any]]) -> dict[str, Any]:
    """What only a run has. `refitted` holds if any partition was."""
    where: dict[str, list[str]] = {}
    members: dict[str, dict[str, Any]] = {}
    for partition, info in zip(data.partitions, infos, strict=True):
        for reason in info["refit_reasons"]:
            where.setdefault(reason, []).append(partition.name)
        for name, member in info["members"].items():
            total = members.setdefault(name, {"covered": 0, "skipped": Counter(), "failed": Counter()})
            for key in total:
                total[key] += member[key] if key == "covered" else Counter(member[key])
    return {
        "refitted": bool(where),
        "refit_reasons": [_placed(reason, names, len(infos)) for reason, names in where.items()],
        "refitted_caches": {name: why for info in infos for name, why in info["refitted_caches"].items()},
        "fitted_as_of": min(info["fitted_as_of"] for info in infos),
        "members": members,
        "hierarchy": {"levels": infos[0]["hierarchy"]["levels"]},
        **({"orders": merged_summary([info["orders"] for info in infos])} if "orders" in infos[0] else {}),
    }


def merged_notices(by_partition: dict[str, list[Notice]]) -> list[Notice]:
    """Those that differ only in their count are added up. The others say which partitions they are about."""
    alike: dict[tuple[str, ...], list[tuple[str, Notice]]] = {}
    for name, notices in by_partition.items():
        for notice in notices:
            alike.setdefault((notice.code, *_around_count(notice)), []).append((name, notice))
    merged = []
    for (code, *words), group in alike.items():
        names = [name for name, _ in group]
        first = group[0][1]
        count = sum(notice.count for _, notice in group)
        if len(words) == 2:
            rest = first.message.removeprefix(f"{words[0]}{first.count:,}")
            merged.append(Notice(code, count, f"{words[0]}{count:,}{rest}"))
        else:
            merged.append(Notice(code, first.count, _placed(first.message, names, len(by_partition))))
    return merged


def _around_count(notice: Notice) -> list[str]:
    """The message before and after its count, without the place of an example; or whole, if it is not to be added."""
    if notice.code in _NOT_ADDED or notice.code.startswith("gate"):
        return [notice.message]
    return re.split(rf"(?<!\S){notice.count:,}(?= )", notice.message.partition(" The first: ")[0], maxsplit=1)


def _placed(text: str, names: list[str], count: int) -> str:
    return text if len(names) == count else f"In {listed(names)}: {text}"
