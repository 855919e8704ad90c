"""The `features` section of a config."""

from shelfcast.runtime.options import Options


class FeatureOptions(Options):
    pass
