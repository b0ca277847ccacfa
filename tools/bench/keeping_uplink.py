"""A kept area on the uplink: the bytes of a refresh, and how well a fetch fills a slow link."""

import math
import queue
import random
import socket
import statistics
import subprocess
import threading
import time
from contextlib import suppress

from bench.load import judge
from bench.uplink import wire_bytes
from lab.hosts import wait_until
from lab.network import CAIRN, Lab, cairn
from lab.nodes import Node

BYTES_A_SECOND, ROUND_TRIP_S = 256_000 / 8, 0.6
SEGMENT_BYTES = 1448
KINDS = ("changed", "added", "removed", "moved 1 km", "moved anywhere")
SIDE = 40  # of the layer, in degrees


class Wells:
    """Points like those of places.generated(), which can be changed and published again."""

    def __init__(self, lab: Lab, count: int) -> None:
        self.rng, self.next_id = random.Random(count), 0
        self.source, self.store = lab.directory / "points.csv", lab.directory / "points.cairn"
        self.rows: dict[int, tuple[float, float, str]] = {}
        for _ in range(count):
            self.add()
        self.publish()

    def anywhere(self) -> tuple[float, float]:
        return round(self.rng.uniform(0, SIDE), 6), round(self.rng.uniform(0, SIDE), 6)

    def note(self) -> str:
        return "x" + self.rng.randbytes(60).hex()

    def add(self) -> None:
        self.rows[self.next_id] = (*self.anywhere(), self.note())
        self.next_id += 1

    def change(self, kind: str, count: int) -> None:
        for key in self.rng.sample(sorted(self.rows), count):
            lon, lat, note = self.rows[key]
            if kind == "changed":
                self.rows[key] = (lon, lat, self.note())
            elif kind == "moved 1 km":
                self.rows[key] = (round(lon + math.copysign(0.009, SIDE / 2 - lon), 6), lat, note)
            elif kind == "moved anywhere":
                self.rows[key] = (*self.anywhere(), note)
            elif kind == "added":
                self.add()
            else:
                del self.rows[key]
        self.publish()

    def publish(self) -> None:
        lines = (
            f"{key},{lon:.6f},{lat:.6f},Well {key},{key % 300},{note}\n"
            for key, (lon, lat, note) in self.rows.items()
        )
        self.source.write_text("id,lon,lat,name,depth,note\n" + "".join(lines))
        cairn("import", self.source, "--store", self.store, "--id", "id", "--layer", "points")

    def check(self, gateway: Node, box: str) -> None:
        west, south, east, north = map(float, box.split(","))
        pages = list(gateway.pages("points", f"bbox={box}&limit=10000"))
        served = {
            each["id"]: (*each["geometry"]["coordinates"], each["properties"]["note"])
            for page in pages
            for each in page.json["features"]
        }
        wanted = {
            key: row
            for key, row in self.rows.items()
            if west <= row[0] <= east and south <= row[1] <= north
        }
        if served != wanted or any(set(page.sources) != {"local"} for page in pages):
            raise RuntimeError("the gateway does not hold the area")


def wait_until_kept(gateway: Node, version: int) -> None:
    def is_kept() -> bool:
        status = gateway.status
        (area,) = status["keep"]["areas"]
        is_known = status["layers"][0]["version"] == version
        return bool(is_known and area["state"] == "kept" and area["current"])

    wait_until(is_kept, f"version {version} to be kept", 120)


def refresh(lab: Lab) -> bool:
    count, box = 50_000, f"0,0,{SIDE},{SIDE}"
    wells = Wells(lab, count)
    origin, (gateway,) = lab.line(wells.store, 1, "--state-dir", lab.directory / "state")
    for end in (origin.host, gateway.host):
        end.ip("link set up0 gso_max_segs 1")
    gateway.request("PUT", f"/keep/all?bbox={box}")
    wait_until_kept(gateway, 1)
    print(f"Uplink bytes for each point, when 1 % of {count} kept points are")
    costs = {}
    for version, kind in enumerate(KINDS, 2):
        before = wire_bytes(origin.host)
        wells.change(kind, count // 100)
        wait_until_kept(gateway, version)
        costs[kind] = (wire_bytes(origin.host) - before) / (count // 100)
        print(f"  {kind}: {costs[kind]:.0f}")
    wells.check(gateway, box)
    return judge("the dearest kind", max(costs.values()), 400)


class SlowWay:
    """One direction of a slow link. Its queue has no limit, and it loses nothing."""

    def __init__(self, source: socket.socket, sink: socket.socket) -> None:
        self.source, self.sink, self.bytes = source, sink, 0
        self.waiting: queue.SimpleQueue[tuple[float, bytes]] = queue.SimpleQueue()
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for job in (self.read, self.write):
            threading.Thread(target=job, daemon=True).start()

    def read(self) -> None:
        free_at = 0.0
        with suppress(OSError):
            while data := self.source.recv(SEGMENT_BYTES):
                free_at = max(free_at, time.monotonic()) + len(data) / BYTES_A_SECOND
                self.waiting.put((free_at + ROUND_TRIP_S / 2, data))

    def write(self) -> None:
        with suppress(OSError):
            while True:
                due, data = self.waiting.get()
                time.sleep(max(0, due - time.monotonic()))
                self.sink.sendall(data)
                self.bytes += len(data)


def behind_slow_link(lab: Lab, origin: Node, name: str) -> tuple[Node, SlowWay]:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"127.0.0.1:{listener.getsockname()[1]}"
        gateway = lab.gateway("--origin", address, "--state-dir", lab.directory / name)
        near = lab.enter_context(listener.accept()[0])
    far = lab.enter_context(socket.create_connection(("127.0.0.1", origin.origin_port)))
    SlowWay(near, far)
    down = SlowWay(far, near)
    gateway.wait_for_hops(1)
    wait_until(lambda: gateway.status["layers"], "the layer")
    return gateway, down


def small_query_s(gateway: Node, rng: random.Random) -> float:
    """About eight points that the gateway does not hold, east of the kept area."""
    lon, lat, start = rng.uniform(25, 39), rng.uniform(0, 39), time.monotonic()
    if gateway.items("points", f"bbox={lon},{lat},{lon + 0.7},{lat + 0.7}").status != 200:
        raise RuntimeError("a query failed")
    return time.monotonic() - start


def slow_link(lab: Lab) -> bool:
    wells, box, rng = Wells(lab, 26_000), f"0,0,{SIDE / 2},{SIDE}", random.Random(1)
    origin = lab.origin(wells.store)
    words = [str(CAIRN), "keep", "add", "west", "--bbox", box, "--url"]

    gateway, down = behind_slow_link(lab, origin, "alone")
    before, start = down.bytes, time.monotonic()
    subprocess.run([*words, gateway.url], check=True, capture_output=True)
    seconds, size = time.monotonic() - start, down.bytes - before
    wells.check(gateway, box)
    print(f"Keeping over 256 kbit/s and 600 ms: {size / 1e6:.2f} MB in {seconds:.1f} s", flush=True)

    gateway, _ = behind_slow_link(lab, origin, "beside")
    idle = [small_query_s(gateway, rng) for _ in range(5)]
    subprocess.run([*words, gateway.url, "--no-wait"], check=True, capture_output=True)
    busy = []
    for _ in range(8):
        time.sleep(rng.uniform(3, 4))
        busy.append(small_query_s(gateway, rng))
    print(
        f"  a small query: {statistics.median(idle):.2f} s alone; "
        f"beside it {statistics.median(busy):.2f} s, and at most {max(busy):.2f} s"
    )
    return judge("the share of the link used", size / seconds / BYTES_A_SECOND, at_least=0.9)
