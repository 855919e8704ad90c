"""What each model and option is worth beside the default booster, on the last horizon of some data.

    python benchmarks/members.py config.yaml [config.yaml ...]

On up to 300 of the series, at 30% of the default effort, it prints each candidate's error alone and as a quarter of
a blend with the booster, both against the booster's on the series that the candidate covers, and its seconds.
"""

import sys
import time
from dataclasses import replace

import numpy as np

from shelfcast.config import load_config
from shelfcast.evaluation.metrics import Scorer
from shelfcast.forecasting.job import started
from shelfcast.forecasting.members import Members
from shelfcast.models.registry import ModelSpec

FAMILIES = "random_forest linear ets arima ardl mstl theta dlt croston tsb adida imapa"
CANDIDATES = {name: {"name": name} for name in ["lightgbm", *FAMILIES.split()]} | {
    "recursive": {"name": "lightgbm", "strategy": "recursive"},
    **{
        name: {"name": "lightgbm", "transform": name} for name in ("log", "boxcox", "difference", "seasonal_difference")
    },
    **{name: {"name": "lightgbm", "corrections": [name]} for name in ("bias", "autoregression")},
}


def compare(path: str) -> dict[str, tuple[float, float, float]]:
    scores = {}
    with started(load_config(path)) as job:
        panel = job.read()
        panel = panel.select(np.sort(np.random.default_rng(0).permutation(panel.n_series)[:300]))
        origin, metric = panel.n_periods - panel.horizon, job.config.metric
        scorer = Scorer.at(panel, [origin])
        for label, spec in CANDIDATES.items():
            members, begun = Members([ModelSpec(**spec)], replace(job.task, effort=0.3), job.watch), time.perf_counter()
            members.fit(panel.upto(origin))
            forecast = members.predict(panel, [origin]).values[:, 0]
            if label == "lightgbm":
                booster = forecast
            alone, blended, reference = (
                scorer.score(share * forecast + (1 - share) * booster)[metric] for share in (1, 0.25, 0)
            )
            scores[label] = alone / reference - 1, blended / reference - 1, time.perf_counter() - begun
    return scores


if __name__ == "__main__":
    results = [compare(path) for path in sys.argv[1:]]
    for label in CANDIDATES:
        cells = [f"{scores[label][0]:+.0%} / {scores[label][1]:+.1%}" for scores in results]
        print(f"| `{label}` | {' | '.join(cells)} | {sum(scores[label][2] for scores in results):.0f} |")
