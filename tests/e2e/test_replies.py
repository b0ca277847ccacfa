"""Signed replies are cached and shared. Selections stand for every kind of lasting call."""

import json
import socket
import sqlite3
import struct
import threading
from contextlib import ExitStack, closing
from urllib.parse import urlencode

import pytest

from lab.hosts import wait_until
from lab.network import ORIGIN_ADDRESS
from support import counter, wait_for_adverts
from wire import CALL, HANG_UP, RETURN, Middle

# Its features lie all over the tree, so its selection is too large for a probe.
LARGE = ("name LIKE '%7 in the%'", {x * 100 + y for x in range(100) for y in range(7, 100, 10)})


def named(x, y):
    return f"name = 'well {x}/{y} in the dry valley'", {x * 100 + y}


def query(question):
    return urlencode({"filter": question[0], "limit": 2000})


def ask(gateway, question):
    reply = gateway.items("grid", query(question))
    assert reply.status == 200, reply.body
    assert reply.json["cairn"]["complete"] and sorted(reply.ids) == sorted(question[1])


def send(gateway, question):
    connection = gateway.connect()
    connection.request("GET", "/collections/grid/items?" + query(question))
    return closing(connection)


def uplink_bytes(gateway):
    links = gateway.status["links"]
    return links["uplink_bytes_sent"] + links["uplink_bytes_received"]


def edit(path, sql):
    with closing(sqlite3.connect(path)) as database, database:
        database.executescript(sql)


def through_middle(lab, grid, *flags):
    origin = lab.origin(grid)
    middle = Middle(origin.origin_port, lab.mesh_key)
    gateway = lab.gateway("--origin", f"127.0.0.1:{middle.port}", *flags)
    gateway.wait_for_hops(1)
    wait_until(lambda: gateway.status["layers"], "the layer")
    return middle, gateway


@pytest.mark.usefixtures("root")
@pytest.mark.parametrize("question", [named(12, 34), LARGE], ids=["small", "large"])
def test_the_same_question_at_a_neighbor_costs_no_uplink_bytes(lab, grid, question):
    # The gateway with the uplink keeps nothing, so only the neighbor can have it.
    hosts = [lab.host() for _ in range(3)]
    lab.hub(hosts)
    origin_host = lab.host()
    lab.uplink(hosts[0], origin_host)
    lab.origin(grid, host=origin_host)
    flags = ["--mesh", "m0", "--helper-timeout", 8, "--origin-timeout", 20]
    relay = lab.gateway(*flags, "--origin", ORIGIN_ADDRESS, "--cache-size", 0, host=hosts[0])
    holder, asker = (lab.gateway(*flags, host=host) for host in hosts[1:])
    for gateway in holder, asker:
        gateway.wait_for_hops(2)
        gateway.wait_for_neighbors(2)
    ask(holder, question)
    assert counter(holder, "replies.from_origin") == counter(holder, "replies.count") == 1
    assert (counter(holder, "replies.bytes") > 1300) == (question is LARGE)
    wait_for_adverts(holder, asker)
    before = uplink_bytes(relay)
    ask(asker, question)
    assert counter(asker, "replies.from_peers") == counter(holder, "replies.served") == 1
    assert uplink_bytes(relay) == before


@pytest.mark.usefixtures("root")
def test_relays_keep_what_passes_and_offline_it_is_found_within_lambda(lab, grid):
    origin, (first, second, third, fourth) = lab.line(grid, 4, "--lambda", 2)
    ask(second, named(1, 2))
    before = uplink_bytes(first)
    ask(first, named(1, 2))
    ask(third, named(1, 2))
    assert uplink_bytes(first) == before
    assert counter(first, "replies.from_memory") == counter(third, "replies.from_peers") == 1
    ask(first, LARGE)
    wait_for_adverts(first, second)
    origin.stop()
    for gateway in third, fourth:
        gateway.wait_for_hops(None)
    assert fourth.items("grid", query(LARGE)).status == 503
    ask(third, LARGE)
    ask(fourth, LARGE)


@pytest.mark.usefixtures("root")
def test_a_released_gateway_relays_and_is_not_asked(lab, grid, release):
    _, (first, old, last) = lab.line(grid, 3, programs=[None, None, release, None])
    ask(first, named(5, 6))
    ask(last, named(5, 6))
    assert counter(first, "replies.from_origin") == counter(first, "replies.served") == 1
    assert counter(last, "replies.count") == 1
    assert not any(counter(each, "links.bad_frames") for each in (first, old, last))


@pytest.fixture
def saved(lab, grid):
    """The state of a gateway that asked one question and was killed. The origin is gone."""
    state = lab.directory / "state"
    origin = lab.origin(grid)
    gateway = lab.proxy(origin, "--state-dir", state, "--save-interval", 0.05)
    ask(gateway, named(12, 34))
    wait_until(lambda: gateway.status["disk"]["saved"], "a commit")
    gateway.kill()
    origin.stop()
    return state


def test_a_reply_survives_a_kill_and_serves_offline(lab, saved):
    gateway = lab.gateway("--state-dir", saved)
    ask(gateway, named(12, 34))
    ask(gateway, named(12, 34))
    replies = gateway.status["replies"]
    assert replies["from_disk"] == replies["disk_count"] == 1 and replies["from_memory"]
    assert b'cairn_replies_cached{tier="disk"} 1\n' in gateway.get("/metrics").body


def test_a_damaged_reply_is_a_miss(lab, saved):
    edit(saved / "cache.sqlite", "UPDATE replies SET body = CAST(body || 'x' AS BLOB)")
    gateway = lab.gateway("--state-dir", saved)
    reply = gateway.items("grid", query(named(12, 34)))
    assert reply.status == 503 or not reply.json["cairn"]["complete"]
    assert counter(gateway, "disk.damaged") == 1 and counter(gateway, "replies.disk_count") == 0


def test_a_file_of_format_2_gains_the_tables(lab, saved):
    drops = "".join(f"DROP TABLE {table};" for table in ("replies", "reply_uses", "pins"))
    edit(saved / "cache.sqlite", drops + "PRAGMA user_version = 2")
    gateway = lab.gateway("--state-dir", saved)
    assert gateway.get("/collections/grid/items/1234").status == 200
    assert "damaged" not in gateway.log


def test_a_rebuilt_file_keeps_its_replies(lab, saved):
    edit(saved / "cache.sqlite", "CREATE TABLE stray (x)")
    gateway = lab.gateway("--state-dir", saved)
    ask(gateway, named(12, 34))
    assert "damaged" in gateway.log


def test_replies_stay_within_the_cache(lab, grid):
    gateway = lab.proxy(lab.origin(grid), "--cache-size", "32K")
    for x in range(60):
        ask(gateway, named(x, 99 - x))
    status = gateway.status
    assert status["replies"]["evictions"] and status["cache"]["features"]
    assert 0 < status["replies"]["bytes"] < status["cache"]["bytes"] <= status["cache"]["limit"]


@pytest.mark.parametrize("lie", ["altered", "of another question"])
def test_a_forged_reply_is_struck_and_not_kept(lab, grid, lie):
    middle, gateway = through_middle(lab, grid)
    seen = []

    def rewrite(kind, payload):
        if kind == RETURN:
            seen.append(payload)
        if kind == RETURN and len(seen) == 2:
            altered = payload[:-1] + bytes([payload[-1] ^ 1])
            payload = altered if lie == "altered" else payload[:1] + seen[0][1:]
        return [(kind, payload)]

    middle.rewrite = rewrite
    ask(gateway, named(12, 34))
    ask(gateway, named(56, 78))
    assert counter(gateway, "links.rejected_items") == counter(gateway, "replies.count") == 1


def test_equal_questions_at_once_share_one_call(lab, grid):
    middle, gateway = through_middle(lab, grid, "--origin-timeout", 60)
    calls, may_pass = [], threading.Event()

    def hold(kind, payload):
        if kind == CALL:
            calls.append(payload)
            may_pass.wait(20)
        return [(kind, payload)]

    middle.rewrite_upward = hold
    with ExitStack() as stack:
        connections = [stack.enter_context(send(gateway, named(12, 34))) for _ in range(4)]
        wait_until(lambda: counter(gateway, "replies.shared") == 3, "the calls to be shared")
        may_pass.set()
        for connection in connections:
            assert [each["id"] for each in json.load(connection.getresponse())["features"]] == [
                1234
            ]
    assert len(calls) == 1


def test_the_origin_is_told_when_the_client_leaves(lab, grid):
    middle, gateway = through_middle(lab, grid, "--origin-timeout", 60)
    sent = {}

    def note(kind, payload):
        sent[kind] = payload
        return [] if kind == CALL else [(kind, payload)]

    middle.rewrite_upward = note
    with send(gateway, named(12, 34)) as connection:
        connection.sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        wait_until(lambda: CALL in sent, "the call")
    wait_until(lambda: HANG_UP in sent, "the gateway to hang up")
    assert sent[CALL].startswith(sent[HANG_UP]) and counter(gateway, "replies.abandoned") == 1
