"""A gateway's peak resident memory with its cache full and evicting, and the size of its maps."""

import json
import random
import socket
import time
from contextlib import ExitStack
from pathlib import Path

from bench.load import judge, resident_bytes
from lab.hosts import Host
from lab.network import Lab, cairn
from lab.nodes import Node

MIB = 1 << 20
POINTS = 400_000
PAUSED_READERS = 100
PAUSED_READERS_SMALL = 60  # the small profile takes 64 clients


def make_store(directory: Path) -> Path:
    rng = random.Random(1)
    with (directory / "points.csv").open("w") as file:
        file.write("id,lon,lat,note\n")
        for number in range(POINTS):
            note = rng.randbytes(rng.randint(5, 120)).hex()
            file.write(f"{number},{rng.uniform(0, 40):.6f},{rng.uniform(0, 40):.6f},x{note}\n")
    cairn("import", directory / "points.csv", "--store", directory / "points.cairn")
    return directory / "points.cairn"


def map_bytes(gateway: Node) -> int:
    descriptors = Path(f"/proc/{gateway.process.pid}/fdinfo").iterdir()
    lines = (line for each in descriptors for line in each.read_text().splitlines())
    ids = {line.split()[1] for line in lines if line.startswith("map_id:")}
    shown = (Host().run("bpftool", "-j", "map", "show", "id", each) for each in ids)
    return sum(json.loads(each)["bytes_memlock"] for each in shown)


def fill(gateways: list[Node]) -> None:
    rng = random.Random(1)
    for _ in range(600):
        west, south, side = rng.uniform(0, 36), rng.uniform(0, 36), rng.choice([0.2, 1, 6])
        query = f"bbox={west},{south},{west + side},{south + side}&limit=10000"
        if gateways[1].items("points", query).status != 200:
            raise RuntimeError(f"no answer to {query}")
    if not all(each.status["cache"]["evictions"] for each in gateways):
        raise RuntimeError("the caches did not fill")


def peak_with_paused_readers(gateway: Node, count: int) -> int:
    """
    Each client asks for a page of 10,000 features, and reads none of it. They come one at a time,
    which is the worse case: a gateway gathers smaller batches for queries that run together.
    """
    rng = random.Random(1)
    with ExitStack() as stack:
        for _ in range(count):
            with gateway.host.inside():
                client = stack.enter_context(socket.socket())
            client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            client.settimeout(30)
            client.connect(("127.0.0.1", gateway.port))
            west, south = rng.uniform(0, 30), rng.uniform(0, 30)
            query = f"bbox={west},{south},{west + 10},{south + 10}&limit=10000"
            client.sendall(
                f"GET /collections/points/items?{query} HTTP/1.1\r\nHost: bench\r\n\r\n".encode()
            )
            if client.recv(12, socket.MSG_PEEK) != b"HTTP/1.1 200":
                raise RuntimeError(f"no answer to {query}")
        # Until a second passes in which the gateway fetches nothing.
        before = None
        while before != (cache := gateway.status["cache"]):
            before = cache
            time.sleep(1)
        return resident_bytes(gateway.process.pid)


def run(lab: Lab) -> bool:
    store, met = make_store(lab.directory), True
    print("Peak resident memory, in MiB")
    for size in (4, 64):
        _, gateways = lab.line(store, 2, "--cache-size", f"{size}M")
        fill(gateways)
        for role, each in zip(("relay", "gateway asked"), gateways, strict=True):
            met &= judge(
                f"the {role}, over a cache of {size}M",
                resident_bytes(each.process.pid) / MIB - size,
                8,
            )
    met &= judge("the BPF maps", map_bytes(gateways[0]) / MIB, 8)
    _, gateways = lab.line(store, 1, "--cache-size", "16M")
    peak = peak_with_paused_readers(gateways[0], PAUSED_READERS)
    met &= judge(f"a 16M gateway with {PAUSED_READERS} paused readers", peak / MIB, 16 + 8)
    _, gateways = lab.line(store, 2, "--profile", "small")
    fill(gateways)
    whole = max(resident_bytes(each.process.pid) + map_bytes(each) for each in gateways)
    met &= judge("the small profile, with its maps", whole / MIB, 16)
    whole = map_bytes(gateways[1]) + peak_with_paused_readers(gateways[1], PAUSED_READERS_SMALL)
    return judge(f"the same with {PAUSED_READERS_SMALL} paused readers", whole / MIB, 16) and met
