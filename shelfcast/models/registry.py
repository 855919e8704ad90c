"""Model names → classes. A family's file is imported only when it is used."""

import importlib
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from shelfcast.models.base import Model, Task
from shelfcast.runtime.errors import suggest

MODELS = {
    "lightgbm": "shelfcast.models.boosting:Boosting",
    "random_forest": "shelfcast.models.forest:Forest",
    "linear": "shelfcast.models.linear:Linear",
    "ets": "shelfcast.models.ets:Ets",
    "arima": "shelfcast.models.arima:Arima",
    "ardl": "shelfcast.models.ardl:Ardl",
    "mstl": "shelfcast.models.mstl:Mstl",
    "theta": "shelfcast.models.theta:Theta",
    "dlt": "shelfcast.models.dlt:Dlt",
    "croston": "shelfcast.models.intermittent:Croston",
    "tsb": "shelfcast.models.intermittent:Tsb",
    "adida": "shelfcast.models.intermittent:Adida",
    "imapa": "shelfcast.models.intermittent:Imapa",
    "naive": "shelfcast.models.baselines:Naive",
    "seasonal_naive": "shelfcast.models.baselines:SeasonalNaive",
    "mean": "shelfcast.models.baselines:Mean",
    "moving_average": "shelfcast.models.baselines:MovingAverage",
    "smoothing": "shelfcast.models.baselines:Smoothing",
}


def model_class(name: str) -> type[Model]:
    """A built-in model, or the user's own by its import path: `package.module:Class`."""
    path = MODELS.get(name, name)
    module, _, attribute = path.rpartition(":" if ":" in path else ".")
    if not module:
        raise ValueError(f"unknown model '{name}'. {suggest(name, MODELS)}")
    try:
        named = getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError) as error:
        raise ValueError(f"cannot import the model '{name}': {error}. Install it, or add it to PYTHONPATH") from None
    if not (isinstance(named, type) and issubclass(named, Model)):
        raise ValueError(f"'{name}' is not a subclass of shelfcast.Model")
    return named


class ModelSpec(BaseModel):
    """A name, or `{name: …, option: …}`."""

    model_config = ConfigDict(extra="allow", frozen=True, use_attribute_docstrings=True)

    name: str
    """A built-in model, or an import path such as `my_models:Drift`."""
    label: str | None = None
    """What outputs call it. Needed to list one model twice."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _options_are_valid(self) -> Self:
        if self.name in MODELS and not self.options:
            return self
        schema = model_class(self.name).Options
        try:
            schema(**self.options)
        except ValidationError as error:
            problem = error.errors()[0]
            key = str(problem["loc"][0]) if problem["loc"] else "options"
            if problem["type"] == "extra_forbidden":
                hint = suggest(key, schema.model_fields) if schema.model_fields else "It takes none."
                raise ValueError(f"{self.name} has no option '{key}'. {hint}") from None
            raise ValueError(f"{self.name}: {key}: {problem['msg'].removeprefix('Value error, ')}") from None
        return self

    @property
    def options(self) -> dict[str, Any]:
        return self.model_extra or {}

    @property
    def title(self) -> str:
        return self.label or self.name.replace(":", ".").rpartition(".")[2]

    def build(self, task: Task) -> Model:
        model = model_class(self.name)(task, **self.options)
        if self.name in MODELS and self.options.get("corrections"):
            from shelfcast.models.corrections import Corrected

            return Corrected(model)
        return model
