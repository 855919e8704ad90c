"""A registered model, served where neither shelfcast nor the user's code is installed."""

import json
import os
import shutil
import signal
import subprocess
import sysconfig
import time
import urllib.error
import urllib.request
import venv
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import polars as pl
import pytest

import shelfcast
from shelfcast.data.generate import LAST_DAY, generate
from tests.postgres import free_port

OWN_CODE = {
    "served_models.py": """
import numpy
import shelfcast
from served_helpers.sizes import DOUBLE

class Latest(shelfcast.Model):
    '''The last sale, doubled in a promotion.'''
    def fit(self, panel):
        import xgboost
    def predict(self, panel, origin):
        return shelfcast.Forecast(panel.sales[:, origin - 1, None] * DOUBLE ** panel.known["promo"][:, origin:])
""",
    "served_helpers/__init__.py": "",
    "served_helpers/sizes.py": "DOUBLE = 2.0",
    "served_helpers/password.txt": "secret",
}
AS_OF = LAST_DAY - timedelta(3)
SALES = generate(2, 3, 90, horizon=2).sales.with_columns(
    pl.col("store").str.replace("S", "0"), sales=(pl.col("date").dt.day() % 5 + 20.0), promo=0
)["store", "item", "date", "sales", "promo"]
STORE, ITEM = SALES.select("store", "item").row(0)


@pytest.fixture(scope="module")
def registered(tmp_path_factory, empty_store, without_a_second_process):
    import mlflow.pyfunc

    folder = tmp_path_factory.mktemp("served")
    for name, text in OWN_CODE.items():
        (folder / "own" / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / "own" / name).write_text(text)
    (folder / "mlflow.db").write_bytes(empty_store)
    config = {
        "data": {"sales": SALES, "keys": ["store", "item"], "known": ["promo"]},
        "horizon": 2,
        "models": ["served_models:Latest"],
        "demand": False,
        "hierarchy": [],
        "output": folder / "out",
        "mlflow": {"uri": f"sqlite:///{folder}/mlflow.db"},
        "registry": {"publish": True},
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder / "own")
        night = shelfcast.run(config, as_of=AS_OF)
        (path,) = folder.glob("mlartifacts/*/artifacts/models/*")
        model = mlflow.pyfunc.load_model(str(path))
    shutil.rmtree(folder / "own")
    return SimpleNamespace(path=path, model=model, forecast=night.forecast)


def sold(days_later):
    return (AS_OF + timedelta(days_later)).day % 5 + 20


def asking(days_later, **columns):
    return pd.DataFrame(
        {"store": STORE, "item": ITEM, "date": str(AS_OF + timedelta(days_later)), **columns},
        index=None if columns else [0],
    )


def newer(days):
    return SALES.filter(pl.col("date").is_between(AS_OF, AS_OF + timedelta(days), "right")).to_pandas()


def test_it_holds_the_code_and_pins_the_libraries_but_no_later_sales(registered):
    code = {path.relative_to(registered.path / "code").as_posix() for path in registered.path.glob("code/served*/*")}
    assert {name for name in code if "pycache" not in name} == {"served_helpers/__init__.py", "served_helpers/sizes.py"}
    needed = {line.partition("==")[0] for line in (registered.path / "requirements.txt").read_text().splitlines()}
    assert {"xgboost-cpu", "numba", "polars"} < needed and "shelfcast" not in needed
    history = pl.read_parquet(registered.path / "data/pipeline/history/sales.parquet")
    assert history.drop_nulls("sales")["date"].max() == AS_OF


def test_rows_for_one_cell_are_scenarios(registered):
    rows = pd.concat([asking(1, promo=[0, 1, None, 1]), asking(2, promo=[1])]).set_axis(list("abcde"))
    answers = registered.model.predict(rows)["forecast"]
    assert answers.to_dict() == dict(zip("abcde", [sold(0) * factor for factor in (1, 2, 1, 2, 2)], strict=True))


def test_rows_with_sales_are_newer_history(registered):
    predict = registered.model.predict
    answers = predict(pd.concat([newer(2), asking(4, promo=[1])], ignore_index=True))
    assert answers["forecast"].to_dict() == {12: 2 * sold(2)}
    whole = predict(newer(3))
    assert len(whole) == 12 and set(whole["forecast"]) == {sold(3)}
    assert predict(asking(1))["forecast"].item() == sold(0)
    assert predict(newer(2))["forecast"].tolist() == registered.forecast["forecast"].to_list()
    with pytest.raises(shelfcast.InputError, match="every series"):
        predict(pd.concat([newer(2)[:2], asking(3)]))


def environment_without_shelfcast(folder):
    """It sees the installed libraries, but runs no `.pth` file, which is how a checkout is installed."""
    venv.create(folder, symlinks=True)
    packages = next(folder.glob("lib/*/site-packages"))
    for path in Path(sysconfig.get_path("purelib")).iterdir():
        if "shelfcast" not in path.name:
            (packages / path.name).symlink_to(path)
    for program in ("uvicorn", "mlflow"):
        (folder / "bin" / program).write_text(f'#!/bin/sh\nexec {folder}/bin/python -m {program} "$@"\n')
        (folder / "bin" / program).chmod(0o755)
    return {"PATH": f"{folder}/bin:/usr/bin:/bin", "HOME": str(folder), "MLFLOW_DISABLE_TELEMETRY": "true"}


def post(port, body, kind):
    request = urllib.request.Request(f"http://127.0.0.1:{port}/invocations", body.encode(), {"Content-Type": kind})
    with urllib.request.urlopen(request, timeout=300) as answer:
        return [row["forecast"] for row in json.load(answer)["predictions"]]


def test_it_is_served_without_shelfcast_and_takes_csv_and_json(registered, tmp_path):
    environment, port = environment_without_shelfcast(tmp_path / "env"), free_port()
    options = {"cwd": tmp_path, "env": environment}
    assert subprocess.run(["python", "-c", "import shelfcast"], capture_output=True, **options).returncode
    command = f"mlflow models serve --env-manager local --host 127.0.0.1 --port {port} -m".split()
    server = subprocess.Popen([*command, registered.path], start_new_session=True, **options)
    try:
        for _ in range(900):
            assert server.poll() is None
            try:
                urllib.request.urlopen(f"http://127.0.0.1:{port}/ping", timeout=60).close()
                break
            except OSError:
                time.sleep(0.2)
        rows = asking(1, promo=[False, True])
        assert post(port, rows.to_csv(index=False), "text/csv") == [sold(0), 2 * sold(0)]
        body = json.dumps({"dataframe_records": rows.to_dict("records")})
        assert post(port, body, "application/json") == [sold(0), 2 * sold(0)]
        later = pd.concat([newer(1).astype({"date": str}), asking(3, promo=[0])])
        assert post(port, later.to_csv(index=False), "text/csv") == [sold(1)]
        with pytest.raises(urllib.error.HTTPError) as refused:
            post(port, asking(9).to_csv(index=False), "text/csv")
        assert "are not for a series of this model" in json.load(refused.value)["message"]
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.wait()
