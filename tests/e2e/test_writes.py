"""POST, PUT and DELETE, at the origin and through gateways."""

import json
import random
import shutil
import signal
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from lab.hosts import wait_until
from support import counter, window
from wells import BEARER, EVERYWHERE, ITEMS, TOKEN, served, version_at, wait_for_version, well
from wire import WRITE, WRITTEN, Middle


@pytest.fixture
def origin(lab, wells):
    return lab.origin(wells.store, *wells.writable)


@pytest.fixture
def gateway(lab, origin):
    return lab.proxy(origin)


def send(node, method, path="", body=None, **headers):
    return node.request(method, ITEMS + path, body, BEARER | headers)


def write_at_random(node, wells, rng):
    row, key = (rng.uniform(0, 4), rng.uniform(0, 4), rng.randrange(99)), rng.choice([*wells.rows])
    match rng.choice(["POST", "PUT", "DELETE"]):
        case "POST":
            reply = send(node, "POST", "", well(*row))
            assert reply.status == 201 and node.get(reply.headers["Location"]).status == 200
            wells.rows[int(reply.headers["Location"].rsplit("/", 1)[1])] = row
        case "PUT":
            assert send(node, "PUT", f"/{key}", well(*row, id="ignored")).status == 204
            wells.rows[key] = row
        case "DELETE":
            assert send(node, "DELETE", f"/{key}").status == 204
            assert node.get(f"{ITEMS}/{key}").status == 404
            del wells.rows[key]


def test_the_writers_next_query_sees_the_write_at_any_distance(root, lab, wells):
    origin, gateways = lab.line(wells.store, 3, origin_flags=wells.writable)
    rng = random.Random(1)
    for step in range(40):
        node = rng.choice([origin, *gateways])
        wait_for_version(node, step + 1)
        write_at_random(node, wells, rng)
        reply = node.items("wells", EVERYWHERE)
        assert served(reply) == wells.rows and reply.json["cairn"]["version"] == step + 2


def test_a_layer_can_be_emptied_and_filled_again(lab, wells):
    wells.rows = {key: wells.rows[key] for key in range(14)}
    wells.publish()
    gateway = lab.proxy(lab.origin(wells.store, *wells.writable))
    for key in list(wells.rows):
        assert send(gateway, "DELETE", f"/{key}").status == 204
        del wells.rows[key]
        assert served(*gateway.pages("wells", "limit=5")) == wells.rows
    for key in range(40):
        assert send(gateway, "POST", "", well(key, 1, 2, id=key)).status == 201
    pages = list(gateway.pages("wells", "limit=7"))
    assert sorted(each for page in pages for each in page.ids) == list(range(40))
    assert pages[0].json["numberMatched"] == 40


def test_a_write_reaches_the_schema_the_extent_and_the_first_page(origin, gateway):
    properties = {"depth": 2.5, 'a "new"\n井': {"n": [2**70, None]}}
    posted = send(gateway, "POST", "", well(50, 60, 0, id="a/b \r\n", properties=properties))
    assert posted.headers["Location"] == f"{gateway.url}{ITEMS}/a%2Fb%20%0D%0A"
    origin.stop()
    assert properties in [
        each["properties"] for each in gateway.items("wells", "").json["features"]
    ]
    fields = gateway.get("/collections/wells/schema").json["properties"]
    assert [fields[name]["type"] for name in properties] == ["number", "object"]
    collection = gateway.get("/collections/wells").json
    assert collection["extent"]["spatial"]["bbox"] == [[0, 0, 50, 60]]


def test_paging_stays_on_one_version_among_writes(gateway, wells):
    before, rng, pages = dict(wells.rows), random.Random(2), []
    for page in gateway.pages("wells", "bbox=0,0,4,4&limit=300"):
        pages.append(page)
        for _ in range(40):
            write_at_random(gateway, wells, rng)
            gateway.items("wells", "near=1,1")
    assert served(*pages) == before and sum(len(page.ids) for page in pages) == len(before)


def test_concurrent_writers_are_all_applied(lab, origin, wells):
    def post_some(first):
        node = lab.proxy(origin)
        keys = range(first, first + 25)
        return [send(node, "POST", "", well(9, 9, key, id=key)).status for key in keys]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(post_some, range(5000, 5100, 25))) == [[201] * 25] * 4
    assert served(origin.items("wells", window(9, 9, 9, 9))) == {
        key: (9, 9, key) for key in range(5000, 5100)
    }


BAD_BODIES = [
    b"",
    b"{",
    b"[]",
    b"null",
    b'{"type":"FeatureCollection","features":[]}',
    b'{"type":"Feature"}',
    b"[" * 5000,
    well(1, 1, 0) + b" and more",
    well(1, 1, 0) + b"\0{}",
    well(1, 91, 0),
    well("1", 1, 0),
    well(1, 1, float("nan")),
    well(1, 1, 0, id="x" * 300),
    well(1, 1, 0, id=[1]),
    well(1, 1, 0, properties=[1]),
    well(1, 1, 0, geometry={"type": "Circle", "coordinates": [1, 1]}),
    well(1, 1, 0, geometry="here"),
    well(1, 1, "x").replace(b'"x"', b'"\xff"'),
]


def test_a_refused_write_changes_nothing(gateway):
    for body in BAD_BODIES:
        reply = send(gateway, "POST", "", body)
        assert (reply.status, reply.json["status"]) == (400, 400), body[:80]
    good = well(1, 1, 0)
    for header in ({}, {"Authorization": "Bearer wrong"}, {"Authorization": f"Basic {TOKEN}"}):
        reply = gateway.request("POST", ITEMS, good, header)
        assert (reply.status, reply.headers["WWW-Authenticate"]) == (401, "Bearer")
    assert [
        send(gateway, "POST", "", well(1, 1, 0, id=7)).status,
        send(gateway, "POST", "", well(1, 1, 0, id="7")).status,
        send(gateway, "PUT", "/nobody", good).status,
        send(gateway, "DELETE", "/nobody").status,
        send(gateway, "DELETE").status,
        send(gateway, "PATCH", "/7", good).status,
        send(gateway, "POST", "", good, **{"Content-Crs": "<EPSG/0/3857>"}).status,
        send(gateway, "DELETE", "/7", **{"If-Match": '"1"'}).status,
        send(gateway, "POST", "", well(1, 1, "x" * (4 << 20))).status,
        send(gateway, "POST", "", iter([b" " * 65536] * 70)).status,
    ] == [409, 409, 404, 404, 405, 405, 400, 412, 413, 413]
    assert version_at(gateway) == 1


def test_a_large_write_crosses_the_uplink_only_with_the_right_token(gateway):
    noise = random.Random(3).randbytes(1 << 20).hex()
    body = well(1, 1, noise, id="large")
    assert gateway.request("POST", ITEMS, body, {"Authorization": "Bearer wrong"}).status == 401
    assert counter(gateway, "links.uplink_bytes_sent") < 1000
    assert (
        send(gateway, "POST", "", iter([body[:99], body[99:]]), Expect="100-continue").status == 201
    )
    assert gateway.get(f"{ITEMS}/large").json["properties"]["depth"] == noise


def test_options_tells_whether_writes_are_on(lab, wells, origin, gateway):
    def offered(node):
        allowed = [node.request("OPTIONS", ITEMS + path).headers["Allow"] for path in ("", "/7")]
        return (
            [each.removeprefix("GET, HEAD, OPTIONS") for each in allowed],
            "create-replace-delete" in json.dumps(node.get("/conformance").json),
            sorted(node.get("/api").json["paths"]["/collections/{collectionId}/items"]),
        )

    on, off = ([", POST", ", PUT, DELETE"], True, ["get", "post"]), (["", ""], False, ["get"])
    assert offered(origin) == offered(gateway) == on
    closed = lab.origin(wells.store)
    for node in (closed, lab.proxy(closed)):
        assert offered(node) == off and send(node, "DELETE", "/7").status == 405


def test_with_no_origin_in_reach_it_is_a_503(lab, origin):
    gateway = lab.proxy(origin, "--origin-timeout", 1)
    origin.process.send_signal(signal.SIGSTOP)
    silent, known = (send(gateway, "DELETE", "/7") for _ in range(2))
    assert silent.status == 503 and "may or may not" in silent.json["detail"]
    assert known.status == 503 and "nothing was written" in known.json["detail"]


def test_a_write_goes_past_a_copy_to_the_origin_that_takes_it(lab, wells):
    shutil.copy(wells.store, lab.directory / "copy")
    copy, origin = lab.origin(lab.directory / "copy"), lab.origin(wells.store, *wells.writable)
    gateway = lab.proxy(copy, "--origin", f"127.0.0.1:{origin.origin_port}")
    wait_until(lambda: "POST" in gateway.request("OPTIONS", ITEMS).headers["Allow"], "both")
    assert send(gateway, "PUT", "/7", well(8, 8, 8)).status == 204
    assert served(gateway.items("wells", "near=8,8&limit=1")) == {7: (8, 8, 8)}


def test_a_write_waits_for_an_import_and_queries_do_not(lab, wells, origin, gateway):
    with closing(sqlite3.connect(wells.store)) as store, ThreadPoolExecutor() as pool:
        store.execute("BEGIN IMMEDIATE")
        assert "busy" in send(gateway, "DELETE", "/7").json["detail"]
        deleted = pool.submit(send, gateway, "DELETE", "/7")
        assert 7 in origin.items("wells", EVERYWHERE).ids
        store.rollback()
        assert deleted.result().status == 204


def test_a_relay_cannot_learn_the_token_or_forge_or_replay(lab, wells, origin):
    middle, recorded = Middle(origin.origin_port, lab.mesh_key), []
    middle.rewrite_upward = lambda *frame: recorded.append(frame) or [frame]
    gateway = lab.gateway("--origin", f"127.0.0.1:{middle.port}")
    gateway.wait_for_hops(1)
    assert send(gateway, "PUT", "/7", well(1, 1, 111)).status == 204
    (first,) = [frame for frame in recorded if frame[0] == WRITE]
    assert b"111" in first[1] and TOKEN.encode() not in first[1]
    assert send(gateway, "PUT", "/7", well(1, 1, 222)).status == 204
    middle.rewrite_upward = lambda kind, payload: [first, (kind, payload.replace(b"333", b"666"))]
    assert send(gateway, "PUT", "/7", well(1, 1, 333)).status == 401
    assert origin.get(f"{ITEMS}/7").json["properties"]["depth"] == 222
    middle.rewrite_upward = lambda *frame: [frame]
    done = 5
    middle.rewrite = lambda kind, payload: [
        (kind, payload[:1] + bytes([done]) + payload[2:] if kind == WRITTEN else payload)
    ]
    assert send(gateway, "DELETE", "/nobody").status == 503


def test_a_feature_is_found_by_id_in_a_version_that_has_been_replaced(lab, origin):
    middle = Middle(origin.origin_port, lab.mesh_key)
    gateway = lab.gateway("--origin", f"127.0.0.1:{middle.port}")
    gateway.wait_for_hops(1)
    catalog_news = 9
    middle.rewrite = lambda kind, payload: [] if kind == catalog_news else [(kind, payload)]
    assert send(origin, "PUT", "/700", well(9, 9, 9)).status == 204
    old = gateway.get(f"{ITEMS}/700").json
    assert (old["properties"]["depth"], old["cairn"]["version"]) == (0, 1)


def test_an_etag_changes_with_the_data_and_guards_a_write(gateway):
    targets = (f"{ITEMS}/7", f"{ITEMS}?near=0.7,0")
    tags = [gateway.get(target).headers["ETag"] for target in targets]
    guarded = BEARER | {"If-Match": tags[0]}
    assert gateway.request("PUT", targets[0], well(0.7, 0, 1), guarded).status == 204
    assert gateway.request("PUT", targets[0], well(0.7, 0, 2), guarded).status == 412
    for target, tag in zip(targets, tags, strict=True):
        assert gateway.request("GET", target, headers={"If-None-Match": tag}).status == 200
