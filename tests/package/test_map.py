"""The map page in headless Chromium, as a phone with no internet shows it.

Screenshots are left in the build directory.
"""

import io
import json

from PIL import Image
from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By

from lab.hosts import wait_until
from lab.network import CAIRN, cairn
from support import AIRPORTS, COUNTRIES, ask_grid, data_file, wait_for_adverts, window

WIDTH, HEIGHT = 390, 760
COLOURS = {"local": (0x00, 0x9E, 0x73), "peers": (0x00, 0x72, 0xB2), "origin": (0xD5, 0x5E, 0x00)}
PAPER = (0xFB, 0xFB, 0xF9)


class Phone:
    """A browser in the gateway's namespace, which has no way out."""

    def __init__(self, lab, gateway, view, size=(WIDTH, HEIGHT)):
        options = webdriver.ChromeOptions()
        for flag in ("--headless", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage"):
            options.add_argument(flag)
        metrics = {"width": size[0], "height": size[1], "pixelRatio": 2}
        options.add_experimental_option("mobileEmulation", {"deviceMetrics": metrics})
        options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
        lab.enter_context(gateway.host.inside())
        self.browser = webdriver.Chrome(service=Service("/usr/bin/chromedriver"), options=options)
        lab.callback(self.browser.quit)
        self.browser.get(f"{gateway.url}/map{view}")
        self.settle()

    def js(self, expression, *arguments):
        return self.browser.execute_script(f"return {expression}", *arguments)

    def settle(self):
        wait_until(lambda: self.js("document.getElementById('map').ariaBusy") == "false", "the map")

    def text(self, element):
        return self.browser.find_element(By.ID, element).text

    def spot(self, lon, lat):
        point = self.js(f"map.latLngToContainerPoint([{lat}, {lon}])")
        return point["x"], point["y"] + self.js("byId('map').getBoundingClientRect().top")

    def tap(self, lon, lat):
        x, y = self.spot(lon, lat)
        for kind in ("mousePressed", "mouseReleased"):
            event = {"type": kind, "x": x, "y": y, "button": "left", "clickCount": 1}
            self.browser.execute_cdp_cmd("Input.dispatchMouseEvent", event)
        wait_until(lambda: self.text("results"), "the nearest features")

    def shoot(self, name):
        image = Image.open(io.BytesIO(self.browser.get_screenshot_as_png())).convert("RGB")
        image.save(CAIRN.parent / f"map-{name}.png")
        return image

    def colour_at(self, image, lon, lat, opacity=1):
        """The name of the colour there, or None."""
        pixel = image.getpixel(tuple(round(2 * each) for each in self.spot(lon, lat)))
        for name, colour in COLOURS.items():
            mixed = [opacity * c + (1 - opacity) * p for c, p in zip(colour, PAPER, strict=True)]
            if max(abs(a - b) for a, b in zip(pixel, mixed, strict=True)) < 6:
                return name
        return None

    def errors(self):
        return [
            it["message"] for it in self.browser.get_log("browser") if " 503 " not in it["message"]
        ]


def test_colours_show_where_features_came_from_and_what_is_held(lab, root, grid):
    _, (_, holder, gateway) = lab.cell(grid, 3)
    ask_grid(holder, 4, 5.3, 6, 6.5)
    ask_grid(gateway, 4, 3.5, 6, 4.7)
    wait_for_adverts(holder, gateway)
    phone = Phone(lab, gateway, "#8/5/5")
    image = phone.shoot("sources")
    assert [phone.colour_at(image, 5, lat) for lat in (4.2, 5, 5.8)] == ["local", "origin", "peers"]
    assert phone.colour_at(image, 5.05, 5.05, 0.22) == "local"
    assert "2 hops to the origin, 2 neighbors" in phone.text("route") and not phone.text("notices")
    assert phone.js("[document.body.scrollWidth, document.body.scrollHeight]") == [WIDTH, HEIGHT]
    assert phone.errors() == []


def test_an_outage_is_plain_to_see(lab, root, grid):
    origin, (_, holder, gateway) = lab.cell(grid, 3, "--cache-size", "400K")
    ask_grid(holder, 0, 6, 9.9, 7)
    ask_grid(gateway, 4, 3, 6, 4)
    wait_for_adverts(holder, gateway)
    origin.stop()
    gateway.wait_for_hops(None)
    phone = Phone(lab, gateway, "#7/40/40")
    phone.browser.find_element(By.ID, "features").click()
    phone.js("void map.setView([5, 5], 7, {animate: false})")
    phone.settle()
    image = phone.shoot("overlay")
    shades = [phone.colour_at(image, 5, lat, 0.22) for lat in (3.5, 5, 6.5)]
    assert shades == ["local", "origin", "peers"]
    phone.browser.find_element(By.ID, "features").click()
    phone.settle()
    phone.shoot("outage")
    assert "grid: incomplete" in phone.text("notices") and "No origin" in phone.text("route")
    assert phone.errors() == []


def test_a_tap_shows_properties_as_text_and_stale_data_says_so(lab, root, tmp_path):
    markup = '<img src=x onerror="document.title=1"><b>bold</b>'
    features = [
        {"type": "Feature", "id": n, "geometry": {"type": "Point", "coordinates": [179.5 + n, 0]}}
        | {"properties": {"name": f"{markup} {n}", markup: {"deep": markup}}}
        for n in range(2)
    ]
    (tmp_path / "it.json").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    cairn("import", tmp_path / "it.json", "--store", tmp_path / "s", "--layer", "<i>#?", "--ttl", 1)
    origin, (gateway,) = lab.line(tmp_path / "s", 1)
    gateway.items("%3Ci%3E%23%3F", window(-180, -90, 180, 90))
    origin.stop()
    wait_until(lambda: gateway.status["layers"][0]["stale"], "the layer to expire")
    phone = Phone(lab, gateway, "#7/0/180")
    assert phone.colour_at(phone.shoot("stale"), 179.5, 0) == "local"
    phone.tap(180.3, 0)
    phone.shoot("tap")
    results = phone.text("results")
    assert results.index(f"{markup} 1 <i>#?, 22.") < results.index(f"{markup} 0")
    assert phone.js("document.querySelectorAll('#results img, #results b, #notices i').length") == 0
    assert "<i>#?: stale" in phone.text("notices") and phone.browser.title == "Cairn"
    assert phone.errors() == []


def test_real_layers_in_an_outage(lab, root, tmp_path):
    """The picture in the README."""
    store = tmp_path / "store"
    cairn("import", data_file(COUNTRIES), "--store", store, "--layer", "countries")
    cairn("import", data_file(AIRPORTS), "--store", store, "--id", "icao")
    _, (uplink, holder, gateway) = lab.cell(store, 3)
    gateway.items("countries", window(-180, -90, 180, 90))
    gateway.items("airports", window(19, 57, 30, 64))
    holder.items("airports", window(4, 55, 19, 61))
    uplink.kill()
    gateway.wait_for_hops(None)
    phone = Phone(lab, gateway, "#5/58.5/17", (900, 640))
    phone.tap(24.96, 60.3)
    phone.settle()
    phone.shoot("real")
    assert "Helsinki Vantaa" in phone.text("results") and "airports: incomplete" in phone.text(
        "notices"
    )
    assert phone.errors() == []
