"""`shelfcast check`."""

import shutil
import textwrap

from shelfcast.commands.common import AsOf, ConfigPath, Overrides

_MARGIN = 13


def check(config: ConfigPath, as_of: AsOf = None, overrides: Overrides = None) -> None:
    """Read and validate the data, and say what a run would do with it. Fits nothing."""
    from shelfcast.config import load_config
    from shelfcast.pipeline.check import check_data

    for finding in check_data(load_config(config, overrides), as_of.date() if as_of else None):
        print_topic(finding.topic, finding.lines)


def print_topic(topic: str, lines: list[str]) -> None:
    """Lines beside a heading. They are wrapped only for a terminal, so that a log can be searched."""
    width = shutil.get_terminal_size(fallback=(10_000, 0)).columns
    for number, line in enumerate(lines):
        lead = ("" if number else topic).ljust(_MARGIN - 1) + " "
        if "--set" in line:  # An argument that is cut in two cannot be pasted.
            print(lead + line)
            continue
        indents = {"initial_indent": lead, "subsequent_indent": " " * (_MARGIN + 2)}
        print(textwrap.fill(line, max(width, 60), break_long_words=False, break_on_hyphens=False, **indents))  # type: ignore[arg-type]
