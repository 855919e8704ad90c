"""Model names → classes. A family's file is imported only when it is used."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from shelfcast.models.base import Model, Task
from shelfcast.runtime.errors import suggest
from shelfcast.runtime.own_code import imported, path_of, split_path

ESTIMATOR = "sklearn"
MODELS = {
    "lightgbm": "shelfcast.models.boosting:Boosting",
    "random_forest": "shelfcast.models.forest:Forest",
    "linear": "shelfcast.models.linear:Linear",
    ESTIMATOR: "shelfcast.models.estimator:Estimator",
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
    if not split_path(path)[0]:
        raise ValueError(f"unknown model '{name}'. {suggest(name, MODELS)}")
    named = imported(path)
    if not _is_model(named):
        raise ValueError(f"'{name}' is neither a subclass of shelfcast.Model nor a scikit-learn regressor")
    return named


class ModelSpec(BaseModel):
    """A name, or `{name: …, option: …}`. In Python, also a subclass of Model or a scikit-learn regressor."""

    model_config = ConfigDict(extra="allow", frozen=True, use_attribute_docstrings=True)

    name: str
    """A built-in model, or an import path such as `my_models:Drift`."""
    label: str | None = None
    """What outputs call it. Needed to list one model twice."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        if isinstance(value, dict):
            return _with_paths(value)
        is_name = isinstance(value, str) or hasattr(value, "fit")
        return _with_paths({"name": value}) if is_name else value

    @model_validator(mode="after")
    def _options_are_valid(self) -> Self:
        if self.is_built_in and not self.options:
            return self
        schema = model_class(self.name).Options
        try:
            schema(**self.options)
        except ValidationError as error:
            problem = error.errors()[0]
            key = str(problem["loc"][0]) if problem["loc"] else ""
            if problem["type"] == "extra_forbidden":
                hint = suggest(key, schema.model_fields) if schema.model_fields else "It takes none."
                raise ValueError(f"{self.name} has no option '{key}'. {hint}") from None
            place = f"{self.name}: {key}" if problem["loc"] else self.name
            raise ValueError(f"{place}: {problem['msg'].removeprefix('Value error, ')}") from None
        return self

    @property
    def options(self) -> dict[str, Any]:
        return self.model_extra or {}

    @property
    def is_built_in(self) -> bool:
        """Whether it runs no code of the user's choosing."""
        return self.name in MODELS and self.name != ESTIMATOR

    @property
    def path(self) -> str:
        """The model's name, or the import path of the user's class or regressor."""
        return self.options["estimator"] if self.name == ESTIMATOR else self.name

    @property
    def title(self) -> str:
        return self.label or split_path(self.path)[1]

    def build(self, task: Task) -> Model:
        model = model_class(self.name)(task, **self.options)
        if self.name in MODELS and self.options.get("corrections"):
            from shelfcast.models.corrections import Corrected

            return Corrected(model)
        return model


def _is_model(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, Model)


def _with_paths(spec: dict[str, Any]) -> dict[str, Any]:
    """The spec as plain data. A regressor that stands in place of a name becomes the `sklearn` member."""
    name = spec.get("name")
    if isinstance(name, Model):
        return {**name.options.model_dump(exclude_unset=True), **spec, "name": path_of(type(name))}
    if _is_model(name):
        return spec | {"name": path_of(name)}
    named = imported(name) if isinstance(name, str) and split_path(name)[0] else name
    if hasattr(named, "fit") and not _is_model(named):
        spec = spec | {"name": ESTIMATOR, "estimator": name}
    if spec.get("name") == ESTIMATOR and not isinstance(spec.get("estimator", ""), str):
        from shelfcast.models.estimator import estimator_options

        options = estimator_options(spec["estimator"])
        params = options.get("params", {}) | spec.get("params", {})
        return spec | options | ({"params": params} if params else {})
    return spec
