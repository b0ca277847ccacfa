"""
Answers three hops from the origin, with caches of 2 % of the data, against brute force.

    origin --- gateway 0 --- gateway 1 --- gateway 2 <- queries
"""

import random
import sqlite3
from collections import Counter, defaultdict
from contextlib import closing

import pytest

from lab.network import Lab, cairn
from oracle import Oracle
from support import AIRPORTS, COUNTRIES, RIVERS, data_file, run

FILES = {"airports": AIRPORTS, "countries": COUNTRIES, "rivers": RIVERS}
IDS = {"airports": ["--id", "icao"], "countries": ["--id", "ADM0_A3"], "rivers": []}
QUERIES = {"airports": 1500, "countries": 300, "rivers": 300}


@pytest.fixture(scope="module", params=FILES)
def layer(request):
    return request.param, Oracle.of_file(data_file(FILES[request.param]))


@pytest.fixture(scope="module")
def gateways(root, layer):
    name, _ = layer
    with Lab() as lab:
        path = lab.directory / "store"
        cairn("import", data_file(FILES[name]), "--store", path, "--layer", name, *IDS[name])
        with closing(sqlite3.connect(path)) as store:
            (size,) = store.execute("SELECT sum(length(body)) FROM objects").fetchone()
        yield lab.line(path, 3, "--cache-size", size // 50)[1]


def gather(gateway, name, query, wanted=None):
    features, sources = [], Counter()
    for page in gateway.pages(name, query):
        assert page.status == 200 and page.json["cairn"]["complete"], (query, page.body)
        features += page.json["features"]
        sources.update(page.sources)
        if wanted and len(features) >= wanted:
            break
    return features[:wanted], sources


def wrap(lon):
    return (lon + 180) % 360 - 180


def places(rng, oracle):
    """Users stay near where they were, or jump to a feature, an edge of the map or anywhere."""
    lon = lat = 0
    while True:
        kind = rng.random()
        if kind < 0.45:
            lon, lat = wrap(lon + rng.gauss(0, 0.3)), max(-90, min(90, lat + rng.gauss(0, 0.3)))
        elif kind < 0.8:
            lon, lat = map(float, rng.choice(oracle.pieces)[:2])
        elif kind < 0.87:
            lon, lat = wrap(180 + rng.gauss(0, 2)), rng.uniform(-50, 75)
        elif kind < 0.92:
            lon, lat = rng.uniform(-180, 180), rng.choice([-1, 1]) * min(90, rng.uniform(85, 93))
        else:
            lon, lat = rng.uniform(-180, 180), rng.uniform(-90, 90)
        yield max(-180, min(180, lon)), lat


def ask_window(gateway, name, oracle, bbox, page):
    features, sources = gather(gateway, name, f"bbox={','.join(map(repr, bbox))}&limit={page}")
    oracle.check_window(features, *bbox)
    return sources


def ask_nearest(gateway, name, oracle, lon, lat, count, page=None, radius_m=None):
    query = f"near={lon!r},{lat!r}&limit={page or count}"
    query += "" if radius_m is None else f"&radius={radius_m}"
    features, sources = gather(gateway, name, query, count)
    oracle.check_nearest(features, lon, lat, count, float("inf") if radius_m is None else radius_m)
    return sources


def test_seeded_queries_equal_brute_force(gateways, layer):
    name, oracle = layer
    rng = random.Random(name)
    sources = Counter()
    for number, (lon, lat) in zip(range(QUERIES[name] * 4 // 3), places(rng, oracle), strict=False):
        # One in four goes to a nearer gateway, whose cache then differs from the far one's.
        gateway = gateways[2] if number % 4 else rng.choice(gateways[:2])
        page = rng.choice([3, 10, 1000])
        if number % 3 == 0:
            width, height = (rng.choice([0, 0.5, 1, 2, 6]) * rng.random() for _ in range(2))
            bbox = (lon, max(-90, lat - height), wrap(lon + width) if width else lon, lat)
            sources += ask_window(gateway, name, oracle, bbox, max(page, 10))
        elif number % 3 == 1:
            sources += ask_nearest(gateway, name, oracle, lon, lat, rng.randint(1, 8), min(page, 8))
        else:
            radius_m = rng.choice([0, 5_000, 40_000, 150_000])
            sources += ask_nearest(gateway, name, oracle, lon, lat, 40, page, radius_m)
    assert min(sources[place] for place in ("local", "peers", "origin")) > 0
    for gateway in gateways:
        status = gateway.status
        assert status["cache"]["bytes"] <= status["cache"]["limit"]
        assert status["cache"]["evictions"] and not status["links"]["rejected_items"]


def test_the_antimeridian_and_the_poles(gateways, layer):
    name, oracle = layer
    for bbox in [(170, -50, -170, 72), (179.99, -90, -179.99, 90), (180, -20, 180, 70)]:
        ask_window(gateways[2], name, oracle, bbox, 1000)
    for bbox in [(-180, 78, 180, 90), (-180, -90, 180, -70), (10, -90, 10, -90)]:
        ask_window(gateways[2], name, oracle, bbox, 1000)
    for lon, lat in [(0, 90), (77, -90), (180, -17), (-180, 66), (179.999, 52), (-179.9, 89.9)]:
        ask_nearest(gateways[2], name, oracle, lon, lat, 6)
        ask_nearest(gateways[2], name, oracle, lon, lat, 30, radius_m=1_500_000)


def test_an_answer_larger_than_the_cache(gateways, layer):
    name, oracle = layer
    page = gateways[2].items(name, "bbox=-180,-90,180,90&limit=10000")
    assert len(page.body) > 3 * gateways[2].status["cache"]["limit"]
    ask_window(gateways[2], name, oracle, (-180, -90, 180, 90), 10000)
    ask_nearest(gateways[2], name, oracle, -97, 38, 3000 if name == "airports" else 60)


def test_ties_go_by_id_across_pages(gateways, layer):
    name, oracle = layer
    keys_at = defaultdict(set)
    for index, key in enumerate(oracle.keys):
        for piece in oracle.pieces[oracle.starts[index] : oracle.starts[index + 1]]:
            keys_at[float(piece[0]), float(piece[1])].add(key)
    shared = sorted((len(keys), place) for place, keys in keys_at.items() if len(keys) > 1)
    assert shared
    for count, (lon, lat) in shared[-15:]:
        features, _ = gather(gateways[2], name, f"near={lon!r},{lat!r}&limit=1", count)
        assert [feature["distance_m"] for feature in features] == [0] * count
        oracle.check_nearest(features, lon, lat, count)


def test_ogr2ogr_reads_the_same_rows_as_from_the_file(gateways, layer):
    name, _ = layer
    fields, spat = {
        "airports": ("icao,name,elevation", "5 45 17 55"),
        "countries": ("ADM0_A3,NAME,POP_EST", "10 35 30 50"),
        "rivers": ("name,scalerank", "-70 -15 -50 5"),
    }[name]

    def rows(*source):
        options = ["-lco", "GEOMETRY=AS_WKT", "-lco", "STRING_QUOTING=IF_NEEDED", "-select", fields]
        command = ["ogr2ogr", "-f", "CSV", "/vsistdout/", *source, "-spat", *spat.split(), *options]
        done = run(*command, host=gateways[2].host)
        assert done.returncode == 0, done.stderr
        return sorted(done.stdout.splitlines())

    columns = [
        "-oo",
        "X_POSSIBLE_NAMES=lon",
        "-oo",
        "Y_POSSIBLE_NAMES=lat",
        "-oo",
        "AUTODETECT_TYPE=YES",
    ]
    expected = rows(data_file(FILES[name]), *(columns if name == "airports" else []))
    assert len(expected) > 10
    assert rows(f"OAPIF:{gateways[2].url}", name) == expected
