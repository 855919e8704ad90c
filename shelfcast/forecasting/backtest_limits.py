"""What a backtest cannot vouch for: steps that it never reached, and periods that a search has already seen."""

from shelfcast.config.schema import Config
from shelfcast.data.panel import Panel
from shelfcast.evaluation.origins import Splits, span_for_every_step
from shelfcast.runtime.notices import Notice


def first_unseen(config: Config, panel: Panel) -> int:
    """The first period that did not help `tune` choose these settings."""
    return panel.period_of(config.tune.seen_until) + 1 if config.tune.seen_until else 0


def after_search(config: Config, panel: Panel, splits: Splits) -> Splits:
    """Scored from the first period that the search did not see, if there is one."""
    unseen = first_unseen(config, panel)
    return splits.scoring_from(unseen) if splits.origins and splits.scored_from < unseen < panel.n_periods else splits


def first_scored(config: Config, panel: Panel, splits: Splits) -> int:
    """The first origin to score. Where the search saw them all, they are scored with a notice."""
    unseen = first_unseen(config, panel)
    if unseen <= splits.scored_from:
        return splits.scored_from
    return next((origin for origin in splits.origins if origin >= unseen), splits.scored_from)


def limit_notices(config: Config, panel: Panel, splits: Splits) -> list[Notice]:
    first, notices = first_scored(config, panel, splits), []
    if (seen := min(first_unseen(config, panel), panel.n_periods) - first) > 0:
        message = (
            f"The backtest FLATTERS these settings: `tune` chose them on sales up to {config.tune.seen_until}, which "
            f"include {seen:,} of the scored periods. Run `shelfcast backtest` once later sales have arrived."
        )
        notices.append(Notice("tuned_periods", seen, message))
    if (count := panel.horizon - (panel.n_periods - first)) > 0:
        steps = f"step {panel.horizon}" if count == 1 else f"steps {panel.horizon - count + 1} to {panel.horizon}"
        if first == first_unseen(config, panel) or first > splits.scored_from:
            why = f"Only periods after {config.tune.seen_until} are scored, as `tune` saw the earlier ones."
        else:
            why = (
                f"Intervals are widened there. Scoring every step takes a backtest.span of "
                f"{span_for_every_step(panel.horizon)} periods; the history has {panel.n_periods}."
            )
        message = f"The backtest never reached {count} of the {panel.horizon} steps ahead ({steps}). {why}"
        notices.append(Notice("untested_steps", count, message))
    return notices
