"""Pooled weights, λ and γ, chosen on out-of-sample forecasts by the loss that `metric` asks for."""

import numpy as np

from shelfcast.ensemble.combiner import Combiner, Pooled, scaled_errors
from shelfcast.ensemble.loss import Loss, Totals
from shelfcast.ensemble.out_of_sample import OutOfSample
from shelfcast.ensemble.rules import EnsembleOptions, Metric
from shelfcast.models.base import Point

ByValue = tuple[np.ndarray, Totals | None]
"""What `wrmsse` needs: each series' weight, and the totals."""
# From the slowest adaptation to the fastest. Faster follows a change sooner, and chases more noise.
_PENALTIES = (300.0, 100.0, 30.0, 10.0)
_GAMMAS = (0.01, 0.03, 0.1, 0.3)
_UNCHOSEN = {"penalty": 300.0, "gamma": 0.03}
_BETA = 0.95
# A larger sample gives the same weights, more slowly.
_CELLS = 150_000
# Moving 0.1 of weight from one member to another must cut the loss by 0.4%. A backtest shows one fit in one season,
# however many cells it has: a smaller penalty follows it further, and loses more when the season turns.
_SHRINKAGE = 0.2
# A member keeps some weight, for the series that the others do not cover.
_LEAST_WEIGHT = 1e-3
# A member with a prior near zero is there for the series that need it, not for all of them.
_MOST_TIMES_PRIOR = 10
# The share of the loss that a faster constant must save. The backtest's models grow stale, so it overrates moving
# away from them, and the weights that it leaves then meet a fresh fit. A smaller share falls for that more often.
_LEAST_GAIN = {"penalty": 0.05, "gamma": 0.002}


def point_for(metric: Metric) -> Point:
    return "mape" if metric == "mape" else "median" if metric in ("mase", "mae", "wape") else "mean"


def _sampled(out_of_sample: OutOfSample, metric: Metric, by_value: ByValue | None) -> OutOfSample:
    """Totals need all their series."""
    return out_of_sample if metric == "wrmsse" and by_value else out_of_sample.sample(_CELLS)


def _loss(out_of_sample: OutOfSample, metric: Metric, by_value: ByValue | None, steps: slice = slice(None)) -> Loss:
    """Each origin has its own scales, so that a series launched during the backtest counts too."""
    covered = ~np.isnan(out_of_sample.forecasts[:, :, :, 0]).all(axis=1)
    actuals, scales = np.where(covered[:, :, None], out_of_sample.actuals[:, :, steps], np.nan), out_of_sample.scales
    return Loss(metric, actuals, scales.rmse**2, scales.mae, *(by_value or (None, None)))


def pool(
    out_of_sample: OutOfSample,
    options: EnsembleOptions,
    metric: Metric,
    prior: np.ndarray,
    by_value: ByValue | None = None,
) -> Pooled:
    """One set of weights per band for all series, drawn towards `prior` where the backtest cannot tell."""
    bands = options.bands(out_of_sample.horizon)
    out_of_sample = _sampled(out_of_sample, metric, by_value)
    pooled = Pooled(np.tile(prior, (len(bands), 1)), np.full((len(bands), len(prior)), np.nan))
    scale = out_of_sample.scales.rmse[:, None, :, None]
    sizes = np.abs(scaled_errors(out_of_sample.forecasts, out_of_sample.actuals[:, None], scale, point_for(metric)))
    for band, steps in enumerate(bands):
        if np.isnan(sizes[..., steps]).all():
            if band:
                pooled.weights[band], pooled.errors[band] = pooled.weights[0], pooled.errors[0]
            continue
        pooled.weights[band] = _best_weights(
            out_of_sample.forecasts[..., steps], _loss(out_of_sample, metric, by_value, steps), prior
        )
        # Each member is set against the others on the cells that it covers, which may be the easy ones.
        masked = np.ma.masked_invalid(sizes[..., steps])
        typical = np.ma.masked_array(np.broadcast_to(masked.mean(axis=1, keepdims=True), masked.shape), masked.mask)
        relative = masked.mean(axis=(0, 2, 3)) / typical.mean(axis=(0, 2, 3))
        pooled.errors[band] = (relative * masked.mean()).filled(np.nan)
    return pooled


def select_hyperparameters(
    out_of_sample: OutOfSample | None,
    options: EnsembleOptions,
    metric: Metric,
    pooled: Pooled,
    by_value: ByValue | None = None,
) -> EnsembleOptions:
    """The options with every absent constant chosen. Faster adaptation has to earn its place."""
    options = options.model_copy(update={"beta": _BETA if options.beta is None else options.beta})
    key, values = ("gamma", _GAMMAS) if options.name in ("selection", "composition") else ("penalty", _PENALTIES)
    if options.name == "average" or getattr(options, key) is not None:
        return options
    candidates = [options.model_copy(update={key: value}) for value in values]
    if out_of_sample is None or len(out_of_sample.origins) < 2:
        return options.model_copy(update={key: _UNCHOSEN[key]})
    out_of_sample = _sampled(out_of_sample, metric, by_value)
    loss, best, least = _loss(out_of_sample, metric, by_value), candidates[0], np.inf
    for candidate in candidates:
        combiner = Combiner.start(candidate, point_for(metric), pooled, len(out_of_sample.sales), out_of_sample.horizon)
        if (value := loss(out_of_sample.replay(combiner))) < least * (1 - _LEAST_GAIN[key]):
            best, least = candidate, value
    return best


def _best_weights(forecasts: np.ndarray, loss: Loss, prior: np.ndarray) -> np.ndarray:
    from scipy.optimize import minimize

    present = (~np.isnan(forecasts[..., 0])).astype(np.float32)
    values = np.nan_to_num(forecasts)

    def measure(weights: np.ndarray) -> tuple[float, np.ndarray]:
        weights = weights.astype(np.float32)
        mass = np.maximum(np.einsum("k,okn->on", weights, present), 1e-9)[:, :, None]
        combined = np.einsum("k,oknh->onh", weights, values) / mass
        value, slope = loss.with_gradient(combined)
        slope = slope / mass
        own = np.einsum("onh,oknh->k", slope, values, dtype=np.float64)
        return value, own - np.einsum("on,okn->k", (slope * combined).sum(axis=2), present, dtype=np.float64)

    unit = measure(prior)[0]
    if unit == 0 or len(prior) == 1:
        return prior
    # A member that covers few series moves the total little, so it is held less tightly.
    shrinkage = _SHRINKAGE * np.maximum(present.mean(axis=(0, 2)), 0.2)

    def objective(weights: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = measure(weights)
        return 100 * (value / unit + shrinkage @ (weights - prior) ** 2), 100 * (
            slope / unit + 2 * shrinkage * (weights - prior)
        )

    weights = minimize(
        objective,
        prior,
        jac=True,
        method="SLSQP",
        bounds=[(min(_LEAST_WEIGHT, share), min(_MOST_TIMES_PRIOR * share, 1)) for share in prior],
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
        options={"maxiter": 25, "ftol": 1e-3},
    ).x
    return weights / weights.sum()
