"""The link protocol, written from docs/wire-format.md with no code of Cairn's."""

import hashlib
import socket
import struct
import threading
from contextlib import suppress

import zstandard
from nacl import bindings as sodium

HELLO, PING, PONG, ASK, ITEMS, END = range(1, 7)
WRITE, WRITTEN, CALL, RETURN = range(16, 20)
TRACER, CANCEL = 39, 40
HANG_UP = 43
DONE, CUT, DECLINED, BUSY = range(4)
OPENING = b"Cairn\x01"


def receive_exactly(connection, size):
    data = b""
    while len(data) < size:
        more = connection.recv(size - len(data))
        if not more:
            raise EOFError
        data += more
    return data


class Link:
    def __init__(self, connection, mesh_key_path, dialled):
        self.connection = connection
        connection.settimeout(20)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        public, secret = sodium.crypto_kx_keypair()
        connection.sendall(OPENING + public)
        opening = receive_exactly(connection, 38)
        assert opening.startswith(OPENING)
        agree = (
            sodium.crypto_kx_client_session_keys
            if dialled
            else sodium.crypto_kx_server_session_keys
        )
        link_key = hashlib.blake2b(
            key=bytes.fromhex(mesh_key_path.read_text()),
            salt=struct.pack("<Q", 2),
            person=b"CairnKey",
            digest_size=32,
        ).digest()
        self.receiving_key, self.sending_key = (
            hashlib.blake2b(key, key=link_key, digest_size=32).digest()
            for key in agree(public, secret, opening[6:])
        )
        self.sent = self.received = 0

    @classmethod
    def dial(cls, port, mesh_key_path, receive_buffer=None):
        connection = socket.socket()
        if receive_buffer:
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_buffer)
        connection.connect(("127.0.0.1", port))
        return cls(connection, mesh_key_path, True)

    def greet(self):
        self.send(HELLO, struct.pack("<QII", 77, 0, 0))
        assert self.receive()[0] == HELLO
        return self

    def seal(self, kind, payload):
        length = struct.pack("<I", len(payload) + 17)
        nonce = self.sent.to_bytes(12, "little")
        self.sent += 1
        return length + sodium.crypto_aead_chacha20poly1305_ietf_encrypt(
            bytes([kind]) + payload, length, nonce, self.sending_key
        )

    def send(self, kind, payload=b""):
        self.connection.sendall(self.seal(kind, payload))

    def receive(self):
        length = receive_exactly(self.connection, 4)
        sealed = receive_exactly(self.connection, int.from_bytes(length, "little"))
        text = sodium.crypto_aead_chacha20poly1305_ietf_decrypt(
            sealed, length, self.received.to_bytes(12, "little"), self.receiving_key
        )
        self.received += 1
        if text[0] & 0x80:
            return text[0] & 0x7F, zstandard.decompress(text[1:])
        return text[0], text[1:]


class Middle:
    """A holder of the mesh key between a gateway and its origin, who may rewrite each frame."""

    def __init__(self, origin_port, mesh_key_path, port=0):
        self.connections = []
        self.listener = socket.create_server(("127.0.0.1", port))
        self.port = self.listener.getsockname()[1]
        self.rewrite = self.rewrite_upward = lambda kind, payload: [(kind, payload)]
        self.origin_port, self.mesh_key_path = origin_port, mesh_key_path
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        with self.listener:
            gateway = Link(self.listener.accept()[0], self.mesh_key_path, False)
        origin = Link.dial(self.origin_port, self.mesh_key_path)
        self.connections = [gateway.connection, origin.connection]
        upward = (gateway, origin, lambda *frame: self.rewrite_upward(*frame))
        threading.Thread(target=self._pump, args=upward, daemon=True).start()
        self._pump(origin, gateway, lambda *frame: self.rewrite(*frame))

    def hang_up(self):
        for connection in self.connections:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    @staticmethod
    def _pump(source, sink, rewrite):
        with source.connection:
            try:
                while True:
                    for frame in rewrite(*source.receive()):
                        sink.send(*frame)
            except (EOFError, OSError):
                pass


def varint(value):
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + varint(value >> 7)


def ask_for_all(ask_id, layer, root_id, root_level, more_flags=0):
    """A brief forward of the unfiltered listing, from the root."""
    head = varint(ask_id) + struct.pack("<QII", ask_id, layer["origin"], layer["tag"])
    head += varint(1 | 4 | more_flags) + b"\x01"
    terms = [4000, 200_000, 0, 0, 10_000, 0]
    lead = [1, 0, root_level * 32, 2 * root_id, 0]
    return head + b"".join(map(varint, [*terms, *lead, 0]))
