"""The order of stages, one file per command."""
