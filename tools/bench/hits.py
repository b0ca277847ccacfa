"""The server CPU of a cached query, beside other servers that give the same features."""

from bench import places
from bench.databases import Postgres, Pygeoapi, Redis
from bench.load import judge, ratio, resident_bytes, spread
from bench.servers import Cairn, Floor, Nginx, Server
from lab.network import Lab
from lab.nodes import Node

PLACES, ROUNDS, SECONDS = 5000, 15, 0.3
OVER_THE_FLOOR = {"window": 1.3, "nearest": 1.5}
CHEAPER = {
    "window": {"nginx": 1.4, "Redis": 1.5, "PostGIS": 4},
    "nearest": {"Redis": 2.5, "PostGIS": 15},
}


def judge_kind(kind: str, samples: dict[str, list[float]]) -> bool:
    own = samples["Cairn"]
    met = judge("times the floor", ratio(own, samples["floor"]), OVER_THE_FLOOR[kind])
    for name, target in CHEAPER[kind].items():
        met &= judge(f"times cheaper than {name}", ratio(samples[name], own), at_least=target)
    if "a tenth" in samples:
        met &= judge("times the CPU with a tenth of the cache", ratio(own, samples["a tenth"]), 1.2)
    return met


def take_turns(
    lab: Lab, title: str, kind: str, entrants: dict[str, tuple[Server, list[places.Place]]]
) -> dict[str, list[float]]:
    """Prints and returns each server's CPU for a query, in each round. The floor is added."""
    for server, asked in entrants.values():
        server.record(kind, asked)
    servers = {name: server for name, (server, _) in entrants.items()}
    servers = {"floor": Floor(lab, kind, servers["Cairn"].exchanges[kind])} | servers
    samples: dict[str, list[float]] = {name: [] for name in servers}
    for _ in range(ROUNDS):
        for name, server in servers.items():
            samples[name].append(server.cpu_us(kind, SECONDS))
    print(f"{title}, {kind}: {servers['floor'].exchanges[kind][0][1]} bytes; server CPU in µs")
    for name in servers:
        print(f"  {name:9} {spread(samples[name])}")
    return samples


def compare_with_gzip(lab: Lab, title: str, gateway: Node, asked: list[places.Place]) -> None:
    """What browsers, QGIS and GDAL ask for. It has no target."""
    cairn = Cairn(gateway, compressed=True)
    entrants: dict[str, tuple[Server, list[places.Place]]] = {
        "Cairn": (cairn, asked),
        "nginx": (Nginx(lab, cairn), asked),
    }
    for kind in CHEAPER:
        samples = take_turns(lab, f"{title} with gzip", kind, entrants)
        print(f"  times the CPU of nginx: {ratio(samples['Cairn'], samples['nginx']):.2f}")


def compare(
    lab: Lab, title: str, points: places.Points, tenth: places.Points | None = None
) -> bool:
    cairn, asked = Cairn.holding_all(lab, points), points.places(PLACES)
    grown = resident_bytes(cairn.pid, "VmRSS") - cairn.empty_bytes
    postgres = Postgres(lab, cairn.texts)
    peers: dict[str, Server] = {
        "Cairn": cairn,
        "nginx": Nginx(lab, cairn),
        "Redis": Redis(lab, points),
        "PostGIS": postgres,
    }
    entrants = {name: (server, asked) for name, server in peers.items()}
    if tenth:
        entrants["a tenth"] = (Cairn.holding_all(lab, tenth), tenth.places(PLACES))
    met = True
    for kind in CHEAPER:
        extra = {"pygeoapi": (Pygeoapi(lab, postgres), asked[:100])} if kind == "window" else {}
        met &= judge_kind(kind, take_turns(lab, title, kind, entrants | extra))
    compare_with_gzip(lab, title, cairn.gateway, asked)
    if tenth:
        beyond = (grown - sum(map(len, cairn.texts))) / len(cairn.texts)
        met &= judge("bytes of memory for a point, beyond its text", beyond, 64)
    return met


def on_airports(lab: Lab) -> bool:
    return compare(lab, "Airports", places.airports(lab.directory))


def on_a_million(lab: Lab) -> bool:
    million, tenth = (places.generated(lab.directory, count) for count in (1_000_000, 100_000))
    return compare(lab, "A million points", million, tenth)
