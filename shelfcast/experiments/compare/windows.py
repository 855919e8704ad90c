"""Which origins experiments are judged on, and which earlier ones a search may see."""

from shelfcast.config.presets import PRESETS
from shelfcast.config.schema import Config
from shelfcast.data.panel import Panel
from shelfcast.evaluation.origins import BacktestOptions, Splits, backtest_splits
from shelfcast.evaluation.significance import periods_needed

Window = tuple[int, Splits]
"""How many periods a backtest may see, and its splits."""
_MOST_ORIGINS = 26
"""More origins leave fewer periods unscored at a short horizon, and each costs a forecast."""
_LEAST_HISTORY = 0.25
"""The share of the history that a further window must fit on. Lower gives more windows, less like the real fit."""


def splits_for(
    panel: Panel, config: Config, options: BacktestOptions | None = None, as_released: bool = False
) -> Splits:
    return backtest_splits(panel, options or config.backtest, PRESETS[config.preset].effort, as_released=as_released)


def testable(panel: Panel, config: Config, as_released: bool = False) -> Config:
    """The config with a backtest that is long enough for a test, if that takes at most half of the history."""
    end, horizon, options = panel.n_periods, panel.horizon, config.backtest
    if not (splits := splits_for(panel, config, None, as_released)).origins:
        return config
    span = end - splits.origins[0]
    if not options.span:
        for longer in range(span, end // 2 + 1):
            scored = (
                end - splits_for(panel, config, options.model_copy(update={"span": longer}), as_released).scored_from
            )
            if scored >= periods_needed(horizon):
                span = longer
            if scored >= periods_needed(horizon) + horizon:
                break
    usual = len(splits_for(panel, config, options.model_copy(update={"span": span}), as_released).origins)
    # Origins more than a horizon apart would leave periods unscored.
    return on_origins(config, span, options.origins or max(usual, min(-(-span // horizon), _MOST_ORIGINS)))


def on_origins(config: Config, span: int | None, origins: int | None) -> Config:
    return config.model_copy(update={"backtest": config.backtest.model_copy(update={"span": span, "origins": origins})})


def search_windows(panel: Panel, config: Config, held_out_from: int, as_released: bool = False) -> list[Window]:
    """Latest first. Their scored periods do not overlap, and all lie before the held-out ones."""
    windows: list[Window] = []
    end = held_out_from
    while len(windows) < config.tune.windows:
        fits = config.backtest.span is not None and config.backtest.span <= end // 2
        spanned = config if fits else on_origins(config, None, config.backtest.origins)
        splits = splits_for(panel.upto(end), spanned, None, as_released)
        # What suits a fit on very little history may not suit the real one.
        if not splits.origins or (windows and splits.origins[0] < _LEAST_HISTORY * panel.n_periods):
            break
        windows.append((end, splits))
        end = splits.scored_from
    return windows
