"""The uplink's bytes for the world view of a million points, with nothing cached."""

import os
import random
import time

from bench.load import judge
from lab.network import Lab, cairn
from lab.nodes import Node

COUNT = int(float(os.environ.get("POINTS", "1e6")))


def uplink_bytes(gateway: Node) -> int:
    links = gateway.status["links"]
    return int(links["uplink_bytes_sent"] + links["uplink_bytes_received"])


def run(lab: Lab) -> bool:
    rng, source, store = random.Random(16), lab.directory / "points.csv", lab.directory / "store"
    with source.open("w") as file:
        file.write("id,lon,lat,name\n")
        for number in range(COUNT):
            lon, lat = rng.uniform(-180, 180), rng.uniform(-85, 85)
            file.write(f"{number},{lon:.6f},{lat:.6f},place {number}\n")
    cairn("import", source, "--store", store)
    origin, met = lab.origin(store), True
    print(f"The world view of {COUNT:,} points, each time at a new gateway:")
    # A phone shows the world at zoom 0 or 1, and a large screen at 2.
    for z in range(3):
        gateway, started = lab.proxy(origin), time.monotonic()
        for x in range(2**z):
            for y in range(2**z):
                reply = gateway.get(f"/tiles/points/{z}/{x}/{y}")
                if reply.status != 200:
                    raise RuntimeError(f"tile {z}/{x}/{y}: {reply.body!r}")
        print(f"  zoom {z}: {4**z} tiles in {time.monotonic() - started:.2f} s")
        met &= judge(f"KB of uplink at zoom {z}", uplink_bytes(gateway) / 1000, at_most=150)
    return met
