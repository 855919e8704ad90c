import numpy as np
import pytest
from scipy import stats

from shelfcast.ensemble.intervals import PATH_LEVELS, PATHS, Outlook
from shelfcast.ensemble.quantiles import ResidualQuantiles
from shelfcast.planning.distribution import DemandDistribution
from shelfcast.planning.orders import place_orders
from shelfcast.planning.policy import order_units, project
from shelfcast.planning.policy_fit import FittedPolicy
from shelfcast.planning.stock import Stock
from tests.panels import issue, panel_from, shop_panel
from tests.planning.stocks import certain, distributed_as, rules_of


def certain_orders(on_hand, arrivals=None, demand=10, horizon=8, **rules):
    """Demand is exactly 10 a day, and the first day is 13 January 2022."""
    count = len(on_hand)
    panel, expected = panel_from(np.full((count, 10), demand), horizon), np.full((count, horizon), float(demand))
    arrivals = np.zeros_like(expected) if arrivals is None else np.array(arrivals, dtype=float)
    stock = Stock(np.array(on_hand, dtype=float), arrivals, rules_of(count, **rules), np.ones(count, dtype=bool))
    orders = place_orders(panel, certain(expected), stock, distributed_as(stats.norm), np.ones(count))
    return orders.tables(panel)["orders"]


def test_sales_lost_before_the_order_arrives_are_not_ordered():
    table = certain_orders([0, 15, 25, 50, 95], lead_time=2, review=3, holding_cost=0.1, shortage_cost=5)
    assert table["order"].to_list() == [30, 30, 25, 0, 0]
    assert table["arrives"].dt.day().to_list() == [15] * 5
    assert table["runs_out"].dt.day().to_list() == [13, 14, 15, 18, None]
    assert table["stockout_risk"].to_list() == [1, 1, 0, 0, 0]
    assert table["excess"].to_list() == [0, 0, 0, 0, 15]


def test_an_open_order_serves_only_the_periods_from_its_date():
    arrivals = np.zeros((3, 8))
    arrivals[[0, 1, 2], [1, 4, 5]] = 40
    table = certain_orders([10, 20, 20], arrivals, lead_time=2, review=3, service_level=0.999)
    assert table["order"].to_list() == [0, 20, 30]


def test_each_series_has_its_own_rules():
    table = certain_orders(
        [0] * 6,
        lead_time=[0, 5, 1, 1, 1, 1],
        review=[1, 3, 2, 2, 2, 2],
        service_level=[0.99, 0.99, 0.8, 0.99, 0.99, np.nan],
        holding_cost=[np.nan] * 5 + [3],
        shortage_cost=[np.nan] * 5 + [2],
        pack=[1, 1, 1, 12, 12, 1],
        minimum=[0, 0, 0, 0, 50, 0],
    )
    # The last does not hold a unit overnight for 3 to save 2.
    assert table["order"].to_list() == [10, 30, 16, 24, 60, 10]
    assert table["arrives"].dt.day().to_list() == [13, 18, 14, 14, 14, 14]


def test_nothing_is_ordered_without_demand_whatever_the_minimum():
    table = certain_orders([0, 7], demand=0, minimum=5, service_level=0.99)
    assert table.select("order", "runs_out", "stockout_risk", "excess").rows() == [(0, None, 0, 0), (0, None, 0, 7)]


def test_one_period_gives_the_newsvendor_quantile_and_the_loss_function():
    demand = stats.gamma(4, scale=250)
    paths = distributed_as(stats.gamma(4, loc=-4)).paths(
        Outlook(np.full((2, 1), 1000.0), np.full((2, 1), 250.0)), False
    )
    rules = rules_of(2, service_level=[np.nan, 0.9], holding_cost=[1, np.nan], shortage_cost=[4, np.nan])
    by_cost, by_service = order_units(project(paths, np.zeros(2), np.zeros((2, 1)), rules), rules, np.ones(2))
    assert by_cost == pytest.approx(demand.ppf(0.8), rel=0.01)
    assert demand.expect(lambda units: units - by_service, lb=by_service) == pytest.approx(100, rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_the_order_by_cost_is_the_cheapest_on_its_paths(seed):
    random = np.random.default_rng(seed)
    demand, arrivals = random.poisson(6, (1, 5, PATHS)).astype(np.float32), random.integers(0, 5, (1, 5))
    rules = rules_of(1, lead_time=2, review=3, holding_cost=0.3, shortage_cost=2.1)

    def cost(order):
        total = 0
        for path in demand[0].T:
            shelf = 9
            for step, units in enumerate(path):
                shelf += arrivals[0, step] + (order if step == 2 else 0) - units
                total += 0 if step < 2 else 0.3 * shelf if shelf > 0 else -2.1 * shelf
                shelf = max(shelf, 0)
        return total

    order = order_units(project(demand, np.array([9]), arrivals, rules), rules, np.ones(1))[0]
    assert cost(order) == pytest.approx(min(map(cost, range(40))))


def test_paths_have_the_asked_mean_and_their_sum_the_variance_of_correlated_steps():
    outlook = Outlook(np.full((1, 6), 200.0), np.full((1, 6), 20.0))
    for correlation in (0.0, 0.5):
        paths = distributed_as(stats.norm, correlation=[correlation]).paths(outlook, whole=True)
        assert (paths == np.round(paths)).all() and paths.mean() == pytest.approx(200, abs=0.03)
        assert paths[0].sum(axis=0).var() == pytest.approx(400 * (6 + 30 * correlation), rel=0.12)


def test_the_correlation_of_errors_is_learned():
    random = np.random.default_rng(0)
    errors = 6 * random.standard_normal((4, 300, 1)) + 8 * random.standard_normal((4, 300, 4))
    backtest = Outlook(np.full(errors.shape, 100.0), np.full(errors.shape, 8.0))
    assert distributed_as(stats.norm).correlated_as(backtest, 100 + errors).correlation == pytest.approx(
        [0.36] * 3, abs=0.06
    )


def test_expected_demand_is_recovered_from_a_median_of_zero():
    random, rate = np.random.default_rng(0), np.repeat([0.3, 5.0], 300)[:, None]
    medians = np.broadcast_to(stats.poisson(rate).median(), (3, 600, 4))
    outlook = Outlook(medians, np.broadcast_to(np.sqrt(rate), medians.shape))
    shape = ResidualQuantiles.fit(medians, outlook.spread, random.poisson(rate, medians.shape), PATH_LEVELS)
    expected = DemandDistribution(shape=shape, is_mean=False).expected(outlook[0])
    assert expected.reshape(2, -1).mean(axis=1) == pytest.approx([0.3, 5], rel=0.1)


def test_orders_draw_on_the_distribution_of_the_published_quantiles():
    orders = {"stock": "unread.csv", "lead_time": 1, "service_level": 0.9}
    quantiles = [PATH_LEVELS[12], PATH_LEVELS[64], PATH_LEVELS[115]]
    forecaster, evaluation, night = issue(shop_panel(), models=["ets"], orders=orders, quantiles=quantiles)
    paths = FittedPolicy.of(forecaster, evaluation).model.paths(night.for_orders.published, whole=True)
    np.testing.assert_array_equal(np.sort(paths)[..., [12, 64, 115]], night.series.quantiles)
