"""What crosses the uplink: the bytes for a city's users, and the round trips of a cold query."""

import gzip
import http.client
import json
import math
import queue
import random
import socket
import statistics
import threading
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass

from bench import places
from bench.load import judge, spread
from bench.servers import Cairn, start_nginx, texts_in
from lab.hosts import Host
from lab.network import DATA, ORIGIN_ADDRESS, Lab, cairn

GATEWAYS, STEPS, STEP_M, VIEW_M = 8, 60, 40, 200
GRID_M = 200  # for a client that asks for whole cells, so that its URLs repeat
LAYERS = ("points", "lines", "multipolygons")
ROUND_TRIP_S = 0.2


class Plane:
    """A city as a plane. A place is a complex number: metres east and north of 0°, 0°."""

    def __init__(self, extent: list[float]) -> None:
        self.extent = extent
        self.lat_a_metre = 1 / places.METRES_A_DEGREE
        self.lon_a_metre = self.lat_a_metre / math.cos(math.radians(extent[1]))

    def anywhere(self, rng: random.Random) -> complex:
        west, south, east, north = self.extent
        lon, lat = rng.uniform(west, east), rng.uniform(south, north)
        return complex(lon / self.lon_a_metre, lat / self.lat_a_metre)

    def target(self, layer: str, south_west: complex, side_m: float) -> str:
        box = ",".join(
            f"{at.real * self.lon_a_metre:.6f},{at.imag * self.lat_a_metre:.6f}"
            for at in (south_west, south_west + side_m * (1 + 1j))
        )
        return f"/collections/{layer}/items?bbox={box}&limit=10000"


@dataclass
class Look:
    """One user's view of one layer."""

    gateway: int
    window: str  # the URL of exactly that view
    cells: list[str]  # the URLs of the grid's cells that cover it


def cells_under(south_west: complex) -> Iterator[complex]:
    columns, rows = (
        range(math.floor(low / GRID_M), math.ceil((low + VIEW_M) / GRID_M))
        for low in (south_west.real, south_west.imag)
    )
    return (GRID_M * complex(column, row) for column in columns for row in rows)


def roam(plane: Plane) -> Iterator[Look]:
    """Each gateway's user walks from one random place to the next, and looks at every layer."""
    rng = random.Random(1)
    users = [[plane.anywhere(rng), plane.anywhere(rng)] for _ in range(GATEWAYS)]
    for _ in range(STEPS):
        for number, user in enumerate(users):
            while abs(user[1] - user[0]) < STEP_M:
                user[1] = plane.anywhere(rng)
            user[0] += STEP_M * (user[1] - user[0]) / abs(user[1] - user[0])
            corner = user[0] - VIEW_M / 2 * (1 + 1j)
            for layer in LAYERS:
                cells = [plane.target(layer, cell, GRID_M) for cell in cells_under(corner)]
                yield Look(number, plane.target(layer, corner, VIEW_M), cells)


def wire_bytes(host: Host) -> int:
    """Both ways, with every header."""
    counts = json.loads(host.ip("-j -s link show up0"))[0]["stats64"]
    return int(counts["rx"]["bytes"] + counts["tx"]["bytes"])


def through_nginx(
    lab: Lab, host: Host, views: list[tuple[list[str], list[bytes]]]
) -> tuple[int, int]:
    """
    Fetches each view's URLs through a new nginx on `host`, and checks that they bring the view's
    features. Returns the bytes on the uplink, and those of the distinct gzip bodies alone.
    """
    _, port = start_nginx(lab, host, ORIGIN_ADDRESS)
    before, bodies = wire_bytes(host), dict[str, int]()
    with host.inside(), closing(http.client.HTTPConnection("127.0.0.1", port)) as client:
        for targets, wanted in views:
            found = set[bytes]()
            for target in targets:
                client.request("GET", target, headers={"Accept-Encoding": "gzip"})
                reply = client.getresponse()
                body = reply.read()
                bodies[target] = len(body)
                is_compressed = reply.getheader("Content-Encoding") == "gzip"
                found.update(texts_in(gzip.decompress(body) if is_compressed else body))
            if not found.issuperset(wanted):
                raise RuntimeError(f"nginx left features out of {targets}")
    return wire_bytes(host) - before, sum(bodies.values())


def city(lab: Lab) -> bool:
    store = lab.directory / "city.cairn"
    cairn("import", DATA / "Helsinki.osm.pbf", "--store", store)
    origin, gateways = lab.cell(store, GATEWAYS)
    for end in (origin.host, gateways[0].host):
        end.ip("link set up0 gso_max_segs 1")
    extent = origin.get("/collections/points").json["extent"]["spatial"]["bbox"][0]
    looks, answers = list(roam(Plane(extent))), list[list[bytes]]()
    for look in looks:
        answers.append(texts_in(gateways[look.gateway].get(look.window).body))
        if answers[-1] != texts_in(origin.get(look.window).body):
            raise RuntimeError(f"a wrong answer to {look.window}")
    by_cairn, distinct = wire_bytes(origin.host), set[bytes]().union(*answers)
    size = sum(map(len, distinct))
    print(f"Uplink bytes for {len(looks)} windows, with {len(distinct)} distinct features")
    print(f"  their GeoJSON {size / 1e6:.2f} MB; Cairn {by_cairn / 1e6:.2f} MB")

    # So that its pings are not counted against nginx.
    gateways[0].stop()
    lab.origin(store, "--http", ":80", "--listen", ":0", host=origin.host)
    clients = {
        "exact windows": [[look.window] for look in looks],
        f"a {GRID_M} m grid": [look.cells for look in looks],
    }
    for name, targets in clients.items():
        views = list(zip(targets, answers, strict=True))
        wire, bodies = through_nginx(lab, gateways[0].host, views)
        print(
            f"  nginx with gzip, {name}: {wire / 1e6:.2f} MB ({bodies / 1e6:.2f} MB of bodies); "
            f"Cairn takes {by_cairn / wire:.2f} times that"
        )
    return judge("Cairn over the GeoJSON", by_cairn / size, 0.6)


def pass_late(source: socket.socket, sink: socket.socket) -> None:
    waiting: queue.SimpleQueue[tuple[float, bytes]] = queue.SimpleQueue()

    def read() -> None:
        with suppress(OSError):
            while data := source.recv(1 << 16):
                waiting.put((time.monotonic() + ROUND_TRIP_S / 2, data))

    def write() -> None:
        with suppress(OSError):
            while True:
                due, data = waiting.get()
                time.sleep(max(0, due - time.monotonic()))
                sink.sendall(data)

    sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    for job in (read, write):
        threading.Thread(target=job, daemon=True).start()


def cold(lab: Lab) -> bool:
    """Each query goes to a new gateway, which holds nothing but the head."""
    points = places.generated(lab.directory, 400_000)
    origin, listener = (
        lab.origin(points.store),
        lab.enter_context(socket.create_server(("127.0.0.1", 0))),
    )
    trips: dict[str, list[float]] = {"window": [], "nearest": []}
    for number, place in enumerate(points.places(10)):
        gateway = lab.gateway("--origin", f"127.0.0.1:{listener.getsockname()[1]}")
        near = lab.enter_context(listener.accept()[0])
        far = lab.enter_context(socket.create_connection(("127.0.0.1", origin.origin_port)))
        pass_late(near, far)
        pass_late(far, near)
        gateway.wait_for_hops(1)
        time.sleep(2 * ROUND_TRIP_S)
        kind, start = list(trips)[number % 2], time.monotonic()
        Cairn(gateway).record(kind, [place])
        trips[kind].append((time.monotonic() - start) / ROUND_TRIP_S)
        gateway.stop()
    print(
        "Round trips of a cold query: "
        + ", ".join(f"{kind} {spread(trips[kind], 2)}" for kind in trips)
    )
    return judge("the slower kind", max(map(statistics.median, trips.values())), 1.1)
