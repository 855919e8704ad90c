"""`shelfcast tune`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from shelfcast.commands.common import AsOf, ConfigPath, Overrides

if TYPE_CHECKING:
    from shelfcast.experiments.tune.tuning import Tuned

_TRIALS = "How many trials the study should hold, earlier calls included. By default 30."


def tune(
    config: ConfigPath,
    trials: Annotated[int | None, typer.Option(min=1, metavar="N", help=_TRIALS)] = None,
    timeout: Annotated[float | None, typer.Option(metavar="SECONDS", help="Start no trial after this long.")] = None,
    out: Annotated[Path | None, typer.Option(help="The config to write. By default tuned.yaml beside CONFIG.")] = None,
    as_of: AsOf = None,
    overrides: Overrides = None,
) -> None:
    """Search for better settings, test them on later sales, and write a ready config."""
    from shelfcast.config import load_config
    from shelfcast.experiments.tune.tuned_file import tune_into

    settings = load_config(config, overrides)
    path = out or config.with_name("tuned.yaml")
    _print(tune_into(path, settings, config, as_of.date() if as_of else None, trials, timeout), config, path)


def _print(tuned: "Tuned", config: Path, path: Path) -> None:
    from collections import Counter

    from shelfcast.experiments.tune.tuning import TUNED, UNTUNED
    from shelfcast.report.terminal import print_notices, say

    metric, states = tuned.config.metric, Counter(outcome.state for outcome in tuned.outcomes)
    counts = ", ".join(f"{count} {state}" for state, count in states.items())
    resumed = f"; {tuned.resumed} from earlier calls" if tuned.resumed else ""
    first, best = (outcome.metrics[metric] for outcome in (tuned.outcomes[0], tuned.best))
    say()
    say(f"Trials    {len(tuned.outcomes)}: {counts}{resumed}; {tuned.reused} fits were reused")
    say(f"Searched  {tuned.searched[0]} to {tuned.searched[1]}: {metric.upper()} {first:.4f} → {best:.4f} (optimistic)")
    for position, (key, value) in enumerate(tuned.changes.items()):
        say(f"{'' if position else 'Best':<10}{key}: {str(value).lower() if isinstance(value, bool) else value}")
    if held_out := tuned.held_out:
        dates, scores = held_out.shared.dates, f"{held_out.score(UNTUNED):.4f} → {held_out.score(TUNED):.4f}"
        say(f"Held out  {len(dates)} later origins, {dates[0]} to {dates[-1]}: {metric.upper()} {scores}")
    say(f"Verdict   {tuned.verdict}", "bold")
    print_notices(tuned.notices)
    if tuned.mlflow_run_id:
        say(f"MLflow    run {tuned.mlflow_run_id}")
    say(f"Wrote     {path}")
    if held_out and held_out.pairs[0].outcome == "better":
        say(f"Next      shelfcast compare {config} {path} --promote")
