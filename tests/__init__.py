"""A package, so that `tests` cannot resolve to one that a dependency has installed."""
