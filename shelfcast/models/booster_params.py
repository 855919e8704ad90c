"""The user's own LightGBM parameters, under their main names, and those that can have no effect."""

from typing import Any

from shelfcast.runtime.environment import brief_spinning
from shelfcast.runtime.errors import suggest

_OF_THE_OBJECTIVE = (
    "objective num_class is_unbalance scale_pos_weight sigmoid boost_from_average reg_sqrt alpha fair_c "
    "poisson_max_delta_step tweedie_variance_power lambdarank_truncation_level lambdarank_norm label_gain "
    "lambdarank_position_bias_regularization objective_seed pos_bagging_fraction neg_bagging_fraction"
)
_OF_VALIDATION = (
    "metric metric_freq is_provide_training_metric eval_at multi_error_top_k auc_mu_weights valid "
    "early_stopping_round early_stopping_min_delta first_metric_only"
)
_OF_FILES = (
    "config task data header label_column weight_column group_column ignore_column categorical_feature two_round "
    "save_binary precise_float_parser parser_config_file input_model output_model output_result snapshot_freq"
)
_OF_PREDICTION = (
    "start_iteration_predict num_iteration_predict predict_raw_score predict_leaf_index predict_contrib "
    "predict_disable_shape_check pred_early_stop pred_early_stop_freq pred_early_stop_margin"
)
_WITHOUT_EFFECT = {
    **dict.fromkeys(_OF_THE_OBJECTIVE.split(), "the loss follows the config's `metric`."),
    **dict.fromkeys(_OF_VALIDATION.split(), "a fit has no validation set."),
    **dict.fromkeys(_OF_FILES.split(), "shelfcast builds the table and stores the model itself."),
    **dict.fromkeys(_OF_PREDICTION.split(), "these parameters reach only the fit."),
}


def resolved(params: dict[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    """The parameters that take effect, and for each other one why it does not."""
    if not params:
        return {}, {}
    main_name = _main_names() or {key: key for key in params}
    usable = dict[str, Any]()
    given_as = dict[str, str]()
    ignored = dict[str, str]()
    # As in LightGBM, a main name wins over its aliases.
    for key in sorted(params, key=lambda key: main_name.get(key) != key):
        name = main_name.get(key)
        if name is None:
            ignored[key] = f"LightGBM has no such parameter. {suggest(key, main_name)}"
        elif name in _WITHOUT_EFFECT:
            ignored[key] = _WITHOUT_EFFECT[name]
        elif name in usable:
            ignored[key] = f"it is another name for {given_as[name]}, which is also given."
        else:
            usable[name], given_as[name] = params[key], key
    bags = usable.get("bagging_fraction", 1) != 1, bool(usable.get("bagging_freq"))
    if bags[0] != bags[1]:
        name, needed = ("bagging_fraction", "bagging_freq") if bags[0] else ("bagging_freq", "bagging_fraction")
        ignored[given_as[name]] = f"it needs {needed} beside it."
    return usable, ignored


def _main_names() -> dict[str, str]:
    """Alias → main name, from a private table of LightGBM's. Empty if that has moved.

    It lets a misspelt or useless parameter be named, and an alias override one of our defaults.
    """
    try:
        with brief_spinning():
            from lightgbm.basic import _ConfigAliases
        return {alias: name for name, aliases in _ConfigAliases._get_all_param_aliases().items() for alias in aliases}
    except (ImportError, AttributeError):
        return {}
