"""Ten minutes of queries and writes over 5,000 connections. Exits with 1 unless all stays flat."""

import json
import os
import random
import resource
import signal
import sys
import time
from http.client import HTTPConnection

from bench.load import resident_bytes
from bench.memory import MIB, POINTS, make_store
from lab.network import Lab, cairn
from lab.nodes import Node

CONNECTIONS = 5000
SAMPLES = 10
ITEMS = "/collections/points/items"


def start_request(connection: HTTPConnection, rng: random.Random, token: str) -> None:
    lon, lat, choice = rng.uniform(0, 39), rng.uniform(0, 39), rng.random()
    if choice < 0.002:
        point = {"type": "Point", "coordinates": [lon, lat]}
        body = json.dumps({"type": "Feature", "geometry": point, "properties": {}})
        headers = {"Authorization": f"Bearer {token}"}
        connection.request("PUT", f"{ITEMS}/{rng.randrange(POINTS)}", body, headers)
    elif choice < 0.5:
        connection.request("GET", f"{ITEMS}?near={lon},{lat}")
    else:
        connection.request("GET", f"{ITEMS}?bbox={lon},{lat},{lon + 0.3},{lat + 0.3}&limit=100")


def run_batch(connections: list[HTTPConnection], rng: random.Random, token: str) -> None:
    for connection in connections:
        start_request(connection, rng, token)
    for connection in connections:
        response = connection.getresponse()
        body = response.read()
        if response.status != 204 and b'"complete":true' not in body:
            raise RuntimeError(f"{response.status}: {body[-300:]!r}")


def footprint(node: Node) -> tuple[float, int]:
    pid = node.process.pid
    return resident_bytes(pid, "VmRSS") / MIB, len(os.listdir(f"/proc/{pid}/fd"))


def soak(lab: Lab, duration_s: float) -> bool:
    token, rng, requests = cairn("keygen").strip(), random.Random(1), 0
    (lab.directory / "token").write_text(token)
    writable = ("--write-token", lab.directory / "token")
    origin, (relay, gateway) = lab.line(make_store(lab.directory), 2, origin_flags=writable)
    connections = [gateway.connect() for _ in range(CONNECTIONS)]
    samples, start = [], time.monotonic()
    print("seconds  requests  MiB and descriptors: gateway, relay, origin")
    for sample in range(1, SAMPLES + 1):
        while time.monotonic() < start + duration_s * sample / SAMPLES:
            batch, connections = connections[:100], connections[100:]
            run_batch(batch, rng, token)
            # One in a hundred leaves, and another comes.
            batch.pop().close()
            connections += [*batch, gateway.connect()]
            requests += 100
        samples.append([footprint(node) for node in (gateway, relay, origin)])
        shown = "  ".join(f"{mib:7.1f} {descriptors:5}" for mib, descriptors in samples[-1])
        print(f"{time.monotonic() - start:7.0f} {requests:9}  {shown}", flush=True)
    # By half way the caches have long been full.
    return all(
        last[0] <= 1.03 * middle[0] and last[1] <= middle[1] + 5
        for middle, last in zip(samples[SAMPLES // 2 - 1], samples[-1], strict=True)
    )


def main() -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if os.geteuid():
        sys.exit("soak: it makes namespaces and loads XDP, so it needs root: sudo make soak")
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    with Lab() as lab:
        flat = soak(lab, float(sys.argv[1]))
    print("Memory and descriptors are flat." if flat else "Memory or descriptors grew.")
    return 0 if flat else 1


if __name__ == "__main__":
    sys.exit(main())
