"""A fitted pipeline as a folder that MLflow can load where neither shelfcast nor the user's code is installed."""

import ast
import inspect
import io
import re
import shutil
import sys
from collections.abc import Iterator
from importlib import metadata, util
from pathlib import Path
from typing import Any

import cloudpickle
import polars as pl

import shelfcast
from shelfcast.data.panel import Panel
from shelfcast.data.plans import horizon_dates
from shelfcast.ensemble.quantiles import column_name
from shelfcast.forecasting.bundle import Bundle
from shelfcast.runtime.own_code import in_memory, split_path

_EXAMPLE_ROWS = 5
_DIRECT = "direct_url.json"


def save_pipeline(bundle: Bundle, panel: Panel, scratch: Path) -> Path:
    """Returns the model's folder, which lies in `scratch`."""
    import mlflow.pyfunc
    from mlflow.models import ModelSignature
    from mlflow.types.schema import ColSpec, Schema

    config, days = bundle.config, horizon_dates(panel)[:_EXAMPLE_ROWS].astype(str)
    bundle.save(scratch / "pipeline")
    own, libraries = _needed(config.own_code, scratch / "code")
    example = pl.DataFrame({**{key.name: [key[0]] * len(days) for key in panel.keys}, config.data.date: days})
    labels = [ColSpec("string", key) for key in panel.keys.columns]
    numbers = [ColSpec("double", name) for name in ("forecast", *map(column_name, config.quantiles))]
    inputs = {"required": [*config.data.keys, config.data.date], "optional": [*panel.known, config.data.target]}
    mlflow.pyfunc.save_model(
        scratch / "model",
        loader_module="shelfcast.tracking.pyfunc",
        data_path=str(scratch / "pipeline"),
        code_paths=[str(path) for path in (Path(shelfcast.__file__).parent, *own)],
        # With a schema of inputs, MLflow refuses either CSV, or dates and whole numbers from Python.
        signature=ModelSignature(outputs=Schema([*labels, ColSpec("datetime", "date"), *numbers])),
        input_example=example.to_pandas(),
        pip_requirements=[f"{name}=={metadata.version(name)}" for name in sorted({*_dependencies(), *libraries})],
        metadata={"as_of": str(panel.calendar.date(panel.n_periods - 1)), "horizon": panel.horizon, "inputs": inputs},
    )
    return scratch / "model"


def _dependencies() -> list[str]:
    always = [line for line in metadata.requires("shelfcast") or [] if "extra ==" not in line]
    return [re.split(r"[^\w.-]", line)[0] for line in always]


def _needed(paths: list[str], folder: Path) -> tuple[list[Path], set[str]]:
    """What this code imports: the user's packages, whose Python files are copied to the folder, and libraries."""
    objects = in_memory(paths)
    waiting = [*(split_path(path)[0] for path in paths if path not in objects), *_modules_in(objects)]
    seen, libraries = {"", "__main__", "shelfcast", *sys.stdlib_module_names}, set[str]()
    installed = metadata.packages_distributions() if waiting else {}
    while waiting:
        if (name := waiting.pop().partition(".")[0]) in seen:
            continue
        seen.add(name)
        # A package that was installed from a folder or a repository cannot be had again by its name.
        if public := [one for one in installed.get(name, []) if not metadata.distribution(one).read_text(_DIRECT)]:
            libraries.update(public)
            continue
        for source, place in _files_of(name):
            (folder / place).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, folder / place)
            waiting += _imports_of(source)
    return sorted(folder.glob("*")), libraries


def _files_of(package: str) -> Iterator[tuple[Path, Path]]:
    """Each Python file, and its place below the import path. Other files may hold data or passwords."""
    if (spec := util.find_spec(package)) is None:  # An import that is optional.
        return
    for root in map(Path, spec.submodule_search_locations or []):
        yield from ((path, package / path.relative_to(root)) for path in root.rglob("*.py"))
    if spec.submodule_search_locations is None and spec.origin:
        yield Path(spec.origin), Path(Path(spec.origin).name)


def _imports_of(source: Path) -> Iterator[str]:
    try:
        nodes = list(ast.walk(ast.parse(source.read_bytes())))
    except (SyntaxError, ValueError):  # Then the model cannot have imported it as Python either.
        return
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module


def _modules_in(objects: dict[str, Any]) -> set[str]:
    """The modules that a pickle of these would refer to."""
    modules = set()

    class Noting(cloudpickle.Pickler):
        def persistent_id(self, value: Any) -> None:
            if inspect.ismodule(value):
                modules.add(value.__name__)
            elif inspect.isclass(value) or inspect.isroutine(value):
                modules.add(getattr(value, "__module__", None) or "")

    Noting(io.BytesIO()).dump(objects)
    return {name for name in modules if name in sys.modules}
