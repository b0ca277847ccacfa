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

from bench import places
from bench.load import judge, spread
from bench.servers import Cairn, start_nginx, texts_in
from lab.hosts import Host
from lab.network import DATA, ORIGIN_ADDRESS, Lab, cairn

GATEWAYS, STEPS, STEP_M, VIEW_M = 8, 60, 40, 200
LAYERS = ("points", "lines", "multipolygons")
ROUND_TRIP_S = 0.2


def roam(extent: list[float]) -> Iterator[tuple[int, str]]:
    """Each gateway's user walks from one random place to the next, and looks at every layer."""
    rng, (west, south, east, north) = random.Random(1), extent
    degrees = (
        1 / places.METRES_A_DEGREE / math.cos(math.radians(south)),
        1 / places.METRES_A_DEGREE,
    )

    def anywhere() -> complex:
        return complex(rng.uniform(west, east) / degrees[0], rng.uniform(south, north) / degrees[1])

    users = [[anywhere(), anywhere()] for _ in range(GATEWAYS)]
    for _ in range(STEPS):
        for number, user in enumerate(users):
            while abs(user[1] - user[0]) < STEP_M:
                user[1] = anywhere()
            user[0] += STEP_M * (user[1] - user[0]) / abs(user[1] - user[0])
            corners = (user[0] + side * VIEW_M / 2 * (1 + 1j) for side in (-1, 1))
            box = ",".join(
                f"{at.real * degrees[0]:.6f},{at.imag * degrees[1]:.6f}" for at in corners
            )
            for layer in LAYERS:
                yield number, f"/collections/{layer}/items?bbox={box}&limit=10000"


def wire_bytes(host: Host) -> int:
    """Both ways, with every header."""
    counts = json.loads(host.ip("-j -s link show up0"))[0]["stats64"]
    return int(counts["rx"]["bytes"] + counts["tx"]["bytes"])


def city(lab: Lab) -> bool:
    store = lab.directory / "city.cairn"
    cairn("import", DATA / "Helsinki.osm.pbf", "--store", store)
    origin, gateways = lab.cell(store, GATEWAYS)
    for end in (origin.host, gateways[0].host):
        end.ip("link set up0 gso_max_segs 1")
    asked = list(roam(origin.get("/collections/points").json["extent"]["spatial"]["bbox"][0]))
    distinct = set[bytes]()
    for number, target in asked:
        texts = texts_in(gateways[number].get(target).body)
        if texts != texts_in(origin.get(target).body):
            raise RuntimeError(f"a wrong answer to {target}")
        distinct.update(texts)
    by_cairn, size = wire_bytes(origin.host), sum(map(len, distinct))

    lab.origin(store, "--http", ":80", "--listen", ":0", host=origin.host)
    _, port = start_nginx(lab, gateways[0].host, ORIGIN_ADDRESS)
    with (
        gateways[0].host.inside(),
        closing(http.client.HTTPConnection("127.0.0.1", port)) as client,
    ):
        for _, target in asked:
            client.request("GET", target, headers={"Accept-Encoding": "gzip"})
            if not distinct.issuperset(texts_in(gzip.decompress(client.getresponse().read()))):
                raise RuntimeError(f"nginx gave a wrong answer to {target}")
    by_nginx = wire_bytes(origin.host) - by_cairn
    print(f"Uplink bytes for {len(asked)} windows, with {len(distinct)} distinct features")
    print(f"  their GeoJSON {size / 1e6:.2f} MB; Cairn {by_cairn / 1e6:.2f} MB")
    print(f"  nginx with gzip {by_nginx / 1e6:.2f} MB, {by_nginx / size:.2f} times")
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
