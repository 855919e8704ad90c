from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.signal import lfilter
from typer.testing import CliRunner

from shelfcast.cli import app
from shelfcast.runtime.errors import InputError
from tests.browser import open_page

DAYS = 420
ODD_NAME = '<b>M&M\'s "5"</b>, ../</script>'
CONFIG = """
data: {sales: sales.parquet, keys: item, known: promo, future: plan.parquet, missing: unknown}
horizon: 1
models: [mean, {name: smoothing, alpha: 0.5}]
diagnose: {window: 140}
"""


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    folder, random, time = tmp_path_factory.mktemp("diagnose"), np.random.default_rng(0), np.arange(DAYS)
    promo = (random.random(DAYS) < 0.2).astype(float)

    def noise():
        return 50 + random.normal(0, 4, DAYS)

    series = {f"steady {number}": noise() for number in range(20)} | {
        "stepped": noise() + 40 * (time >= 330),
        "growing": noise() + 0.08 * time,
        "wavy": 50 + lfilter([3], [1, -0.7], random.normal(size=DAYS)),
        "=flat": np.full(DAYS, 5.0),
        "new": np.where(time < DAYS - 5, np.nan, noise()),
        ODD_NAME: noise() + 20 * np.r_[0, 0, promo[:-2]],
    }
    dates = [date(2024, 1, 1) + timedelta(days=day) for day in range(DAYS + 1)]
    frames = [
        pl.DataFrame({"item": item, "date": dates[:-1], "sales": sales, "promo": promo * (item == ODD_NAME)})
        for item, sales in series.items()
    ]
    pl.concat(frames).drop_nans().write_parquet(folder / "sales.parquet")
    pl.DataFrame({"date": dates[-1:], "promo": 0.0}).write_parquet(folder / "plan.parquet")
    (folder / "config.yaml").write_text(CONFIG)
    return folder / "config.yaml"


def diagnose(config, *arguments):
    return CliRunner().invoke(app, ["diagnose", str(config), *arguments], catch_exceptions=False).stdout


def pages_in(output):
    return [line.removeprefix("Page: ") for line in output.splitlines() if line.startswith("Page: ")]


def test_the_planted_faults_are_ranked_first_and_no_other_series_is_flagged(config):
    output = diagnose(config)
    table = pl.read_csv(config.parent / "out/diagnostics/diagnostics.csv")
    rows = {row["item"]: row for row in table.iter_rows(named=True)}
    assert table.drop_nulls("rank")["item"].to_list() == table["item"][:3].to_list() == ["stepped", "growing", "wavy"]
    assert "broken" in rows["stepped"]["attention"]
    assert (rows["stepped"]["break_date"], rows["stepped"]["break_shift"]) == ("2024-11-26", pytest.approx(40, abs=4))
    assert "biased" in rows["growing"]["attention"] and "broken" not in rows["growing"]["attention"]
    # The mean of the past trails a line by half of its rise so far.
    assert rows["growing"]["bias"] == pytest.approx(-0.08 * 350 / 2, abs=1)
    assert (rows["wavy"]["attention"], rows["wavy"]["strongest_lag"]) == ("autocorrelated", 1)
    assert (rows["'=flat"]["not_tested"], rows["new"]["not_tested"]) == ("all: too flat", "all: too short")
    assert rows["new"]["bias_p"] is None
    assert (table["bias_q"] >= table["bias_p"]).all()
    assert "3 of 26 series need attention" in output
    assert not (config.parent / "out/latest").exists()


def test_the_page_draws_everything_offline_and_shows_names_as_typed(config):
    # A short history keeps the search over ARIMA orders quick.
    path, *_ = pages_in(
        diagnose(config, "--series", f"item={ODD_NAME}", "--with", "item=wavy", "--as-of", "2024-05-31")
    )
    assert path.startswith(str(config.parent / "out/diagnostics/item="))
    with open_page(path) as page:
        assert (page.console_errors(), page.network_requests()) == ([], [])
        assert page.text("h1") == f"item={ODD_NAME}"
        assert page.count(".chart .plot-container") == page.count(".chart") == 6
        assert "</b>" in page.text("#granger svg text") and "sales of item=wavy" in page.text("#granger svg text")
        assert f"is followed by higher sales of item={ODD_NAME}, mostly 2 days later" in page.text("#granger")
        assert "1 of 4 pairs" in page.text("#granger")
        assert all(word in page.text("#models") for word in ("ETS(", "ARIMA(", "AICc", "BIC"))
        assert "mean is really better" in page.text("#members")


def test_a_page_tests_the_default_ets_as_it_forecasts_among_all_series(config, monkeypatch):
    studies, arguments = [], ["--set", "models=[ets]", "--as-of", "2024-03-31"]
    monkeypatch.setattr("shelfcast.pipeline.diagnose.write_diagnosis", lambda _, study, *__: studies.append(study))
    diagnose(config, *arguments)
    diagnose(config, *arguments, "--series", "item=wavy")
    screened = pl.read_csv(config.parent / "out/diagnostics/diagnostics.csv").filter(item="wavy")
    ets, search, _ = studies[0].chosen
    assert (ets.form, ets.criteria, search.form[:4]) == ("Average of 16 ETS settings", None, "ETS(")
    assert ets.check.mean == pytest.approx(screened["bias"].item(), rel=1e-3)


def test_pages_of_short_and_flat_series_say_so(config):
    paths = pages_in(diagnose(config, "--series", "item=new", "--series", "item==flat"))
    for path, reason in zip(paths, ("too short", "too flat"), strict=True):
        assert Path(path).read_text(encoding="utf-8").count(f"Not tested: the series is {reason}") >= 12


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--series", "item=wavey"], "Did you mean 'wavy'"),
        (["--series", "iten=wavy"], "Did you mean 'item'"),
        (["--series", "item=wavy,store=1"], "'store' is not a key"),
        (["--series", "wavy"], "write it as key=value"),
        (["--with", "item=wavy"], "say whose page"),
        (["--set", "diagnose.model=ets"], "'ets' is not in `models`"),
        (["--set", "diagnose.break_date=2020-01-01"], "outside the sales"),
    ],
)
def test_a_mistake_is_explained(config, arguments, message):
    with pytest.raises(InputError, match=message):
        diagnose(config, *arguments)
