"""Retail sales forecasts for thousands of series, with evidence of how good they are."""

import os

# OpenMP reads this when it loads. Spinning threads slow a fit twentyfold on a busy machine.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")

from shelfcast.runtime.errors import InputError, ShelfcastError

__version__ = "0.1.0"
__all__ = ["InputError", "ShelfcastError"]
