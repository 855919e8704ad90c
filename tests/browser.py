"""Open a page in headless Chromium, and see what it logged and what it asked the network for.

    with open_page(path) as page:
        page.driver.find_element("id", "search").send_keys("milk")
        assert (page.console_errors(), page.network_requests()) == ([], [])

`python -m tests.browser PAGE.html PICTURE.png [WIDTH]` takes a picture of a whole page. A narrow one is a phone's.
"""

import base64
import json
import os
import shutil
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from selenium import webdriver

from tests.system import not_installed

NARROWEST_WINDOW = 500
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--hide-scrollbars",
]


class Page:
    def __init__(self, driver, address):
        self.driver, self.address = driver, address
        self._errors, self._requests = [], []

    def console_errors(self):
        """Every error so far, uncaught exceptions and loads that the page's own policy refused among them."""
        self._errors += [entry["message"] for entry in self.driver.get_log("browser") if entry["level"] == "SEVERE"]
        return self._errors

    def network_requests(self):
        """Every address that the page has asked for, other files on disk included."""
        for entry in self.driver.get_log("performance"):
            event = json.loads(entry["message"])["message"]
            if event["method"] == "Network.requestWillBeSent" and event["params"]["documentURL"].startswith("file:"):
                address = event["params"]["request"]["url"]
                if address != self.address and not address.startswith(("data:", "blob:")):
                    self._requests.append(address)
        return self._requests

    def text(self, selector="body"):
        """The text of every match, that of charts included."""
        script = "return [...document.querySelectorAll(arguments[0])].map(node => node.innerText ?? node.textContent)"
        return "\n".join(self.driver.execute_script(script, selector))

    def count(self, selector):
        return len(self.driver.find_elements("css selector", selector))

    def screenshot(self, path):
        size = self.driver.execute_cdp_cmd("Page.getLayoutMetrics", {})["cssContentSize"]
        options = {"captureBeyondViewport": True, "clip": size | {"scale": 1}}
        Path(path).write_bytes(base64.b64decode(self.driver.execute_cdp_cmd("Page.captureScreenshot", options)["data"]))


@contextmanager
def open_page(path, width=1280):
    chromium, chromedriver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and chromedriver):
        not_installed("chromium or chromedriver")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        options = webdriver.ChromeOptions()
        options.binary_location = chromium
        as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
        for flag in [*FLAGS, *as_root, f"--user-data-dir={profile}", f"--window-size={width},900"]:
            options.add_argument(flag)
        options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
        # Naming the driver keeps Selenium from going online to find one.
        with webdriver.Chrome(options, webdriver.ChromeService(chromedriver)) as driver:
            page = Page(driver, Path(path).resolve().as_uri())
            if width < NARROWEST_WINDOW:
                phone = {"width": width, "height": 844, "deviceScaleFactor": 1, "mobile": True}
                driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
                driver.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": True})
            driver.get(page.address)
            yield page


if __name__ == "__main__":
    with open_page(sys.argv[1], *map(int, sys.argv[3:])) as opened:
        time.sleep(1)  # The tables and the item are drawn after the page has loaded.
        opened.screenshot(sys.argv[2])
        print("errors:", opened.console_errors(), "requests:", opened.network_requests())
