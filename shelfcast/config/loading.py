"""YAML, `extends` and `--set` → a checked Config, or an error that names the file, the key and the fix."""

import os
import re
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from pydantic import BaseModel, ValidationError

from shelfcast.config.fit_settings import DATA_FILES, FIT_SETTINGS
from shelfcast.config.presets import PRESETS
from shelfcast.config.schema import PLANNING_FILES, Config
from shelfcast.runtime.errors import InputError, suggest
from shelfcast.runtime.own_code import split_path
from shelfcast.runtime.places import is_remote
from shelfcast.runtime.urls import anchored_url

ConfigSource = Config | Mapping[str, Any] | str | Path
_PLANNING_FILES = (*((name,) for name in PLANNING_FILES), ("orders", "stock"), ("orders", "on_order"))
_PATHS = (*(("data", name) for name in DATA_FILES), *_PLANNING_FILES, ("output",))


class _Layer(NamedTuple):
    """What one file of an `extends` chain says."""

    name: str
    folder: Path
    raw: dict[str, Any]


class _Loader(yaml.SafeLoader):
    """YAML in which `NO` stays Norway, and a key given twice is an error."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(problem=f"'{key.value}' is given twice", problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_BOOL = "tag:yaml.org,2002:bool"
_Loader.yaml_implicit_resolvers = {
    first: [(tag, re.compile("^(?:true|false)$", re.IGNORECASE) if tag == _BOOL else rule) for tag, rule in rules]
    for first, rules in yaml.SafeLoader.yaml_implicit_resolvers.items()
}


def load_config(source: ConfigSource, overrides: Sequence[str] | None = None) -> Config:
    """Read a config from a file or a mapping. Paths become absolute."""
    if isinstance(source, Config):
        layers = [_Layer("config", source.folder, source.model_dump(exclude_unset=True))]
    elif isinstance(source, Mapping):
        layers = _with_bases(_Layer("config", Path.cwd(), _plain(source)), ())
    elif isinstance(source, str | os.PathLike):
        layers = _file_layers(Path(source), ())
    else:
        hint = "Put a frame under data.sales, or use shelfcast.Forecaster."
        raise InputError(f"A config is the path of a file, or a mapping, not a {type(source).__name__}. {hint}")
    # Experiments on the same sales share their default output and MLflow store, wherever their files lie.
    home = _layer_of(layers, ["data", "sales"]).folder
    raw: dict[str, Any] = {}
    for layer in layers:
        raw = _merged(raw, _moved(layer.raw, layer.folder, home))
    apply_overrides(raw, overrides)
    if _edits_members(raw.get("models")):
        preset = PRESETS["default"] if raw.get("preset") not in list(PRESETS) else PRESETS[raw["preset"]]
        raw["models"] = _edited_members(list(preset.models), raw["models"])
    try:
        return Config.model_validate(raw).relative_to(home, _described(source, overrides))
    except ValidationError as error:
        lines = (f"{_layer_of(layers, problem['loc']).name}: {_explain(problem)}" for problem in error.errors())
        raise InputError("\n".join(dict.fromkeys(lines))) from None


def _described(source: ConfigSource, overrides: Sequence[str] | None) -> str:
    """Other overrides say nothing of the forecast, and may hold a password."""
    name = source.source if isinstance(source, Config) else "" if isinstance(source, Mapping) else Path(source).name
    shaping = [text for text in overrides or () if re.split("[.=]", text.strip())[0] in FIT_SETTINGS - {"data"}]
    return " ".join([name, *shaping]).strip()


def _plain(value: Any) -> Any:
    """A copy of a mapping's sections, with paths as text."""
    if isinstance(value, Mapping):
        return {key: _plain(inner) for key, inner in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def config_text(config: Config, folder: Path) -> str:
    """The keys that were given, as YAML for a file in this folder."""
    given = config.model_dump(mode="json", exclude_unset=True)
    raw = {key: value for key, value in given.items() if value not in (None, {})}
    raw["data"] = {key: value for key, value in raw["data"].items() if value != []}
    if raw.get("models"):
        raw["models"] = [spec["name"] if len(spec) == 1 else spec for spec in raw["models"]]
    return yaml.safe_dump(_moved(raw, config.folder, folder, shorten=True), sort_keys=False, allow_unicode=True)


def _file_layers(path: Path, children: tuple[Path, ...]) -> list[_Layer]:
    return _with_bases(_Layer(str(path), path.resolve().parent, read_yaml(path)), (*children, path.resolve()))


def _with_bases(layer: _Layer, chain: tuple[Path, ...]) -> list[_Layer]:
    """Bases first."""
    bases = layer.raw.pop("extends", None) or []
    layers = []
    for base in bases if isinstance(bases, list) else [bases]:
        if not isinstance(base, str):
            raise InputError(f"{layer.name}: extends: give the path of a config, or a list of paths, not {base!r}.")
        path = (layer.folder / Path(base).expanduser()).resolve()
        if path in chain:
            circle = " → ".join(link.name for link in (*chain[chain.index(path) :], path))
            raise InputError(f"{layer.name}: extends: the configs form a circle: {circle}.")
        if not path.is_file():
            raise InputError(f"{layer.name}: extends: there is no file {path}. The path is relative to this config.")
        layers += _file_layers(path, chain)
    # A base that two others share counts once, or it would undo the changes of the first.
    return [*{base.name: base for base in layers}.values(), layer]


def _merged(base: dict[Any, Any], changes: dict[Any, Any]) -> dict[Any, Any]:
    """Sections merge key by key; lists and plain values are replaced."""
    merged = dict(base)
    for key, value in changes.items():
        old = merged.get(key)
        old = {"name": old} if key == "ensemble" and isinstance(old, str) else old
        if key == "models" and isinstance(old, list) and _edits_members(value):
            value = _edited_members(old, value)
        elif isinstance(old, dict) and isinstance(value, dict):
            value = _merged(old, value)
        merged[key] = value
    return merged


def _edits_members(models: Any) -> bool:
    return isinstance(models, dict) and all(isinstance(edit, dict | bool) for edit in models.values())


def _edited_members(members: list[Any], edits: dict[str, Any]) -> list[Any]:
    """`{lightgbm: {leaves: 31}, theta: true, arima: false}` changes, adds and removes members."""
    members = list(members)
    for title, edit in edits.items():
        if title not in _titles(members):
            if edit is False:
                raise InputError(
                    f"models: '{title}' is not a member. {suggest(str(title), map(str, _titles(members)))}"
                )
            members.append({"label": title} if isinstance(edit, dict) and "name" in edit else title)
        position = _titles(members).index(title)
        if edit is False:
            del members[position]
        elif edit is not True:
            old = members[position]
            members[position] = _merged(old if isinstance(old, dict) else {"name": old}, edit)
    return members


def _titles(members: list[Any]) -> list[Any]:
    return [item.get("label") or item.get("name") if isinstance(item, dict) else item for item in members]


def _moved(raw: dict[str, Any], old: Path, new: Path, shorten: bool = False) -> dict[str, Any]:
    """The same settings for a file in another folder. With `shorten`, paths near the new folder become relative."""

    def moved_path(text: str) -> str:
        path = old / Path(text).expanduser()
        return os.path.relpath(path, new) if shorten and path.is_relative_to(new.parent) else str(path)

    def visit(value: Any, place: tuple[Any, ...]) -> Any:
        if isinstance(value, dict):
            return {key: visit(inner, (*place, key)) for key, inner in value.items()}
        if isinstance(value, list):
            return [visit(inner, place) for inner in value]
        if isinstance(value, str) and is_path(place) and not is_remote(value):
            return moved_path(value)
        if isinstance(value, str) and place[-1] in ("url", "uri"):
            return anchored_url(value, old)
        return value

    return raw if old == new and not shorten else visit(raw, ())


def is_path(place: tuple[Any, ...]) -> bool:
    """Whether the key at this place in a config names a file or a folder."""
    return place in _PATHS or place[:-1] == ("outside_forecasts",)


def _gives(raw: Any, place: Sequence[Any]) -> bool:
    if not place or not isinstance(raw, dict):
        return not place or isinstance(raw, list)
    return place[0] in raw and _gives(raw[place[0]], place[1:])


def _layer_of(layers: list[_Layer], place: Sequence[Any]) -> _Layer:
    """The last file that gives this key, or else the last of all."""
    return next((layer for layer in reversed(layers) if _gives(layer.raw, place)), layers[-1])


def read_yaml(path: Path) -> dict[str, Any]:
    try:
        raw = yaml.load(path.read_bytes(), _Loader)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. `shelfcast init SALES_FILE` writes a config.") from None
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: not valid YAML: {error.problem}.") from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{path}: not a YAML file in UTF-8: {error}") from None
    if not isinstance(raw, dict):
        raise InputError(f"{path}: a config needs the keys `data` and `horizon`. `shelfcast init` writes one.")
    return raw


def apply_overrides(raw: dict[str, Any], overrides: Sequence[str] | None) -> None:
    """Apply each `key.path=value` in place. A number in the path is a position in a list."""
    for override in overrides or []:
        path, equals, text = override.partition("=")
        if not equals or not path:
            raise InputError(f"--set {override}: write it as key.path=value.")
        try:
            value = yaml.load(text, _Loader)
        except (yaml.YAMLError, ValueError):
            raise InputError(f"--set {override}: the value is not valid YAML. Put text in quotes.") from None
        *parents, last = path.strip().split(".")
        if path.strip() == "extends":
            raise InputError(f"--set {override}: `extends` can be given only in a file.")
        section: Any = raw
        for part in parents:
            slot = _slot(section, part, override)
            child = section[slot] if isinstance(section, list) else section.get(slot)
            if not isinstance(child, dict | list):
                # `ensemble: lavr` is short for `ensemble: {name: lavr}`.
                named = isinstance(child, str) and (slot == "ensemble" or isinstance(section, list))
                child = section[slot] = {"name": child} if named else {}
            section = child
        section[_slot(section, last, override)] = value


def _slot(section: Any, part: str, override: str) -> Any:
    if not isinstance(section, list):
        return part
    specs = [item if isinstance(item, dict) else {"name": item} for item in section]
    classes = [split_path(str(spec.get("estimator") or spec.get("name")))[1] for spec in specs]
    for names in (_titles(section), [spec.get("name") for spec in specs], classes):
        if part in names:
            return names.index(part)
    if not part.isdigit() or int(part) >= len(section):
        raise InputError(f"--set {override}: '{part}' is not a name or a position in that list of {len(section)}.")
    return int(part)


def _explain(problem: Any) -> str:
    place = [str(part) for part in problem["loc"]]
    key = ".".join(place)
    if problem["type"] == "extra_forbidden":
        valid = _valid_keys(Config, place[:-1]) if len(place) > 1 else [*Config.model_fields, "extends"]
        return f"unknown key '{key}'. {suggest(place[-1], valid)}"
    if problem["type"] == "missing":
        return f"'{key}' is required."
    if problem["type"] == "value_error":
        sentence = f"{str(problem['ctx']['error']).rstrip('.')}.".replace("?.", "?")
        return f"{key}: {sentence}" if key else sentence
    shown = "" if isinstance(problem["input"], dict) else f", not {problem['input']!r}"
    return f"{key}: {problem['msg'].replace('Input should', 'should')}{shown}."


def _valid_keys(kind: Any, path: list[str]) -> list[str]:
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        fields = {field.alias or name: field for name, field in kind.model_fields.items()}
        if not path:
            return list(fields)
        return _valid_keys(fields[path[0]].annotation if path[0] in fields else kind, path[1:])
    return [key for inner in typing.get_args(kind) for key in _valid_keys(inner, path)]
