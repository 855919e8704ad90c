"""The settings that are stored with a model, and what those of an earlier release stand for today."""

from typing import Any

from shelfcast.runtime.errors import InputError

FORMAT = 3
"""Format 1 has no number, and its models took every recorded figure as demand. Up to 2, a model stored a panel in
place of its history's tables."""


def marked(settings: dict[str, Any]) -> dict[str, Any]:
    return settings | {"format": FORMAT}


def unmarked(stored: dict[str, Any]) -> dict[str, Any]:
    """Settings that make today's release do what the stored ones did."""
    number = stored.get("format", 1)
    if number > FORMAT:
        raise InputError(
            f"The model was stored by a newer shelfcast: its settings have format {number}, "
            f"and this release reads up to {FORMAT}. Upgrade shelfcast."
        )
    settings = {key: value for key, value in stored.items() if key != "format"}
    return without_demand_stage(settings) if number == 1 else settings


def without_demand_stage(settings: dict[str, Any]) -> dict[str, Any]:
    """For settings from before the `demand` section. Those that have the section keep it."""
    return {"demand": {"enabled": False}} | settings
