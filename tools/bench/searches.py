"""What a search costs the uplink: cold, at a neighbor, and offline."""

import time
from pathlib import Path
from urllib.parse import quote

import numpy as np

from bench.keeping_uplink import ROUND_TRIP_S, behind_slow_link
from bench.load import judge
from bench.places import on_sphere
from bench.uplink import wire_bytes
from lab.network import Lab, cairn
from lab.nodes import Node

COUNT, RARE = 1_000_000, 20_000  # one point in RARE is a clinic
SYLLABLES = [a + b for a in "bdfghklmnprstv" for b in "aeiou"]


def name_of(number: int) -> str:
    digits = np.unravel_index(number * 7919 % len(SYLLABLES) ** 4, (len(SYLLABLES),) * 4)
    return "".join(SYLLABLES[int(digit)] for digit in digits).title()


def questions(directory: Path) -> tuple[Path, dict[str, tuple[str, set[int]]]]:
    """The store, and each kind of query with the ids that it must give."""
    rng, source = np.random.default_rng(1), directory / "points.csv"
    points, heights = rng.uniform(0, 40, (COUNT, 2)).round(6), rng.permutation(COUNT)
    with source.open("w") as file:
        file.write("id,lon,lat,name,kind,height\n")
        for number, (lon, lat) in enumerate(points):
            kind = "well" if number % RARE else "clinic"
            file.write(f"{number},{lon},{lat},{name_of(number)},{kind},{heights[number]}\n")
    store = directory / "points.cairn"
    cairn("import", source, "--store", store, "--id", "id")
    chords = np.linalg.norm(on_sphere(points[::RARE]) - on_sphere(np.array([20, 20])), axis=1)
    by_height = np.argsort(heights).tolist()
    return store, {
        "equality": ("filter=" + quote(f"name='{name_of(4242)}'"), {4242}),
        "a range": ("filter=" + quote("height BETWEEN 100 AND 104"), set(by_height[100:105])),
        "a pattern": ("filter=" + quote(f"name LIKE '%{name_of(777)}'"), {777}),
        "q": (f"q={name_of(31337).lower()}", {31337}),
        "no match": ("kind=bakery", set()),
        "sortby": ("sortby=-height&limit=3", set(by_height[-3:])),
        "rare": ("kind=clinic&near=20,20&limit=3", set((np.argsort(chords)[:3] * RARE).tolist())),
    }


def ask(gateway: Node, query: str, ids: set[int]) -> None:
    reply = gateway.items("points", query)
    if reply.status != 200 or set(reply.ids) != ids or not reply.json["cairn"]["complete"]:
        raise RuntimeError(f"{query} got {reply.body[:300]!r}")


def run(lab: Lab) -> bool:
    store, asked = questions(lab.directory)
    origin, (_, first, second) = lab.cell(store, 3, "--beacon-interval", 0.2)
    met = True
    print(f"Uplink bytes, both ways and with headers, on {COUNT} points")
    for kind, (query, ids) in asked.items():
        before = wire_bytes(origin.host)
        ask(first, query, ids)
        time.sleep(0.3)
        most = 20_000 if kind == "rare" else 8000 + 4000 * len(ids)
        met &= judge(f"{kind}, {len(ids)} results", wire_bytes(origin.host) - before, most)
    origin.stop()
    second.wait_for_hops(None)
    for query, ids in asked.values():
        ask(second, query, ids)
    print("  a neighbor then answers each of them with the origin stopped")

    origin = lab.origin(store)
    print(f"Round trips, at 256 kbit/s and {ROUND_TRIP_S * 1000:.0f} ms, each at a new gateway")
    for kind, (query, ids) in asked.items():
        ask(lab.proxy(origin), query, ids)
        gateway, _ = behind_slow_link(lab, origin, kind)
        start = time.monotonic()
        ask(gateway, query, ids)
        met &= judge(kind, (time.monotonic() - start) / ROUND_TRIP_S, 3)
    return met
