"""A gateway's peak resident memory with its cache full and evicting, and the size of its maps."""

import json
import random
from pathlib import Path

from bench.load import judge, resident_bytes
from lab.hosts import Host
from lab.network import Lab, cairn
from lab.nodes import Node

MIB = 1 << 20
POINTS = 400_000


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
    _, gateways = lab.line(store, 2, "--profile", "small")
    fill(gateways)
    whole = max(resident_bytes(each.process.pid) + map_bytes(each) for each in gateways)
    return judge("the small profile, with its maps", whole / MIB, 16) and met
