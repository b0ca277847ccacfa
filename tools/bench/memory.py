"""A gateway's peak resident memory with its cache full and evicting, and the size of its maps."""

import json
import random
import resource
import socket
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from bench.load import judge, resident_bytes, spread
from lab.hosts import Host, wait_until
from lab.network import Lab, cairn
from lab.nodes import Node

MIB = 1 << 20
POINTS = 400_000
STALLED_READERS = 1000
SMALL_QUERIES = 50
# The cache, the clients' budget, 8 MiB, and 3 KiB a client
STALLED_16M_MIB = round(16 + 2 + 8 + STALLED_READERS * 3 / 1024, 1)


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


def bytes_per_point(gateway: Node) -> float:
    """What the gateway grows by as it caches every point, beyond their text. It has a neighbor."""
    empty, text_bytes = resident_bytes(gateway.process.pid, "VmRSS"), 0
    for page in gateway.pages("points", "bbox=-180,-90,180,90&limit=500"):
        start = page.body.index(b'{"type":"Feature",')
        text_bytes += page.body.rindex(b'],"numberReturned"') - start - (len(page.ids) - 1)
    cache = gateway.status["cache"]
    if cache["features"] != POINTS:
        raise RuntimeError("the cache is not whole")
    grown = resident_bytes(gateway.process.pid, "VmRSS") - empty
    print(f"  {POINTS} points take {grown / MIB:.1f}, and count as {cache['bytes'] / MIB:.1f}")
    return (grown - text_bytes) / POINTS


def stall(gateway: Node, gap_s: float) -> None:
    """Readers ask for 10,000 features each and read nothing. Then another asks small queries."""
    rng, waits_ms = random.Random(1), []
    with ExitStack() as stack:
        for _ in range(STALLED_READERS):
            with gateway.host.inside():
                client = stack.enter_context(socket.socket())
            client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            west, south = rng.uniform(0, 30), rng.uniform(0, 30)
            query = f"bbox={west},{south},{west + 10},{south + 10}&limit=10000"
            # At its limit on connections, the gateway may have closed this one already.
            with suppress(ConnectionResetError, BrokenPipeError):
                client.connect(("127.0.0.1", gateway.port))
                client.sendall(f"GET /collections/points/items?{query} HTTP/1.1\r\n\r\n".encode())
            time.sleep(gap_s)
        for _ in range(SMALL_QUERIES):
            began = time.monotonic()
            if len(gateway.items("points", "near=20,20").ids) != 10:
                raise RuntimeError("a small query got a wrong answer")
            waits_ms.append((time.monotonic() - began) * 1000)
            time.sleep(0.1)
        memory = gateway.status["client_memory"]
    print(
        f"  {STALLED_READERS} stalled readers, {gap_s * 1000:.0f} ms apart: "
        f"{memory['waiting']} wait, {memory['shed']} shed so far; "
        f"a small query takes {spread(waits_ms)} ms"
    )
    wait_until(lambda: gateway.status["queries"]["connections"] == 1, "the readers to go", 120)


def peak_with_stalled_readers(gateway: Node) -> int:
    """They come one by one, when each gets a large batch, and then all at once."""
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    for gap_s in (0.01, 0):
        stall(gateway, gap_s)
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
    _, gateways = lab.line(store, 2, "--cache-size", "1G")
    met &= judge("bytes for a point, beyond its text", bytes_per_point(gateways[1]), 64)
    _, gateways = lab.line(store, 1, "--cache-size", "16M")
    peak = peak_with_stalled_readers(gateways[0])
    met &= judge("a 16M gateway with those readers", peak / MIB, STALLED_16M_MIB)
    _, gateways = lab.line(store, 2, "--profile", "small")
    fill(gateways)
    whole = max(resident_bytes(each.process.pid) + map_bytes(each) for each in gateways)
    met &= judge("the small profile, with its maps", whole / MIB, 16)
    whole = map_bytes(gateways[1]) + peak_with_stalled_readers(gateways[1])
    return judge("the same with those readers", whole / MIB, 16) and met
