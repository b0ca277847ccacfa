"""Redis, PostGIS and pygeoapi, holding the same points."""

import json
import math
import socket
import struct
import time
from typing import BinaryIO

from bench.load import ON_SERVER_CORE, cpu_ns
from bench.places import METRES_A_DEGREE, Place, Points
from bench.servers import Server
from lab.hosts import Host, free_port, wait_for_port
from lab.network import ROOT, Lab
from lab.postgis import Postgis


def resp(*words: object) -> bytes:
    parts = (f"${len(str(word))}\r\n{word}\r\n" for word in words)
    return f"*{len(words)}\r\n{''.join(parts)}".encode()


class Redis(Server):
    """It returns only ids and positions, and is told a radius that is just large enough."""

    def __init__(self, lab: Lab, points: Points) -> None:
        port = free_port()
        flags = ("--port", port, "--bind", "127.0.0.1", "--save", "", "--dir", lab.directory)
        super().__init__(
            lab.spawn(Host(), *ON_SERVER_CORE, "redis-server", *flags).process.pid, port
        )
        wait_for_port(port)
        rows = [
            (*at, name)
            for at, name in zip(points.points.tolist(), points.ids, strict=True)
            if abs(at[1]) < 85
        ]
        with self.connect() as connection:
            for start in range(0, len(rows), 5000):
                connection.sendall(
                    resp(
                        "GEOADD",
                        "points",
                        *(word for row in rows[start : start + 5000] for word in row),
                    )
                )
                connection.recv(100)

    def request(self, kind: str, place: Place) -> bytes:
        start = ("GEOSEARCH", "points", "FROMLONLAT", place.lon, place.lat)
        if kind == "nearest":
            return resp(
                *start,
                "BYRADIUS",
                round(1.5 * place.radius_m),
                "m",
                "ASC",
                "COUNT",
                10,
                "WITHCOORD",
                "WITHDIST",
            )
        high = 2 * place.reach * METRES_A_DEGREE
        wide = high * math.cos(math.radians(place.lat))
        return resp(*start, "BYBOX", round(wide, 1), round(high, 1), "m", "WITHCOORD")

    def read(self, stream: BinaryIO) -> tuple[int, set[str]]:
        lines, owed, ids = list[bytes](), 1, set[str]()
        while owed:
            lines.append(stream.readline())
            owed += int(lines[-1][1:]) - 1 if lines[-1].startswith(b"*") else -1
            if lines[-1].startswith(b"$"):
                lines.append(stream.readline())
        for before, line in zip(lines, lines[2:], strict=False):
            if before.startswith(b"*") and b"." not in line and line[:1] not in b"$*":
                ids.add(line.strip().decode())
        return sum(map(len, lines)), ids


def message(kind: bytes, body: bytes) -> bytes:
    return kind + struct.pack(">I", len(body) + 4) + body


class Postgres(Server):
    """Prepared statements return each feature's stored text, from a table in spatial order."""

    connections = 4
    STATEMENTS = {
        "window": "WHERE ST_Intersects(place, ST_MakeEnvelope($1, $2, $3, $4, 4326))",
        "nearest": "ORDER BY globe <-> ST_Point($1, $2, 4326)::geography LIMIT 10",
    }

    def __init__(self, lab: Lab, texts: list[bytes]) -> None:
        port = free_port()
        tuning = (
            "--shared_buffers=1GB",
            "--jit=off",
            "--random_page_cost=1.1",
            "--autovacuum=off",
            "--plan_cache_mode=force_generic_plan",
            "--max_parallel_workers_per_gather=0",
        )
        postgis = Postgis(lab, *tuning, port=port, wrapper=ON_SERVER_CORE)
        super().__init__(postgis.server.process.pid, port)
        (lab.directory / "texts").write_bytes(b"\n".join(texts).replace(b"\\", b"\\\\"))
        for step in (
            f"CREATE TEMP TABLE texts (feature text); COPY texts FROM '{lab.directory}/texts';"
            "CREATE TABLE points AS SELECT id, feature, place, place::geography AS globe FROM ("
            "SELECT feature::json->>'id' AS id, feature,"
            " ST_GeomFromGeoJSON(feature::json->'geometry') AS place"
            " FROM texts OFFSET 0) AS parsed ORDER BY place",
            "CREATE INDEX ON points USING gist (place)",
            "CREATE INDEX ON points USING gist (globe)",
            "VACUUM ANALYZE",
        ):
            postgis.sql(step)

    def connect(self) -> socket.socket:
        connection = super().connect()
        connection.sendall(message(b"", b"\0\3\0\0user\0postgres\0\0"))
        with connection.makefile("rb") as stream:
            self.read(stream)
            for kind, rest in self.STATEMENTS.items():
                connection.sendall(
                    message(b"P", f"{kind}\0SELECT feature FROM points {rest}\0\0\0".encode())
                )
            connection.sendall(message(b"S", b""))
            self.read(stream)
        return connection

    def request(self, kind: str, place: Place) -> bytes:
        numbers = place.window if kind == "window" else [place.lon, place.lat]
        binary = b"".join(struct.pack(">Id", 8, each) for each in numbers)
        bind = f"\0{kind}\0".encode() + struct.pack(">HHH", 1, 1, len(numbers)) + binary + b"\0\0"
        return message(b"B", bind) + message(b"E", bytes(5)) + message(b"S", b"")

    def read(self, stream: BinaryIO) -> tuple[int, set[str]]:
        size, ids, kind = 0, set[str](), b""
        while kind != b"Z":
            kind, length = struct.unpack(">cI", stream.read(5))
            body, size = stream.read(length - 4), size + 1 + length
            if kind == b"E":
                raise RuntimeError(body)
            if kind == b"D":
                ids.add(str(json.loads(body[6:])["id"]))
        return size, ids


class Pygeoapi(Server):
    """Under gunicorn, over that PostGIS, whose CPU is not counted. It has no nearest query."""

    def __init__(self, lab: Lab, postgres: Postgres) -> None:
        port, programs = free_port(), ROOT / "build/venv/bin"
        data = {
            "host": "127.0.0.1",
            "port": postgres.port,
            "dbname": "postgres",
            "user": "postgres",
            "password": "",
        }
        provider = {"type": "feature", "name": "PostgreSQL", "data": data, "table": "points"}
        provider |= {"id_field": "id", "geom_field": "place", "properties": ["feature"]}
        about = {"title": "points", "description": "points", "keywords": []}
        layer = about | {
            "type": "collection",
            "extents": {"spatial": {"bbox": [-180, -90, 180, 90]}},
            "providers": [provider],
        }
        server = {
            "url": "http://127.0.0.1",
            "languages": ["en"],
            "encoding": "utf-8",
            "mimetype": "application/json",
            "limits": {"max_items": 100},
        }
        settings = {
            "server": server,
            "logging": {"level": "ERROR"},
            "metadata": {"identification": about},
            "resources": {"points": layer},
        }
        (lab.directory / "pygeoapi.yml").write_text(json.dumps(settings))
        (lab.directory / "openapi.yml").write_text("paths: {}")
        environment = (
            f"PYGEOAPI_CONFIG={lab.directory}/pygeoapi.yml",
            f"PYGEOAPI_OPENAPI={lab.directory}/openapi.yml",
        )
        flags = (
            "--threads",
            2,
            "--keep-alive",
            60,
            "--bind",
            f"127.0.0.1:{port}",
            "pygeoapi.flask_app:APP",
        )
        process = lab.spawn(
            Host(), "env", *environment, *ON_SERVER_CORE, programs / "gunicorn", *flags
        )
        super().__init__(process.process.pid, port)
        wait_for_port(port)

    def cpu_us(self, kind: str, seconds: float) -> float:
        """One at a time: the size of a reply varies with its time stamp."""
        before, end, count = cpu_ns(self.pid), time.monotonic() + seconds, 0
        with self.connect() as connection, connection.makefile("rb") as stream:
            for request, _ in self.exchanges[kind]:
                connection.sendall(request)
                self.read(stream)
                count += 1
                if time.monotonic() > end:
                    break
        return (cpu_ns(self.pid) - before) / 1000 / count
