from dataclasses import replace

import numpy as np

from shelfcast.data.alerts import Overruled
from shelfcast.demand.findings import findings, joined, without_overruled
from shelfcast.demand.groupings import groupings_of
from tests.panels import panel_from


def test_only_the_named_finding_goes_and_its_future_only_if_it_is_the_latest():
    panel = panel_from(np.ones((2, 100)))
    groupings = groupings_of(panel)
    rows, starts = np.array([0, 0, 0, 1, 1]), np.array([20, 90, 100, 90, 100])
    shifts = findings("level_shift", groupings[-1], rows, start=starts, size=2, usual=1)
    table = joined([shifts, findings("outlier", groupings[-1], rows[:1], start=starts[1:2], size=9, usual=1)])

    def kept(period):
        day = panel.calendar.date(period)
        wrong = Overruled("level", "rise", frozenset(panel.ids[:1]), day, day)
        return without_overruled(table, groupings, replace(panel, overruled=(wrong,))).rows()

    assert kept(20) == table[1:].rows()
    assert kept(90) == table[[0, 3, 4, 5]].rows()
    assert kept(50) == table.rows()
