"""A kept layer far larger than the cache: memory, start, size, speed, and wear on the disk.

POINTS in the environment gives its size, and STORES a directory that keeps it for the next run.
"""

import os
import random
import socket
import subprocess
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

from bench.lattice import Lattice
from bench.load import (
    ON_SERVER_CORE,
    Exchange,
    cpu_ns,
    drive,
    judge,
    ratio,
    resident_bytes,
    spread,
)
from bench.servers import ITEMS, Cairn
from lab.hosts import wait_until
from lab.network import CAIRN, ORIGIN_ADDRESS, Lab
from lab.nodes import Node

MIB = 1 << 20
FLAGS = ("--cache-size", "16M", "--disk-size", "4G")
ROUNDS, SECONDS, HIT_GAP_US, READ_GAP_S = 7, 1, 500, 0.001
# Cold windows are drawn afresh for each round, and are more than a round can ask.
HOT_WINDOWS, COLD_WINDOWS, NEIGHBOR_WINDOWS, SCATTERED_WINDOWS = 100, 12_000, 500, 3000


def written_bytes(gateway: Node) -> int:
    """What the kernel has had to write for it, with the journal. It is 0 on a tmpfs."""
    lines = Path(f"/proc/{gateway.process.pid}/io").read_text().splitlines()
    return int(dict(line.split(": ") for line in lines)["write_bytes"])


def stored_bytes(state: Path) -> int:
    return sum(each.stat().st_size for each in state.iterdir())


def keep_all(gateway: Node, points: Lattice) -> None:
    box = ",".join(map(str, points.everywhere))
    words = (CAIRN, "keep", "add", "all", "--bbox", box, "--url", gateway.url)
    subprocess.run(gateway.host.command(*words), check=True, capture_output=True)


def count_wrong(gateway: Node, points: Lattice, windows: int, *sides: int) -> int:
    rng, wrong = random.Random(windows), 0
    for _ in range(windows):
        query, ids = points.window(rng, rng.choice(sides))
        reply = gateway.items("points", query)
        wrong += (
            reply.status != 200 or not reply.json["cairn"]["complete"] or sorted(reply.ids) != ids
        )
    return wrong


def geojson_bytes(gateway: Node, points: Lattice) -> float:
    """From a sample of 20 windows of 2,500 points."""
    rng = random.Random(1)
    bodies = [gateway.items("points", points.window(rng, 50)[0]).body for _ in range(20)]
    return sum(map(len, bodies)) / (20 * 2500) * points.count


def windows(points: Lattice, rng: random.Random, count: int) -> list[Exchange]:
    queries = (points.window(rng)[0] for _ in range(count))
    return [(f"GET {ITEMS}?{each} HTTP/1.1\r\nHost: x\r\n\r\n".encode(), 0) for each in queries]


def cpu_us(server: Cairn, exchanges: list[Exchange], connections: int) -> float:
    with ExitStack() as stack:
        sockets = [stack.enter_context(server.connect()) for _ in range(connections)]
        before = cpu_ns(server.pid)
        count = drive(sockets, exchanges, SECONDS / 3).count
        return (cpu_ns(server.pid) - before) / 1000 / count


@contextmanager
def reading(connection: socket.socket, cold: list[Exchange]) -> Iterator[None]:
    with ThreadPoolExecutor() as pool:
        done = pool.submit(drive, [connection], cold, SECONDS + 0.2, int(READ_GAP_S * 1e6))
        time.sleep(0.1)
        yield
        done.result()


def time_reads(gateway: Node, points: Lattice, state: Path) -> bool:
    server, rng = Cairn(gateway), random.Random(2)
    hot = windows(points, rng, HOT_WINDOWS)
    # A warm disk is one that the kernel's page cache holds.
    with (state / "cache.sqlite").open("rb") as file:
        while file.read(MIB):
            pass
    met = True
    for connections in (server.connections, 1):
        hits, reads = list[float](), list[float]()
        for _ in range(ROUNDS):
            reads.append(cpu_us(server, windows(points, rng, COLD_WINDOWS), connections))
            cpu_us(server, hot, connections)
            hits.append(cpu_us(server, hot, connections))
        print(f"  µs of CPU, {connections} at a time: memory {spread(hits)}, disk {spread(reads)}")
        met &= judge("disk over memory", ratio(reads, hits), 5)
    idle, busy = list[float](), list[float]()
    with server.connect() as connection, server.connect() as other:
        for _ in range(ROUNDS):
            idle.append(drive([connection], hot, SECONDS, HIT_GAP_US).p99_us)
            with reading(other, windows(points, rng, COLD_WINDOWS)):
                busy.append(drive([connection], hot, SECONDS, HIT_GAP_US).p99_us)
    print(f"  hits' p99 in µs: idle {spread(idle, 0)}, beside disk reads {spread(busy, 0)}")
    return judge("beside disk reads over idle", ratio(busy, idle), 2) and met


def fetch(gateway: Node, points: Lattice, state: Path) -> bool:
    began = time.monotonic()
    keep_all(gateway, points)
    took_s, size, pid = time.monotonic() - began, stored_bytes(state), gateway.process.pid
    print(f"  fetched in {took_s:.0f} s, with {cpu_ns(pid) / 1e9:.0f} s of CPU")
    print(
        f"  {size / MIB:.0f} MiB stored; written over stored: {written_bytes(gateway) / size:.2f}"
    )
    met = judge("peak MiB resident in the fetch", resident_bytes(pid) / MIB, 32)
    return judge("disk over GeoJSON", size / geojson_bytes(gateway, points), 0.6) and met


def keep_and_serve(lab: Lab, points: Lattice) -> bool:
    there, here, beside, state = lab.host(), lab.host(), lab.host(), lab.directory / "kept"
    lab.uplink(here, there)
    lab.hub([here, beside])
    origin = lab.origin(points.store, host=there)
    flags = (*FLAGS, "--state-dir", state, "--mesh", "m0", "--origin", ORIGIN_ADDRESS)
    gateway = lab.gateway(*flags, host=here)
    gateway.wait_for_hops(1)
    met = fetch(gateway, points, state)
    gateway.kill()
    origin.stop()

    with (state / "cache.sqlite").open("rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    began = time.monotonic()
    gateway = lab.gateway(*flags, host=here, wrapper=ON_SERVER_CORE)
    met &= not count_wrong(gateway, points, 1, 3)
    met &= judge("seconds from a start to an answer", time.monotonic() - began, 2)
    written = gateway.status["disk"]["bytes_written"]
    neighbor = lab.gateway("--mesh", "m0", host=beside)
    neighbor.wait_for_neighbors(1)
    wait_until(lambda: neighbor.status["layers"], "the neighbor to hear of the layer")
    wrong = count_wrong(neighbor, points, NEIGHBOR_WINDOWS, 1, 3, 10, 30, 100)
    met &= judge(f"of a neighbor's {NEIGHBOR_WINDOWS} windows offline, wrong or partial", wrong, 0)
    neighbor.kill()
    met &= time_reads(gateway, points, state)
    met &= judge("peak MiB resident in serving", resident_bytes(gateway.process.pid) / MIB, 32)
    written = gateway.status["disk"]["bytes_written"] - written
    return judge("bytes written in serving", written, 0) and met


def scatter(lab: Lab, points: Lattice) -> None:
    """It has no target. The first windows make a file for the later ones to fall among."""
    state, origin = lab.directory / "scattered", lab.origin(points.store)
    gateway, rng = lab.proxy(origin, *FLAGS, "--state-dir", state), random.Random(3)
    for _ in range(SCATTERED_WINDOWS):
        gateway.items("points", points.window(rng)[0])
    gateway.stop()
    size = stored_bytes(state)
    gateway = lab.proxy(origin, *FLAGS, "--state-dir", state, "--save-interval", 0.2)
    for _ in range(10):
        commits = gateway.status["disk"]["commits"]
        for _ in range(100):
            gateway.items("points", points.window(rng)[0])
        wait_until(lambda: gateway.status["disk"]["commits"] > commits, "a commit")  # noqa: B023
    time.sleep(0.5)
    written, grown = written_bytes(gateway), stored_bytes(state) - size
    print(
        f"  1,000 scattered windows in {gateway.status['disk']['commits']} commits:"
        f" {grown / MIB:.1f} MiB stored; written over stored: {written / grown:.1f}"
    )


def idle(lab: Lab) -> bool:
    points = Lattice(lab.directory, 10_000, "--ttl", "2")
    state = lab.directory / "idle"
    gateway = lab.proxy(lab.origin(points.store), "--state-dir", state, "--save-interval", 0.2)
    keep_all(gateway, points)
    time.sleep(1.5)
    before, size = (state / "cache.sqlite").stat().st_mtime_ns, written_bytes(gateway)
    time.sleep(6)
    if gateway.items("points", "limit=1").json["cairn"]["stale"]:
        raise RuntimeError("the head was not renewed")
    met = (state / "cache.sqlite").stat().st_mtime_ns == before
    return judge("bytes written idle, over 3 times --ttl", written_bytes(gateway) - size, 0) and met


def run(lab: Lab) -> bool:
    count = int(float(os.environ.get("POINTS", "1e6")))
    points = Lattice(Path(os.environ.get("STORES", lab.directory)), count)
    print(f"{count:,} points kept, with a cache of 16M")
    met = keep_and_serve(lab, points)
    scatter(lab, points)
    return idle(lab) and met
