import pytest

from shelfcast.config import load_config
from shelfcast.pipeline.destination import check_destination
from shelfcast.runtime.errors import InputError


@pytest.fixture
def config(tmp_path):
    for folder in ("sales", "sales-2", "plans/mine", "out/archive", "out/plans", "out/scenarios"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "link").symlink_to(tmp_path / "sales")
    (tmp_path / "c.yaml").write_text("{data: {sales: sales, future: plans/week*.csv}, horizon: 7, budget: budget.csv}")
    return load_config(tmp_path / "c.yaml")


@pytest.mark.parametrize(
    "out", ["sales/a.csv", "link/a.csv", "plans/week9.csv", "budget.csv", "out/archive/a.parquet", "out/plans/a.csv"]
)
def test_what_the_job_reads_is_refused(config, tmp_path, out):
    with pytest.raises(InputError, match="is an input, or belongs to a stored run"):
        check_destination(tmp_path / out, config)


@pytest.mark.parametrize(
    "out", ["sales.csv", "sales-2/a.csv", "plans/a.csv", "plans/mine/week9.csv", "out/a.csv", "out/scenarios/a.csv"]
)
def test_a_file_beside_it_is_allowed(config, tmp_path, out):
    assert check_destination(tmp_path / out, config) is None


def test_a_runs_folder_takes_a_new_file_and_keeps_its_own(config, tmp_path):
    run, latest = tmp_path / "out/runs/1", tmp_path / "out/latest"
    run.mkdir(parents=True)
    latest.symlink_to(run)
    (run / "forecast.parquet").touch()
    assert check_destination(latest / "features.parquet", config) is None
    with pytest.raises(InputError, match="belongs to a stored run"):
        check_destination(latest / "forecast.parquet", config)
