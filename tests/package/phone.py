"""Headless Chromium as a phone: a small touch screen, plain HTTP, and no internet."""

import io
from contextlib import suppress

from PIL import Image
from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.action_chains import ActionChains
from selenium.webdriver.common.by import By

from lab.hosts import PATIENCE_S, wait_until
from lab.network import CAIRN

WIDTH, HEIGHT = 390, 760
# Under a name other than localhost, the browser withholds what it withholds on a real mesh.
HOST = "gateway.test"
FLAGS = [
    "--headless",
    "--no-sandbox",
    "--disable-dev-shm-usage",
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
    "--force-prefers-reduced-motion",
    f"--host-resolver-rules=MAP {HOST} 127.0.0.1",
]
EXPOSE_MAP = """
    import(new URL("view.js", document.querySelector("script[type=module]").src))
        .then((view) => arguments[0](void (window.map = view.map)));
"""


class Phone:
    """It lives in the namespace of `host`, which has no way out."""

    def __init__(self, lab, host):
        options = webdriver.ChromeOptions()
        for flag in FLAGS:
            options.add_argument(flag)
        metrics = {"width": WIDTH, "height": HEIGHT, "pixelRatio": 1}
        options.add_experimental_option("mobileEmulation", {"deviceMetrics": metrics})
        options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
        lab.enter_context(host.inside())
        self.browser = webdriver.Chrome(service=Service("/usr/bin/chromedriver"), options=options)
        lab.callback(self.browser.quit)

    def js(self, expression, *arguments):
        return self.browser.execute_script(f"return {expression}", *arguments)

    def wait(self, condition, what):
        try:
            return wait_until(condition, what, 2 * PATIENCE_S)
        except TimeoutError as error:
            self.shoot("failure")
            shown = self.js("document.body.innerText")
            raise TimeoutError(f"{error}; it shows {shown!r} {self.errors()}") from None

    def open(self, gateway, path="/map", *, as_stranger=False, host=HOST):
        origin = f"http://{host}:{gateway.port}"
        self.browser.get("about:blank")
        if as_stranger:
            wiped = {"origin": origin, "storageTypes": "local_storage"}
            self.browser.execute_cdp_cmd("Storage.clearDataForOrigin", wiped)
        self.browser.get(origin + path)
        self.attach()

    def attach(self):
        self.browser.execute_async_script(EXPOSE_MAP)
        if self.js("Boolean(window.map)"):
            self.wait(lambda: "Loading" not in self.text("line"), "the gateway's state")
            self.settle()

    def settle(self):
        still = "!map.getStyle() || (map.loaded() && map.areTilesLoaded() && !map.isMoving())"
        self.wait(lambda: self.js(still), "the map")

    def look(self, lon, lat, zoom):
        self.js(f"void map.jumpTo({{center: [{lon}, {lat}], zoom: {zoom}}})")
        self.settle()

    def text(self, element="sheet"):
        return self.js("document.getElementById(arguments[0]).innerText", element)

    def read(self, words, element="sheet"):
        self.wait(lambda: words in self.text(element), f"'{words}' in the {element}")
        return self.text(element)

    def find(self, selector):
        return self.browser.find_elements(By.CSS_SELECTOR, selector)

    def control(self, words, selector):
        def visible():
            matching = self.js(
                "[...document.querySelectorAll(arguments[0])].filter((it) => it.checkVisibility()"
                " && (it.ariaLabel ?? it.innerText).trim().startsWith(arguments[1]))",
                selector,
                words,
            )
            return matching[-1] if matching else None

        return self.wait(visible, f"a control named '{words}'")

    def press(self, words):
        def pressed():
            with suppress(StaleElementReferenceException):
                self.control(words, "button:not(#legend), label.row").click()
                return True

        self.wait(pressed, words)

    def field(self, label):
        return self.control(label, "label.field").find_element(By.CSS_SELECTOR, "*")

    def keys(self, *keys):
        ActionChains(self.browser).send_keys(*keys).perform()

    def spot(self, lon, lat):
        self.settle()
        point = self.js(f"(map.resize(), map.project([{lon}, {lat}]))")
        return point["x"], point["y"]

    def tap(self, lon, lat):
        x, y = self.spot(lon, lat)
        for kind, points in (("touchStart", [{"x": x, "y": y}]), ("touchEnd", [])):
            event = {"type": kind, "touchPoints": points}
            self.browser.execute_cdp_cmd("Input.dispatchTouchEvent", event)

    def drawn(self, layer):
        """The properties of what a layer of the style shows now."""
        return self.js(
            "map.getLayer(arguments[0]) ? map.queryRenderedFeatures({layers: [arguments[0]]})"
            ".map((it) => ({...it.properties})) : []",
            layer,
        )

    def shoot(self, name):
        image = Image.open(io.BytesIO(self.browser.get_screenshot_as_png())).convert("RGB")
        image.save(CAIRN.parent / f"map-{name}.png")
        return image

    def errors(self):
        """Since the last call, without the replies that the page is meant to deal with."""
        log = self.browser.get_log("browser")
        messages = [it["message"] for it in log if it["level"] == "SEVERE"]
        return [it for it in messages if not any(f"of {n} " in it for n in (401, 403, 503))]
