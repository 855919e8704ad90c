import polars as pl
from typer.testing import CliRunner

from shelfcast.cli import app
from tests.data.samples import days, save


def test_check_counts_what_it_finds_and_says_what_a_run_does(tmp_path):
    steady = pl.DataFrame({"item": "a", "date": days(20), "sales": [5] * 9 + [-1] + [5] * 10})
    slow = pl.DataFrame({"item": "b", "date": days(5, step=4), "sales": [1] * 5})
    save(tmp_path / "s.csv", pl.concat([steady, slow, slow[0]]))
    save(tmp_path / "c.yaml", "data: {sales: s.csv, keys: item}\nhorizon: 2")
    output = CliRunner().invoke(app, ["check", str(tmp_path / "c.yaml")], catch_exceptions=False).output
    for expected in (
        "2 series, by item (2)",
        "2024-01-01 to 2024-01-20: 20 days",
        "2024-01-21 to 2024-01-22",
        "100.00 in all",
        "15 absent rows after launch count as zero (data.missing)",
        "1 rows are duplicates",
        "1 periods with negative sales (returns) count as zero (data.returns)",
        "1 smooth (50%)",
        "1 intermittent (50%)",
    ):
        assert expected in " ".join(output.split())
    assert sorted(path.name for path in tmp_path.iterdir()) == ["c.yaml", "s.csv"]
