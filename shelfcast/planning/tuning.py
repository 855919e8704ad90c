"""Choosing the buffer by replay, and the figures that it reached beside a weeks-of-cover rule."""

from typing import Literal

import numpy as np
from pydantic import BaseModel

from shelfcast.planning.replay import Outcome, Replay
from shelfcast.planning.rules import OrderRules

Target = Literal["service_level", "cost"]
_LOG_BUFFERS = np.log([1 / 4, 1 / 2, 1, 2, 4, 16])
_COVER_MULTIPLES = np.geomspace(0.5, 8, 57)
# Where a buffer starts. Costs start below one, as the policy sees only the first periods that a spare unit is held.
_PRIORS: dict[Target, float] = {"service_level": 1.0, "cost": 2 / 3}
# With this much evidence a buffer goes half way to the replay's best. Periods count apart, as series err together.
# More is steadier from season to season, and slower to correct a lasting bias.
_HALF_TRUST_CELLS, _HALF_TRUST_PERIODS = 100, 10


class Figures(BaseModel):
    """What one rule reached on the series that have one kind of target. The numbers add up over partitions."""

    target: Target
    rule: Literal["shelfcast", "cover"]
    demand: float
    lost: float
    stock: float
    """The mean number of units on all shelves at a period's end."""
    cost: float | None
    allowance: float | None
    """The lost units that the service levels allow."""
    demand_covered: float | None
    """For the cover rule: demand times the periods of cover."""


class Tuning(BaseModel):
    rules: str = ""
    """A digest of the rules that were replayed."""
    buffers: dict[Target, float] = {}
    figures: list[Figures] = []

    def buffer(self, rules: OrderRules) -> np.ndarray:
        buffers = _PRIORS | self.buffers
        return np.where(rules.by_cost, buffers["cost"], buffers["service_level"])


def tune(replay: Replay, weights: np.ndarray) -> Tuning:
    """`weights` says how many series each replayed one stands for.

    The buffer is chosen without packs and minimums. Otherwise large packs would take stock from the other series.
    """
    rules, tuning = replay.rules, Tuning(rules=replay.rules.digest())
    trials = replay.with_buffers(np.tile(np.exp(_LOG_BUFFERS)[:, None], len(weights)), in_packs=False)
    groups: dict[Target, np.ndarray] = {"service_level": weights * ~rules.by_cost, "cost": weights * rules.by_cost}
    groups = {target: group for target, group in groups.items() if trials.demand @ group > 0}
    if not groups:
        return tuning
    for target, group in groups.items():
        if target == "cost":
            best = _lowest(_cost(trials, rules) @ group)
        else:
            excess_loss = np.minimum.accumulate((trials.lost - _allowance(trials, rules)) @ group)
            best = 0.0 if np.ptp(excess_loss) == 0 else float(np.interp(0, -excess_loss, _LOG_BUFFERS))
        scored = trials.periods[(group > 0) & (trials.demand > 0)]
        trust = 1 / (1 + _HALF_TRUST_CELLS / scored.sum() + _HALF_TRUST_PERIODS / scored.max())
        tuning.buffers[target] = float(np.exp(trust * best) * _PRIORS[target] ** (1 - trust))
    ours = replay.with_buffers(tuning.buffer(rules)[None], in_packs=True)
    cover = replay.with_cover(_COVER_MULTIPLES)
    for target, group in groups.items():
        if target == "cost":
            best_cover = int(np.argmin(_cost(cover, rules) @ group))
        else:  # The least cover that serves as much, so that the two differ only in stock.
            lost = cover.lost @ group
            best_cover = int(np.argmax(lost <= max(ours.lost[0] @ group, lost.min())))
        tuning.figures.append(_figures(target, ours, 0, rules, group, None))
        tuning.figures.append(_figures(target, cover, best_cover, rules, group, _COVER_MULTIPLES[best_cover]))
    return tuning


def _cost(outcome: Outcome, rules: OrderRules) -> np.ndarray:
    return np.nan_to_num(outcome.held * rules.holding_cost + outcome.lost * rules.shortage_cost)


def _allowance(outcome: Outcome, rules: OrderRules) -> np.ndarray:
    return np.nan_to_num(outcome.demand * (1 - rules.service_level))


def _lowest(costs: np.ndarray) -> float:
    """The log buffer at the lowest point of a parabola through the least cost and its neighbours."""
    best = int(np.lexsort((np.abs(_LOG_BUFFERS), costs))[0])
    if best in (0, len(costs) - 1) or costs[best] in (costs[best - 1], costs[best + 1]):
        return float(_LOG_BUFFERS[best])
    curvature, slope, _ = np.polyfit(_LOG_BUFFERS[best - 1 : best + 2], costs[best - 1 : best + 2], 2)
    return float(-slope / (2 * curvature))


def _figures(
    target: Target, outcome: Outcome, setting: int, rules: OrderRules, group: np.ndarray, multiple: float | None
) -> Figures:
    return Figures(
        target=target,
        rule="shelfcast" if multiple is None else "cover",
        demand=outcome.demand @ group,
        lost=outcome.lost[setting] @ group,
        stock=(outcome.held[setting] / np.maximum(outcome.periods, 1)) @ group,
        cost=_cost(outcome, rules)[setting] @ group if target == "cost" else None,
        allowance=None if target == "cost" else _allowance(outcome, rules) @ group,
        demand_covered=None if multiple is None else multiple * (outcome.demand * rules.protected) @ group,
    )
