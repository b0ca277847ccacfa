"""What the benchmarks ask of a server, and those that speak HTTP: Cairn, nginx and the floor."""

import gzip
import http.client
import io
import socket
from contextlib import ExitStack
from typing import BinaryIO

from bench.load import ON_SERVER_CORE, Exchange, cpu_ns, drive, resident_bytes
from bench.places import Place, Points, feature_ids
from lab.hosts import Host, free_port, wait_for_port
from lab.network import CAIRN, Lab
from lab.nodes import Node

ITEMS = "/collections/points/items"

# sendfile is off: for replies of a few kilobytes it costs nginx more CPU than a read and a write.
NGINX = """
daemon off; master_process off; pid {dir}/nginx.pid; error_log stderr;
events {{ }}
http {{
  access_log off; sendfile off; keepalive_requests 100000000; keepalive_timeout 1h;
  open_file_cache max=20000 inactive=1h; open_file_cache_valid 1h;
  client_body_temp_path {dir}/t; proxy_temp_path {dir}/t; fastcgi_temp_path {dir}/t;
  uwsgi_temp_path {dir}/t; scgi_temp_path {dir}/t;
  proxy_cache_path {dir}/cache keys_zone=maps:16m inactive=1d use_temp_path=off;
  upstream source {{ server {upstream}; keepalive 8; }}
  server {{
    listen 127.0.0.1:{port};
    location / {{
      proxy_pass http://source; proxy_http_version 1.1; proxy_set_header Connection "";
      proxy_cache maps; proxy_cache_valid 200 1d; proxy_ignore_headers Cache-Control {ignored};
    }}
  }}
}}
"""


def start_nginx(lab: Lab, host: Host, upstream: str, ignored: str = "") -> tuple[int, int]:
    port = free_port()
    directory = lab.directory / f"nginx{port}"
    directory.mkdir()
    (directory / "conf").write_text(
        NGINX.format(dir=directory, port=port, upstream=upstream, ignored=ignored)
    )
    words = ("prlimit", "--nofile=16384", "nginx", "-e", "stderr", "-c", directory / "conf")
    nginx = lab.spawn(host, *ON_SERVER_CORE, *words)
    wait_for_port(port, host)
    return nginx.process.pid, port


class Server:
    """This base speaks HTTP."""

    connections = 32
    compressed = False  # requests accept gzip, and every reply must use it

    def __init__(self, pid: int, port: int, host: Host | None = None) -> None:
        self.pid, self.port, self.host = pid, port, host or Host()
        self.exchanges: dict[str, list[Exchange]] = {}

    def connect(self) -> socket.socket:
        with self.host.inside():
            return socket.create_connection(("127.0.0.1", self.port))

    def request(self, kind: str, place: Place) -> bytes:
        window = f"bbox={','.join(map(str, place.window))}&limit=100"
        query = window if kind == "window" else f"near={place.lon},{place.lat}&limit=10"
        accept = "Accept-Encoding: gzip\r\n" if self.compressed else ""
        return f"GET {ITEMS}?{query} HTTP/1.1\r\nHost: 127.0.0.1\r\n{accept}\r\n".encode()

    def read(self, stream: BinaryIO) -> tuple[int, set[str]]:
        """The size of a reply, and the ids in it."""
        head = b""
        while (line := stream.readline()).strip():
            head += line
        length = http.client.parse_headers(io.BytesIO(head.split(b"\n", 1)[1]))["Content-Length"]
        body = stream.read(int(length))
        ids = feature_ids(gzip.decompress(body) if self.compressed else body)
        return len(head) + 2 + len(body), ids

    def record(self, kind: str, places: list[Place]) -> None:
        """Checks every answer. The first pass fills the caches."""
        with self.connect() as connection, connection.makefile("rb") as stream:
            for _ in range(2):
                self.exchanges[kind] = []
                for place in places:
                    connection.sendall(request := self.request(kind, place))
                    size, ids = self.read(stream)
                    if ids != place.ids[kind]:
                        raise RuntimeError(
                            f"a wrong answer to {request!r}: {ids ^ place.ids[kind]}"
                        )
                    self.exchanges[kind].append((request, size))

    def cpu_us(self, kind: str, seconds: float) -> float:
        with ExitStack() as stack:
            sockets = [stack.enter_context(self.connect()) for _ in range(self.connections)]
            drive(sockets, self.exchanges[kind], seconds / 5)
            before = cpu_ns(self.pid)
            count = drive(sockets, self.exchanges[kind], seconds).count
            return (cpu_ns(self.pid) - before) / 1000 / count


class Cairn(Server):
    def __init__(self, gateway: Node, compressed: bool = False) -> None:
        super().__init__(gateway.process.pid, gateway.port, gateway.host)
        self.gateway, self.compressed = gateway, compressed
        self.empty_bytes = resident_bytes(self.pid, "VmRSS")
        self.texts: list[bytes] = []

    @classmethod
    def holding_all(cls, lab: Lab, points: Points) -> "Cairn":
        """The origin is then stopped, so every answer is a hit."""
        origin = lab.origin(points.store)
        flags = ("--origin", f"127.0.0.1:{origin.origin_port}", "--cache-size", "2G")
        gateway = lab.gateway(*flags, wrapper=ON_SERVER_CORE)
        gateway.wait_for_hops(1)
        made = cls(gateway)
        made.texts = [
            text
            for page in gateway.pages("points", "bbox=-180,-90,180,90&limit=500")
            for text in texts_in(page.body)
        ]
        origin.stop()
        if gateway.status["cache"]["features"] != len(points.ids):
            raise RuntimeError("the cache is not whole")
        return made


def texts_in(page: bytes) -> list[bytes]:
    start = b'{"type":"Feature",'
    features = page[: page.rindex(b'],"numberReturned"')]
    return [start + text.rstrip(b",") for text in features.split(start)[1:]]


class Nginx(Server):
    """Serves the gateway's own replies. With gzip it caches them compressed, as they came."""

    def __init__(self, lab: Lab, upstream: Cairn) -> None:
        super().__init__(*start_nginx(lab, Host(), f"127.0.0.1:{upstream.port}", "Vary"))
        self.upstream, self.compressed = upstream.gateway, upstream.compressed

    def cpu_us(self, kind: str, seconds: float) -> float:
        pages = self.upstream.status["queries"]["pages"]
        cost = super().cpu_us(kind, seconds)
        if self.upstream.status["queries"]["pages"] != pages:
            raise RuntimeError("nginx missed its cache")
        return cost


class Floor(Server):
    def __init__(self, lab: Lab, kind: str, exchanges: list[Exchange]) -> None:
        port, size = free_port(), sum(size for _, size in exchanges) // len(exchanges)
        floor = lab.spawn(Host(), *ON_SERVER_CORE, CAIRN.parent / "tools/bench/floor", port, size)
        wait_for_port(port)
        super().__init__(floor.process.pid, port)
        self.exchanges[kind] = [(request, size) for request, _ in exchanges]
