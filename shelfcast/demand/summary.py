"""What the demand stage changed, as counted notes."""

from collections import Counter

from shelfcast.runtime.notices import Notice

_CHANGES = {
    "stock_out": "zeros look like stock-outs and are left out (demand.stock_outs)",
    "no_data": "zeros are from times when a whole group sold nothing, and are left out (demand.no_data)",
    "silent": "values are from series that have stopped selling, and are left out (demand.silent)",
    "off_season": "zeros lie outside their series' season and are left out (demand.seasons)",
    "recurring": "values are peaks or closures that recur, and are forecast to come again (demand.recurring)",
    "feast": "values lie around a moving feast, whose rise or fall is forecast to come again (demand.recurring)",
    "outlier": "values are one-offs and are capped (demand.outliers)",
    "level_shift": "values lie in a rise or dip that is taken out of what the models learn from (demand.level_shifts)",
}


def change_notices(changed: Counter[str]) -> list[Notice]:
    return [
        Notice(f"demand_{kind}", changed[kind], f"{changed[kind]:,} {what}.")
        for kind, what in _CHANGES.items()
        if changed[kind]
    ]
