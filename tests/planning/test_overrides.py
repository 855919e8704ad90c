from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from shelfcast.ensemble.hierarchy import Hierarchy
from shelfcast.ensemble.intervals import Outlook
from shelfcast.forecasting.forecaster import EnsembleForecast, QuantileForecast
from shelfcast.planning.findings import Findings
from shelfcast.planning.override_file import refuse_shared_totals
from shelfcast.planning.override_scores import override_log, score_overrides
from shelfcast.planning.overrides import apply_overrides, with_overrides
from shelfcast.runtime.errors import InputError
from tests.panels import config_with
from tests.planning.stocks import by_code, read_files, small_panel

MODEL = np.repeat(np.array([[10], [30], [0], [20], [40], [0]], dtype=np.float32), 4, axis=1)
HEADER = "store,item,department,aisle,from,to,forecast,factor,reason,confirmed\n"


def applied(folder, rows, panel=None):
    panel = panel or small_panel()
    files = read_files(folder, panel, overrides=HEADER + rows)
    return apply_overrides(files.overrides, panel, MODEL, files.findings), files


def test_a_group_s_forecast_is_shared_in_proportion_in_each_period(tmp_path):
    rows = ",,Dairy,,2022-01-14,2022-01-15,50,,strike\n,C,,,2022-01-16,,8,,launch\n1,,,8,2022-01-01,2022-01-13,,1.5,"
    overridden, files = applied(tmp_path, rows)
    expected = [[10, 5, 5, 10], [45, 15, 15, 30], [0, 0, 0, 4], [20, 10, 10, 20], [40, 20, 20, 40], [0, 0, 0, 4]]
    assert overridden.forecast.tolist() == expected and not files.findings.alerts
    assert overridden.follow(Outlook(MODEL + 2, MODEL)).forecast[1].tolist() == [48, 15, 15, 32]
    assert overridden.follow(Outlook(MODEL, MODEL / 10)).spread[1] == pytest.approx([4.5, 1.5, 1.5, 3])


def test_in_a_conflict_the_narrower_override_holds_and_then_the_later(tmp_path):
    rows = "01,A,,,2022-01-13,,7,,own\n,,,,2022-01-13,2022-01-14,,2,fair,yes\n,,,,2022-01-14,,,3,sun,yes"
    overridden, files = applied(tmp_path, rows)
    assert overridden.forecast[:2].tolist() == [[7, 30, 10, 10], [60, 90, 30, 30]]
    assert [(alert.series, alert.period, alert.impact) for alert in files.findings.alerts] == [
        (0, 10, 13),
        (None, 11, 100),
    ]
    notice = by_code(files.findings)["override_conflict"]
    assert notice.count == 2 and "'fair') gives way to row 2 (store=01,item=A" in notice.message


def test_overrides_that_change_nothing_are_named(tmp_path):
    rows = "01,Z,,,2022-01-13,,7,,typo\n01,A,,,2022-01-02,,7,,old\n01,A,,,2022-02-02,,7,,later\n,C,,,2022-01-13,,,2,nil"
    overridden, files = applied(tmp_path, rows)
    assert (overridden.forecast == MODEL).all() and [alert.kind for alert in files.findings.alerts] == [
        "override_unmatched"
    ]
    for code, reason in {"unmatched": "typo", "ended": "old", "waiting": "later", "of_zero": "nil"}.items():
        notice = by_code(files.findings)[f"override_{code}"]
        assert notice.count == 1 and f"'{reason}'" in notice.message


@pytest.mark.parametrize("header", [HEADER, "from,factor\n"])
def test_a_file_with_no_rows_changes_nothing(tmp_path, header):
    overrides = read_files(tmp_path, overrides=header).overrides
    overridden = apply_overrides(overrides, small_panel(), MODEL, Findings())
    log = override_log(None, overrides, overridden, MODEL, small_panel())
    assert (overridden.forecast == MODEL).all() and score_overrides(log, small_panel()).is_empty()


def test_quantiles_and_totals_follow(tmp_path):
    def banded(forecast):
        return QuantileForecast(forecast, forecast[..., None] * np.array([0.5, 1, 2], dtype=np.float32))

    overridden, _ = applied(tmp_path, "01,A,,,2022-01-13,,,6,,yes\n01,B,,,2022-01-13,,60,,\n01,C,,,2022-01-13,,100,,")
    panel = small_panel()
    hierarchy, two_days = Hierarchy.of(panel, [["store"]]), banded(MODEL[:, :1] * 2)
    model = EnsembleForecast(
        panel, banded(MODEL), None, None, None, hierarchy, banded(hierarchy.total(MODEL)), two_days
    )
    final = with_overrides(model, overridden, config_with(4, lead_time=2))
    assert final.series.quantiles[:3, 0].tolist() == [[30, 60, 120], [30, 60, 120], [87, 100, 113]]
    assert (final.series.quantiles[:, 1:] == model.series.quantiles[:, 1:]).all() and model.series.forecast[0, 0] == 10
    assert final.totals.forecast.tolist() == [[220, 40, 40, 40], [60] * 4] and final.totals.quantiles[0, 0, 1] == 220
    assert final.lead_time.forecast[:, 0].tolist() == [70, 90, 100, 40, 80, 0]


def test_an_override_is_judged_as_it_stood_before_the_sales_came(tmp_path):
    def night(rows, panel, earlier):
        overridden, files = applied(tmp_path, rows, panel)
        return override_log(earlier, files.overrides, overridden, MODEL, panel)

    first = night("01,A,,,2022-01-13,2022-01-16,,2,fair\n01,B,,,2022-01-13,2022-01-14,12,,works", small_panel(), None)
    later = small_panel(12)
    later = replace(later, sales=np.where(np.arange(12) == 11, np.float32([[np.nan]] + [[10]] * 5), later.sales))
    log = night("01,A,,,2022-01-13,2022-01-16,10,,hindsight", later, first)
    scores = score_overrides(log, later).select("reason", "verdict", "scored", "sales", "model_error", "error")
    assert scores.rows() == [
        ("works", "helped", 2, 20, 40, 4),
        ("fair", "hurt", 1, 10, 0, 10),
        ("hindsight", "waiting", 0, 0, 0, 0),
    ]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("item,from,forecast,factor\nA,2022-01-13,1,2", "row 2: has both"),
        ("item,from,reason\nA,2022-01-13,why", "row 2: has neither"),
        ("item,from,to,factor\nA,2022-01-14,2022-01-13,2", "row 2: 'to' is before"),
        ("item,from,factor\nA,2022-01-14,-0.2", "row 2: 'factor' is negative"),
        ("item,from,factor\nA,,2", "row 2: 'from' is empty"),
        (
            "brand,from,factor\nAcme,2022-01-14,2",
            "not read: brand. Series are chosen by store, item, department, aisle",
        ),
    ],
)
def test_a_wrong_file_names_the_place_and_the_fix(tmp_path, text, problem):
    with pytest.raises(InputError, match=rf"overrides\.csv.*{problem}"):
        read_files(tmp_path, overrides=text)


def test_a_total_cannot_be_shared_between_partitions(tmp_path):
    overrides = read_files(tmp_path, overrides="item,from,forecast,factor\nB,2022-01-13,,2\nA,2022-01-13,5,").overrides
    refuse_shared_totals(overrides, small_panel(), small_panel().keys["item"])
    with pytest.raises(InputError, match="row 3: sets a 'forecast' for series of several partitions"):
        refuse_shared_totals(overrides, small_panel(), pl.Series(list("aaabbb")))
