"""Modules that have moved since a release. Their old paths still import, as stored models and programs name them."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    # Registered models name this one as their loader.
    "shelfcast.pipeline.experiments.pyfunc": "shelfcast.tracking.pyfunc",
    "shelfcast.pipeline.experiments": "shelfcast.experiments",
    # These hold the types that the public calls take and return.
    "shelfcast.pipeline.outputs": "shelfcast.forecasting.outputs",
    "shelfcast.pipeline.settings": "shelfcast.config.schema",
    "shelfcast.data.options": "shelfcast.data.description",
    "shelfcast.demand.options": "shelfcast.demand.switches",
    "shelfcast.ensemble.options": "shelfcast.ensemble.rules",
    "shelfcast.evaluation.options": "shelfcast.evaluation.origins",
    "shelfcast.evaluation.diagnostics.options": "shelfcast.evaluation.diagnostics.settings",
    "shelfcast.runtime.options": "shelfcast.runtime.section",
    "shelfcast.runtime.logins": "shelfcast.runtime.urls",
    "shelfcast.runtime.sqlite_urls": "shelfcast.runtime.urls",
    "shelfcast.models.summary": "shelfcast.models.local",
    "shelfcast.report.differences": "shelfcast.report.terminal",
}


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        moved = vars(importlib.import_module(MOVED[module.__name__]))
        vars(module).update({name: value for name, value in moved.items() if not name.startswith("__")})


def forward_moved_modules() -> None:
    sys.meta_path.append(_Forwarder())
