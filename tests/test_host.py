"""As a library, shelfcast leaves its host as it found it, and outlives the private parts that it leans on."""

import os
import subprocess
import sys

import pytest
import sqlalchemy as sa

from shelfcast.models.booster_params import resolved
from shelfcast.runtime.environment import brief_spinning
from shelfcast.tracking import database
from tests.shop import ROOT, Shop

SCRIPT = """
import logging, os, resource, sys
import mlflow, polars, sklearn, threadpoolctl  # Some of these set variables of their own.

resource.setrlimit(resource.RLIMIT_AS, (2**40, 2**40))
logging.getLogger("mlflow").setLevel(logging.INFO)
before = dict(os.environ)

import shelfcast

result = shelfcast.run(sys.argv[1])
assert not [warning for warning in result.info["warnings"] if "MLflow" in warning]
print(sorted(os.environ.items() ^ before.items()), logging.getLogger("mlflow").level, "lightgbm" in sys.modules)
"""


def test_a_run_that_publishes_a_model_changes_no_variable_and_no_log_level(tmp_path):
    models = [{"name": "lightgbm", "rows": 500, "trees": 3}]
    shop = Shop(tmp_path, models=models, mlflow={"enabled": True}, registry={"publish": True})
    shop.export(0)
    variables = {name: value for name, value in os.environ.items() if not name.startswith(("OMP_WAIT", "MALLOC"))}
    command = [sys.executable, "-c", SCRIPT, shop.config]
    done = subprocess.run(command, env=variables, cwd=ROOT, capture_output=True, text=True)
    assert done.stdout == "[] 20 True\n", done.stderr


def test_threads_spin_briefly_unless_the_user_has_chosen(monkeypatch):
    monkeypatch.delenv("OMP_WAIT_POLICY", raising=False)
    monkeypatch.delenv("GOMP_SPINCOUNT", raising=False)
    with brief_spinning():
        assert os.environ["OMP_WAIT_POLICY"] == "passive"
    monkeypatch.setenv("OMP_WAIT_POLICY", "active")
    with brief_spinning():
        assert os.environ["OMP_WAIT_POLICY"] == "active" and "GOMP_SPINCOUNT" not in os.environ


def test_without_lightgbms_table_parameters_are_passed_on_as_written(monkeypatch):
    assert resolved({"reg_lambda": 2})[0] == {"lambda_l2": 2}
    monkeypatch.delattr("lightgbm.basic._ConfigAliases")
    usable, ignored = resolved({"reg_lambda": 2, "objective": "l1"})
    assert (usable, list(ignored)) == ({"reg_lambda": 2}, ["objective"])


@pytest.mark.parametrize("change", ["ALTER TABLE runs RENAME artifact_uri TO place", "DROP TABLE logged_models"])
def test_a_store_with_other_tables_is_left_alone(tmp_path, change):
    (path := tmp_path / "mlflow.db").write_bytes(database.empty_store())
    with sa.create_engine(uri := f"sqlite:///{path}", poolclass=sa.NullPool).begin() as connection:
        connection.execute(sa.text(change))
    before = path.read_bytes()
    database.prepare(uri, str(tmp_path))
    database.place_run(uri, "run", tmp_path)
    assert path.read_bytes() == before
