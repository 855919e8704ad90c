"""The command line: which commands exist, and how failures become exit codes."""

import os
import sys

import typer

from shelfcast import __version__
from shelfcast.commands import (
    backtest,
    check,
    compare,
    demo,
    diagnose,
    features,
    init,
    report,
    review,
    rollback,
    run,
    tune,
    what_if,
)
from shelfcast.runtime.errors import ShelfcastError
from shelfcast.runtime.process import tuned_process

COMMANDS = (
    demo.demo,
    init.init,
    check.check,
    run.run,
    rollback.rollback,
    backtest.backtest,
    report.report,
    review.review,
    tune.tune,
    compare.compare,
    what_if.what_if,
    diagnose.diagnose,
    features.features,
)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in COMMANDS:
    app.command()(command)


@app.callback(invoke_without_command=True)
def _before_any_command(
    context: typer.Context, version: bool = typer.Option(False, "--version", help="Print the version.")
) -> None:
    """Forecast retail sales for thousands of series, with evidence of how good the forecast is."""
    if version:
        print(f"shelfcast {__version__}")
        raise typer.Exit
    from shelfcast.runtime.progress import shown

    context.with_resource(shown())


def main() -> None:
    try:
        with tuned_process():
            app(prog_name="shelfcast")
    except ShelfcastError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
    except Exception as error:
        if os.environ.get("SHELFCAST_DEBUG"):
            raise
        print(f"Error: {type(error).__name__}: {error}\nSet SHELFCAST_DEBUG=1 for the traceback.", file=sys.stderr)
        sys.exit(1)
