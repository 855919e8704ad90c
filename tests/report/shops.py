"""Small jobs for the report's tests."""

from datetime import date

import polars as pl
import yaml
from selenium.webdriver.support.ui import WebDriverWait

import shelfcast
from shelfcast.planning.alert_table import upgraded

MARKUP = '<b>M&M\'s "5"</b>'
HOSTILE = {
    "bakery-0001": MARKUP,
    "dairy-0002": "</script><img src=x.png>",
    "snacks-0003": "Crème  brûlée {{ 7 * 7 }} %{y} &amp;",
}


def write_shop(folder, tables, data, **settings):
    for name, table in tables.items():
        table.write_parquet(folder / f"{name}.parquet")
    config = {"data": {"sales": "sales.parquet", **data}, "mlflow": {"enabled": False}, "backtest": {"origins": 4}}
    (folder / "config.yaml").write_text(yaml.safe_dump(config | settings))
    return folder / "config.yaml"


def run_in(config, output, as_of=None):
    return shelfcast.run(config, as_of=as_of, overrides=[f"output={output}"])


def released_alerts(contents, *changes):
    """The table and the log for some alerts, all new tonight."""
    plain = {"store": None, "item": None, "date": date(2025, 6, 1), "kind": "moved", "message": "M.", "action": "A."}
    rows = pl.DataFrame([plain | {"impact": 1.0} | change for change in changes], infer_schema_length=None)
    return upgraded(rows, contents.facts.as_of)


def wait_for(page, script):
    return WebDriverWait(page.driver, 60, 0.05).until(lambda driver: driver.execute_script(f"return {script}"))


def drawn(page, chart):
    """The traces of a chart, by name."""
    traces = wait_for(page, f"document.getElementById('{chart}').data")
    return {trace.get("name"): trace for trace in traces}


def search(page, text):
    wait_for(page, "document.getElementById('item-chart').data")
    box = page.driver.find_element("id", "search")
    # All but the last letter are pasted: each typed one would redraw the charts.
    page.driver.execute_script("arguments[0].value = arguments[1]", box, text[:-1])
    box.send_keys(text[-1])
