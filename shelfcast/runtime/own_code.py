"""A user's classes, functions and estimators. A config names each by a path, even one that exists only in memory."""

import hashlib
import importlib
import pickle
import traceback
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import cloudpickle

from shelfcast.runtime.environment import brief_spinning

_IN_MEMORY = "in_memory"
_kept: dict[str, Any] = {}


def imported(path: str) -> Any:
    """What `package.module:name` or `package.module.name` names. Raises ValueError, as a config's validators must."""
    if path in _kept:
        return _kept[path]
    module, name = split_path(path)
    if not module:
        raise ValueError(f"'{path}' is not an import path. Write it as module:name")
    if module.startswith(f"{_IN_MEMORY}."):
        raise ValueError(f"'{name}' exists only in the process that made it. Put it in a module, and name that")
    try:
        with brief_spinning():
            found = importlib.import_module(module)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            raise ValueError(f"cannot import '{path}': {error}. Install it, or add it to PYTHONPATH") from None
        raise ValueError(f"importing '{module}' failed:\n{traceback.format_exc().strip()}") from None
    if not hasattr(found, name):
        raise ValueError(f"cannot import '{path}': {module} has no '{name}'")
    return getattr(found, name)


def split_path(path: str) -> tuple[str, str]:
    """The module, and the name in it."""
    module, _, name = path.rpartition(":" if ":" in path else ".")
    return module, name


def import_path(value: Any) -> str | None:
    """The path by which another process finds this class or function, by way of a public module if there is one."""
    module = getattr(value, "__module__", None)
    name = getattr(value, "__name__", None)
    if not (module and name) or module == "__main__":
        return None
    for path in (f"{module.partition('._')[0]}.{name}", f"{module}.{name}"):
        with suppress(ValueError):
            if imported(path) is value:
                return path
    return None


def path_of(value: Any) -> str:
    """Its import path, or else one that holds in this process, and changes when the value does."""
    if path := import_path(value):
        return path
    name = getattr(value, "__name__", type(value).__name__).strip("<>")
    try:
        digest = hashlib.sha256(cloudpickle.dumps(value)).hexdigest()[:12]
    except (pickle.PicklingError, TypeError) as error:
        raise ValueError(f"'{name}' cannot be stored: {error}. Put it in a module, and name that") from None
    path = f"{_IN_MEMORY}.{digest}:{name}"
    _kept[path] = value
    return path


def in_memory(paths: Iterable[str]) -> dict[str, Any]:
    """Those that no other process could import, by path."""
    return {path: imported(path) for path in paths if path in _kept or split_path(path)[0] == "__main__"}


def keep(values: dict[str, Any]) -> None:
    """Take over what `in_memory` gave in another process."""
    _kept.update(values)
