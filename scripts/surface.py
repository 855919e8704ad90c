"""List what users' programs can rely on: `python -m scripts.surface FILE`.

Run it once for each release, into that release's folder of fixtures. A test fails when a listed line goes.
"""

import dataclasses
import importlib
import inspect
import json
import sys
import tempfile
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from typing import Any

import polars as pl
import typer
from typer.testing import CliRunner

import shelfcast
from scripts.config_schema import config_schema
from shelfcast.cli import app
from shelfcast.data.generate import LAST_DAY, generate

_DOCUMENTED = {
    "shelfcast": shelfcast.__all__,
    "shelfcast.config": ["load_config"],
    "shelfcast.data.panel": ["Panel"],
    "shelfcast.models.local": ["LocalModel"],
    "shelfcast.pipeline.outputs": ["Result"],
    "shelfcast.evaluation.significance": [
        *("sign_test", "wilcoxon_test", "diebold_mariano", "difference_interval"),
        *("reality_check", "superior_predictive_ability", "romano_wolf"),
    ],
}
_CONFIG = """\
data: {sales: sales.csv, keys: [store, item], known: [price, promo]}
horizon: 3
lead_time: 2
csv: true
models: [naive, smoothing]
hierarchy: [[], [store]]
reconcile: {models: [smoothing]}
mlflow: {enabled: false}
"""


def commands() -> Iterator[str]:
    root: Any = typer.main.get_command(app)
    for name, command in {"shelfcast": root, **root.commands}.items():
        yield f"command {name}"
        arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
        yield from (f"command {name} argument {place}" for place in range(len(arguments)))
        yield from (f"command {name} {flag}" for option in command.params for flag in option.opts if flag[0] == "-")


def config_keys() -> Iterator[str]:
    """Every key, and every word that a key accepts."""
    schema = config_schema()

    def walk(node: dict[str, Any], path: str) -> Iterator[str]:
        if reference := node.get("$ref"):
            name = reference.rpartition("/")[2]
            yield from walk(schema["$defs"][name], name if name.startswith("model.") else path)
        contents = [node.get("items"), node.get("additionalProperties")]
        for choice in [*node.get("anyOf", []), *node.get("oneOf", []), *contents]:
            if isinstance(choice, dict):
                yield from walk(choice, path)
        for word in [*node.get("enum", []), *([node["const"]] if "const" in node else [])]:
            yield f"config {path} = {word}"
        for key, inner in node.get("properties", {}).items():
            inner_path = f"{path}.{key}".lstrip(".")
            yield f"config {inner_path}"
            yield from walk(inner, inner_path)

    return walk(schema, "")


def python_names() -> Iterator[str]:
    for module, names in _DOCUMENTED.items():
        for name in names:
            yield from _described(f"python {module}.{name}", getattr(importlib.import_module(module), name))


def _described(name: str, thing: Any) -> Iterator[str]:
    yield name
    if inspect.isclass(thing):
        yield from _members(name, thing)
    if not (inspect.isfunction(thing) or dataclasses.is_dataclass(thing)):
        return
    signature = inspect.signature(thing)
    for place, parameter in enumerate(signature.parameters.values()):
        yield f"{name}({parameter.name})"
        if parameter.kind == parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name}({parameter.name}) is argument {place}"
        if parameter.default is not parameter.empty:
            yield f"{name}({parameter.name}) is optional"
    if inspect.isfunction(thing) and dataclasses.is_dataclass(result := signature.return_annotation):
        yield from (f"{name}().{field.name}" for field in dataclasses.fields(result))


def _members(name: str, kind: type) -> Iterator[str]:
    own = [base for base in kind.__mro__ if base.__module__.startswith("shelfcast")]
    for member in {member for base in own for member in vars(base) if not member.startswith("_")}:
        value = getattr(kind, member)
        yield from _described(f"{name}.{member}", value if inspect.isfunction(value) else None)


def outputs(folder: Path) -> Iterator[str]:
    """The files, columns and JSON keys that a small job's commands write."""
    config, other, out = folder / "config.yaml", folder / "other.yaml", folder / "out"
    config.write_text(_CONFIG)
    other.write_text("extends: config.yaml\nmodels: [mean]")
    generate(stores=2, items=2, days=120, horizon=3).sales.write_csv(folder / "sales.csv")
    for arguments in (
        ["run", config, "--as-of", LAST_DAY - timedelta(2)],
        ["run", config],
        ["backtest", config, "--replay"],
        ["what-if", config, "--change", "promo=1"],
        ["diagnose", config],
        ["compare", config, other, "--out", out / "compare"],
    ):
        CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
    folders = [out / name for name in ("latest", "backtest", "diagnostics", "compare")]
    for path in [out / "what-if.csv", *(path for parent in folders for path in parent.iterdir())]:
        name = f"output {path.relative_to(out)}"
        yield name
        yield from (f"{name}: {part}" for part in _parts(path))


def _parts(path: Path) -> list[str]:
    if path.suffix == ".parquet":
        return list(pl.read_parquet_schema(path))
    if path.suffix == ".csv":
        return pl.read_csv(path, infer_schema=False).columns
    if path.name != "run.json":
        return []
    # Stages and settings come and go with the job. The settings are listed as config keys.
    return list(_json_keys(json.loads(path.read_bytes()) | {"seconds": None, "config": None}))


def _json_keys(value: Any, prefix: str = "") -> Iterator[str]:
    if isinstance(value, list):
        for item in value:
            yield from _json_keys(item, prefix)
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield prefix + key
            yield from _json_keys(inner, f"{prefix}{key}.")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        lines = {*commands(), *config_keys(), *python_names(), *outputs(Path(folder))}
    Path(sys.argv[1]).write_text("".join(f"{line}\n" for line in sorted(lines)), encoding="utf-8")


if __name__ == "__main__":
    main()
