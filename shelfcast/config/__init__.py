"""The config: its schema, presets and loading."""

from shelfcast.config.loading import ConfigSource, apply_overrides, config_text, load_config, read_yaml
from shelfcast.config.schema import Config

__all__ = ["Config", "ConfigSource", "apply_overrides", "config_text", "load_config", "read_yaml"]
