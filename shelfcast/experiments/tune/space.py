"""What a search may change: the default space for a config's members, and the user's changes to it."""

from typing import Any

from pydantic import ValidationError

from shelfcast.config.experiments import Range
from shelfcast.config.schema import Config
from shelfcast.features.options import Family, FeatureOptions
from shelfcast.models.registry import model_class
from shelfcast.models.tabular import TabularModel
from shelfcast.runtime.errors import InputError, suggest

Space = dict[str, Range | list[Any]]
Settings = dict[str, Any]
"""Key path → value."""

# Sizes (`rows`, `trees`, `budget`) are the preset's business. Per-series models search for their own form.
_MODELS: dict[str, Space] = {
    "lightgbm": {
        "learning_rate": Range(low=0.02, high=0.25, log=True),
        "leaves": Range(low=8, high=160, log=True),
        "min_leaf_rows": Range(low=10, high=400, log=True),
        "feature_fraction": Range(low=0.15, high=0.8),
        "l2": Range(low=0.3, high=300.0, log=True),
    },
    "random_forest": {
        "min_leaf_rows": Range(low=2, high=50, log=True),
        "feature_fraction": Range(low=0.1, high=0.6),
    },
    "linear": {"penalty": Range(low=1e-4, high=1.0, log=True)},
    "moving_average": {"window": Range(low=2, high=112, log=True)},
    "smoothing": {"alpha": Range(low=0.01, high=0.6, log=True)},
}
_ENSEMBLE: Space = {
    "ensemble.name": ["lavr", "least_squares", "selection", "composition"],
    "ensemble.gamma": Range(low=0.005, high=0.5, log=True),
    "ensemble.beta": Range(low=0.5, high=1.0),
    "ensemble.lambda": Range(low=1.0, high=3000.0, log=True),
}
_RULES_THAT_READ = {
    "ensemble.gamma": ("selection", "composition"),
    "ensemble.beta": ("least_squares",),
    "ensemble.lambda": ("lavr", "least_squares"),
}
# Other keys change the question, so that scores could not be compared.
_SEARCHABLE = ("models", "features", "ensemble", "reconcile", "preset", "backtest.window")


def search_space(config: Config) -> Space:
    space = _default_space(config) if config.tune.default_space else {}
    for key, dimension in config.tune.space.items():
        if not any(_within(key, section) for section in _SEARCHABLE):
            raise InputError(f"tune.space: '{key}' cannot be searched. Only these can: {', '.join(_SEARCHABLE)}.")
        if dimension is False and key not in _SEARCHABLE and not any(_within(other, key) for other in space):
            raise InputError(f"tune.space: '{key}' is not being searched. {suggest(key, space)}")
        space = {other: values for other, values in space.items() if not _within(other, key)}
        if dimension is not False:
            space[key] = _checked(config, key, dimension)
    rules = space.get("ensemble.name", [config.ensemble.name])
    space = {key: dimension for key, dimension in space.items() if any(applies(key, str(rule)) for rule in rules)}
    if not space:
        raise InputError("There is nothing to tune in these models. Add a member, or name options in tune.space.")
    # The rule is drawn first: it decides which constants matter.
    return dict(sorted(space.items(), key=lambda item: item[0] != "ensemble.name"))


def applies(key: str, rule: str) -> bool:
    return rule in _RULES_THAT_READ.get(key, (rule,))


def section_of(key: str) -> str:
    """One member, the features, the ensemble, and so on."""
    return ".".join(key.split(".")[: 1 + key.startswith("models.")])


def is_switch(key: str, dimension: Range | list[Any]) -> bool:
    return (
        key.startswith("features.") and key.count(".") == 2 and key.endswith(".enabled") and dimension == [True, False]
    )


def with_settings(config: Config, settings: Settings) -> Config:
    raw = config.model_dump(exclude_unset=True)
    if any(key.startswith("models.") for key in settings):
        raw["models"] = [spec.model_dump(exclude_unset=True) for spec in config.members]
    for key, value in settings.items():
        section, path = raw, key
        if key.startswith("models."):
            titles = [spec.title for spec in config.members]
            title = max((title for title in titles if key.startswith(f"models.{title}.")), key=len, default=None)
            if title is None:
                raise ValueError(f"write it as models.MEMBER.OPTION. {suggest(key.split('.')[1], titles)}")
            section = raw["models"][titles.index(title)]
            path = key.removeprefix(f"models.{title}.")
        *parents, last = path.split(".")
        for part in parents:
            section[part] = section[part] if isinstance(section.get(part), dict) else {}
            section = section[part]
        section[last] = value
    return Config.model_validate(raw).relative_to(config.folder)


def _default_space(config: Config) -> Space:
    space: Space = {}
    for spec in config.members:
        space |= {
            f"models.{spec.title}.{option}": dimension for option, dimension in _MODELS.get(spec.name, {}).items()
        }
    if any(issubclass(model_class(spec.name), TabularModel) for spec in config.members):
        families = [name for name in FeatureOptions.model_fields if isinstance(getattr(config.features, name), Family)]
        # The trend has no terms unless the user gives some.
        families = [name for name in families if name != "trend" or config.features.trend.terms]
        space |= {f"features.{name}.enabled": [True, False] for name in families}
    return space | (_ENSEMBLE if len(config.members) > 1 else {})


def _checked(config: Config, key: str, dimension: Range | list[Any]) -> Range | list[Any]:
    """A mistake should stop the search at once, not fail every trial."""
    for value in [dimension.low, dimension.high] if isinstance(dimension, Range) else dimension:
        if problem := _problem(config, key, value):
            raise InputError(f"tune.space: {key} cannot be {value!r}: {problem}")
    if isinstance(dimension, Range):
        fractions = not _problem(config, key, dimension.low + min(0.5, (dimension.high - dimension.low) / 2))
        kind = float if fractions else int
        return Range(low=kind(dimension.low), high=kind(dimension.high), log=dimension.log)
    return dimension


def _problem(config: Config, key: str, value: Any) -> str | None:
    try:
        with_settings(config, {key: value})
    except ValidationError as error:
        problem = error.errors()[0]
        return "no such key." if problem["type"] == "extra_forbidden" else problem["msg"].removeprefix("Value error, ")
    except ValueError as error:
        return str(error)
    return None


def _within(key: str, section: str) -> bool:
    return key == section or key.startswith(f"{section}.")
