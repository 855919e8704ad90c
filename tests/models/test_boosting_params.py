"""The user's LightGBM parameters mean what our own options do, and constraints hold for the whole member."""

from dataclasses import replace

import numpy as np
import pytest

from shelfcast.demand.rivals import of_rivals
from shelfcast.models.base import Task
from shelfcast.models.boosting import Boosting
from shelfcast.models.registry import ModelSpec
from shelfcast.runtime.errors import InputError
from tests.panels import panel_from, shop_panel


def after_refit(**options):
    panel, model = shop_panel(stores=1, items=8, days=140), Boosting(rows=1500, **options)
    model.fit(panel.upto(130))
    first = model.predict(panel.upto(130), 130).values
    model.refit(panel)
    return np.array([first, model.predict(panel, 140).values])


@pytest.mark.parametrize(
    ("params", "options"),
    [
        ({"num_leafs": 5}, {}),
        ({"subsample": 0.5}, {}),
        ({"n_estimators": 130}, {"trees": 130}),
        ({"num_leaves": 5, "reg_lambda": 3}, {"leaves": 5, "l2": 3}),
    ],
)
def test_a_parameter_does_what_its_option_does_and_no_more(params, options):
    np.testing.assert_array_equal(after_refit(params=params), after_refit(**options))


def test_linear_trees_are_grown_afresh():
    panel, model = panel_from(np.random.default_rng(0).poisson(9, (9, 90))), Boosting(params={"linear_tree": True})
    model.fit(panel.upto(85))
    model.refit(panel)
    assert model.boosters[0][1].num_trees() == 60


def dearer_sells_more(seed):
    """Half of the items are dear just when they sell well, as when prices follow demand."""
    random = np.random.default_rng(seed)
    price = random.choice([1.0, 1.5, 2.0], (12, 154)).astype(np.float32)
    elasticity = np.where(np.arange(12) % 2, 1.0, -2.0)[:, None]
    return panel_from(random.poisson(40 * price**elasticity)[:, :150], known={"price": price}, price="price")


@pytest.mark.parametrize("point", ["mean", "median"])
@pytest.mark.parametrize("seed", range(2))
def test_no_rise_in_any_prices_raises_any_forecast(seed, point):
    panel, random = dearer_sells_more(seed), np.random.default_rng(seed)

    def changes(**params):
        model = Boosting(Task(point), rows=3000, params=params)
        model.fit(panel.upto(140))
        model.refit(panel)
        before, found = model.predict(panel, 150).values, []
        for _ in range(8):
            price = panel.known["price"].copy()
            price[:, 150:] *= random.choice([1, 1, 1.2, 2], (12, 4))
            found.append(model.predict(replace(panel, known={"price": price}), 150).values / before)
        return np.array(found)

    assert changes().max() > 1.2
    bound = changes(monotone_constraints={"price": -1})
    assert bound.max() <= 1 and bound.min() < 0.8


def test_the_prices_of_rivals_are_bound_too():
    priced = dearer_sells_more(0)
    panel = replace(priced, known={"price": np.ones((12, 154), np.float32), of_rivals("price"): priced.known["price"]})
    model = Boosting(rows=3000, params={"monotone_constraints": {"price": -1}})
    model.fit(panel)
    shares = [share for name, share in model.importance().items() if "rivals" in name]
    assert shares and not any(shares)


def test_a_constraint_needs_a_known_column_and_a_sign():
    with pytest.raises(InputError, match="Did you mean 'price'"):
        Boosting(params={"monotone_constraints": {"prise": -1}}).fit(dearer_sells_more(0))
    with pytest.raises(ValueError, match="give each column -1"):
        ModelSpec(name="lightgbm", params={"monotone_constraints": {"price": "down"}})
