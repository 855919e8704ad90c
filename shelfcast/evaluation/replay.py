"""The comparison that LAVR was published with (Vorontsov and Egorova 2006), for any data: one step ahead."""

import numpy as np
import polars as pl

from shelfcast.ensemble.combiner import Combiner, Pooled
from shelfcast.ensemble.out_of_sample import OutOfSample
from shelfcast.ensemble.rules import EnsembleOptions
from shelfcast.evaluation.metrics import Scorer

_GAMMAS = (0.01, 0.03, 0.1, 0.2, 0.3)
_METHODS: dict[str, dict[str, object]] = {
    "LAVR, monotone": {"name": "lavr"},
    "LAVR, free": {"name": "lavr", "monotone": False},
    "least squares, monotone, β = 0.7": {"name": "least_squares", "beta": 0.7},
    "least squares, free, β = 0.7": {"name": "least_squares", "beta": 0.7, "monotone": False},
    "least squares on all data": {"name": "least_squares", "beta": 1.0, "monotone": False},
    "mean": {"name": "average"},
    "selection, no smoothing": {"name": "selection", "gamma": 1.0},
}


def published_comparison(
    out_of_sample: OutOfSample, names: list[str], scorer: Scorer, metric: str, ours: np.ndarray
) -> pl.DataFrame:
    """Every method starts from equal weights with λ = 0. As published, "best" is judged on the scored periods."""
    scored = slice(-len(scorer.actuals), None)

    def replayed(**settings: object) -> dict[str, float]:
        options = EnsembleOptions.model_validate({"start": "equal", "lambda": 0, "tracking": False, **settings})
        combiner = Combiner.start(options, "mean", Pooled.equal(1, len(names)), len(out_of_sample.sales), 1)
        return scorer.score(out_of_sample.replay(combiner)[scored])

    rows = {method: replayed(**settings) for method, settings in _METHODS.items()}
    selections = {gamma: replayed(name="selection", gamma=gamma) for gamma in _GAMMAS}
    gamma = min(selections, key=lambda value: selections[value][metric])
    rows[f"selection, best γ ({gamma})"] = selections[gamma]
    members = {name: scorer.score(out_of_sample.forecasts[scored, position]) for position, name in enumerate(names)}
    most = max(scores["series"] for scores in members.values())
    rivals = [name for name in names if members[name]["series"] >= 0.8 * most]
    # They are ranked on the cells that all of them have.
    cubes = out_of_sample.forecasts[scored][:, [names.index(name) for name in rivals]]
    shared = np.where(np.isnan(cubes).any(axis=1, keepdims=True), np.nan, cubes)
    ranked = sorted(rivals, key=lambda name: scorer.score(shared[:, rivals.index(name)])[metric])
    rows[f"best of {len(names)} members ({ranked[0]})"] = members[ranked[0]]
    rows[f"worst member ({ranked[-1]})"] = members[ranked[-1]]
    rows["the configured ensemble"] = scorer.score(ours)
    table = [{"method": method, "error": scores[metric], "series": scores["series"]} for method, scores in rows.items()]
    return pl.DataFrame(table).sort("error", maintain_order=True)
