"""How soon an edit reaches a subscriber, and what geofences elsewhere cost a write."""

import json
import resource
import statistics
import time
from contextlib import closing
from pathlib import Path

from bench.load import cpu_ns
from lab.events import Subscription
from lab.network import Lab, cairn
from lab.nodes import Node

HOPS = 4
TARGET_S = 1
GEOFENCES = 1000
TARGET_RATIO = 2
ROUNDS, WRITES = 7, 50
ITEMS = "/collections/grid/items"


def make_store(lab: Lab, name: str) -> tuple[Path, dict[str, str]]:
    """Returns a store with 10,000 points between 0,0 and 10,10, and the headers for a write."""
    source, store = lab.directory / "grid.csv", lab.directory / name
    rows = (f"{key},{key % 100 / 10},{key // 100 / 10},0\n" for key in range(10_000))
    source.write_text("id,lon,lat,depth\n" + "".join(rows))
    cairn("import", source, "--store", store)
    token = cairn("token", "add", "bench", "--store", store).strip()
    return store, {"Authorization": f"Bearer {token}"}


def point(depth: int) -> bytes:
    geometry = {"type": "Point", "coordinates": [5, 5]}
    feature = {"type": "Feature", "geometry": geometry, "properties": {"depth": depth}}
    return json.dumps(feature).encode()


def alerts(lab: Lab) -> bool:
    store, headers = make_store(lab, "store")
    origin, gateways = lab.line(store, HOPS + 1, with_disks=True)
    origin.stop()
    for gateway in gateways:
        gateway.wait_for_hops(None)
    times = []
    with closing(Subscription(gateways[0], "grid", "near=5,5&radius=500")) as stream:
        for depth in range(20):
            start = time.monotonic()
            assert gateways[-1].request("POST", ITEMS, point(depth), headers).status == 202
            assert stream.next().data["properties"]["depth"] == depth
            times.append(time.monotonic() - start)
    print(
        f"An edit to a subscriber {HOPS} hops away, with no uplink: median "
        f"{statistics.median(times):.3f} s, at most {max(times):.3f} s (target: {TARGET_S} s)"
    )
    return max(times) <= TARGET_S


def cost_of_writes(nodes: tuple[Node, Node], headers: dict[str, str], turn: int) -> float:
    """CPU of the origin and the gateway together, in microseconds for one write."""
    before = sum(cpu_ns(node.process.pid) for node in nodes)
    for depth in range(turn * WRITES, (turn + 1) * WRITES):
        assert nodes[1].request("PUT", f"{ITEMS}/5050", point(depth + 1), headers).status == 204
    return (sum(cpu_ns(node.process.pid) for node in nodes) - before) / WRITES / 1000


def geofences(lab: Lab) -> bool:
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    setups = []
    for name in ("unwatched", "watched"):
        store, headers = make_store(lab, name)
        origin = lab.origin(store)
        setups.append(((origin, lab.proxy(origin)), headers))
    # They are spread over the layer, all around the feature that is written.
    for number in range(GEOFENCES):
        query = f"near={number % 40 / 4 + 0.1},{number // 40 * 0.4}&radius=5000"
        for node in setups[1][0]:
            stream = lab.enter_context(closing(Subscription(node, "grid", query)))
            assert stream.response.status == 200
    rounds = [[cost_of_writes(*setup, turn) for setup in setups] for turn in range(ROUNDS)]
    without, among = (statistics.median(costs) for costs in zip(*rounds, strict=True))
    print(
        f"CPU for a write: {without:.0f} µs, and {among:.0f} µs with {GEOFENCES} geofences "
        f"elsewhere: {among / without:.2f} times (target: {TARGET_RATIO})"
    )
    return bool(among / without <= TARGET_RATIO)
