"""What the declared conformance classes and RFC 9110 require, beyond reading features."""

import csv
import json
from html.parser import HTMLParser
from urllib.parse import quote

import pytest

from field import add_token, wait_for_writers
from lab.network import Lab, cairn
from support import data_file
from wells import BEARER, ITEMS, Wells, well

QUERYABLES = "http://www.opengis.net/def/rel/ogc/1.0/queryables"
MARKUP = "<img src=x>&\"'"


class Site:
    def __init__(self, lab, directory, program=None):
        wells = Wells(directory, 100, *([program] if program else []))
        wells.publish()
        self.tokens = {"write token": BEARER}
        if not program:
            self.tokens["named token"] = add_token(wells.store, "ana")
        self.origin = lab.origin(wells.store, *wells.writable, program=program)
        self.gateway = lab.proxy(self.origin)
        wait_for_writers(self.gateway)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Lab() as lab:
        yield Site(lab, tmp_path_factory.mktemp("site"))


def send(node, method, target, body, headers):
    """`headers` are pairs, so that one can be repeated."""
    connection = node.connect()
    connection.putrequest(method, target)
    for name, value in [*headers, ("Content-Length", len(body))]:
        connection.putheader(name, value)
    connection.endheaders(body)
    status = connection.getresponse().status
    connection.close()
    return status


def others(count):
    return ", ".join(f'W/"{10**18 + number}"' for number in range(count))


MATCH, NONE = "If-Match", "If-None-Match"
# TAG stands for the feature's ETag, and BARE for the same without its W/.
CONDITIONS = [
    (204, [(MATCH, "TAG")]),
    (204, [(MATCH, "BARE")]),
    (204, [(MATCH, "*")]),
    (204, [(MATCH, '"1", "a,b",, TAG , "2"')]),
    (204, [(MATCH, '"1"'), (MATCH, "TAG")]),
    (204, [(MATCH, others(100) + ", TAG")]),
    (204, [(MATCH, "TAG"), (NONE, '"1"')]),
    (204, [(NONE, '"other"')]),
    (412, [(MATCH, "")]),
    (412, [(MATCH, "unquoted")]),
    (412, [(MATCH, '"0"')]),
    (412, [(MATCH, '"a, *, b"')]),
    (412, [(MATCH, others(100))]),
    (412, [(MATCH, "TAG"), (NONE, "TAG")]),
    (412, [(MATCH, "TAG"), (NONE, "*")]),
    (412, [(NONE, "*")]),
    (412, [(NONE, "BARE")]),
    (412, [(NONE, '"1"'), (NONE, "TAG")]),
    (412, [(NONE, others(100) + ", TAG")]),
    (400, [(NONE, "unquoted")]),
    (431, [(MATCH, others(400))]),
    (431, [(MATCH, "TAG"), (NONE, others(400) + ", TAG")]),
    (400, [("Content-Crs", "<EPSG/0/3857>" + " " * 1200 + "x")]),
    (400, [("Content-Crs", "<OGC/1.3/CRS84>"), ("Content-Crs", "<EPSG/0/3857>")]),
]
# Only the origin can tell that the feature has none of these.
NEEDS_NEW_ORIGIN = [(NONE, '"1", "2"')]


def try_condition(node, token, method, headers):
    """Returns the status, having checked that the feature changed only if that says so."""
    target = node.request("POST", ITEMS, well(1, 1, 1), token).headers["Location"]
    tag = node.get(target).headers["ETag"]
    filled = [(k, v.replace("TAG", tag).replace("BARE", tag[2:])) for k, v in headers]
    body = b"" if method == "DELETE" else well(1, 1, 2)
    status = send(node, method, target, body, [*token.items(), *filled])
    after = node.get(target)
    depth = after.json["properties"]["depth"] if after.status == 200 else None
    assert depth == (1 if status != 204 else None if method == "DELETE" else 2), headers
    return status


@pytest.mark.parametrize(
    ("place", "token", "method"),
    [
        ("gateway", "write token", "PUT"),
        ("origin", "write token", "DELETE"),
        ("gateway", "named token", "PATCH"),
        ("gateway", "named token", "DELETE"),
        ("origin", "named token", "PUT"),
    ],
)
def test_a_write_is_made_only_if_its_condition_holds(site, place, token, method):
    for status, headers in [*CONDITIONS, (204, NEEDS_NEW_ORIGIN)]:
        got = try_condition(getattr(site, place), site.tokens[token], method, headers)
        assert got == status, headers


def test_conditions_hold_before_a_released_origin(lab, tmp_path, release):
    gateway = Site(lab, tmp_path, release).gateway
    for status, headers in [*CONDITIONS, (412, NEEDS_NEW_ORIGIN)]:
        assert try_condition(gateway, BEARER, "PUT", headers) == status, headers


@pytest.mark.parametrize("token", ["write token", "named token"])
def test_a_condition_on_an_absent_feature(site, token):
    def status(method, name, value):
        headers = site.tokens[token] | {name: value}
        body = well(1, 1, 1) if method == "PUT" else None
        return site.gateway.request(method, f"{ITEMS}/nobody", body, headers).status

    assert [status("PUT", MATCH, "*"), status("PUT", MATCH, '"1"')] == [412, 412]
    assert [status("PUT", NONE, "*"), status("DELETE", MATCH, "*")] == [404, 404]


def test_a_condition_tells_nothing_to_a_wrong_token(site):
    headers = {"Authorization": "Bearer wrong", NONE: "*"}
    assert site.gateway.request("DELETE", f"{ITEMS}/1", None, headers).status == 401


def test_a_kept_area_heeds_conditions(lab, grid):
    gateway = lab.proxy(lab.origin(grid), "--state-dir", lab.directory / "state")
    steps = [("PUT", MATCH, "*"), ("PUT", NONE, "*"), ("PUT", NONE, "*")]
    steps += [("DELETE", MATCH, '"1"'), ("DELETE", NONE, "*"), ("DELETE", MATCH, "*")]
    assert [
        gateway.request(method, "/keep/camp?bbox=0,0,1,1", None, {name: value}).status
        for method, name, value in steps
    ] == [412, 200, 412, 412, 412, 204]


def test_a_read_heeds_if_none_match(site):
    def status(target, value):
        return site.gateway.request("GET", target, None, {NONE: value}).status

    tag = site.gateway.get(f"{ITEMS}/1").headers["ETag"]
    assert [status(f"{ITEMS}/1", each) for each in ("*", f"{others(100)}, {tag}")] == [304, 304]
    assert [status(f"{ITEMS}/1", each) for each in ("", tag[:-1], others(400))] == [200] * 3
    assert status(f"{ITEMS}/nobody", "*") == 404


def test_options_names_the_media_types_of_writes(site):
    layer, feature = (site.gateway.request("OPTIONS", each) for each in (ITEMS, f"{ITEMS}/1"))
    assert "application/geo+json" in layer.headers["Accept-Post"]
    assert feature.headers["Accept-Patch"] == "application/merge-patch+json"
    assert "Accept-Patch" not in layer.headers and "Accept-Post" not in feature.headers


@pytest.mark.parametrize("query", ["", "limit=10000", "filter=id%3D1"])
def test_a_page_links_to_its_queryables(lab, grid, query):
    gateway = lab.proxy(lab.origin(grid))
    url = f"{gateway.url}/collections/grid/queryables"
    assert gateway.items("grid", query).link(QUERYABLES) == url == gateway.get(url).json["$id"]
    for method in ("GET", "HEAD"):
        reply = gateway.request(method, f"/collections/grid/items?{query}")
        assert (
            reply.headers["Link"] == f'<{url}>; rel="{QUERYABLES}"; type="application/schema+json"'
        )
    assert "Link" not in gateway.items("grid", "filter=%28").headers
    assert "Link" not in gateway.get("/collections").headers


def test_every_queryable_but_the_geometry_has_a_type(lab, tmp_path):
    features = [json.loads(well(1, 1, depth)) for depth in (1, "deep", [2])]
    source = tmp_path / "mixed.geojson"
    source.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    cairn("import", source, "--store", tmp_path / "store")
    fields = lab.origin(tmp_path / "store").get("/collections/mixed/queryables").json["properties"]
    assert fields.pop("geometry") == {"format": "geometry-any"}
    assert set(fields) == {"id", "depth"} and all("type" in each for each in fields.values())


def test_a_class_of_cql2_is_declared_if_all_its_predicates_are_taken(lab, tmp_path):
    """test_cql2.py checks the answers."""
    cairn("import", data_file("cql2/ne110m4cql2.gpkg"), "--store", tmp_path / "store")
    origin, taken = lab.origin(tmp_path / "store"), {"cql2-text": True}
    with data_file("cql2/expected.tsv").open(newline="") as file:
        for row in csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE):
            reply = origin.items(row["data_source"], f"limit=1&filter={quote(row['predicate'])}")
            name = row["class"].removesuffix("-logical")
            taken[name] = taken.get(name, True) and reply.status == 200
    declared = origin.get("/conformance").json["conformsTo"]
    assert {each.rsplit("/", 1)[1] for each in declared if "/cql2/" in each} == {
        name for name in taken if taken[name]
    }


def test_casei_means_ilike_only_for_qgis(lab, tmp_path):
    (tmp_path / "roads.csv").write_text("id,lon,lat,name\n1,0,0,Straße\n2,1,1,Strasse\n")
    cairn("import", tmp_path / "roads.csv", "--store", tmp_path / "store")
    origin = lab.origin(tmp_path / "store")

    def found(text, agent):
        target = f"/collections/roads/items?filter={quote(text)}"
        return sorted(origin.request("GET", target, None, {"User-Agent": agent}).ids)

    qgis = "Mozilla/5.0 QGIS/34400/Debian"
    assert found("(CASEI(name) LIKE CASEI('STRASSE'))", "curl") == [1, 2]
    assert found("(CASEI(name) LIKE CASEI('STRASSE'))", qgis) == [2]
    assert found("id > 0 AND CASEI(\"name\") NOT LIKE CASEI('STRA_E')", qgis) == [2]
    assert found("name <> 'CASEI(a) LIKE CASEI(''b'')'", qgis) == [1, 2]


class Page(HTMLParser):
    def __init__(self, body):
        super().__init__()
        self.open, self.elements, self.links, self.texts = [], set(), [], []
        self.feed(body.decode())
        assert not self.open

    def handle_starttag(self, tag, attrs):
        self.elements.add(tag)
        self.links += [value for name, value in attrs if name in ("href", "src")]
        if tag not in ("meta", "br"):
            self.open.append(tag)
        if tag == "h2":
            self.texts.append(["", ""])

    def handle_endtag(self, tag):
        assert self.open.pop() == tag

    def handle_data(self, data):
        """Each section's heading, and the rest of its text."""
        if self.texts:
            self.texts[-1]["h2" not in self.open] += data


def test_the_api_page_says_what_the_openapi_document_does(lab, tmp_path):
    feature = json.loads(well(1, 1, 1, properties={MARKUP: "x"}))
    source = tmp_path / "odd.geojson"
    source.write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    cairn("import", source, "--store", tmp_path / "store")
    gateway = lab.proxy(lab.origin(tmp_path / "store"))
    reply, api = gateway.get(gateway.get("/").link("service-doc")), gateway.get("/api").json
    assert reply.headers["Content-Type"].startswith("text/html")
    assert "default-src 'none'" in reply.headers["Content-Security-Policy"]
    page = Page(reply.body)
    assert not page.elements & {"script", "img", "link"}
    assert page.links and all(link.startswith(gateway.url + "/") for link in page.links)
    sections = dict(page.texts)
    for path, item in api["paths"].items():
        for method in item.keys() - {"parameters"}:
            text = sections.pop(f"{method.upper()} {path}")
            assert item[method]["summary"] in text
            for each in item.get("parameters", []) + item[method].get("parameters", []):
                shared = api["components"]["parameters"].get(each.get("$ref", "").split("/")[-1])
                assert all((shared or each).get(key, "") in text for key in ("name", "description"))
    assert not sections


def test_the_api_document_says_which_routes_need_a_token(lab, wells):
    token = add_token(wells.store, "ana")
    gateway = lab.proxy(lab.origin(wells.store), "--require-token")
    api = gateway.get("/api").json
    for path in ("/", "/api", "/conformance", "/map", "/collections", "/edits"):
        needs_token = bool(api["paths"][path]["get"].get("security", api["security"]))
        assert gateway.get(path).status == (401 if needs_token else 200), path
        assert gateway.request("GET", path, None, token).status == 200, path


def test_any_other_format_is_json_as_in_the_first_release(site):
    assert "openapi" in site.gateway.get("/api?f=yaml").json
    assert site.gateway.items("wells", "f=geojson").json["type"] == "FeatureCollection"
