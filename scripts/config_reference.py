"""Write the config reference and the JSON Schema from the code: `python -m scripts.config_reference`."""

import inspect
import json
import types
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from scripts.config_schema import config_schema
from shelfcast.config.schema import Config
from shelfcast.models.registry import MODELS, ModelSpec, model_class

ROOT = Path(__file__).resolve().parent.parent
_INTRODUCTION = """\
# Config reference

`make reference` writes this page and [the JSON Schema](../configs/config.schema.json) from the code. Do not edit them.

A config is a YAML file. Only `data` and `horizon` are required; [`configs/`](../configs) has commented examples.

- **Paths** are relative to the file that gives them.
- **`--set key.path=value`** overrides a key for one command, as in `--set models.lightgbm.leaves=31`.
- **`extends: base.yaml`** makes a file a list of changes to another: see
  [Experiments](experiments.md#configs-that-extend-others).
- **Editors** with a YAML language server complete and check a file that starts with
  `# yaml-language-server: $schema=PATH/config.schema.json`.
"""
_WORDS = {str: "text", int: "integer", float: "number", bool: "true or false", date: "date", Any: "anything"}
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def generated() -> dict[Path, str]:
    return {
        ROOT / "docs" / "config.md": reference(),
        ROOT / "configs" / "config.schema.json": json.dumps(config_schema(), indent=1, ensure_ascii=False) + "\n",
    }


def reference() -> str:
    parts = [_INTRODUCTION, "## Top level\n", _table(list(_rows(Config, "", nested=False)))]
    for key, field in Config.model_fields.items():
        if rows := [row for section in _sections(field.annotation) for row in _rows(section, f"{key}.")]:
            parts += [f"## {key}\n", f"{_line(field.description)}\n", _table(rows)]
    parts += ["## Models\n", "A member is a name, or `{name: …, option: …}`. Each takes these:\n"]
    parts.append(_table(list(_rows(ModelSpec, ""))))
    for name in MODELS:
        model = model_class(name)
        summary = inspect.cleandoc(vars(model)["__doc__"]).split("\n\n")[0]  # Never a base class's.
        rows = list(_rows(model.Options, ""))
        parts += [f"### {name}\n", f"{_line(summary)}\n", _table(rows) if rows else "No options.\n"]
    return "\n".join(parts)


def _rows(section: type[BaseModel], prefix: str, nested: bool = True) -> Iterator[list[str]]:
    for name, field in section.model_fields.items():
        key, inner = f"{prefix}{field.alias or name}", _sections(field.annotation)
        yield [f"`{key}`", _values(field.annotation, field.metadata), _default(field), _line(field.description)]
        for child in inner if nested else []:
            yield from _rows(child, f"{key}.*." if get_origin(field.annotation) is dict else f"{key}.")


def _sections(kind: Any) -> list[type[BaseModel]]:
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        return [] if kind is ModelSpec else [kind]
    return [section for inner in get_args(kind) for section in _sections(inner)]


def _values(kind: Any, rules: Any = ()) -> str:
    origin, inner = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return _values(inner[0], [found for rule in inner[1:] for found in getattr(rule, "metadata", [rule])])
    if origin in (Union, types.UnionType):
        return " or ".join(_values(choice, rules) for choice in inner if choice is not type(None))
    if origin is Literal:
        return ", ".join(_code(choice) for choice in inner)
    if origin is list:
        return f"list of {_values(inner[0])}"
    if origin is tuple:
        return f"[{', '.join(_values(part) for part in inner if part is not ...)}]"
    if origin is dict:
        return f"{_values(inner[0])} → {_values(inner[1])}"
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        return "[model](#models)" if kind is ModelSpec else "section"
    bounds = [
        f"{sign} {getattr(rule, name):,}" for rule in rules for name, sign in _BOUNDS.items() if hasattr(rule, name)
    ]
    return " ".join([_WORDS.get(kind, "text"), ", ".join(bounds)]).strip()


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if isinstance(value, list):
        value = [item.name if isinstance(item, ModelSpec) else item for item in value]
    return "" if value is None or isinstance(value, BaseModel) or value in ([], {}) else _code(value)


def _code(value: Any) -> str:
    return "`" + json.dumps(to_jsonable_python(value), ensure_ascii=False).replace('"', "") + "`"


def _line(text: str | None) -> str:
    return " ".join((text or "").split())


def _table(rows: list[list[str]]) -> str:
    lines = [["Key", "Values", "Default", "Meaning"], ["---"] * 4, *rows]
    return "".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |\n" for line in lines)


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, encoding="utf-8")
        print(f"Wrote {path.relative_to(ROOT)}")
