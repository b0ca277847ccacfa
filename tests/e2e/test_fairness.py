"""Who goes first on an uplink, and that a transfer stops when nobody wants it.

The link is made slow by holding back the gateway's echoes, so nothing here depends on a clock.

    origin -- Uplink -- gateway 0 -- gateway 1 -- gateway 2
"""

import http.client
import json
import random
import re
import socket
import threading

import pytest

from lab.hosts import Host, wait_until
from lab.network import cairn
from support import counter
from wire import ASK, CANCEL, END, ITEMS, PING, PONG, TRACER, Link, Middle

RNG = random.Random(1)
POINTS = [(round(RNG.uniform(0, 40), 5), round(RNG.uniform(0, 40), 5)) for _ in range(6000)]
BULK, SMALL, EAST = (0, 0, 10, 40), (5, 20, 6.5, 21.5), (30, 0, 40, 40)


def ids_in(box):
    west, south, east, north = box
    return [n for n, (x, y) in enumerate(POINTS) if west <= x <= east and south <= y <= north]


def target(box):
    return f"/collections/points/items?bbox={','.join(map(str, box))}&limit=10000"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """The notes do not compress, so BULK takes some 300 kB in two batches."""
    directory = tmp_path_factory.mktemp("points")
    rows = (f"{n},{x},{y},x{RNG.randbytes(150).hex()}\n" for n, (x, y) in enumerate(POINTS))
    (directory / "points.csv").write_text("id,lon,lat,note\n" + "".join(rows))
    cairn("import", directory / "points.csv", "--store", directory / "points.cairn", "--id", "id")
    return directory / "points.cairn"


class Uplink(Middle):
    """Notes the frames that pass, and holds back echoes until it is opened."""

    def __init__(self, origin_port, mesh_key):
        super().__init__(origin_port, mesh_key)
        self.down, self.up, self.held, self.is_open = [], [], [], False
        self.foreground, self.background = [], []  # ask ids
        self.rewrite, self.rewrite_upward = self.pass_down, self.pass_up

    def pass_down(self, kind, payload):
        self.down.append((kind, payload))
        return [(kind, payload)]

    def pass_up(self, kind, payload):
        self.up.append(kind)
        if kind == ASK:
            # Flag 256 is in the second byte of a varint, after the ids and the tags.
            is_background = payload[17] & 0x80 and payload[18] & 2
            (self.background if is_background else self.foreground).append(payload[0])
        if kind == TRACER:
            self.held.append((kind, payload))
        echoes = []
        if self.is_open:
            echoes, self.held = self.held, []
        return echoes + ([] if kind == TRACER else [(kind, payload)])

    def open(self, gateway):
        """The echoes go with the next frame, which a small query provides."""
        self.is_open = True
        assert gateway.get(target((20, 20, 21, 21))).status == 200

    def wait_until_stuck(self):
        wait_until(lambda: len(self.held) > 2, "a bulk reply")

    def asks_of(self, wanted):
        return [payload[0] for kind, payload in self.down if kind == wanted]

    @property
    def item_bytes(self):
        return sum(len(payload) for kind, payload in self.down if kind == ITEMS)


def line(lab, store, count, *flags):
    hosts = lab.chain(count) if count > 1 else [Host()]
    origin = lab.origin(store, "--listen", "127.0.0.1:0", host=hosts[0])
    port = origin.origin_port
    with hosts[0].inside():
        uplink = Uplink(port, lab.mesh_key)
    gateways = []
    for index, host in enumerate(hosts):
        nearer = ["--mesh", "near"] if index else ["--origin", f"127.0.0.1:{uplink.port}"]
        farther = ["--mesh", "far"] if index + 1 < count else []
        gateways.append(lab.gateway(*nearer, *farther, *flags, host=host))
    for index, gateway in enumerate(gateways):
        gateway.wait_for_hops(index + 1)
    return uplink, gateways


def start(gateway, box, version="1.1"):
    with gateway.host.inside():
        client = socket.create_connection(("127.0.0.1", gateway.port), 20)
    client.sendall(f"GET {target(box)} HTTP/{version}\r\nHost: a\r\n\r\n".encode())
    return client


def finish(client):
    with client:
        response = http.client.HTTPResponse(client)
        response.begin()
        return sorted(feature["id"] for feature in json.load(response)["features"])


@pytest.mark.parametrize("count", [1, 3])
def test_a_small_query_overtakes_a_bulk_one(lab, store, root, count):
    uplink, gateways = line(lab, store, count)
    bulk = start(gateways[-1], BULK)
    uplink.wait_until_stuck()
    # It lies inside the bulk query, and must not wait to share that one's fetch.
    assert sorted(gateways[count // 2].get(target(SMALL)).ids) == ids_in(SMALL)
    assert uplink.asks_of(ITEMS)[0] not in uplink.asks_of(END)
    assert not counter(gateways[0], "links.shared_fetches")
    uplink.open(gateways[0])
    assert finish(bulk) == ids_in(BULK)


def test_bulk_overtakes_background_work(lab, store):
    uplink, (gateway,) = line(lab, store, 1, "--state-dir", lab.directory / "state")
    start(gateway, EAST).close()  # uses up the credit
    wait_until(lambda: uplink.asks_of(END), "the end of the first reply")
    gateway.request("PUT", "/keep/middle?bbox=12,0,18,40")
    wait_until(lambda: uplink.background, "the area's fetch")
    bulk = start(gateway, (0, 0, 10, 10))
    wait_until(lambda: len(uplink.foreground) == 2, "the query's")
    assert len(uplink.asks_of(END)) == 1
    uplink.open(gateway)
    assert finish(bulk) == ids_in((0, 0, 10, 10))
    wait_until(lambda: gateway.status["keep"]["areas"][0]["state"] == "kept", "the area")
    order = uplink.asks_of(ITEMS)
    assert uplink.foreground[1] not in order[order.index(uplink.background[0]) :]


@pytest.mark.parametrize(("count", "version"), [(1, "1.0"), (3, "1.1")])
def test_a_transfer_stops_when_its_client_leaves(lab, store, root, count, version):
    uplink, gateways = line(lab, store, count)
    with start(gateways[-1], BULK, version):
        uplink.wait_until_stuck()
    wait_until(lambda: uplink.asks_of(END), "the reply to be cut")
    uplink.open(gateways[0])
    # These are bytes before compression, and since the start.
    assert CANCEL in uplink.up and uplink.item_bytes < 80_000
    assert finish(start(gateways[-1], BULK)) == ids_in(BULK)


@pytest.mark.parametrize("version", ["1.0", "1.1"])
@pytest.mark.parametrize("leaves", [False, True])
def test_between_batches_a_close_is_told_from_a_half_close(lab, store, version, leaves):
    uplink, (gateway,) = line(lab, store, 1)
    everything = (0, 0, 40, 40)

    def close_after_one_batch(kind, payload):
        uplink.is_open &= kind != END
        return uplink.pass_down(kind, payload)

    uplink.is_open, uplink.rewrite = True, close_after_one_batch
    client = start(gateway, everything, version)
    client.shutdown(socket.SHUT_WR)
    # With nothing unread, closing sends no reset.
    received = b""
    while not (uplink.held and re.search(rb"(\r\n00+|}  +)\Z", received[-20:])):
        more = client.recv(1 << 20)
        assert more
        received += more
    if leaves:
        client.close()
        wait_until(lambda: CANCEL in uplink.up, "the cancellation")
    else:
        uplink.rewrite = uplink.pass_down
        uplink.open(gateway)
        with client, client.makefile("rb") as reader:
            received += reader.read()
        near, far = socket.socketpair()
        threading.Thread(target=lambda: (near.sendall(received), near.close())).start()
        assert finish(far) == ids_in(everything) and CANCEL not in uplink.up


def test_a_client_that_half_closes_before_the_first_byte_gets_its_answer(lab, store):
    uplink, (gateway,) = line(lab, store, 1)
    client = start(gateway, BULK)
    client.shutdown(socket.SHUT_WR)
    wait_until(lambda: client.recv(9, socket.MSG_PEEK).startswith(b"HTT"), "three nudges")
    uplink.open(gateway)
    assert finish(client) == ids_in(BULK) and CANCEL not in uplink.up


@pytest.mark.parametrize("stays", [True, False])
def test_a_shared_fetch_goes_on_while_anyone_wants_it(lab, store, stays):
    uplink, (gateway,) = line(lab, store, 1)
    with start(gateway, BULK):
        uplink.wait_until_stuck()
        second = start(gateway, BULK)
        wait_until(lambda: counter(gateway, "links.shared_fetches"), "a shared fetch")
        clients = counter(gateway, "queries.connections")
    wait_until(lambda: counter(gateway, "queries.connections") < clients, "the first to be gone")
    if stays:
        uplink.open(gateway)
        assert finish(second) == ids_in(BULK) and CANCEL not in uplink.up
    else:
        second.close()
        wait_until(lambda: CANCEL in uplink.up, "the cancellation")


def test_stray_tracers_and_cancels(lab, store):
    origin = lab.origin(store)
    link = Link.dial(origin.origin_port, lab.mesh_key).greet()
    with link.connection:
        link.send(CANCEL, b"\x07")
        link.send(TRACER, b"\x01\x09")
        link.send(TRACER, b"\x00\x05")
        link.send(PING)
        assert [link.receive(), link.receive()] == [(TRACER, b"\x01\x05"), (PONG, b"")]
    for frame in ((TRACER, b"\x02\x00"), (TRACER, b"\x00"), (CANCEL, b""), (CANCEL, b"\x01\x01")):
        link = Link.dial(origin.origin_port, lab.mesh_key).greet()
        with link.connection, pytest.raises((EOFError, ConnectionResetError)):
            link.send(*frame)
            link.receive()
