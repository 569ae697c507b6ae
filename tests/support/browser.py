"""Uses a report as a reader does, in the system's Chromium, which is kept off the network."""

import os
import shutil
from pathlib import Path
from typing import Any

from selenium.webdriver import ActionChains, Chrome, ChromeOptions, ChromeService, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.remote.webelement import WebElement
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

CHROMIUM, DRIVER = shutil.which("chromium"), shutil.which("chromedriver")


def start_chromium() -> Chrome:
    assert CHROMIUM and DRIVER, "apt-get install chromium chromium-driver"
    os.environ["SE_OFFLINE"] = "true"  # Selenium would otherwise download what it misses.
    options = ChromeOptions()
    options.binary_location = CHROMIUM
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in (
        "headless",
        "no-sandbox",  # The sandbox refuses to run as root.
        "disable-gpu",
        "disable-dev-shm-usage",
        "disable-background-networking",
        "disable-component-update",
        "no-proxy-server",
        "host-resolver-rules=MAP * ~NOTFOUND",
        "remote-debugging-pipe",
        "window-size=1360,1000",
    ):
        options.add_argument(f"--{flag}")
    return Chrome(options, ChromeService(DRIVER))


class Page:
    """Every action returns once the page has been drawn again, and fails if the page complained."""

    def __init__(self, driver: Chrome, report: Path) -> None:
        self.driver = driver
        driver.get(report.as_uri())
        self.settle()

    def js(self, expression: str, *arguments: object) -> Any:
        return self.driver.execute_script(f"return {expression}", *arguments)

    def until(self, condition: str) -> None:
        WebDriverWait(self.driver, 120, 0.01).until(lambda _: self.js(condition), condition)

    def settle(self) -> None:
        self.until("document.body.ariaBusy === 'false'")
        # A script's error is logged, and so is any request that the page's policy blocks.
        complaints = self.driver.get_log("browser")  # type: ignore[no-untyped-call]
        assert not complaints, complaints
        assert "The page failed" not in self.text("#alert"), self.text("#alert")

    def find(self, selector: str, text: str | None = None) -> WebElement:
        found = self.driver.find_elements(By.CSS_SELECTOR, selector)
        return found[0 if text is None else self.texts(selector).index(text)]

    def texts(self, selector: str) -> list[str]:
        everything = "[...document.querySelectorAll(arguments[0])]"
        return list(self.js(f"{everything}.map(found => found.textContent)", selector))

    def text(self, selector: str) -> str:
        return self.texts(selector)[0]

    def click(self, selector: str, text: str | None = None) -> None:
        self.find(selector, text).click()
        self.settle()

    def choose(self, selector: str, text: str) -> None:
        Select(self.find(selector)).select_by_index(self.texts(f"{selector} option").index(text))
        self.settle()

    def type(self, selector: str, text: str) -> None:
        self.find(selector).send_keys(Keys.CONTROL, "a", Keys.NULL, text or Keys.DELETE)
        self.settle()

    def table(self, selector: str) -> list[dict[str, str]]:
        rows = "[...document.querySelector(arguments[0]).rows]"
        header, *body = self.js(f"{rows}.map(r => [...r.cells].map(c => c.textContent))", selector)
        return [dict(zip(header, row, strict=True)) for row in body]

    def exported(self, button: str) -> str:
        self.click(button)
        return str(self.js("exported.value"))

    def curves(self) -> dict[str, list[tuple[float, float]]]:
        """The points that the plotting library holds, by their series' name."""
        lines = self.js("chart.data.map(line => [line.name, line.x, line.y])")
        return {
            name: [point for point in zip(x, y, strict=True) if point[0] is not None]
            for name, x, y in lines
            if x
        }

    def point_at(self, x: float, y: float) -> ActionChains:
        """Moves the pointer to these coordinates of the chart."""
        area = self.find("#chart .nsewdrag")
        self.js("arguments[0].scrollIntoView({block: 'center'})", area)
        across, up = self.js(
            "[chart._fullLayout.xaxis, chart._fullLayout.yaxis]"
            ".map((axis, k) => Math.round(axis.d2p(arguments[k]) - axis._length / 2))",
            x,
            y,
        )
        return ActionChains(self.driver, duration=0).move_to_element_with_offset(area, across, up)

    def read_at(self, x: float, y: float) -> dict[str, str]:
        ActionChains(self.driver, duration=0).move_to_element(self.find("#reset")).perform()
        self.until("readout.hidden")
        self.point_at(x, y).perform()
        self.until("!readout.hidden")
        values = zip(self.texts("#readout dt"), self.texts("#readout dd"), strict=True)
        return {"name": self.text("#readout b"), **dict(values)}
