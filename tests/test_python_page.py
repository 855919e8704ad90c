"""docs/python.md: its examples run, and the docstrings say the same."""

import inspect
import re
import sys
from datetime import date
from pathlib import Path
from textwrap import dedent
from types import ModuleType

import pytest

import shelfcast
from tests.shop import Shop, steady_sales

PAGE = (Path(__file__).parent.parent / "docs/python.md").read_text(encoding="utf-8")


def test_the_examples_run(tmp_path, monkeypatch, capsys):
    sales = steady_sales(stores=1, items=1, start=date(2024, 1, 1), end=date(2024, 4, 7))
    sales.write_csv(tmp_path / "sales.csv")
    Shop(tmp_path, data={"sales": "sales.csv", "keys": ["store", "item"]})
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "examples", ModuleType("examples"))
    for example in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL):
        exec(example, vars(sys.modules["examples"]))
    printed = capsys.readouterr().out
    assert "Did you mean 'horizon'" in printed and "2024-04-14" in printed
    assert f"{sales['sales'].median():.1f}" in printed


@pytest.mark.parametrize("name", ["run", "backtest", "forecast"])
def test_the_page_and_the_docstring_say_the_same(name):
    function, section = getattr(shelfcast, name), PAGE.split(f"\n## {name}\n")[1].split("\n## ")[0]
    summary, arguments, returns, example = re.split(r"\n\n\w+:\n", inspect.getdoc(function))
    described = re.findall(r"^(\w+): (.*)", re.sub(r"\n +", " ", dedent(arguments)), re.MULTILINE)
    assert [parameter for parameter, _ in described] == list(inspect.signature(function).parameters)
    assert re.findall(r"^\| `(\w+)` \| (.*) \|", section, re.MULTILINE) == described
    assert all(dedent(text) in section for text in (summary, returns, example))


def test_every_public_name_is_on_the_page():
    assert [name for name in shelfcast.__all__ if f"shelfcast.{name}" not in PAGE] == []
