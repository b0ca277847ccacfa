"""The map page on a phone, at a gateway two hops from the origin, with the uplink up and cut.

One lab and one browser serve every test. Screenshots are left in the build directory.
"""

import gzip
import json
import math
import re
import sqlite3
import subprocess
from contextlib import closing
from io import BytesIO

import pytest
from phone import HEIGHT, HOST, WIDTH, Phone
from PIL import Image
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.select import Select

from field import Line
from lab.network import CAIRN, ROOT, Lab, cairn
from support import data_file, run_cairn

STATION = (24.9414, 60.1710)
VIEW = f"/map#15.5/{STATION[1]}/{STATION[0]}"
REPORTS = "/collections/reports/items"
MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>'
BACKGROUND = (0xF5, 0xF3, 0xEE)
PHOTO = (200, 40, 160)


def meters(one, other):
    (lon1, lat1), (lon2, lat2) = (map(math.radians, each) for each in (one, other))
    cosine = math.sin(lat1) * math.sin(lat2)
    cosine += math.cos(lat1) * math.cos(lat2) * math.cos(lon2 - lon1)
    return 6371008.8 * math.acos(min(1, cosine))


class Town(Line):
    """Helsinki, kept by the phone's gateway's neighbor; and wells far away, that nobody keeps."""

    def __init__(self, lab):
        store, extract = lab.directory / "town.cairn", data_file("Helsinki.osm.pbf")
        wells = lab.directory / "wells.csv"
        rows = (f"{n},{n % 100 / 10},{n // 100 / 10},well {n}\n" for n in range(10000))
        wells.write_text("id,lon,lat,name\n" + "".join(rows))
        where = ("--store", store)
        credit = ("--attribution", "© OpenStreetMap contributors © OpenMapTiles")
        cairn("import", data_file("tiles/helsinki.pmtiles"), "--tiles", *credit, *where)
        cairn("import", extract, *where, "--source-layer", "points", "--layer", "places")
        cairn("import", wells, *where)
        fields = ["note:text", "kind:choice=water,road_blocked", "people:integer", "urgent:boolean"]
        flags = [word for field in fields for word in ("--field", field)]
        cairn("layer", "create", "reports", *where, "--geometry", "point", *flags)
        self.ben = cairn("token", "add", "ben", *where).strip()
        said = run_cairn("token", "add", "ana", *where, "--link", f"http://{HOST}").stderr
        self.link = re.search(r"/map#token=\S+", said)[0]
        (lab.directory / "admin").write_text(cairn("keygen"))
        (lab.directory / "admin").chmod(0o600)
        self.admin = (lab.directory / "admin").read_text().strip()
        super().__init__(lab, store, 2, "--admin-token", lab.directory / "admin")
        self.neighbor, self.gateway = self.gateways
        self.is_up = True
        area = "/keep/town?bbox=24.9,60.1,25,60.2"
        self.neighbor.request("PUT", area, None, {"Authorization": f"Bearer {self.admin}"})
        as_json = ["ogr2ogr", "-f", "GeoJSON", "/vsistdout/", extract, "points"]
        self.places = json.loads(subprocess.check_output(as_json))["features"]
        self.phone = Phone(lab, self.gateway.host)
        self.phone.wait(lambda: self.neighbor.get("/keep/town").json["state"] == "kept", "the area")

    def set_uplink(self, is_up):
        if is_up and not self.is_up:
            self.mend()
            self.gateway.wait_for_hops(2)
        elif self.is_up and not is_up:
            self.cut()
        self.is_up = is_up

    def pharmacies(self, origin):
        """Names, distances and places, nearest first, as GDAL reads them from the extract."""
        found = [
            (meters(origin, at := it["geometry"]["coordinates"]), it["properties"].get("name"), at)
            for it in self.places
            if '"amenity"=>"pharmacy"' in (it["properties"].get("other_tags") or "")
        ]
        return sorted(found)

    def report_as_ben(self, lon, lat, note):
        point = {"type": "Point", "coordinates": [lon, lat]}
        body = json.dumps({"type": "Feature", "geometry": point, "properties": {"note": note}})
        headers = {"Authorization": f"Bearer {self.ben}"}
        assert self.neighbor.request("POST", REPORTS, body.encode(), headers).status in (201, 202)


@pytest.fixture(scope="module")
def town(root):
    with Lab() as lab:
        yield Town(lab)


@pytest.fixture
def phone(town):
    yield town.phone
    assert town.phone.errors() == []


# The cut comes first, so that nothing has been cached at the phone's gateway by then.
@pytest.fixture(scope="module", params=["cut", "up"])
def uplink(request, town):
    town.set_uplink(request.param == "up")
    return request.param


def test_the_bare_address_shows_a_street_map_at_the_data(town, phone, uplink):
    phone.open(town.gateway, "/", as_stranger=True)
    phone.wait(lambda: phone.drawn("helsinki/street-name"), "street names")
    phone.shoot(f"first-{uplink}")
    assert meters(phone.js("map.getCenter().toArray()"), (24.9445, 60.172)) < 300
    assert phone.drawn("helsinki/building") and phone.drawn("helsinki/minor")
    assert "reports" in phone.text("legend") and "OpenStreetMap" in phone.text("credits")
    assert phone.js("[document.body.scrollWidth, document.body.scrollHeight]") == [WIDTH, HEIGHT]
    assert not phone.js("isSecureContext")


def test_a_name_and_the_nearest_pharmacies_are_found(town, phone, uplink):
    phone.open(town.gateway, VIEW, as_stranger=True)
    phone.press("Nearby")
    phone.control("Pharmacy", "button")
    phone.shoot(f"kinds-{uplink}")
    phone.press("Pharmacy")
    phone.read("Nearest first")
    phone.settle()
    phone.shoot(f"pharmacies-{uplink}")
    expected = town.pharmacies(STATION)
    rows = [it.get_attribute("innerText") for it in phone.find("#content .row")]
    assert len(rows) == len(expected) > 3 and "out of reach" not in phone.text()
    for row, (away, name, _) in zip(rows, expected, strict=True):
        assert name in row and abs(int(re.search(r"(\d+) m", row)[1]) - away) < 1
    phone.find("#words")[0].send_keys(expected[-1][1].upper(), Keys.ENTER)
    phone.press(f"1. {expected[-1][1]}")
    phone.read("pharmacy")


def test_a_tap_reads_a_feature(town, phone, uplink):
    _, name, (lon, lat) = town.pharmacies(STATION)[0]
    phone.open(town.gateway, f"/map#18.5/{lat + 0.0001}/{lon}", as_stranger=True)
    phone.wait(lambda: phone.drawn("places/point"), "the places")
    phone.tap(lon, lat)
    assert "pharmacy" in phone.read("Amenity") and phone.text("title") == name
    assert phone.text().count("Amenity") == 1 and "=>" not in phone.text()
    phone.settle()
    phone.shoot(f"tap-{uplink}")


def test_people_place_themselves_and_distances_are_from_there(town, phone, uplink):
    phone.open(town.gateway, VIEW, as_stranger=True)
    phone.press("Where am I?")
    phone.read("does not give your position")
    here = (24.9425, 60.1705)
    phone.tap(*here)
    phone.wait(lambda: meters(phone.js("map.getCenter().toArray()"), here) < 4, "the map to move")
    phone.shoot(f"placing-{uplink}")
    phone.press("I am here")
    phone.open(town.gateway, VIEW)
    assert phone.find(".me")[0].is_displayed()
    phone.find("#words")[0].send_keys("pharmacies", Keys.ENTER)
    nearest = int(re.search(r"(\d+) m", phone.read("from you"))[1])
    assert abs(nearest - town.pharmacies(here)[0][0]) < 5


def test_a_link_signs_in_to_add_and_change_a_report(town, phone, uplink):
    phone.open(town.gateway, town.link, as_stranger=True)
    assert "token" not in phone.browser.current_url
    here = (24.945, 60.168 if uplink == "up" else 60.174)
    phone.look(*here, 16)
    phone.press("Add a report")
    phone.press("It is here")
    phone.field("Note").send_keys(f"Tree down, {uplink}")
    Select(phone.field("Kind")).select_by_visible_text("Road blocked")
    Select(phone.field("Urgent")).select_by_visible_text("No")
    phone.field("People").send_keys("3")
    phone.shoot(f"form-{uplink}")
    phone.press("Send")
    phone.read("With the origin" if uplink == "up" else "With the mesh")
    phone.press("Change")
    phone.field("People").send_keys("0")
    phone.press("Save")
    phone.read("Your report")
    phone.press("Layers and more")
    phone.press("My reports")
    assert phone.read("Tree down").count("Tree down") == 1
    wanted = {"note": f"Tree down, {uplink}", "kind": "road_blocked", "people": 30, "urgent": False}

    def arrived():
        page = town.neighbor.items("reports", f"near={here[0]},{here[1]}&radius=2").json
        return [it["properties"] for it in page["features"]] == [wanted]

    phone.wait(arrived, "the report at the neighbor")
    phone.wait(lambda: phone.drawn("reports/point"), "the report on the map")
    phone.shoot(f"sent-{uplink}")
    if uplink == "cut":
        assert phone.drawn("reports/point")[0]["pending"]
        phone.read("1 report waiting", "line")


def test_the_reports_of_others_appear_as_text(town, phone, uplink):
    here = (24.9385, 60.167 if uplink == "up" else 60.176)
    phone.open(town.gateway, f"/map#17/{here[1]}/{here[0]}")
    phone.wait(lambda: town.gateway.status["subscribers"], "the stream")
    assert not phone.drawn("reports/point")
    town.report_as_ben(*here, MARKUP)
    phone.read(MARKUP, "news")
    phone.wait(lambda: phone.drawn("reports/point"), "the report on the map")
    phone.shoot(f"news-{uplink}")
    phone.tap(*here)
    assert ("has not confirmed" in phone.read("Change")) or uplink == "up"
    assert phone.text("title") == MARKUP and not phone.find("img, #news b, #sheet b")
    assert phone.browser.title == "Cairn"


def test_one_line_tells_of_the_uplink_and_of_what_is_missing(town, phone, uplink):
    phone.open(town.gateway, VIEW)
    if uplink == "up":
        assert phone.text("line") == "Online"
        return
    phone.read("Uplink down · nothing missing", "line")
    phone.look(5, 5, 9)
    phone.read("Uplink down · missing here: wells", "line")
    phone.shoot("missing")
    # With no reload and no move, the gap fills and the user's report reaches the origin.
    town.set_uplink(True)
    phone.wait(lambda: phone.text("line") == "Online", "the line to clear")
    phone.wait(lambda: phone.drawn("wells/point"), "the wells")
    phone.press("Layers and more")
    if phone.js("Object.keys(localStorage).some((key) => key.endsWith('edits'))"):
        phone.press("My reports")
        assert "With the mesh" not in phone.read("With the origin")
    town.set_uplink(False)


def test_the_first_load_is_small_and_a_reload_keeps_it_and_the_choices(town, phone):
    files = (
        "performance.getEntriesByType('resource').filter((it) => it.name.includes('/map/'))"
        ".map((it) => [new URL(it.name).pathname, it.transferSize])"
    )
    town.set_uplink(True)
    phone.open(town.gateway, VIEW, as_stranger=True)
    paths = {path for path, _ in phone.js(files)}
    paths |= {"/map", "/style.json", "/tiles", "/status"}
    paths |= {it.replace("csp.js", "csp-worker.js") for it in paths}
    replies = [town.gateway.request("GET", it, None, {"Accept-Encoding": "gzip"}) for it in paths]
    total = sum(len(it.body) + len(str(it.headers)) for it in replies)
    print(f"the first load takes {total} bytes")
    assert 300_000 < total <= 500_000 and {it.status for it in replies} == {200}
    phone.press("Layers and more")
    phone.shoot("menu")
    phone.press("places")
    phone.look(24.95, 60.17, 17)
    phone.browser.refresh()
    phone.attach()
    assert {size for _, size in phone.js(files)} == {0}
    phone.open(town.gateway)
    assert "places" not in phone.text("legend") and not phone.drawn("places/point")
    assert meters(phone.js("map.getCenter().toArray()"), (24.95, 60.17)) < 1


def test_the_stripped_program_is_under_2_mib(tmp_path):
    subprocess.run(["strip", "-o", tmp_path / "cairn", CAIRN], check=True)
    assert (tmp_path / "cairn").stat().st_size < 2 << 20


def test_the_operator_sees_what_is_held_and_keeps_an_area(town, phone):
    town.set_uplink(True)
    phone.open(town.gateway, "/map#9/2/8", as_stranger=True)
    phone.press("Layers and more")
    phone.press("Operator's view")
    assert town.gateway.status["neighbors"][0]["address"] in phone.read("1 neighbor")
    phone.press("What is held")
    phone.press("Where features came from")
    phone.wait(lambda: phone.drawn("/sources.1"), "the sources")
    phone.look(8, 2, 5)
    phone.wait(lambda: "#d55e00" in {it["color"] for it in phone.drawn("/sources.1")}, "orange")
    phone.wait(lambda: len({it["color"] for it in phone.drawn("/coverage.0")}) > 1, "the coverage")
    phone.shoot("operator")
    phone.look(2, 8, 8)
    phone.field("Name").send_keys("camp")
    phone.press("Keep the area")
    phone.read("--admin-token")
    phone.field("The gateway's admin token").send_keys(town.admin, Keys.ENTER)
    phone.read("kept · 100 % held")
    on_screen = phone.js("map.getBounds().toArray().flat()")
    assert town.gateway.get("/keep/camp").json["bbox"] == pytest.approx(on_screen, abs=0.01)


def test_it_works_by_keyboard_and_shows_a_position_that_the_browser_gives(town, phone):
    town.set_uplink(True)
    _, name, (lon, lat) = town.pharmacies(STATION)[0]
    where = {"longitude": lon, "latitude": lat, "accuracy": 5}
    phone.browser.execute_cdp_cmd("Browser.grantPermissions", {"permissions": ["geolocation"]})
    phone.browser.execute_cdp_cmd("Emulation.setGeolocationOverride", where)
    phone.open(town.gateway, "/map#18.5/60.165/24.95", host="localhost")
    phone.keys(*[Keys.TAB] * 7, Keys.ENTER)
    phone.wait(lambda: meters(phone.js("map.getCenter().toArray()"), (lon, lat)) < 1, "the fix")
    phone.wait(lambda: name in [it.get("name") for it in phone.drawn("places/point")], "the place")
    phone.find("canvas")[0].send_keys(Keys.ENTER)
    phone.read(name, "title")
    phone.keys(Keys.ESCAPE)
    assert phone.js("[document.activeElement.tagName, sheet.hidden]") == ["CANVAS", True]


def test_a_locked_gateway_asks_to_sign_in_and_then_gives_tiles(town, phone):
    town.set_uplink(True)
    mesh = ("--origin", "127.0.0.1:7460", "--require-token")
    cairn("layer", "create", MARKUP[:8], "--store", town.store, "--geometry", "polygon")
    town.lab.origin(town.store, "--listen", "127.0.0.1:7460", "--read-only", host=town.hosts[1])
    locked = town.lab.gateway(*mesh, host=town.hosts[1])
    locked.wait_for_hops(1)
    phone.open(locked, VIEW)
    phone.read("Sign in to see this map", "line")
    phone.shoot("locked")
    phone.js("void (window.map = null)")
    phone.field("Or paste").send_keys(town.ben, Keys.ENTER)
    phone.wait(lambda: phone.js("window.map !== null && document.readyState == 'complete'"), "it")
    phone.attach()
    phone.wait(lambda: phone.drawn("helsinki/building"), "the buildings")
    assert MARKUP[:8] in phone.text("legend") and not phone.find("img")


def test_an_area_is_drawn_corner_by_corner(town, phone):
    town.set_uplink(True)
    phone.open(town.gateway, town.link, as_stranger=True)
    cairn("layer", "create", "floods", "--store", town.store, "--geometry", "polygon")
    phone.read("floods", "legend")
    phone.press("Add a report")
    phone.press("floods")
    corners = [[24.94, 60.17], [24.942, 60.17], [24.941, 60.171]]
    for corner in corners:
        phone.look(*corner, 15)
        phone.press("Add corner")
    phone.press("Done")
    phone.field("Note").send_keys("Knee deep")
    phone.press("Send")
    phone.read("With the origin")
    (made,) = town.origin.items("floods", "").json["features"]
    assert made["geometry"] == {"type": "Polygon", "coordinates": [[*corners, corners[0]]]}


def test_a_raster_set_is_drawn_and_a_missing_picture_is_asked_for_again(town, phone, tmp_path):
    town.set_uplink(True)
    with closing(sqlite3.connect(tmp_path / "photo.mbtiles")) as archive, archive:
        archive.execute("CREATE TABLE metadata (name, value)")
        archive.execute("CREATE TABLE tiles (zoom_level, tile_column, tile_row, tile_data)")
        about = {"format": "png", "attribution": "<a href='//x'>Kite</a> &copy;"}
        archive.executemany("INSERT INTO metadata VALUES (?, ?)", about.items())
        for x, y in ((x, y) for x in range(16) for y in range(16)):
            picture, image = BytesIO(), Image.new("RGB", (256, 256), PHOTO)
            image.putpixel((0, 0), (x, y, 0))
            image.save(picture, "PNG")
            archive.execute("INSERT INTO tiles VALUES (4, ?, ?, ?)", (x, y, picture.getvalue()))
    cairn("import", tmp_path / "photo.mbtiles", "--tiles", "--store", town.store)
    phone.wait(lambda: town.gateway.get("/tiles/photo").status == 200, "the tile set")
    town.set_uplink(False)
    phone.open(town.gateway, "/map#3/-40/-100", as_stranger=True)
    phone.read("the base map", "line")
    assert "Kite ©" in phone.text("credits")
    town.set_uplink(True)
    phone.wait(lambda: phone.shoot("raster").getpixel((100, 300)) == PHOTO, "the picture")
    phone.wait(lambda: phone.text("line") == "Online", "the line to clear")


def test_the_protomaps_schema_and_an_unknown_one_are_drawn(town, phone, tmp_path):
    town.set_uplink(True)
    square = "POLYGON((29.99 9.99,30.01 9.99,30.01 10.01,29.99 10.01,29.99 9.99))"
    rows = {
        "earth": f'"{square}",earth,,',
        "water": '"POLYGON((30 10.002,30.003 10.002,30.003 10.004,30 10.002))",lake,,',
        "roads": '"LINESTRING(29.99 9.998,30.01 9.998)",major_road,primary,High Street',
        "places": '"POINT(30 10)",locality,town,Ford',
    }
    (tmp_path / "rows").mkdir()
    for name, row in rows.items():
        (tmp_path / "rows" / f"{name}.csv").write_text(f"WKT,kind,kind_detail,name\n{row}\n")
    for name, layers in (("proto", []), ("odd", ["places"])):
        archive = tmp_path / f"{name}.mbtiles"
        flags = ["-q", "-a_srs", "EPSG:4326", "-dsco", "MINZOOM=14", "-dsco", "MAXZOOM=14"]
        subprocess.run(["ogr2ogr", *flags, archive, tmp_path / "rows", *layers], check=True)
        cairn("import", archive, "--tiles", "--store", town.store)
    phone.wait(lambda: town.gateway.get("/tiles/odd").status == 200, "the tile sets")
    phone.open(town.gateway, "/map#14.5/10/30", as_stranger=True)
    for look in ("proto/water", "proto/major", "proto/street-name", "odd/point"):
        phone.wait(lambda each=look: phone.drawn(each), look)
    assert not phone.drawn("proto/minor")


def test_a_newcomer_s_layers_are_shown_and_a_country_keeps_out_of_the_way(town, phone, tmp_path):
    store = tmp_path / "site.cairn"
    cairn("import", data_file("tiles/helsinki.pmtiles"), "--tiles", "--store", store)
    cairn("import", data_file("Helsinki.osm.pbf"), "--store", store)
    square = "POLYGON((20 58,30 58,30 62,20 62,20 58))"
    (tmp_path / "lands.csv").write_text(f'WKT,name,type\n"{square}",Wideland,Sovereign country\n')
    for name in ("wells", "taps"):
        (tmp_path / f"{name}.csv").write_text("lon,lat,name,owner\n10,50,Old one,Quimby\n")
    for name in ("lands", "wells", "taps"):
        cairn("import", tmp_path / f"{name}.csv", "--store", store)
    town.lab.origin(store, "--listen", "127.0.0.1:7470", host=town.hosts[1])
    gateway = town.lab.gateway("--origin", "127.0.0.1:7470", host=town.hosts[1])
    gateway.wait_for_hops(1)
    phone.open(gateway, "/map#16/60/26", as_stranger=True)
    assert set(phone.text("legend").split()) == {"lands", "points", "taps", "wells"}

    def is_tinted():
        return phone.shoot("country").getpixel((100, 300)) != BACKGROUND

    phone.wait(lambda: phone.drawn("lands/area") and not is_tinted(), "the tint to clear")
    phone.tap(26, 60)
    phone.settle()
    assert phone.js("[map.getZoom(), sheet.hidden]") == [16, True]
    assert not phone.drawn("lands/name") and not phone.drawn("/area-names.0")
    # Here it lies in two tiles, and no corner of it is in sight.
    phone.look(23, 60, 5.5)
    phone.wait(lambda: phone.drawn("/area-names.0") and is_tinted(), "its name and tint")
    assert len(phone.drawn("/area-names.0") + phone.drawn("lands/name")) == 1
    phone.tap(23, 59)
    phone.wait(lambda: "Wideland" in phone.read("Type"), "the country")
    phone.settle()
    assert phone.js("map.getZoom()") == 5.5
    phone.find("#words")[0].send_keys("quimby", Keys.ENTER)
    phone.read("Owner: Quimby")
    phone.keys(Keys.ESCAPE)
    phone.press("Nearby")
    assert not re.search("country|Route|:|other_relations", phone.read("Pharmacy"))


def test_a_coarser_base_map_is_not_called_missing(town, phone):
    town.set_uplink(True)
    store = town.lab.directory / "coarse.cairn"
    cairn("import", data_file("tiles/helsinki.pmtiles"), "--tiles", "--store", store)
    origin = town.lab.origin(store, "--listen", "127.0.0.1:7471", host=town.hosts[1])
    gateway = town.lab.gateway("--origin", "127.0.0.1:7471", host=town.hosts[1])
    gateway.wait_for_hops(1)
    gateway.request("PUT", "/keep/town?bbox=24.9,60.1,25,60.2&max-zoom=12")
    phone.wait(lambda: gateway.get("/keep/town").json["state"] == "kept", "the area")
    assert "tiles up to zoom 12" in cairn("keep", "list", "--url", gateway.url)
    origin.stop()
    phone.open(gateway, VIEW, as_stranger=True)
    phone.read("less detail here", "line")


def test_a_build_without_the_library_says_so(tmp_path):
    packing = [ROOT / "tools" / "pack_page.sh", tmp_path, tmp_path / "nothing"]
    said = subprocess.run(packing, cwd=ROOT, capture_output=True, text=True, check=True).stderr
    page = gzip.decompress((tmp_path / "page" / "map.html.gz").read_bytes()).decode()
    assert "tools/setup.sh build" in said and "tools/setup.sh build" in page


def test_without_webgl_the_page_says_so(town, phone):
    source = {"source": "HTMLCanvasElement.prototype.getContext = () => null"}
    script = phone.browser.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", source)
    phone.open(town.gateway)
    phone.browser.execute_cdp_cmd("Page.removeScriptToEvaluateOnNewDocument", script)
    phone.read("It needs WebGL")
    phone.shoot("no-webgl")
    phone.find("#content a")[0].click()
    phone.wait(lambda: "f=html" in phone.browser.current_url, "the lists")
