"""docs/python.md: its examples run, and the docstrings say the same."""

import inspect
import re
import sys
from datetime import date
from pathlib import Path
from textwrap import dedent
from types import ModuleType

import polars as pl
import pytest

import shelfcast
from tests.shop import Shop, steady_sales

PAGE = (Path(__file__).parent.parent / "docs/python.md").read_text(encoding="utf-8")


@pytest.fixture
def sales(tmp_path, monkeypatch):
    every = steady_sales(stores=1, items=1, start=date(2024, 1, 1), end=date(2024, 4, 14))
    every = every.with_columns(store=pl.lit("Leeds"), item=1042, price=1 + pl.col("date").dt.day() % 3)
    sales, plan = every[:-7], every[-7:].drop("sales")
    sales.write_csv(tmp_path / "sales.csv")
    plan.write_csv(tmp_path / "plan.csv")
    Shop(tmp_path, horizon=7, data={"sales": "sales.csv", "keys": ["store", "item"], "known": ["price"]})
    monkeypatch.chdir(tmp_path)
    return every


def test_the_examples_run(sales, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "examples", ModuleType("examples"))
    examples = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    for example in examples:
        exec(example, vars(sys.modules["examples"]))
    printed = capsys.readouterr().out
    assert len(examples[0].splitlines()) <= 10 and "Ridge" in printed
    assert "Did you mean 'horizon'" in printed and "2024-04-14" in printed
    assert f"{sales['sales'][:-7].median():.1f}" in printed


@pytest.mark.parametrize("column", [0, 1], ids=["Nixtla", "shelfcast"])
def test_each_side_of_the_table_for_nixtla_runs(sales, column):
    from mlforecast import MLForecast
    from sklearn.linear_model import Ridge
    from utilsforecast.evaluation import evaluate
    from utilsforecast.losses import mae
    from utilsforecast.plotting import plot_series

    every = sales.select(unique_id="store", ds="date", y="sales", price="price").to_pandas()
    every = every.astype({"y": float, "price": float, "ds": "datetime64[ns]"})
    names = {"df": every[:-7], "X_df": every[-7:].drop(columns="y"), "new_df": every[:-7], "shelfcast": shelfcast}
    names |= {tool.__name__: tool for tool in (MLForecast, Ridge, evaluate, mae, plot_series)}
    rows = re.findall(r"^\| [\w ]+ \| `(.*)` \| `(.*)` \|$", PAGE.split("## Forecaster")[0], re.MULTILINE)
    for row in rows:
        exec(row[column], names)
    assert len(rows) == 9 and len(names["cv"]) and str(names["ahead"]["ds"].max()) == "2024-04-14 00:00:00"


@pytest.mark.parametrize("name", ["run", "backtest", "forecast", "tune", "compare", "what_if"])
def test_the_page_and_the_docstring_say_the_same(name):
    function = getattr(shelfcast, name)
    _, arguments, _, example = re.split(r"\n\n\w+:\n", inspect.getdoc(function))
    parameters = inspect.signature(function).parameters
    assert re.findall(r"^(\w+): ", dedent(arguments), re.MULTILINE) == list(parameters)
    bare = inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in parameters.values()])
    assert f"`shelfcast.{name}{bare}`" in PAGE
    assert dedent(example) in PAGE


def test_every_public_name_is_on_the_page():
    assert [name for name in shelfcast.__all__ if f"shelfcast.{name}" not in PAGE] == []
