"""Linked HTML for browsers, and JSON for everything else. The JSON is the oracle."""

import base64
import gzip
import hashlib
import json
from html.parser import HTMLParser

import pytest

from lab.network import Lab, cairn
from support import grid_ids

CHROME = "text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,*/*;q=0.8"
ITEMS = "/collections/grid/items"
PAGES = ["/", "/collections", "/collections/grid", "/conformance", f"{ITEMS}?limit=3", f"{ITEMS}/7"]
MARKUP = '</dd><script>alert("x")</script> & \' \\ é'


class Page(HTMLParser):
    def __init__(self, reply):
        super().__init__()
        assert reply.headers["Content-Type"] == "text/html; charset=utf-8"
        self.open, self.texts, self.links, self.tags = [], {}, [], set()
        self.feed(reply.body.decode())
        assert not self.open and not self.tags & {"script", "img", "link", "form"}

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        assert set(attrs) <= {"href", "rel", "class", "lang", "charset", "name", "content"}
        self.tags.add(tag)
        if tag == "a":
            self.links.append((attrs.get("rel", self.open[-1]), attrs["href"]))
        if tag not in ("meta", "br"):
            self.open.append(tag)

    def handle_endtag(self, tag):
        assert self.open.pop() == tag

    def handle_data(self, data):
        self.texts.setdefault(self.open[-1] if self.open else "", []).append(data)

    def hrefs(self, relation):
        """By their relation, or else by the element that they are in."""
        return [href for kind, href in self.links if kind == relation]

    @property
    def ids(self):
        return [int(href.split("/")[-1].split("?")[0]) for href in self.hrefs("h2")]


def browse(node, target, **headers):
    return node.request("GET", target, headers={"Accept": CHROME} | headers)


@pytest.fixture(scope="module")
def server(grid):
    with Lab() as lab:
        yield lab.proxy(lab.origin(grid))


@pytest.mark.parametrize("target", PAGES)
def test_each_form_links_to_the_other(server, target):
    data = server.get(target)
    reply = server.get(data.link("alternate"))
    page = Page(reply)
    back = browse(server, page.hrefs("alternate")[-1])
    assert back.headers["Content-Type"] == data.headers["Content-Type"]
    assert back.json.keys() == data.json.keys()
    assert back.link("alternate") == data.link("alternate")
    assert f"{server.url}/map" in page.hrefs("nav")
    assert {each["rel"] for each in data.json["links"]} <= {kind for kind, _ in page.links}
    assert all(server.get(href).status == 200 for _, href in page.links)

    policy = reply.headers["Content-Security-Policy"]
    digest = base64.b64encode(hashlib.sha256(page.texts["style"][0].encode()).digest()).decode()
    assert "default-src 'none'" in policy and "unsafe" not in policy
    assert f"style-src 'sha256-{digest}'" in policy

    assert reply.headers["ETag"] != data.headers["ETag"]
    known = browse(server, data.link("alternate"), **{"If-None-Match": reply.headers["ETag"]})
    assert known.status == 304
    assert all("Accept" in each.headers["Vary"].split(", ") for each in (data, reply, known))


@pytest.mark.parametrize(
    ("accept", "is_html"),
    [
        (CHROME, True),
        ("text/html", True),
        ("application/json;q=0.5, TEXT/HTML; level=1; Q=0.6", True),
        ("*/*", False),
        ("", False),
        ("text/html, image/gif, image/jpeg, *; q=.2, */*; q=.2", False),
        ("text/html, image/gif, image/jpeg, */*; q=0.2", False),
        ("text/html, */*", False),
        ("text/html, application/geo+json", False),
        ("text/html;q=0.8, application/*", False),
        ("text/html;q=0", False),
        (";;,=;q=,,q", False),
        ("text/html," + "a" * 2000 + ",application/json", False),
    ],
    ids=lambda value: str(value)[:40],
)
def test_only_a_preference_gets_html(server, accept, is_html):
    for target in [*PAGES[1:], "/api"]:
        reply = browse(server, target, Accept=accept)
        assert reply.status == 200 and ("html" in reply.headers["Content-Type"]) == is_html
    landing = browse(server, "/", Accept=accept)
    assert (landing.status, landing.headers["Location"]) == (
        (302, "map") if is_html else (200, None)
    )
    assert "Accept" in landing.headers["Vary"].split(", ")
    assert browse(server, "/status", Accept=accept).json["layers"]


def test_next_links_lead_through_a_window(server):
    found, targets = [], [f"{ITEMS}?bbox=0,0,0.5,0.5"]
    while targets:
        page = Page(browse(server, targets[0]))
        found, targets = found + page.ids, page.hrefs("next")
        assert "incomplete" not in "".join(page.texts["p"])
    assert sorted(found) == sorted(grid_ids(0, 0, 0.5, 0.5))


def test_a_long_page_is_streamed(server):
    reply = browse(server, f"{ITEMS}?limit=2000", **{"Accept-Encoding": "gzip"})
    assert reply.headers["Transfer-Encoding"] == "chunked"
    reply.body = gzip.decompress(reply.body)
    assert Page(reply).ids == server.get(f"{ITEMS}?limit=2000").ids


def test_odd_bytes_of_a_url_are_escaped_in_its_links(server):
    reply = server.get(f'{ITEMS}?name="<a>\\~&f=json')
    assert reply.link("alternate") == f"{server.url}{ITEMS}?name=%22%3Ca%3E%5C~&f=html"


def test_links_hold_behind_a_proxy(server):
    proxy = {"X-Forwarded-Prefix": "/gw", "X-Forwarded-Proto": "https", "Host": "maps.example"}
    for target in PAGES[1:]:
        links = Page(browse(server, target, **proxy)).links
        assert links and all(href.startswith("https://maps.example/gw/") for _, href in links)


def test_an_incomplete_page_says_so(lab, grid):
    origin = lab.origin(grid)
    gateway = lab.proxy(origin)
    gateway.items("grid", "bbox=0,0,0.3,0.3&limit=100")
    origin.stop()
    gateway.wait_for_hops(None)
    target = f"{ITEMS}?bbox=0,0,9,9&limit=5000"
    page = Page(browse(gateway, target))
    assert page.ids == gateway.get(target).ids
    assert "incomplete" in "".join(page.texts["p"])
    last = browse(gateway, page.hrefs("next")[0])
    assert last.status == 503 and "in reach" in "".join(Page(last).texts["p"])


def test_users_text_stays_text(lab, tmp_path):
    properties = {"name": MARKUP, MARKUP: [MARKUP], "none": None}
    feature = {"type": "Feature", "id": MARKUP, "geometry": None, "properties": properties}
    (tmp_path / "odd.geojson").write_text(json.dumps(feature))
    cairn("import", tmp_path / "odd.geojson", "--store", tmp_path / "store")
    origin = lab.origin(tmp_path / "store")
    listing = Page(browse(origin, "/collections/odd/items"))
    for page in (listing, Page(browse(origin, listing.hrefs("h2")[0]))):
        assert all(MARKUP in page.texts[tag] for tag in ("a", "dt", "dd"))
        assert [json.loads(text) for text in page.texts["dd"] if text[0] == "["] == [[MARKUP]]
    refused = browse(origin, '/collections/odd/items?"><script>=1')
    assert refused.status == 400 and "<script>" in "".join(Page(refused).texts["p"])
