import numpy as np
import polars as pl
import pytest

from tests.demand.shops import daily_rates, demand, drawn

PROMO = np.repeat(np.random.default_rng(0).random((12, 45)) < 0.2, 7, axis=1).astype(np.float32)[:, :314]
PARTNER = np.arange(12) ^ 1
FIELDS = {"known": {"promo": PROMO}, "attributes": pl.DataFrame({"kind": [f"kind {k // 2}" for k in range(12)]})}


def sales_with(robbed):
    return drawn(daily_rates(12, 300) * (2**PROMO * robbed ** PROMO[PARTNER])[:, :300])


@pytest.mark.parametrize("robbed", [0.6, 1.4])
def test_a_similar_items_promotion_becomes_a_column_where_it_moves_sales(robbed):
    assert (demand(sales_with(robbed), **FIELDS).panel.known["rivals' promo"] == PROMO[PARTNER]).all()


def test_there_is_no_such_column_where_it_does_not_or_where_it_is_switched_off():
    assert list(demand(sales_with(1.0), **FIELDS).panel.known) == ["promo"]
    assert list(demand(sales_with(0.6), options={"rivals": False}, **FIELDS).panel.known) == ["promo"]
