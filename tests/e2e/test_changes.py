"""Changes as server-sent events, and `cairn watch`.

To show that nothing else was announced, a test makes one more change that the subscriber must get,
and reads up to it.
"""

import json
import math
import random
import resource
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from urllib.parse import quote

import pytest

from lab.events import Subscription
from lab.hosts import Host, wait_until
from lab.network import CAIRN, cairn
from support import counter, run_cairn
from wells import BEARER, EVERYWHERE, ITEMS, Wells, served, version_at, wait_for_version, well
from wire import RETURN, Middle

BOX = "bbox=1,1,2,2"


@pytest.fixture
def origin(lab, wells):
    return lab.origin(wells.store, *wells.writable)


@pytest.fixture
def gateway(lab, origin):
    return lab.proxy(origin)


@pytest.fixture
def watch(lab):
    def subscribe(node, query=BOX, last_id=None, **headers):
        headers |= {"Last-Event-ID": last_id} if last_id else {}
        return lab.enter_context(closing(Subscription(node, "wells", query, headers)))

    return subscribe


def row_of(feature):
    return (*feature["geometry"]["coordinates"], feature["properties"]["depth"])


def take(stream, count=1):
    events = [stream.next() for _ in range(count)]
    return [
        (each.name, each.data["id"], row_of(each.data), *["pending"] * ("pending" in each.data))
        for each in events
    ]


def put(node, key, *row, auth=BEARER):
    reply = node.request("PUT", f"{ITEMS}/{key}", well(*row), auth)
    assert reply.status in (202, 204), reply.body
    return reply.status


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def add_token(wells, name):
    return cairn("token", "add", name, "--store", wells.store).strip()


@pytest.mark.parametrize("place", ["origin", "gateway"])
def test_a_feature_enters_changes_and_leaves(request, origin, watch, place):
    stream = watch(request.getfixturevalue(place), **{"Accept-Encoding": "gzip"})
    headers = stream.response.headers
    assert headers["Content-Type"] == "text/event-stream" and "Content-Encoding" not in headers
    assert headers["X-Accel-Buffering"] == "no" and stream.last_id
    for row, expected in [
        ((3, 3, 1), None),
        ((1.5, 2, 1), "enter"),
        ((1.5, 2, 1), None),
        ((1.5, 2, 2), "update"),
        ((1.5, 2.000000001, 2), "exit"),
        ((1, 1, 3), "enter"),
    ]:
        put(origin, 0, *row)
        assert not expected or take(stream) == [(expected, 0, row)]
    assert origin.request("DELETE", f"{ITEMS}/0", None, BEARER).status == 204
    assert take(stream) == [("exit", 0, (1, 1, 3))]


def test_the_geometry_decides_and_not_its_box(origin, watch):
    window, circle = watch(origin), watch(origin, "near=1.5,1.5&radius=50000")
    across = watch(origin, "bbox=179,0,-179,1")
    for key, line in [
        ("around", [[0, 0], [3, 0], [3, 3]]),
        ("through", [[0, 1.5], [3, 1.5]]),
        ("far", [[-179.5, 0.5], [-170, 0.5]]),
    ]:
        geometry = {"type": "LineString", "coordinates": line}
        body = well(0, 0, 0, id=key, geometry=geometry)
        assert origin.request("POST", ITEMS, body, BEARER).status == 201
    firsts = [each.next().data["id"] for each in (window, circle, across)]
    assert firsts == ["through", "through", "far"]


def test_many_removals_are_told_from_moves_and_a_repack_is_silent(wells, gateway, watch):
    stream, expected = watch(gateway), set()
    for key, (lon, lat, _) in list(wells.rows.items()):
        if 1 <= lon <= 2 and 1 <= lat <= 2 and key % 3:
            wells.rows[key] = (lon + 10, lat, 5)
            expected.add(("exit", key, wells.rows[key]))
        elif 1 <= lon <= 2 and 1 <= lat <= 2 and key % 2:
            expected.add(("exit", key, wells.rows.pop(key)))
    wells.publish()
    assert set(take(stream, len(expected))) == expected
    wells.rows |= {key: (20, key / 100, 0) for key in range(2000, 4000)}
    wells.publish()
    assert wells.ask("SELECT churn FROM layers") == 0
    wait_for_version(gateway, 3)
    put(gateway, 0, 1, 1, 9)
    assert take(stream) == [("enter", 0, (1, 1, 9))]


def test_only_what_differs_where_somebody_watches_is_fetched(wells, origin, gateway, watch):
    stream = watch(gateway, "bbox=0,0,1,1")
    for key in [41, *range(1200, 1400)]:
        wells.rows[key] = (*wells.rows[key][:2], 7)
    wells.publish()
    assert take(stream) == [("update", 41, (0.1, 0.1, 7))]
    assert gateway.status["cache"]["features"] <= 2


def test_a_client_resumes_where_it_was_or_is_reset(lab, origin, gateway, watch):
    first = watch(gateway)
    first.close()
    put(origin, 0, 1, 1, 1)
    put(origin, 0, 1, 1, 2)
    second = watch(gateway, last_id=first.last_id)
    assert take(second) == [("enter", 0, (1, 1, 1))]
    assert take(watch(gateway, last_id=second.last_id)) == [("update", 0, (1, 1, 2))]
    strays = [
        watch(lab.proxy(origin), last_id=second.last_id),
        watch(gateway, "bbox=1,1,3,3", second.last_id),
        *(watch(gateway, last_id=bad) for bad in ("x", "-", second.last_id + "999", "9" * 2000)),
    ]
    for stream in strays:
        assert not stream.last_id and stream.next().name == "reset" and stream.last_id
    put(origin, 0, 1, 1, 3)
    assert all(take(stream) == [("update", 0, (1, 1, 3))] for stream in strays)


def test_versions_that_were_out_of_reach_are_caught_up_with(lab, wells, origin, gateway, watch):
    stream, port = watch(gateway), origin.origin_port
    origin.stop()
    for depth in range(1, 4):
        wells.rows[0] = (1, 1, depth)
        wells.publish()
    del wells.rows[410]
    wells.publish()
    lab.origin(wells.store, "--listen", f"127.0.0.1:{port}")
    assert set(take(stream, 2)) == {("enter", 0, (1, 1, 3)), ("exit", 410, (1, 1, 0))}


def test_a_collected_version_causes_a_reset(lab, wells, origin, gateway, watch):
    stream, port = watch(gateway), origin.origin_port
    origin.stop()
    for key in (410, 411):
        del wells.rows[key]
        wells.publish("--grace", 0)
    again = lab.origin(wells.store, "--listen", f"127.0.0.1:{port}", *wells.writable)
    assert stream.next().name == "reset"
    put(again, 0, 1, 1, 1)
    assert take(stream) == [("enter", 0, (1, 1, 1))]


def test_a_change_too_large_resets_only_the_geofences_that_it_fills(lab, tmp_path, watch):
    wells = Wells(tmp_path, 12000)
    wells.publish()
    gateway = lab.proxy(lab.origin(wells.store), "--cache-size", "4M")
    everything, corner = watch(gateway, ""), watch(gateway, "bbox=0,0,0,0")
    wells.rows = {key: (lon, lat, 1) for key, (lon, lat, _) in wells.rows.items()}
    wells.publish()
    assert everything.next().name == "reset"
    assert take(corner) == [("update", 0, (0, 0, 1))]


def write_bulky(node, count):
    for depth in range(count):
        body = well(1, 1, 0, properties={"depth": depth, "text": "x" * 300_000})
        assert node.request("PUT", f"{ITEMS}/0", body, BEARER).status == 204


def test_the_history_is_bounded_and_a_quiet_geofence_outlasts_it(lab, origin, watch):
    gateway = lab.proxy(origin, "--cache-size", "4M")
    away, quiet, reader = watch(gateway), watch(gateway, "bbox=3,3,4,4"), watch(gateway)
    away.close()
    for _ in range(5):
        write_bulky(origin, 2)
        assert [row[2] for _, _, row in take(reader, 2)] == [0, 1]
    assert watch(gateway, last_id=away.last_id).next().name == "reset"
    put(origin, 1, 3.5, 3.5, 1)
    assert take(watch(gateway, "bbox=3,3,4,4", quiet.last_id)) == [("enter", 1, (3.5, 3.5, 1))]


def test_subscribers_that_do_not_read_are_shed_and_idle_ones_are_not(lab, origin, watch):
    gateway = lab.proxy(origin, "--client-memory", "1M")
    idle = watch(gateway, "bbox=3,3,4,4&filter=" + quote("depth > 0" + " " * 2000))
    deaf = [watch(gateway) for _ in range(6)]
    for stream in deaf:
        stream.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    write_bulky(origin, 6)
    wait_until(lambda: counter(gateway, "client_memory.shed"), "a client to be shed")
    put(origin, 1, 3.5, 3.5, 1)
    assert take(idle) == [("enter", 1, (3.5, 3.5, 1))]


def test_a_thousand_subscribers_each_get_their_own(origin, gateway, watch):
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    streams = [watch(gateway, f"bbox=10,0,{10 + number / 100},1") for number in range(1000)]
    put(origin, 0, 15.005, 0, 1)
    put(origin, 1, 10, 0, 1)
    assert [stream.next().data["id"] for stream in streams] == [1] * 501 + [0] * 499


def test_subscribers_are_limited_and_leave_room_for_queries(lab, origin, watch):
    gateway = lab.proxy(origin, "--profile", "small")
    streams = [watch(gateway) for _ in range(57)]
    assert [each.response.status for each in streams] == [200] * 56 + [503]
    assert gateway.items("wells", BOX).status == 200
    streams[0].close()
    wait_until(lambda: watch(gateway).response.status == 200, "the place to come free")


@pytest.mark.parametrize(
    "query", ["near=1,1", "radius=5", "bbox=1,2,3", "filter=nothing%3D1", "limit=5", "filter=%"]
)
def test_a_bad_subscription_is_refused(origin, query):
    reply = origin.get(f"/collections/wells/changes?{query}")
    assert reply.status == 400 and reply.json["parameter"] == query.partition("=")[0]


class Field:
    """A gateway that takes edits, and an origin that comes and goes."""

    def __init__(self, lab, wells, *flags):
        self.lab, self.wells = lab, wells
        self.token = add_token(wells, "ann")
        self.auth = bearer(self.token)
        self.origin = lab.origin(wells.store, *wells.writable)
        self.address = f"127.0.0.1:{self.origin.origin_port}"
        self.gateway = lab.proxy(self.origin, "--state-dir", lab.directory / "state", *flags)

    def read(self, query=EVERYWHERE):
        return served(*self.gateway.pages("wells", query))

    def cut(self):
        self.read()
        self.origin.stop()
        self.gateway.wait_for_hops(None)

    def mend(self):
        flags = ("--listen", self.address, *self.wells.writable)
        self.origin = self.lab.origin(self.wells.store, *flags)
        self.gateway.wait_for_hops(1)
        wait_until(lambda: not self.gateway.get("/edits?state=pending").json["edits"], "receipts")
        wait_for_version(self.gateway, version_at(self.origin))


def test_an_offline_edit_is_announced_once(lab, wells, watch):
    field = Field(lab, wells)
    gateway, early = field.gateway, watch(field.gateway)
    field.cut()
    assert put(gateway, 0, 1, 1, 1, auth=field.auth) == 202
    assert put(gateway, 410, 3, 3, 1, auth=field.auth) == 202
    assert gateway.request("DELETE", f"{ITEMS}/411", None, field.auth).status == 202
    assert take(early, 3) == [
        ("enter", 0, (1, 1, 1), "pending"),
        ("exit", 410, (3, 3, 1), "pending"),
        ("exit", 411, (1.1, 1, 0), "pending"),
    ]
    late = watch(gateway, "bbox=0,0,4,4")
    field.mend()
    put(field.origin, 1, 1, 1, 9)
    assert take(early) == [("enter", 1, (1, 1, 9))] and take(late) == [("update", 1, (1, 1, 9))]


@pytest.mark.parametrize("watches_first", [True, False])
def test_a_rejected_edit_is_announced_as_the_change_back(lab, wells, watch, watches_first):
    field = Field(lab, wells)
    stream = watch(field.gateway) if watches_first else None
    field.cut()
    put(field.gateway, 0, 1, 1, 1, auth=field.auth)
    put(field.gateway, 410, 3, 3, 1, auth=field.auth)
    assert not stream or [each[0] for each in take(stream, 2)] == ["enter", "exit"]
    stream = stream or watch(field.gateway)
    cairn("token", "revoke", "ann", "--store", wells.store)
    field.mend()
    assert set(take(stream, 2)) == {("exit", 0, (0, 0, 0)), ("enter", 410, (1, 1, 0))}


def test_an_edit_is_not_announced_again_if_its_version_comes_before_its_receipt(lab, wells, watch):
    auth, held = bearer(add_token(wells, "ann")), []
    origin = lab.origin(wells.store, *wells.writable)
    middle = Middle(origin.origin_port, lab.mesh_key)
    address = f"127.0.0.1:{middle.port}"
    gateway = lab.gateway("--origin", address, "--state-dir", lab.directory / "state")
    gateway.wait_for_hops(1)
    put(gateway, 2, 3, 3, 0, auth=auth)
    stream = watch(gateway)
    middle.rewrite = lambda *frame: (held.append(frame) or []) if frame[0] == RETURN else [frame]
    with ThreadPoolExecutor() as pool:
        writing = pool.submit(put, gateway, 0, 1, 1, 1, auth=auth)
        assert take(stream) == [("enter", 0, (1, 1, 1), "pending")]
        wait_until(lambda: held, "the receipt")
        put(origin, 1, 1, 1, 2)
        assert take(stream) == [("enter", 1, (1, 1, 2))]
        middle.rewrite = lambda *frame: [*(held.pop() for _ in range(len(held))), frame]
        put(origin, 1, 1, 1, 3)
        writing.result()
    wait_until(lambda: not gateway.get("/edits?state=pending").json["edits"], "its settlement")
    put(origin, 1, 1, 1, 4)
    assert take(stream, 2) == [("update", 1, (1, 1, 3)), ("update", 1, (1, 1, 4))]


def test_an_edit_that_loses_a_field_is_announced_as_the_winner(lab, wells, watch):
    field = Field(lab, wells)
    other = lab.proxy(field.origin, "--state-dir", lab.directory / "other")
    assert other.items("wells", BOX + "&limit=1000").status == 200
    streams = {1: watch(field.gateway), 2: watch(other)}
    field.cut()
    other.wait_for_hops(None)
    for depth, node in [(1, field.gateway), (2, other)]:
        put(node, 410, 1, 1, depth, auth=field.auth)
        assert take(streams[depth]) == [("update", 410, (1, 1, depth), "pending")]
    field.mend()
    wait_until(lambda: not other.get("/edits?state=pending").json["edits"], "the other receipt")
    winner = field.origin.get(f"{ITEMS}/410").json["properties"]["depth"]
    assert take(streams[3 - winner]) == [("update", 410, (1, 1, winner))]


def test_changes_come_through_a_gateway_of_the_first_release(root, release, lab, wells, watch):
    programs = [None, release, None]
    origin, gateways = lab.line(wells.store, 2, origin_flags=wells.writable, programs=programs)
    stream = watch(gateways[1], "bbox=0,0,4,4")
    put(origin, 410, 5, 5, 1)
    assert take(stream) == [("exit", 410, (5, 5, 1))]
    assert gateways[1].status["cache"]["features"] < len(wells.rows) / 4


def test_a_geofence_takes_a_field_and_a_value(origin, watch):
    stream = watch(origin, "depth=777")
    put(origin, 1, 1, 1, 776)
    put(origin, 0, 1, 1, 777)
    assert take(stream) == [("enter", 0, (1, 1, 777))]


def test_an_idle_stream_is_kept_alive(origin, watch):
    assert watch(origin).next_or_comment() is None and origin.status["subscribers"] == 1


def test_a_stream_ends_when_its_token_is_revoked(lab, wells, watch):
    field, other = Field(lab, wells, "--require-token"), add_token(wells, "bob")
    assert watch(field.gateway).response.status == 401
    anns = watch(field.gateway, **field.auth)
    wait_until(lambda: watch(field.gateway, **bearer(other)).response.status == 200, "the roster")
    bobs = watch(field.gateway, **bearer(other))
    cairn("token", "revoke", "ann", "--store", wells.store)
    with pytest.raises(EOFError):
        anns.next()
    put(field.origin, 0, 1, 1, 1)
    assert take(bobs) == [("enter", 0, (1, 1, 1))]


def test_an_edit_crosses_a_mesh_with_no_uplink(root, lab, wells, watch):
    auth = bearer(add_token(wells, "ann"))
    origin, gateways = lab.line(wells.store, 3, with_disks=True)
    stream = watch(gateways[0])
    origin.stop()
    gateways[-1].wait_for_hops(None)
    assert gateways[-1].request("POST", ITEMS, well(1, 1, 5, id="new"), auth).status == 202
    assert take(stream) == [("enter", "new", (1, 1, 5), "pending")]
    again = lab.origin(wells.store, *wells.writable, host=origin.host)
    wait_until(lambda: again.get(f"{ITEMS}/new").status == 200, "the delivery")
    put(again, 0, 1, 1, 1)
    assert take(stream) == [("enter", 0, (1, 1, 1))]


def metres(lon, lat, other_lon, other_lat):
    north, east = math.radians(other_lat - lat), math.radians(other_lon - lon)
    across = math.cos(math.radians(lat)) * math.cos(math.radians(other_lat))
    haversine = math.sin(north / 2) ** 2 + across * math.sin(east / 2) ** 2
    return 2 * 6371008.8 * math.asin(math.sqrt(haversine))


# Each holds the marker, a feature at 1.5,1.5 whose depth counts the steps.
MARKER, FIRST_MARK = 99999, 1000
GEOFENCES = {
    BOX: lambda lon, lat, depth: 1 <= lon <= 2 and 1 <= lat <= 2,
    "near=1,1&radius=120000": lambda lon, lat, depth: metres(1, 1, lon, lat) <= 120000,
    "bbox=0,0,3,1.5&filter=depth>40": lambda lon, lat, depth: (
        lon <= 3 and lat <= 1.5 and depth > 40
    ),
    "filter=depth>80": lambda lon, lat, depth: depth > 80,
}


class Mirror:
    """Keeps a geofence's features by its events alone, and checks that each is a change."""

    def __init__(self, watch, node, query, rows):
        self.watch, self.node, self.query, self.last = watch, node, query, {}
        self.stream, self.rows = watch(node, query), self.select(rows)

    def select(self, rows):
        return {key: row for key, row in rows.items() if GEOFENCES[self.query](*row)}

    def reconnect(self):
        self.stream.close()
        self.stream = self.watch(self.node, self.query, self.stream.last_id)

    def follow_to(self, rows):
        while self.rows != self.select(rows):
            event = self.stream.next()
            key = event.data["id"]
            event.data.pop("pending", None)
            assert (key in self.rows) == (event.name != "enter")
            assert self.last.pop(key, None) != event.data or event.name == "exit"
            self.rows.pop(key, None)
            if event.name != "exit":
                self.rows[key], self.last[key] = row_of(event.data), event.data


def random_row(rng):
    return (round(rng.uniform(0, 3), 3), round(rng.uniform(0, 3), 3), rng.randrange(99))


def write_at_random(node, auth, rows, keys, rng):
    key, row = rng.choice(keys), random_row(rng)
    if key not in rows:
        assert node.request("POST", ITEMS, well(*row, id=key), auth).status in (201, 202)
        rows[key] = row
    elif rng.random() < 0.3:
        assert node.request("DELETE", f"{ITEMS}/{key}", None, auth).status in (202, 204)
        del rows[key]
    else:
        rows[key] = row if rng.random() < 0.6 else (*rows[key][:2], row[2])
        put(node, key, *rows[key], auth=auth)


def import_at_random(wells, keys, rng):
    for key in rng.sample(keys, rng.choice([1, 20, 300])):
        if wells.rows.pop(key, None) is None or rng.random() < 0.7:
            wells.rows[key] = random_row(rng)
    wells.publish()


@pytest.mark.parametrize("seed", [1, 2])
def test_events_add_up_to_the_truth(lab, wells, watch, seed):
    rng, field = random.Random(seed), Field(lab, wells)
    gateway, keys = field.gateway, rng.sample(range(1600), 12)
    bystander = lab.proxy(field.origin)
    local = [Mirror(watch, gateway, query, wells.rows) for query in GEOFENCES]
    remote = [Mirror(watch, bystander, query, wells.rows) for query in GEOFENCES]
    for step in range(24):
        action = rng.choice(["import", "write", "write", "edit", "edit", "outage"])
        if action == "import":
            import_at_random(wells, [key for key in range(1600) if key not in keys], rng)
        if action == "outage":
            field.cut()
        for _ in range(rng.randrange(8) * (action != "import")):
            auth = BEARER if action == "write" else field.auth
            write_at_random(gateway, auth, wells.rows, keys, rng)
        if action == "outage":
            for mirror in local:
                mirror.follow_to(wells.rows)
            field.mend()
        rng.choice(local + remote).reconnect()
        wells.rows[MARKER] = (1.5, 1.5, FIRST_MARK + step)
        wells.publish()
        for mirror in local + remote:
            mirror.follow_to(wells.rows)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_the_command_prints_at_once_reconnects_and_stops(lab, origin, gateway, number):
    words = (CAIRN, "watch", "wells", "--url", gateway.url)
    plain = lab.spawn(Host(), *words, "--near", "1,1", "--radius", 10)
    as_json = lab.spawn(Host(), *words, "--bbox", "1,1,2,2", "--filter", "depth > 0", "--json")
    for watcher in (plain, as_json):
        watcher.wait_for_log("watching")
    put(origin, 0, 1, 1, 5)
    plain.wait_for_log("enter +0 +depth=5\n")
    printed = json.loads(as_json.wait_for_log("{.*\n")[0])
    assert printed["event"] == "enter" and row_of(printed["feature"]) == (1, 1, 5)
    gateway.stop()
    lab.proxy(origin, "--http", f"127.0.0.1:{gateway.port}")
    plain.wait_for_log("\nreset ")
    put(origin, 0, 3, 3, 5)
    plain.wait_for_log("exit +0 ")
    for watcher in (plain, as_json):
        watcher.process.send_signal(number)
        assert watcher.process.wait(10) == 0


def test_the_command_takes_a_token_and_ends_at_a_refusal(lab, wells):
    field = Field(lab, wells, "--require-token")
    words = ("watch", "wells", "--bbox", "1,1,2,2", "--url", field.gateway.url)
    assert run_cairn(*words).returncode == 1 and run_cairn(*words, "--near", "1,1").returncode == 2
    watcher = lab.spawn(Host(), "env", f"CAIRN_TOKEN={field.token}", CAIRN, *words)
    watcher.wait_for_log("watching")
    cairn("token", "revoke", "ann", "--store", wells.store)
    assert watcher.process.wait(20) == 1 and "revoked" in watcher.log
