"""Pooled weights, λ and γ, chosen on a record of out-of-sample forecasts by the loss that `metric` asks for."""

import numpy as np

from shelfcast.ensemble.combiner import Combiner, Pooled, scaled_errors
from shelfcast.ensemble.options import EnsembleOptions, Metric
from shelfcast.ensemble.out_of_sample import OutOfSample
from shelfcast.models.base import Point

_PENALTIES = (300.0, 100.0, 30.0, 10.0)
_GAMMAS = (0.01, 0.03, 0.1, 0.3)
_BETA = 0.95
_CELLS = 150_000
_PULL = 0.1
_LEAST_WEIGHT = 1e-3
_LEAST_GAIN = 0.002


def point_for(metric: Metric) -> Point:
    return "mape" if metric == "mape" else "median" if metric in ("mase", "mae", "wape") else "mean"


class Loss:
    """The metric over a record's cells, up to a constant factor, and its gradient."""

    def __init__(self, out_of_sample: OutOfSample, metric: Metric, steps: slice = slice(None)) -> None:
        actuals, scales = out_of_sample.actuals[:, :, steps], out_of_sample.scales
        units = {"rmsse": scales.rmse, "wrmsse": scales.rmse, "mase": scales.mae}
        unit = actuals if metric == "mape" else units.get(metric, np.ones_like(scales.rmse))[:, :, None]
        usable = (
            ~np.isnan(actuals) & (unit > 0) & ~np.isnan(out_of_sample.forecasts[:, :, :, 0]).all(axis=1)[:, :, None]
        )
        self.weight = np.divide(1, unit, where=usable, out=np.zeros_like(actuals))
        self.actuals, self.metric = np.nan_to_num(actuals), metric
        self.counts = np.maximum(usable.sum(axis=(0, 2)), 1)

    def __call__(self, forecasts: np.ndarray) -> tuple[float, np.ndarray]:
        errors = (np.nan_to_num(forecasts) - self.actuals) * self.weight
        if point_for(self.metric) != "mean":
            return float(np.abs(errors).sum(dtype=np.float64)), np.sign(errors) * self.weight
        squares = (errors**2).sum(axis=(0, 2), dtype=np.float64)
        if self.metric in ("rmse", "mse"):
            total = float(np.sqrt(squares.sum()))
            return total, errors * self.weight / (total + 1e-12)
        roots = np.sqrt(squares / self.counts)
        return float(roots.sum()), errors * self.weight / (self.counts * roots + 1e-12)[:, None].astype(np.float32)


def pool(out_of_sample: OutOfSample, options: EnsembleOptions, metric: Metric, prior: np.ndarray) -> Pooled:
    """One set of weights per band for all series, drawn towards `prior` where the record cannot tell."""
    bands, out_of_sample = options.bands(out_of_sample.horizon), out_of_sample.sample(_CELLS)
    pooled = Pooled(np.tile(prior, (len(bands), 1)), np.full((len(bands), len(prior)), np.nan))
    scale = out_of_sample.scales.rmse[:, None, :, None]
    sizes = np.abs(scaled_errors(out_of_sample.forecasts, out_of_sample.actuals[:, None], scale, point_for(metric)))
    for band, steps in enumerate(bands):
        if np.isnan(sizes[..., steps]).all():
            if band:
                pooled.weights[band], pooled.errors[band] = pooled.weights[0], pooled.errors[0]
            continue
        pooled.weights[band] = _best_weights(
            out_of_sample.forecasts[..., steps], Loss(out_of_sample, metric, steps), prior
        )
        # Each member is set against the others on the cells that it covers, which may be the easy ones.
        masked = np.ma.masked_invalid(sizes[..., steps])
        typical = np.ma.masked_array(np.broadcast_to(masked.mean(axis=1, keepdims=True), masked.shape), masked.mask)
        relative = masked.mean(axis=(0, 2, 3)) / typical.mean(axis=(0, 2, 3))
        pooled.errors[band] = (relative * masked.mean()).filled(np.nan)
    return pooled


def select_hyperparameters(
    out_of_sample: OutOfSample | None, options: EnsembleOptions, metric: Metric, pooled: Pooled
) -> EnsembleOptions:
    """The options with every absent constant chosen. Faster adaptation has to earn its place."""
    options = options.model_copy(update={"beta": _BETA if options.beta is None else options.beta})
    key, values = ("gamma", _GAMMAS) if options.name in ("selection", "composition") else ("penalty", _PENALTIES)
    if options.name == "average" or getattr(options, key) is not None:
        return options
    candidates = [options.model_copy(update={key: value}) for value in values]
    if out_of_sample is None or len(out_of_sample.origins) < 2:
        return candidates[1]
    out_of_sample = out_of_sample.sample(_CELLS)
    loss, best, least = Loss(out_of_sample, metric), candidates[0], np.inf
    for candidate in candidates:
        combiner = Combiner.start(candidate, point_for(metric), pooled, len(out_of_sample.sales), out_of_sample.horizon)
        if (value := loss(out_of_sample.replay(combiner))[0]) < least * (1 - _LEAST_GAIN):
            best, least = candidate, value
    return best


def _best_weights(forecasts: np.ndarray, loss: Loss, prior: np.ndarray) -> np.ndarray:
    from scipy.optimize import minimize

    present, values = (~np.isnan(forecasts[..., 0])).astype(np.float32), np.nan_to_num(forecasts)

    def measure(weights: np.ndarray) -> tuple[float, np.ndarray]:
        weights = weights.astype(np.float32)
        mass = np.maximum(np.einsum("k,okn->on", weights, present), 1e-9)[:, :, None]
        combined = np.einsum("k,oknh->onh", weights, values) / mass
        value, slope = loss(combined)
        slope = slope / mass
        own = np.einsum("onh,oknh->k", slope, values, dtype=np.float64)
        return value, own - np.einsum("on,okn->k", (slope * combined).sum(axis=2), present, dtype=np.float64)

    unit = measure(prior)[0]
    if unit == 0 or len(prior) == 1:
        return prior
    # A member that covers few series moves the total little, so it is held less tightly.
    pull = _PULL * np.maximum(present.mean(axis=(0, 2)), 0.2)

    def objective(weights: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = measure(weights)
        return 100 * (value / unit + pull @ (weights - prior) ** 2), 100 * (slope / unit + 2 * pull * (weights - prior))

    found = minimize(
        objective,
        prior,
        jac=True,
        method="SLSQP",
        bounds=[(_LEAST_WEIGHT, 1)] * len(prior),
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
        options={"maxiter": 25, "ftol": 1e-3},
    ).x
    return found / found.sum()
