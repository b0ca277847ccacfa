"""Signs field edits and delivers them straight to an origin, with no code of Cairn's."""

import hashlib
import io
import json
import os
import struct
from typing import NamedTuple

from nacl.signing import SigningKey, VerifyKey

from lab.network import cairn
from wire import CALL, RETURN, Link, varint

APPLIED, CONFLICT, REJECTED = 1, 2, 3
UNAUTHORIZED, DONE, INVALID, ABSENT, TAKEN, CHANGED = range(4, 10)
DELIVER, ROSTER = b"\x11", b"\x12"


class Edit(NamedTuple):
    id: bytes
    record: bytes
    follows_creation: bool


class Settlement(NamedTuple):
    state: int
    verdict: int
    version: int


def blob(data):
    return varint(len(data)) + data


def read_varint(stream):
    byte = stream.read(1)[0]
    return byte if byte < 0x80 else byte & 0x7F | read_varint(stream) << 7


def text_of(feature):
    if isinstance(feature, bytes):
        return feature
    return json.dumps(feature, separators=(",", ":")).encode() if feature else b""


class Author:
    def __init__(self, store, name, *flags):
        self.origin = bytes.fromhex(cairn("pubkey", "--store", store))
        self.token = cairn("token", "add", name, "--store", store, *flags).strip()
        self.key = SigningKey(bytes.fromhex(self.token.removeprefix("cairn_")))

    def tag(self, layer):
        return hashlib.blake2b(b"L\0\0\0\0" + self.origin + layer, digest_size=16).digest()[:4]

    def edit(self, before, after, *ancestors, strict=False, layer=b"wells"):
        public, nonce = bytes(self.key.verify_key), os.urandom(16)
        follows = any(each.follows_creation for each in ancestors)
        body = (
            b"CairnE1" + public + self.tag(b"") + self.tag(layer) + bytes([strict | follows << 1])
        )
        body += varint(1) + varint(len(ancestors)) + blob(b"".join(each.id for each in ancestors))
        body += blob(text_of(before)) + b"\0\0" + blob(text_of(after)) + nonce
        edit_id = hashlib.blake2b(nonce, key=public, digest_size=16).digest()
        return Edit(edit_id, body + self.key.sign(body).signature, follows or not before)


class Courier:
    def __init__(self, lab, origin):
        self.lab, self.origin = lab, origin
        self.tag = origin.status["layers"][0]["origin"]

    def call(self, request):
        link = Link.dial(self.origin.origin_port, self.lab.mesh_key).greet()
        with link.connection:
            link.send(CALL, b"\1" + struct.pack("<I", self.tag) + b"\1" + request)
            while (frame := link.receive())[0] != RETURN:
                pass
        return frame[1][1 + 64 :]

    def offer(self, *edits):
        return self.call(DELIVER + b"".join(blob(each.record) for each in edits))

    def deliver(self, *edits):
        """Returns the receipt's settlements, by edit id."""
        reply = self.offer(*edits)
        assert reply[:8] == b"\0CairnV1", reply
        VerifyKey(bytes.fromhex(self.lab.trusted)).verify(reply[1:-64], reply[-64:])
        stream, settlements = io.BytesIO(reply[40:-64]), {}
        while edit_id := stream.read(16):
            settlements[edit_id] = Settlement(*(read_varint(stream) for _ in range(3)))
            reason = stream.read(read_varint(stream))
            assert bool(reason) == (settlements[edit_id].state != APPLIED)
        return settlements
