"""False alarms and power of each significance test, on simulated backtests.

Usage: python benchmarks/significance.py [REPEATS]
"""

import sys

import numpy as np

from shelfcast.evaluation import significance

SIZES = [(56, 28), (84, 28), (24, 8)]
KINDS = ["noise", "drift", "origin", "folds"]


def simulate_losses(
    random: np.random.Generator, periods: int, horizon: int, kind: str, models: int = 2, gap: float = 0.0
) -> np.ndarray:
    """Period × model: squared errors averaged over 8 series, and over the origins that cover each period.

    All series share shocks, and all models meet the same sales. Models are equally good, except that the first one's
    own errors are `1 + gap` times as large. Those errors are new each period (`noise`), add up over the steps
    (`drift`), or last for a whole forecast, made every period (`origin`) or once a horizon (`folds`).
    """
    series, span = 8, periods + horizon

    def shocks(*shape: int) -> np.ndarray:
        return random.normal(size=(*shape, 1)) + 0.5 * random.normal(size=(*shape, series))

    targets = np.arange(horizon, span)[:, None]
    steps = (targets % horizon) if kind == "folds" else np.arange(horizon)[None, :]
    origins = targets - steps
    own = shocks(models, span)
    if kind == "noise":
        own = own[:, targets]
    elif kind == "drift":
        walk = own.cumsum(axis=1) / np.sqrt(horizon / 2)
        own = walk[:, targets] - walk[:, origins - 1]
    else:
        own = own[:, origins]
    own[0] *= 1 + gap
    return ((own + 0.5 * shocks(span)[targets]) ** 2).mean(axis=(2, 3)).T


def alarms(losses: np.ndarray, horizon: int, resamples: int = 100) -> dict[str, bool]:
    """What each test says at 5%: the first column against the second, or against all the others."""
    pair, many = (losses[:, 0], losses[:, 1], horizon), (losses[:, 0], losses[:, 1:], horizon)
    mariano = significance.diebold_mariano(*pair)
    interval = significance.difference_interval(*pair, resamples=resamples)
    return {
        "textbook DM": mariano.textbook_p_value < 0.05,
        "DM": mariano.significant(),
        "sign": significance.sign_test(*pair).significant(),
        "Wilcoxon": significance.wilcoxon_test(*pair).significant(),
        "interval": not interval.low <= 0 <= interval.high,
        "Reality Check": significance.reality_check(*many, resamples=resamples).significant(),
        "SPA": significance.superior_predictive_ability(*many, resamples=resamples).significant(),
        "Romano-Wolf": any(significance.romano_wolf(*many, resamples=resamples).better),
    }


def main(repeats: int) -> None:
    for gap in (0.0, 1.0):
        print("\nFalse alarms, %" if gap == 0 else "\nFound, %, where one model's own errors are twice as large")
        for periods, horizon in SIZES:
            random = np.random.default_rng(periods)
            for kind in KINDS:
                runs = [
                    alarms(simulate_losses(random, periods, horizon, kind, 5, gap), horizon)
                    for _ in range(repeats if gap == 0 else repeats // 10)
                ]
                rates = "  ".join(f"{test} {100 * np.mean([run[test] for run in runs]):.1f}" for test in runs[0])
                print(f"{periods:>4} periods, horizon {horizon:>2}, {kind:<7} {rates}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 400)
