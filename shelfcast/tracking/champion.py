"""Taking a config's modelling settings from the version that an alias points to in the registry."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field, ValidationError

from shelfcast.config.fit_settings import fit_settings
from shelfcast.config.schema import Config
from shelfcast.config.settings_format import marked, unmarked
from shelfcast.runtime.errors import InputError
from shelfcast.runtime.files import write_whole
from shelfcast.runtime.notices import Notice
from shelfcast.tracking.store import StoreError, connected, is_absent, store_exists, store_name

CHAMPION = "champion"
SETTINGS_TAG = "settings"
_MODELLING = ("preset", "models", "demand", "features", "ensemble", "reconcile", "seed")
_COLUMN_ROLES = ("known", "past", "static", "holidays", "in_stock", "price", "text", "missing", "returns")
_REQUEST_SECONDS = 4
"""Longer finds the champion on a slow server; shorter starts the night sooner when the server hangs."""


class Champion(BaseModel):
    name: str
    alias: str
    version: str
    stored: dict[str, Any] = Field(alias="settings")
    """The settings in the format in which they were registered."""

    @property
    def settings(self) -> dict[str, Any]:
        return unmarked(self.stored)

    def __str__(self) -> str:
        return f"{self.name}@{self.alias} (version {self.version})"


def registered_settings(config: Config) -> dict[str, Any]:
    seen = config.tune.seen_until
    return marked(fit_settings(config)) | ({"tune": {"seen_until": seen.isoformat()}} if seen else {})


def find_champion(config: Config, alias: str = CHAMPION) -> Champion | None:
    name = config.registry.name
    if not store_exists(config):
        return None
    with connected(config, _REQUEST_SECONDS) as client:
        try:
            version = client.get_model_version_by_alias(name, alias)
        except Exception as error:
            if is_absent(error):
                return None
            raise
    if SETTINGS_TAG not in version.tags:
        raise InputError(f"{name}@{alias} was not registered by shelfcast. Set registry.name to another name.")
    settings = json.loads(version.tags[SETTINGS_TAG])
    return Champion(name=name, alias=alias, version=str(version.version), settings=settings)


def adopt(config: Config, settings: dict[str, Any], roles: bool = False) -> Config:
    """The config with these modelling settings and, with `roles`, their use of the data's columns."""
    raw = config.model_dump(exclude_unset=True)
    taken = {"backtest": ("window",), "tune": ("seen_until",), "data": _COLUMN_ROLES if roles else ()}
    for section, keys in taken.items():
        if merged := _replaced(raw.pop(section, {}), settings.get(section, {}), keys):
            raw[section] = merged
    try:
        return Config.model_validate(_replaced(raw, settings, _MODELLING)).relative_to(config.folder)
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(
            f"The champion's settings cannot be used here: {'.'.join(map(str, problem['loc']))}: {problem['msg']}. "
            "Install what it was made with, or move the alias."
        ) from None


def is_same(config: Config, champion: Champion) -> bool:
    return fit_settings(config) == fit_settings(adopt(config, champion.settings, roles=True))


def followed(config: Config) -> tuple[Config, list[Notice]]:
    """A night does not wait for MLflow: the champion that was last seen stands in."""
    if not (alias := config.registry.follow):
        return config, []
    notices, kept = [], Path(config.output) / "champion.json"
    try:
        champion = find_champion(config, alias)
        problem = f"{store_name(config)} has no {config.registry.name}@{alias}"
    except StoreError as error:
        champion, problem = None, str(error).rstrip(".")
    if champion:
        kept.parent.mkdir(parents=True, exist_ok=True)
        write_whole(kept, champion.model_dump_json(indent=2, by_alias=True))
    else:
        champion = _last_seen(kept, config.registry.name, alias)
        instead = "The one that was last seen is" if champion else "The config's own settings are"
        notices.append(Notice("no_champion", 1, f"{problem}. {instead} used."))
    if champion is None:
        return config, notices
    ours = fit_settings(config)
    theirs = champion.settings
    adopted = adopt(config, champion.settings)
    replaced = [key for key in _MODELLING if ours.get(key) != theirs.get(key)]
    message = f"Follows {champion}" + (f", which replaces the config's {', '.join(replaced)}." if replaced else ".")
    notices.append(Notice("champion", int(champion.version), message))
    other = [key for key in ("horizon", "metric", "hierarchy") if ours.get(key) != theirs.get(key)]
    other += [
        f"data.{key}" for key in ("keys", "target", *_COLUMN_ROLES) if ours["data"].get(key) != theirs["data"].get(key)
    ]
    if other:
        message = f"The champion differs in {len(other)} keys that are not followed: {', '.join(other)}."
        notices.append(Notice("champion_differs", len(other), message))
    return adopted, notices


def settled(config: Config) -> tuple[Config, list[Notice]]:
    """The settings that the config stands for now, as a config that follows nothing."""
    if not config.registry.follow:
        return config, []
    config, notices = followed(config)
    return config.model_copy(update={"registry": config.registry.model_copy(update={"follow": None})}), notices


def _last_seen(path: Path, name: str, alias: str) -> Champion | None:
    with suppress(OSError, ValueError):
        champion = Champion.model_validate_json(path.read_bytes())
        return champion if (champion.name, champion.alias) == (name, alias) else None
    return None


def _replaced(ours: dict[str, Any], theirs: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {k: v for k, v in ours.items() if k not in keys} | {k: v for k, v in theirs.items() if k in keys}
