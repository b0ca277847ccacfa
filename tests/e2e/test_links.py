"""Links: who may open one, what a bad frame costs, and what a lie can change."""

import random
import select
import socket
import sqlite3
import struct
import threading
from contextlib import closing, suppress

import pytest
import zstandard

from lab.hosts import wait_until
from lab.network import cairn
from support import ask_grid, counter, window
from wire import ASK, BUSY, END, HELLO, ITEMS, PING, PONG, Link, Middle, ask_for_all

BOX = (1, 1, 2, 2)


def is_closed(connection):
    with connection, suppress(ConnectionResetError):
        while connection.recv(65536):
            pass
    return True


BAD_FRAMES = {
    "too long": lambda link: struct.pack("<I", 1 << 30),
    "too short": lambda link: struct.pack("<I", 3) + b"abc",
    "forged": lambda link: link.seal(PING, b"")[:-1] + b"?" * 2,
    "replayed": lambda link: link.seal(PING, b"") * 2,
    "unknown type": lambda link: link.seal(63, b""),
    "second hello": lambda link: link.seal(HELLO, bytes(16)),
    "truncated ask": lambda link: link.seal(ASK, b"\x01\x02"),
    "not zstd": lambda link: link.seal(PING | 0x80, b"hello"),
    "zstd bomb": lambda link: link.seal(PING | 0x80, zstandard.compress(bytes(1 << 26))),
}


def test_a_bad_frame_closes_that_connection_and_nothing_else(lab, grid):
    origin = lab.origin(grid)
    gateway = lab.proxy(origin)
    bystander = Link.dial(origin.origin_port, lab.mesh_key).greet()
    for count, (name, make) in enumerate(BAD_FRAMES.items(), 1):
        link = Link.dial(origin.origin_port, lab.mesh_key).greet()
        link.connection.sendall(make(link))
        assert is_closed(link.connection) and counter(origin, "links.bad_frames") == count, name
    stranger = socket.create_connection(("127.0.0.1", origin.origin_port), 20)
    stranger.sendall(b"GET / HTTP/1.1\r\n\r\n")
    assert is_closed(stranger)
    bystander.send(100, b"an optional frame of some later version")
    bystander.send(PING)
    assert bystander.receive() == (PONG, b"")
    bystander.connection.close()
    assert ask_grid(gateway, *BOX) == {"origin": 121}


def test_mangled_asks_are_answered_or_refused(lab, grid):
    origin = lab.origin(grid)
    recorder = socket.create_server(("127.0.0.1", 0))
    gateway = lab.gateway("--origin", f"127.0.0.1:{recorder.getsockname()[1]}")
    with recorder:
        downward = Link(recorder.accept()[0], lab.mesh_key, False)
    upward = Link.dial(origin.origin_port, lab.mesh_key)
    threading.Thread(
        target=Middle._pump, args=(upward, downward, lambda *f: [f]), daemon=True
    ).start()
    client = threading.Thread(target=lambda: gateway.items("grid", "near=1,1&bbox=0,0,5,5"))
    client.start()
    while (frame := downward.receive())[0] != ASK:
        upward.send(*frame)
    downward.connection.close()
    client.join()
    rng, outcomes = random.Random(7), set()
    for _ in range(300):
        ask = bytearray(frame[1])
        for _ in range(rng.randint(1, 3)):
            ask[rng.randrange(len(ask))] = rng.choice([0, 0x7F, 0xFF, rng.randrange(256)])
        link = Link.dial(origin.origin_port, lab.mesh_key).greet()
        link.send(ASK, bytes(ask))
        try:
            while link.receive()[0] != END:
                pass
            outcomes.add("answered")
        except EOFError:
            outcomes.add("refused")
        link.connection.close()
    assert outcomes == {"answered", "refused"}


def test_askers_that_do_not_read_are_refused_and_then_forgotten(lab, grid):
    origin = lab.origin(grid)
    with closing(sqlite3.connect(grid)) as store:
        (root_id,) = store.execute("SELECT next_id - 1 FROM layers").fetchone()
    layer = origin.status["layers"][0]
    links = []

    def is_refused():
        """The kernel's buffers take some of the replies, and how many differs between machines."""
        assert len(links) < 30
        links.append(Link.dial(origin.origin_port, lab.mesh_key, receive_buffer=4096).greet())
        for ask_id in range(500):
            links[-1].send(ASK, ask_for_all(ask_id, layer, root_id, 3))
        probe = Link.dial(origin.origin_port, lab.mesh_key).greet()
        with probe.connection:
            probe.send(ASK, ask_for_all(0, layer, root_id, 3))
            while (frame := probe.receive())[0] != END:
                pass
        return frame[1][-1] == BUSY

    wait_until(is_refused, "the limit on searches", 120)
    assert counter(origin, "queries.waiting") <= 1024
    assert origin.items("grid", "near=1,1&limit=1").ids == [1010]
    for link in links:
        link.connection.close()
    wait_until(lambda: counter(origin, "queries.waiting") == 0, "the searches to be dropped")
    assert ask_grid(lab.proxy(origin), *BOX) == {"origin": 121}


def test_the_wrong_keys_are_named(lab, grid, tmp_path):
    origin = lab.origin(grid)
    address = f"127.0.0.1:{origin.origin_port}"
    (tmp_path / "other.key").write_text(cairn("keygen"))
    outsider = lab.gateway("--origin", address, "--mesh-key", tmp_path / "other.key")
    outsider.wait_for_log("another mesh key")
    origin.wait_for_log("another mesh key")
    doubter = lab.gateway("--origin", address, "--trust", cairn("keygen").strip())
    doubter.wait_for_log("not trusted")
    assert outsider.items("grid", "").status == doubter.items("grid", "").status == 503


def test_nothing_readable_crosses_a_link(lab, grid):
    origin = lab.origin(grid)
    tap, seen = socket.create_server(("127.0.0.1", 0)), bytearray()

    def pass_along():
        near = tap.accept()[0]
        far = socket.create_connection(("127.0.0.1", origin.origin_port))
        with tap, near, far, suppress(OSError):
            while ready := select.select([near, far], [], [], 20)[0]:
                if not (data := ready[0].recv(65536)):
                    return
                seen.extend(data)
                (far if ready[0] is near else near).sendall(data)

    threading.Thread(target=pass_along, daemon=True).start()
    ask_grid(lab.gateway("--origin", f"127.0.0.1:{tap.getsockname()[1]}"), *BOX)
    assert len(seen) > 2000
    for telltale in (b"grid", b"valley", zstandard.FRAME_HEADER):
        assert telltale not in seen


LIES = {
    "alters": lambda kind, payload: [(kind, payload.replace(b"well 15/15", b"well 66/66"))],
    "omits": lambda kind, payload: [
        (kind, payload[: len(payload) // 2] if kind == ITEMS else payload)
    ],
    "sends nothing": lambda kind, payload: [] if kind == ITEMS else [(kind, payload)],
}


@pytest.mark.parametrize("lie", LIES)
def test_a_liar_can_slow_an_answer_but_not_change_it(lab, grid, lie):
    origin = lab.origin(grid)
    liar = Middle(origin.origin_port, lab.mesh_key)
    liar.rewrite = LIES[lie]
    honest = f"127.0.0.1:{origin.origin_port}"
    gateway = lab.gateway("--origin", f"127.0.0.1:{liar.port}", "--origin", honest)
    gateway.wait_for_hops(1)
    gateway.wait_for_uplinks()
    assert ask_grid(gateway, *BOX) == {"origin": 121}
    assert b"66/66" not in gateway.items("grid", window(*BOX)).body
    assert counter(gateway, "links.forwards_asked") > 1
    assert counter(gateway, "links.rejected_items") == (lie == "alters")
