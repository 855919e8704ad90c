from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from shelfcast.demand.effects import Effects
from shelfcast.launches.forecast import forecast_launches
from tests.launches.shops import HORIZON, ITEM, KEYS, NOW, STORE, aged, launched, rates
from tests.panels import panel_from


def test_a_new_series_takes_its_stores_size_and_its_items_level_and_path():
    truth, new = rates(), np.isin(np.arange(120), [27, 92])
    truth[:, NOW:] *= np.where(ITEM[:, None] % 2, [1, 1, 2, 2], [2, 2, 1, 1])
    forecast, launches = launched(truth, aged(new))
    assert forecast[new] == pytest.approx(truth[new, NOW:], rel=0.15)
    assert launches.rows.tolist() == [27, 92] and launches.share.tolist() == [1, 1]


def promoted(truth, ahead):
    """Promotions cut the price by a fifth, and treble sales."""
    on = np.random.default_rng(1).random(truth.shape) < 0.2
    on[:, NOW:] = ahead
    known = {"promo": on.astype(np.float32), "price": np.where(on, 4, 5).astype(np.float32)}
    return truth * np.where(on, 3, 1), {"known": known, "price": "price"}


@pytest.mark.parametrize("own", [[False, True, False, False], [True] * 4])
def test_a_new_item_follows_its_own_promotions_and_not_its_neighbours(own):
    new, theirs = ITEM == 3, [False, False, True, False]
    forecasts = []
    for plan in ([False] * 4, own):
        truth, fields = promoted(rates(), np.where(new[:, None], plan, theirs))
        forecasts.append(launched(truth, aged(new), **fields)[0][new])
    assert forecasts[0] / forecasts[0][:, :1] == pytest.approx(1, rel=0.1)
    assert forecasts[1] / forecasts[0] == pytest.approx(np.tile(np.where(own, 3, 1), (6, 1)), rel=0.1)


def test_a_launch_promotion_is_not_taken_for_the_level():
    young = ITEM == 3
    truth, fields = promoted(rates(), False)
    for matrix, value in ((fields["known"]["promo"], 1), (fields["known"]["price"], 4)):
        matrix[young, NOW - 3 : NOW] = value
    truth[young, NOW - 3 : NOW] = 3 * truth[young, NOW, None]
    forecast, _ = launched(truth, aged(young, 3), **fields)
    assert forecast[young] == pytest.approx(truth[young, NOW:], rel=0.12)


def test_first_sales_count_by_how_much_they_say():
    def moved(noise):
        """How far one week at four times the peers' level takes the forecast, from 0 to 1."""
        truth = rates(0.3)
        guess = launched(truth, aged(ITEM == 3))[0][ITEM == 3, :1]
        truth[:, :NOW] *= np.random.default_rng(2).lognormal(-(noise**2) / 2, noise, (120, NOW))
        truth[ITEM == 3] = 4 * guess
        return np.log(launched(truth, aged(ITEM == 3, 1))[0][ITEM == 3] / guess).mean() / np.log(4)

    assert moved(0.0) > 0.9 and 0 < moved(1.0) < 0.5


def test_a_young_series_leans_on_its_peers_less_each_week_and_not_at_all_after_a_quarter():
    _, launches = launched(rates(), np.select([ITEM == 1, ITEM == 2, ITEM == 3], [1, 13, 14], NOW))
    assert dict(zip(ITEM[launches.rows].tolist(), launches.share * 14, strict=True)) == pytest.approx({1: 13, 2: 1})


@pytest.mark.parametrize("spread", [0.3, 1.0])
def test_the_range_of_a_new_item_holds_what_it_promises(spread):
    inside = []
    for seed in range(25):
        truth, new = rates(spread, seed), ITEM < 3
        forecast, launches = launched(truth, aged(new), seed=seed)
        low, high = np.moveaxis(launches.quantiles(forecast, [0.1, 0.9]), 2, 0)
        inside.append((low <= truth[new, NOW:]) & (truth[new, NOW:] <= high))
    # The deciles of 17 other items are expected to hold 0.8 × 16 / 18 of the next.
    assert 0.65 < np.mean(inside) < 0.9


def test_a_second_store_gets_a_wide_range_though_no_other_can_be_hidden():
    two = STORE < 2
    keys = pl.DataFrame({"store": STORE[two], "item": ITEM[two]}).cast(pl.String)
    forecast, launches = launched(rates()[two], aged(STORE[two] == 1), keys)
    assert forecast[20:] == pytest.approx(forecast[:20], rel=0.4)
    assert (launches.ratios[:, 20] < 0.5).all() and (launches.ratios[:, 180] > 2).all()


def earlier_launches(start):
    """Half the items were launched one by one. Each starts at `start` of its level, and reaches it in 8 weeks."""
    age = np.r_[0, np.arange(20, 50), np.full(29, NOW)]
    weeks = np.arange(NOW + HORIZON) - NOW + age[:, None]
    truth = 300 * (start + (1 - start) * np.clip(weeks / 8, 0, 1))
    return launched(truth, age, pl.DataFrame({"item": np.arange(60).astype(str)}))[0][0]


def test_a_launch_ramps_up_only_where_earlier_ones_did():
    assert earlier_launches(0.2) == pytest.approx([60, 90, 120, 150], rel=0.12)
    assert earlier_launches(1.0) == pytest.approx(300, rel=0.05)


def test_a_name_is_a_weak_guide():
    names = [f"{word} {number}" for word in ("Baguette", "Tart") for number in range(10)]
    truth = np.repeat([200.0, 20.0], 10)[:, None] * np.ones(NOW + HORIZON)
    forecast, _ = launched(truth, aged(np.arange(20) % 10 == 0), pl.DataFrame({"item": names}))
    assert 200 > forecast[0, 0] > 3 * forecast[10, 0] > 60


def test_an_item_that_is_listed_widely_is_expected_to_sell_as_such_items_do():
    listed = (ITEM % 2 == 0) | (STORE == ITEM % 6)
    keys = pl.DataFrame({"store": STORE[listed], "item": ITEM[listed]}).cast(pl.String)
    truth = np.where(ITEM[listed, None] % 2, 20.0, 200.0) * np.ones(NOW + HORIZON)
    forecast, _ = launched(truth, aged(ITEM[listed] < 2), keys)
    assert forecast[ITEM[listed] < 2] == pytest.approx(truth[ITEM[listed] < 2, NOW:], rel=0.25)


@pytest.mark.parametrize("seed", range(40))
def test_any_history_gives_finite_forecasts_and_ordered_quantiles(seed):
    random = np.random.default_rng(seed)
    count, now, horizon = (int(random.choice(sizes)) for sizes in ([2, 5, 30, 120], [2, 9, 30, 200], [1, 5, 40]))
    sales = random.poisson(random.lognormal(0, 2.5, (count, 1)), (count, now)).astype(np.float32)
    sales[random.random(sales.shape) < random.choice([0, 0.5])] = np.nan
    sales[np.arange(now) < random.integers(-now, 1.2 * now + 1, (count, 1))] = np.nan
    sales[0] = 3
    price = random.choice([np.nan, 0, 1, 2, 3], (count, now + horizon)).astype(np.float32)
    keys = KEYS[random.permutation(120)[:count]].sort("store", "item")
    panel = panel_from(sales, horizon, random.choice(["daily", "weekly", "monthly"]), known={"price": price})
    panel = replace(panel, keys=keys, price="price", attributes=pl.DataFrame({"size": price[:, 0].astype(float)}))
    forecast = np.tile(np.fmax.reduce(sales[:, -5:], axis=1, keepdims=True), horizon)
    new = np.isnan(sales).all(axis=1)
    with np.errstate(divide="raise", invalid="raise"):
        launches = forecast_launches(panel, forecast, np.ones_like(forecast), Effects.learn(panel), seed % 2 == 0, new)
    assert set(np.flatnonzero(new)) <= set(launches.rows)
    assert (launches.forecast >= 0).all() and np.isfinite(launches.forecast).all()
    assert (np.diff(launches.ratios) >= 0).all() and np.isfinite(launches.ratios).all()
    assert (launches.forecast <= 100 * np.nanmax(sales)).all()
