from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from shelfcast.config import load_config
from shelfcast.evaluation.metrics import Scorer
from shelfcast.evaluation.significance import diebold_mariano
from shelfcast.experiments.compare.alignment import Experiment
from shelfcast.experiments.compare.comparison import Comparison
from shelfcast.forecasting.scored import SCORED_FILE, Scored, movers, read_scored
from shelfcast.pipeline.backtest import backtest
from shelfcast.runtime.errors import InputError


def experiment(name, errors, first=0, ids=None, level=10.0, metric="mae", **settings):
    """Sales are `level` throughout. Errors are origin × series × step, and origins are consecutive days."""
    errors = np.asarray(errors, dtype=np.float32)
    origins, ones = list(range(first, first + len(errors))), np.ones(errors.shape[1])
    dates = [str(date(2024, 1, 1) + timedelta(origin)) for origin in origins]
    scorer = Scorer(np.full_like(errors, level), np.zeros(errors.shape[:2]), ones, ones, ones)
    ids = ids or [f"s{n}" for n in range(len(ones))]
    scored = Scored(ids, dates, origins, level + errors, scorer, pl.DataFrame({"item": ids}))
    info = {"config": {"metric": metric, **settings}, "data": {"frequency": "daily"}, "fingerprint": "", "notices": []}
    return Experiment(name, info, scored)


def overlapping_errors(random, periods=42, series=20, horizon=7):
    """Errors whose shocks are shared by all series, and by the steps of one origin."""
    shocks = random.normal(size=periods + horizon) + random.normal(size=(series, periods + horizon))
    windows = np.lib.stride_tricks.sliding_window_view(shocks, horizon, axis=1)[:, :periods]
    errors = windows.cumsum(axis=2).swapaxes(0, 1)
    return np.where((np.arange(periods)[:, None] + np.arange(horizon) < periods)[:, None], errors, np.nan)


def test_scores_difference_and_breakdown_equal_a_hand_calculation():
    old, new = np.full((12, 2, 2), 2.0), np.tile([[1.0, 1.0], [1.0, 3.0]], (12, 1, 1))
    comparison = Comparison([experiment("old", old), experiment("new", new)])
    assert (comparison.score("old"), comparison.score("new"), comparison.pairs[0].change) == (2, 1.5, -0.25)
    # The first period is only ever a first step, and the last only a second.
    assert comparison.pairs[0].interval.mean == pytest.approx((-1 - 11 * 0.5 + 0) / 13)
    rows = comparison.tables()["breakdown"].select("by", "value", "change").rows()
    assert rows == [("(step)", "1", -0.5), ("(step)", "2", 0), ("item", "s0", -0.5), ("item", "s1", 0)]
    assert comparison.winner == "new"
    assert comparison.pairs[0].verdict.startswith("new is really better than old: its MAE is 25.00% lower")
    tests = set(comparison.tables()["tests"].filter("significant")["test"])
    assert tests == {"Diebold-Mariano", "Wilcoxon", "sign", "SPA", "Reality Check", "Romano-Wolf"}


@pytest.mark.parametrize("metric", ["rmsse", "wrmsse", "rmse", "mse", "mase", "mae", "wape", "mape"])
def test_losses_differ_on_average_by_what_the_metrics_do(metric, backtested):
    scored = [read_scored(backtested, model) for model in ("naive", "mean")]
    forecasts, scorer = [one.forecast for one in scored], scored[0].scorer
    losses = scorer.loss(metric).by_period(forecasts, scored[0].origins).mean(axis=0)
    first, second = (scorer.score(forecast)[metric] for forecast in forecasts)
    assert losses[0] - losses[1] == pytest.approx(first - second, rel=0.1 if metric == "mape" else 0.01)


@pytest.fixture(scope="module")
def backtested(write_config, tmp_path_factory):
    keys = {"models": ["naive", "mean"], "backtest": {"span": 36, "origins": 12}, "hierarchy": [[], ["store"]]}
    result = backtest(load_config(write_config(tmp_path_factory.mktemp("backtest") / "c.yaml", **keys)))
    content = (result.folder / SCORED_FILE).read_bytes()
    for row in result.leaderboard.to_dicts():
        scored = read_scored(content, row["model"])
        scores = scored.scorer.score(scored.forecast)
        assert [scores[name] for name in ("wrmsse", "mase")] == pytest.approx([row["wrmsse"], row["mase"]])
    return content


@pytest.fixture(scope="module")
def drawn_pairs():
    """400 pairs of equally good forecasts, and 40 in which the second has 0.4 of the error."""

    def draw(factor, count):
        random = np.random.default_rng(0)
        return [
            [experiment("", scale * overlapping_errors(random)).scored for scale in (1, factor)] for _ in range(count)
        ]

    return draw(1, 400), draw(0.4, 40)


@pytest.mark.parametrize("metric", ["rmsse", "mae"])
def test_equal_forecasts_seldom_differ_and_a_real_gap_is_found(metric, drawn_pairs):
    def called_different(first, second):
        losses = first.scorer.loss(metric).by_period([first.forecast, second.forecast], first.origins)
        return diebold_mariano(*losses.T, 7).significant()

    equal, unequal = (np.mean([called_different(*pair) for pair in pairs]) for pairs in drawn_pairs)
    assert 0.01 <= equal <= 0.075
    assert unequal >= 0.8


def test_the_luckiest_of_many_is_not_a_winner():
    random = np.random.default_rng(0)
    noise = random.normal(0, 1, (20, 40, 1, 1))
    noise -= noise.mean(axis=1, keepdims=True)
    lucky = noise[0] - 2.2 * noise[0].std(ddof=1) / np.sqrt(40)
    first = [experiment("old", np.full((40, 1, 1), 5.0)), experiment("lucky", 5 + lucky)]
    assert Comparison(first).winner == "lucky"
    crowded = Comparison(first + [experiment(str(n), 5 + errors) for n, errors in enumerate(noise[1:])])
    assert crowded.winner is None
    assert "but several were tried" in crowded.pairs[0].verdict


def test_too_few_periods_and_equal_forecasts_have_verdicts_of_their_own():
    short = Comparison([experiment("a", np.ones((3, 1, 1))), experiment("b", np.zeros((3, 1, 1)))])
    assert (short.winner, short.tables()["tests"]["p_value"].drop_nulls().len()) == (None, 0)
    assert "too few periods: 3" in short.pairs[0].verdict
    same = Comparison([experiment(name, np.ones((9, 1, 1))) for name in "ab"])
    assert same.pairs[0].verdict == "No difference: b and a give the same forecasts."


def test_only_what_all_share_and_no_search_has_seen_is_scored():
    ours, theirs = np.ones((10, 3, 1)), np.full((10, 2, 1), 2.0)
    ours[:4], ours[:, 1], ours[9, 0], theirs[7, 1] = 99, 99, 99, np.nan
    tuned = experiment("b", theirs, first=2, ids=["s2", "s0"], tune={"seen_until": "2024-01-05"})
    comparison = Comparison([experiment("a", ours), tuned])
    assert (comparison.score("a"), comparison.score("b")) == (1, 2)
    counts = {notice.code: notice.count for notice in comparison.notices}
    assert counts == {"unshared_origins": 4, "tuned_origins": 2, "unshared_series": 1, "unshared_forecasts": 1}


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        ({"errors": np.ones((8, 1, 2))}, r"their horizon differs \(1 and 2\)"),
        ({"metric": "rmsse"}, "their metric differs .* --metric"),
        ({"ids": ["other"]}, "no series in common"),
        ({"first": 20}, "no origin in common"),
        ({"level": 11.0}, "differs in 8 actuals, such as 10 and 11 for s0"),
        ({"tune": {"seen_until": "2025-01-01"}}, "b was tuned on every origin"),
    ],
)
def test_experiments_that_are_not_comparable_are_refused(other, reason):
    with pytest.raises(InputError, match=reason):
        Comparison([experiment("a", np.ones((8, 1, 1))), experiment("b", **{"errors": np.ones((8, 1, 1)), **other})])


def test_movers_are_the_top_fifth_and_the_bottom_half():
    assert movers(np.arange(10.0)[:, None]).tolist() == ["slow"] * 5 + ["medium"] * 3 + ["fast"] * 2


def test_configs_are_put_on_the_same_origins(write_config, shelfcast, sales, tmp_path):
    sales.filter(pl.col("store") == "S01", pl.col("date") < pl.col("date").max()).write_parquet(tmp_path / "s.parquet")
    first = write_config(tmp_path / "a.yaml")
    data = {"sales": "s.parquet", "new_items": False}
    second = write_config(tmp_path / "b.yaml", data, models=["moving_average"], backtest={"span": 10})
    said = shelfcast("compare", first, second, "--out", tmp_path / "tables")
    assert "b.yaml is really better than a.yaml" in said and "95% bootstrap interval" in said
    assert "series are not in all" in said and "origins are not in all" not in said
    assert {"(step)", "(movers)", "department"} < set(pl.read_csv(tmp_path / "tables/breakdown.csv")["by"])
    assert not (tmp_path / "out/backtest").exists()


def test_configs_on_other_sales_are_refused_before_any_fit(write_config, shelfcast, sales, tmp_path):
    sales.with_columns(pl.col("sales") + 1).write_parquet(tmp_path / "s.parquet")
    with pytest.raises(InputError, match="not comparable: their data differs"):
        shelfcast(
            "compare", write_config(tmp_path / "a.yaml"), write_config(tmp_path / "b.yaml", {"sales": "s.parquet"})
        )
    assert not (tmp_path / "out").exists()
