"""A peer of some later version, played from docs/wire-format.md, is understood or declined."""

import sqlite3
import struct
from contextlib import closing

import pytest

from lab.hosts import wait_until
from support import ask_grid, counter
from wire import ASK, DECLINED, END, HELLO, PING, PONG, Link, Middle, ask_for_all, varint

NAMES = ["ask-options", "beacon-options", "old-heads", "subtrees", "edits", "pacing", "replies"]
HAS_OPTIONS = 1024
# Of a HELLO on an uplink, before its flags.
FIXED_BYTES = 16


@pytest.mark.parametrize(
    ("tail", "shared"),
    [
        (b"", []),
        (b"\x00", []),
        (b"\x00\x02", NAMES[1:2]),
        (b"\x00" + varint(2**64 - 1) + b"fields of a later version", NAMES),
    ],
)
def test_a_link_has_the_capabilities_that_both_ends_list(lab, grid, tail, shared):
    origin = lab.origin(grid)
    middle = Middle(origin.origin_port, lab.mesh_key)
    middle.rewrite = lambda kind, payload: [
        (kind, payload[:FIXED_BYTES] + tail if kind == HELLO else payload)
    ]
    gateway = lab.gateway("--origin", f"127.0.0.1:{middle.port}")
    wait_until(lambda: gateway.status["layers"], "the layer")
    assert gateway.status["uplinks"][0]["capabilities"] == shared
    assert ask_grid(gateway, 1, 1, 2, 2) == {"origin": 121}


def test_hello_lists_every_capability(lab, grid):
    link = Link.dial(lab.origin(grid).origin_port, lab.mesh_key)
    with link.connection:
        link.send(HELLO, struct.pack("<QII", 77, 0, 0))
        assert link.receive()[1][FIXED_BYTES:] == bytes([0, 2 ** len(NAMES) - 1])


def test_unknown_options_are_skipped_and_unknown_flags_declined(lab, grid):
    origin = lab.origin(grid)
    with closing(sqlite3.connect(grid)) as store:
        (root_id,) = store.execute("SELECT next_id - 1 FROM layers").fetchone()
    layer = origin.status["layers"][0]
    link = Link.dial(origin.origin_port, lab.mesh_key).greet()

    def reply_to(flags, tail=b""):
        link.send(ASK, ask_for_all(1, layer, root_id, 3, flags) + tail)
        frames = [link.receive()]
        while frames[-1][0] != END:
            frames.append(link.receive())
        return frames

    with link.connection:
        plain = reply_to(0)
        assert len(plain) > 1
        assert reply_to(HAS_OPTIONS, varint(900) + b"\x03new" + b"\x07\x00") == plain
        assert reply_to(1 << 40, b"a field of a later version") == [(END, bytes([1, DECLINED]))]
        link.send(PING)
        assert link.receive() == (PONG, b"") and counter(origin, "links.bad_frames") == 0
        with pytest.raises((EOFError, ConnectionResetError)):
            reply_to(HAS_OPTIONS, b"\x07\x05cut")
