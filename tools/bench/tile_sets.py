"""Tile sets: the uplink's bytes as users roam one base map, and the memory of a large import."""

import random
from concurrent.futures import ThreadPoolExecutor

from bench.imports import measure
from bench.load import judge
from bench.uplink import wire_bytes
from lab.archives import Address, write_mbtiles
from lab.network import CAIRN, DATA, Lab, cairn
from lab.nodes import Node

GATEWAYS, VIEWS = 8, 40
VADUZ = (14, 8625, 5753)


def roam(gateway: Node, seed: int) -> list[bytes]:
    """A user pans and zooms, and sees three by four tiles at a time."""
    rng, (z, x, y) = random.Random(seed), VADUZ
    seen: dict[Address, bytes] = {}
    for _ in range(VIEWS):
        for column in range(x - 1, x + 2):
            for row in range(y - 1, y + 3):
                path = f"/tiles/base/{z}/{column}/{row}"
                reply = gateway.request("GET", path, headers={"Accept-Encoding": "gzip"})
                if reply.status not in (200, 204):
                    raise RuntimeError(f"{path}: {reply.status}")
                seen[z, column, row] = reply.body
        step = rng.random()
        if step < 0.15 and z > 10:
            z, x, y = z - 1, x // 2, y // 2
        elif step > 0.7 and z < 14:
            z, x, y = z + 1, 2 * x + rng.randrange(2), 2 * y + rng.randrange(2)
        else:
            x, y = x + rng.randint(-1, 1), y + rng.randint(-1, 1)
    return list(seen.values())


def roaming(lab: Lab) -> bool:
    store = lab.directory / "store"
    cairn(
        "import", DATA / "tiles/liechtenstein.pmtiles", "--tiles", "--layer=base", "--store", store
    )
    origin, gateways = lab.cell(store, GATEWAYS)
    for end in (origin.host, gateways[0].host):
        end.ip("link set up0 gso_max_segs 1")
    before = wire_bytes(origin.host)
    with ThreadPoolExecutor(GATEWAYS) as pool:
        seen = [tile for tiles in pool.map(roam, gateways, range(GATEWAYS)) for tile in tiles]
    used, distinct = wire_bytes(origin.host) - before, set(seen) - {b""}
    size = sum(map(len, distinct))
    print(
        f"{GATEWAYS} gateways' users see {sum(map(len, seen))} bytes of tiles, "
        f"{size} in {len(distinct)} distinct ones; the uplink carries {used}"
    )
    return judge("times the distinct tiles' bytes", used / size, 1.15)


def million(lab: Lab) -> bool:
    """Replacing every tile takes the most memory, since both trees' entries are held."""
    source, store, met = lab.directory / "in.mbtiles", lab.directory / "store", True
    for seed, what in enumerate(("A million distinct tiles", "All of them changed")):
        rng = random.Random(seed)
        tiles = (((10, x, y), rng.randbytes(300)) for x in range(1000) for y in range(1000))
        write_mbtiles(source, tiles, format="png")
        seconds, gib = measure(source, CAIRN, "import", source, "--tiles", "--store", store)
        print(f"{what}: {seconds:.0f} s")
        met &= judge("MiB resident", gib * 1024, 512)
    return met
