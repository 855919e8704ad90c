"""YAML and `--set` → a checked Config, or an error that names the key and the fix."""

import copy
import re
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel, ValidationError

from shelfcast.pipeline.settings import Config
from shelfcast.runtime.errors import InputError, suggest

ConfigSource = Config | Mapping[str, Any] | str | Path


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
        name, folder, raw = "config", source.folder, source.model_dump(exclude_unset=True)
    elif isinstance(source, Mapping):
        name, folder, raw = "config", Path.cwd(), copy.deepcopy(dict(source))
    else:
        name, folder, raw = str(source), Path(source).resolve().parent, read_yaml(Path(source))
    apply_overrides(raw, overrides)
    try:
        return Config.model_validate(raw).relative_to(folder)
    except ValidationError as error:
        problems = dict.fromkeys(_explain(problem) for problem in error.errors())
        raise InputError("\n".join(f"{name}: {problem}" for problem in problems)) from None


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
        section: Any = raw
        for part in parents:
            slot = _slot(section, part, override)
            child = section[slot] if isinstance(section, list) else section.get(slot)
            if not isinstance(child, dict | list):
                # `ensemble: lavr` is short for `ensemble: {name: lavr}`.
                child = section[slot] = {"name": child} if isinstance(child, str) else {}
            section = child
        section[_slot(section, last, override)] = value


def _slot(section: Any, part: str, override: str) -> Any:
    if not isinstance(section, list):
        return part
    names = [item.get("name") if isinstance(item, dict) else item for item in section]
    if part in names:
        return names.index(part)
    if not part.isdigit() or int(part) >= len(section):
        raise InputError(f"--set {override}: '{part}' is not a name or a position in that list of {len(section)}.")
    return int(part)


def _explain(problem: Any) -> str:
    place = [str(part) for part in problem["loc"]]
    key = ".".join(place)
    if problem["type"] == "extra_forbidden":
        return f"unknown key '{key}'. {suggest(place[-1], _valid_keys(Config, place[:-1]))}"
    if problem["type"] == "missing":
        return f"'{key}' is required."
    if problem["type"] == "value_error":
        return f"{key}: " * bool(key) + f"{str(problem['ctx']['error']).rstrip('.')}.".replace("?.", "?")
    shown = "" if isinstance(problem["input"], dict) else f", not {problem['input']!r}"
    return f"{key}: {problem['msg'].replace('Input should', 'should')}{shown}."


def _valid_keys(kind: Any, path: list[str]) -> list[str]:
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        fields = {field.alias or name: field for name, field in kind.model_fields.items()}
        if not path:
            return list(fields)
        return _valid_keys(fields[path[0]].annotation if path[0] in fields else kind, path[1:])
    return [key for inner in typing.get_args(kind) for key in _valid_keys(inner, path)]
