"""What becomes of a test whose system program is missing."""

import os

import pytest


def not_installed(program):
    """Skips on a developer's machine. In CI, a skip would hide that the test never runs."""
    message = f"{program} is not installed. Run: sh scripts/system-packages.sh test"
    if os.environ.get("CI", "").lower() in ("", "0", "false"):
        pytest.skip(message)
    pytest.fail(message, pytrace=False)
