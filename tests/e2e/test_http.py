"""The HTTP API, at a gateway and at an origin."""

import gzip
import json
import socket
from urllib.parse import quote

import pytest

from lab.network import Lab, cairn
from support import grid_ids, window

ITEMS = "/collections/grid/items"


@pytest.fixture(scope="module", params=["gateway", "origin"])
def server(request, grid):
    with Lab() as lab:
        origin = lab.origin(grid)
        yield origin if request.param == "origin" else lab.proxy(origin)


def exchange(server, *pieces, half_close=False):
    """Returns all that the server sends until it closes."""
    with socket.create_connection(("127.0.0.1", server.port), 20) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for piece in pieces:
            connection.sendall(piece)
        if half_close:
            connection.shutdown(socket.SHUT_WR)
        return connection.makefile("rb").read()


def test_links_lead_from_the_landing_page_to_a_feature(server):
    landing = server.get("/")
    api = server.get(landing.link("service-desc"))
    assert api.headers["Content-Type"] == "application/vnd.oai.openapi+json;version=3.0"
    assert api.json["components"]["parameters"]["limit"]["schema"]["maximum"] == 10000
    assert any(
        each.endswith("/core")
        for each in server.get(landing.link("conformance")).json["conformsTo"]
    )
    (collection,) = server.get(landing.link("data")).json["collections"]
    assert collection["extent"]["spatial"]["bbox"] == [[0, 0, 9.9, 9.9]]
    for link in landing.json["links"] + collection["links"]:
        assert link["href"].startswith(server.url)
        assert server.get(link["href"]).headers["Content-Type"] == link["type"]
    feature = server.get(f"{ITEMS}/1234")
    assert feature.json["properties"]["name"] == "well 12/34 in the dry valley"
    assert server.get(feature.link("collection")).json["id"] == "grid"


def test_the_api_document_declares_what_is_honoured(server):
    api = server.get("/api").json
    values = {
        "f": "html",
        "limit": "1",
        "bbox": "0,0,1,1",
        "near": "0,0",
        "radius": "1&near=0,0",
        "partial": "true",
        "show-source": "true",
        "layer": "grid",
        "datetime": "2020-01-01T00:00:00Z/..",
        "filter": "TRUE",
        "filter-lang": "cql2-text",
        "filter-crs": "http://www.opengis.net/def/crs/OGC/1.3/CRS84",
        "left": "grid",
        "right": "grid",
        "within": "10",
        "on": "name:name",
        "left-filter": "TRUE",
        "right-filter": "TRUE",
        "fields": "left.name",
        "plan": "P1",
        "explain": "true",
        "pending": "false",
        "state": "pending",
        "id": "0" * 32,
        "author": "ana",
        "sortby": "-name",
        "q": "valley",
        "properties": "name",
    }
    needed = {"/join": {"left": "grid", "right": "grid", "on": "name:name", "bbox": "0,0,1,1"}}

    needed["/coverage"] = {"layer": "grid"}

    def ask(target, **more):
        given = needed.get(target, {}) | more
        method = "HEAD" if target.endswith("/changes") else "GET"  # its body never ends
        return server.request(method, f"{target}?" + "&".join(f"{k}={v}" for k, v in given.items()))

    assert {"get", "put", "delete"} < set(api["paths"].pop("/keep/{name}"))  # see test_keep.py
    for path, methods in api["paths"].items():
        target = path.format(collectionId="grid", featureId=1, z=0, x=0, y=0)
        media_type, *_ = methods["get"]["responses"]["200"]["content"]
        assert media_type in (ask(target).headers["Content-Type"], "*/*")
        for reference in methods["get"]["parameters"]:
            parameter = api["components"]["parameters"][reference["$ref"].split("/")[-1]]
            name = parameter["name"]
            assert (parameter["in"] == "path") == (f"{{{name}}}" in path)
            if parameter["in"] == "query" and name != "cursor":
                circle = {"radius": "1"} if name == "near" and "changes" in path else {}
                assert ask(target, **{name: values[name]}, **circle).status == 200, name


@pytest.mark.parametrize("target", ["/api", f"{ITEMS}?near=1,1", f"{ITEMS}?limit=10000"])
def test_gzip_is_the_same_text(server, target):
    server.get(target)
    plain = server.get(target)
    packed = server.request("GET", target, headers={"Accept-Encoding": "br, gzip;q=0.5"})
    assert packed.headers["Content-Encoding"] == "gzip" and "Content-Encoding" not in plain.headers
    assert gzip.decompress(packed.body) == plain.body and len(packed.body) < len(plain.body) / 2
    assert server.request("GET", target, headers={"Accept-Encoding": "gzip;q=0"}).body == plain.body


@pytest.mark.parametrize("target", ["/collections", f"{ITEMS}?near=1,1", f"{ITEMS}/1234"])
def test_a_known_etag_gets_a_304(server, target):
    tag = server.get(target).headers["ETag"]
    again = server.request("GET", target, headers={"If-None-Match": f'"other", {tag}'})
    assert (again.status, again.body, again.headers["ETag"]) == (304, b"", tag)
    assert server.request("GET", target, headers={"If-None-Match": 'W/"1"'}).status == 200


def test_a_browser_may_read_from_another_origin(server):
    asked = {"Origin": "http://maps.example", "Access-Control-Request-Headers": "if-none-match"}
    preflight = server.request("OPTIONS", ITEMS, headers=asked)
    assert preflight.headers["Access-Control-Allow-Headers"] == "*, Authorization"
    for reply in (preflight, server.get(ITEMS), server.get("/nothing")):
        assert reply.headers["Access-Control-Allow-Origin"] == "*"
        assert "Cache-Status, ETag" in reply.headers["Access-Control-Expose-Headers"]


@pytest.mark.parametrize("limit", [997, 10000, 99999999999999999999999])
def test_the_listing_has_each_feature_once(server, limit):
    pages = list(server.pages("grid", f"limit={limit}"))
    assert sorted(each for page in pages for each in page.ids) == list(range(10000))
    assert all(page.ids and page.json["numberMatched"] == 10000 for page in pages)


def test_a_last_page_that_is_full_has_no_next_link(server):
    pages = list(server.pages("grid", "bbox=1,1,1.3,1.4"))
    assert [page.json["numberReturned"] for page in pages] == [10, 10]


@pytest.mark.parametrize(
    ("query", "box"),
    [
        ("bbox=1%2C1%2C1.2%2C1.2&f=json", (1, 1, 1.2, 1.2)),
        ("bbox=1,1,-5,1.2,1.2,5", (1, 1, 1.2, 1.2)),
        ("bbox=360.95,1,361.25,1.2", (1, 1, 1.2, 1.2)),
        ("bbox=170,0,0.1,0.1", (0, 0, 0.1, 0.1)),
        ("bbox=-500,0,500,0&limit=100", (0, 0, 10, 0)),
        ("bbox=1,1,1,1&datetime=2020-01-01T00:00:00Z/..", (1, 1, 1, 1)),
        ("near=0,0&bbox=5,5,5.1,5.1", (5, 5, 5.1, 5.1)),
        ("near=1,1&radius=0", (1, 1, 1, 1)),
        ("bbox=50,50,60,60", (50, 50, 60, 60)),
    ],
)
def test_forms_of_a_query(server, query, box):
    reply = server.items("grid", query)
    assert set(reply.ids) == grid_ids(*box) and reply.json["cairn"]["complete"]


def test_a_reported_distance_serves_as_a_radius(server):
    for feature in server.items("grid", "near=3.03,3.01&limit=40").json["features"]:
        within = server.items("grid", f"near=3.03,3.01&limit=99&radius={feature['distance_m']}")
        assert within.ids[-1] == feature["id"]


@pytest.mark.parametrize(
    "query",
    [
        "bbox=1,2,3",
        "bbox=a,b,c,d",
        "bbox=0,5,1,4",
        "bbox=0,-91,1,1",
        "bbox=nan,0,1,1",
        "bbox=1e999,0,1,1",
        "bbox=",
        "bbox=%zz",
        "bbox=0,0,1,1&bbox=0,0,1,1",
        "near=1",
        "near=0,91",
        "near=999,0",
        "near=1,2,3",
        "radius=5",
        "radius=-1&near=0,0",
        "radius=x&near=0,0",
        "limit=0",
        "limit=-1",
        "limit=1.5",
        "limit=",
        "partial=maybe",
        "datetime=yesterday",
        "datetime=../..",
        "cursor=1-2-3-4-0-5",
        "cursor=",
        "colour=red",
    ],
)
def test_a_bad_request_names_the_parameter(server, query):
    reply = server.items("grid", query)
    name = query.split("=")[0]
    assert (reply.status, reply.headers["Content-Type"]) == (400, "application/problem+json")
    assert reply.json["parameter"] == name and f"'{name}'" in reply.json["detail"]


def test_a_cursor_belongs_to_its_query(server):
    following = server.items("grid", "bbox=1,1,2,2").link("next")
    assert server.get(following).status == 200
    assert server.get(following.replace("bbox=1,", "bbox=0,")).status == 400


def test_what_is_not_there_or_not_allowed(server):
    for path in [
        "/nowhere",
        "/collections/x",
        "/collections/x/items",
        f"{ITEMS}/x",
        f"{ITEMS}/007",
    ]:
        assert server.get(path).status == 404, path
    refused = server.request("POST", ITEMS, b"{}")
    assert (refused.status, refused.headers["Allow"]) == (405, "GET, HEAD, OPTIONS")
    assert server.request("OPTIONS", ITEMS).headers["Access-Control-Allow-Origin"] == "*"


@pytest.mark.parametrize("query", ["bbox=1,1,2,2", window(0, 0, 10, 10)])
def test_head_has_no_body(server, query):
    request = f"HEAD {ITEMS}?{query} HTTP/1.1\r\nConnection: close\r\n\r\n".encode()
    head, _, body = exchange(server, request).partition(b"\r\n\r\n")
    assert head.startswith(b"HTTP/1.1 200") and not body


def test_pipelined_requests_are_answered_in_order(server):
    numbers = [(each * 37) % 10000 for each in range(1500)]
    requests = b"".join(
        f"GET {ITEMS}?near={each // 100 / 10},{each % 100 / 10}&limit=1 HTTP/1.1\r\n\r\n".encode()
        for each in numbers
    )
    lines = exchange(server, requests, half_close=True).splitlines()
    assert [json.loads(line)["features"][0]["id"] for line in lines if line[:1] == b"{"] == numbers


def test_a_request_may_come_a_byte_at_a_time(server):
    request = b"GET /collections HTTP/1.1\r\nHost: maps.example:80\r\nConnection: close\r\n\r\n"
    assert b"http://maps.example:80/collections/grid" in exchange(
        server, *(bytes([c]) for c in request)
    )


def test_http_1_0_gets_a_long_page_without_chunks(server):
    reply = exchange(server, f"GET {ITEMS}?limit=10000 HTTP/1.0\r\n\r\n".encode())
    assert len(json.loads(reply.partition(b"\r\n\r\n")[2])["features"]) == 10000


@pytest.mark.parametrize(
    ("request_bytes", "status"),
    [
        (b"\x16\x03\x01 not HTTP\r\n\r\n", 400),
        (b"GET /" + b"a" * 9000 + b" HTTP/1.1\r\n\r\n", 414),
        (b"GET / HTTP/1.1\r\n" + b"X-Filler: yes\r\n" * 5000, 431),
        (b'GET / HTTP/1.1\r\nHost: a"><b\r\nConnection: close\r\n\r\n', 400),
        (b"GET / HTTP/1.1\r\nContent-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n", 400),
        (b"PUT / HTTP/1.1\r\nContent-Length: 18\r\n\r\nGET / HTTP/1.1\r\n\r\n", 405),
    ],
    ids=["garbage", "long URL", "long head", "host", "two lengths", "a body that is a request"],
)
def test_a_broken_request_gets_one_refusal(server, request_bytes, status):
    reply = exchange(server, request_bytes)
    assert reply.startswith(b"HTTP/1.1 %d " % status) and reply.count(b"HTTP/1.1 ") == 1
    assert server.get("/").status == 200


def test_clients_that_stall_or_vanish_hold_nobody_up(server):
    stalled = [server.connect() for _ in range(6)]
    for connection in stalled:
        connection.request("GET", f"{ITEMS}?limit=10000")
    for connection in stalled[:3]:
        connection.close()
    assert len(server.items("grid", "near=5,5").ids) == 10
    for connection in stalled[3:]:
        assert len(json.load(connection.getresponse())["features"]) == 10000
        connection.close()


def test_users_text_stays_text(lab, tmp_path):
    name, nasty = 'wells & "<b>" 井', 'a/b?c="\\\r\n</script>\x1b[2J\u2028'
    point = {"type": "Point", "coordinates": [1, 1]}
    features = [
        {"type": "Feature", "id": f"{nasty}{n}", "properties": {nasty: nasty}, "geometry": point}
        for n in range(30)
    ]
    (tmp_path / "in.json").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    cairn("import", tmp_path / "in.json", "--store", tmp_path / "store", "--layer", name)
    gateway = lab.proxy(lab.origin(tmp_path / "store"))
    (collection,) = gateway.get("/collections").json["collections"]
    items = next(link["href"] for link in collection["links"] if link["rel"] == "items")
    assert collection["id"] == name
    assert gateway.get(f"{items}/{quote(nasty, safe='')}29").json["properties"] == {nasty: nasty}
    printed = cairn("query", name, "--near", "1,1", "--url", gateway.url)
    assert "\x1b" not in printed and len(printed.split("\n")) == 12
    assert gateway.get("/collections/%22%0d%0a%ff").json["status"] == 404
