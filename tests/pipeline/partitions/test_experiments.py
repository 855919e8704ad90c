import polars as pl
import pytest

import shelfcast
from shelfcast.config import load_config
from shelfcast.evaluation.metrics import METRICS
from shelfcast.experiments.compare.windows import splits_for
from shelfcast.experiments.tune.scoring import score
from shelfcast.forecasting.reading import read_panel
from shelfcast.forecasting.scored import SCORED_FILE, read_scored
from shelfcast.pipeline.check import check_data
from shelfcast.pipeline.what_if import what_if
from shelfcast.runtime.errors import InputError
from tests.shop import CONFIG, Shop, steady_sales


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    data = CONFIG["data"] | {"known": ["price"]}
    settings = {"hierarchy": [[], ["item"]], "reconcile": {"models": ["moving_average"]}, "partition_by": ["store"]}
    found = Shop(tmp_path_factory.mktemp("chain"), steady_sales().with_columns(price=2.0), data=data, **settings)
    found.night(0)
    return found


def test_a_trial_and_a_comparison_score_what_the_leaderboard_does(shop):
    result, config = shelfcast.backtest(shop.config), load_config(shop.config)
    scored, panel = read_scored((result.folder / SCORED_FILE).read_bytes()), read_panel(config)
    expected = result.leaderboard.row(by_predicate=pl.col("model") == "ensemble", named=True)
    for found in (scored.scorer.score(scored.forecast), score(config, panel, splits_for(panel, config)).metrics):
        assert [found[name] for name in METRICS[:10]] == pytest.approx([expected[name] for name in METRICS[:10]])


def test_what_if_starts_from_one_partitions_published_forecast(shop):
    with pytest.raises(InputError, match="--set partition=store=S0"):
        what_if(load_config(shop.config), None, ["price*=0.9"], [])
    found = what_if(load_config(shop.config, ["partition=store=S1"]), None, ["price*=0.9"], [])
    assert found.table["baseline"].to_list() == shop.forecast().filter(store="S1")["forecast"].to_list()


def test_check_reads_every_partition(shop):
    found = {finding.topic: finding.lines[0] for finding in check_data(load_config(shop.config), None)}
    assert found["Series"] == "12 series" and found["Partitions"].startswith("3, of 4 series")
