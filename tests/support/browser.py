"""Chromium on local files, for the tests of the report's page."""

import json
import os
import re
import shutil

import pytest

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-sync "
    "--disable-background-networking --disable-component-update"
)
# Whatever sticks out of the window, or out of its own cell.
CLIPPED = """
document.querySelectorAll("details").forEach((each) => (each.open = true));
const width = document.documentElement.clientWidth;
return [...document.querySelectorAll("main *")]
  .filter((each) => !each.closest("#map, .defs"))
  .filter((each) => {
    const box = each.getBoundingClientRect();
    const spills = each.matches("td, th") && each.scrollWidth > each.clientWidth + 1;
    return box.left < -0.5 || box.right > width + 0.5 || spills;
  })
  .map((each) => `${each.tagName}: ${each.textContent.slice(0, 60)}`);
"""


class Browser:
    def __init__(self):
        webdriver = pytest.importorskip("selenium.webdriver")
        names = ("chromium", "chromium-browser", "google-chrome")
        program = next(filter(None, map(shutil.which, names)), None)
        if program is None or shutil.which("chromedriver") is None:
            pytest.skip("Chromium and chromedriver are not on the path")
        options = webdriver.ChromeOptions()
        options.binary_location = program
        is_root = hasattr(os, "geteuid") and os.geteuid() == 0
        for flag in FLAGS.split() + ["--no-sandbox"] * is_root:
            options.add_argument(flag)
        options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
        service = webdriver.ChromeService(shutil.which("chromedriver"))
        self.driver, self._actions = webdriver.Chrome(options, service), webdriver.ActionChains

    def open(self, folder, width=1300, scripts=True, media="", height=900):
        self.faults()
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        self.driver.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": not scripts})
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": media})
        self.driver.get("about:blank")  # or a change of the address's fragment would load nothing
        self.driver.get((folder / "report.html").as_uri())

    def leave_and_come_back(self):
        self.driver.get("about:blank")
        self.driver.back()

    def printed(self, *selectors):
        """The texts that each selector has on paper, as the browser makes a PDF file."""
        listen = """
        addEventListener("beforeprint", () => {
          const texts = (each) => [...document.querySelectorAll(each)].map((e) => e.textContent);
          window.onPaper = [...arguments].map(texts);
        });
        """
        self.driver.execute_script(listen, *selectors)
        self.driver.print_page()
        return self.driver.execute_script("return window.onPaper")

    def faults(self):
        """Console messages, and requests for anything but a report, since the last call."""
        events = [json.loads(e["message"])["message"] for e in self.driver.get_log("performance")]
        urls = [
            each["params"]["request"]["url"]
            for each in events
            if each["method"] == "Network.requestWillBeSent"
            and each["params"]["documentURL"].endswith("report.html")
        ]
        stray = [
            url for url in urls if not re.fullmatch(r"file://.*/report\.html(#.*)?|data:.*", url)
        ]
        return stray + [each["message"] for each in self.driver.get_log("browser")]

    def one(self, selector):
        return self.driver.find_element("css selector", selector)

    def all(self, selector):
        return self.driver.find_elements("css selector", selector)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((e) => e.textContent)"
        return self.driver.execute_script(script, selector)

    def centred(self, element):
        self.driver.execute_script("arguments[0].scrollIntoView({block: 'center'})", element)
        self.driver.execute_async_script("requestAnimationFrame(() => setTimeout(arguments[0]))")
        return element

    def hover(self, selector):
        self._actions(self.driver, duration=0).move_to_element(
            self.centred(self.one(selector))
        ).perform()

    def click(self, selector):
        self.centred(self.one(selector)).click()

    def search(self, text):
        self.one("#search").clear()
        self.one("#search").send_keys(text + "\n")

    def clipped(self):
        return self.driver.execute_script(CLIPPED)


def assert_shows(text, value):
    """Written text is the value, to within half of its last digit."""
    digits = re.search(r"\d[\d,]*(\.(\d+))?", text)
    scale = 0.01 if "%" in text or text.endswith(" points") else 1
    number = float(digits[0].replace(",", "")) * (-1 if text.startswith("−") else 1)
    assert abs(number * scale - value) <= 0.5001 * scale * 10.0 ** -len(digits[2] or ""), text
