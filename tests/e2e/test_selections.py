"""Filters, orders and ids, answered through the origin's signed selections."""

import json
import math
import random
from urllib.parse import quote

import pytest

from field import add_token, patch, wait_for_writers
from lab.hosts import wait_until
from lab.network import cairn
from wells import ITEMS, Wells, served, wait_for_version, well
from wire import CALL, END, RETURN, Middle

FILTERS = {
    "depth = 7": lambda row: row[2] == 7,
    "depth = 1000": lambda row: row[2] == 1000,
    "depth < 40": lambda row: row[2] < 40,
    "depth > 5000": lambda row: False,
}
RARE = "filter=depth%3D1000"
ABSENT = 4


@pytest.fixture
def wells(tmp_path):
    """Five wells share each place, so that distances tie."""
    made, rng = Wells(tmp_path, 0), random.Random(1)
    for key in range(6000):
        depth = 1000 if key % 1500 == 777 else rng.randrange(100)
        made.rows[key] = (key // 5 % 40 / 10, key // 200 / 10, depth)
    made.publish()
    return made


def rare(wells):
    return {key: row for key, row in wells.rows.items() if row[2] == 1000}


def received(gateway):
    return gateway.status["links"]["uplink_bytes_received"]


def ids_of(node, query):
    pages = list(node.pages("wells", query))
    assert all(page.json["cairn"]["complete"] for page in pages), query
    return [key for page in pages for key in page.ids]


def millimetres(row, lon, lat):
    half = math.sin(math.radians(row[1] - lat) / 2) ** 2
    across = math.sin(math.radians(row[0] - lon) / 2) ** 2
    half += math.cos(math.radians(row[1])) * math.cos(math.radians(lat)) * across
    return round(2 * 6371008800 * math.asin(math.sqrt(half)))


def check_at_random(node, rows, rng):
    text, passes = rng.choice(list(FILTERS.items()))
    west, south = rng.uniform(0, 3), rng.uniform(0, 2)
    query, keys = f"filter={quote(text)}", [key for key in rows if passes(rows[key])]
    if rng.randrange(2) or text == "depth < 40":
        query += f"&bbox={west},{south},{west + 0.8},{south + 0.8}"
        keys = [k for k in keys if 0 <= rows[k][0] - west <= 0.8 and 0 <= rows[k][1] - south <= 0.8]
    query += f"&limit={rng.choice([1, 3, 40, 200] if len(keys) < 70 else [7, 40, 2000])}"
    order = rng.choice(["any", "near", "sortby"])
    if order == "any":
        assert sorted(ids_of(node, query)) == sorted(keys), query
    elif order == "near":
        keys.sort(key=lambda key: (millimetres(rows[key], west, south), key))
        assert ids_of(node, f"{query}&near={west},{south}") == keys, query
    else:
        keys.sort(key=lambda key: (-rows[key][2], key))
        assert ids_of(node, f"{query}&sortby=-depth") == keys, query


@pytest.mark.parametrize("flags", [(), ("--cache-size", "256K"), "disk"])
def test_answers_are_exact_however_much_is_cached(lab, wells, flags):
    origin, rng = lab.origin(wells.store), random.Random(2)
    disk = ("--cache-size", "256K", "--state-dir", lab.directory / "state")
    gateway = lab.proxy(origin, *(disk if flags == "disk" else flags))
    for _ in range(20):
        lon, lat = rng.uniform(0, 4), rng.uniform(0, 3)
        gateway.items("wells", f"bbox={lon},{lat},{lon + 0.4},{lat + 0.4}&limit=100")
        check_at_random(gateway, wells.rows, rng)
    for _ in range(10):
        check_at_random(origin, wells.rows, rng)


def test_answers_are_exact_from_a_released_origin(lab, wells, release):
    wells.store.unlink()
    wells.store.with_name("store.key").unlink()
    wells.program = release
    wells.publish()
    gateway, rng = lab.proxy(lab.origin(wells.store, program=release)), random.Random(3)
    assert gateway.get(f"{ITEMS}/nowhere").status == 404
    for _ in range(10):
        check_at_random(gateway, wells.rows, rng)


def test_pending_edits_are_laid_over_a_selection(lab, wells):
    """The copy signs selections but takes no edits, so they stay pending."""
    ana, rng = add_token(wells.store, "ana"), random.Random(4)
    origin = lab.origin(wells.store, "--read-only")
    gateway = lab.proxy(origin, "--state-dir", lab.directory / "state")
    wait_for_writers(gateway)
    sevens = [key for key, row in wells.rows.items() if row[2] == 7]
    for key, depth in [*((key, 8) for key in sevens[:40]), (777, 7), (5, 1000), (2277, 1000)]:
        assert patch(gateway, key, ana, depth=depth).status == 202
        wells.rows[key] = (*wells.rows[key][:2], depth)
    assert gateway.request("POST", ITEMS, well(1, 1, 7, id=9000), ana).status == 202
    wells.rows[9000] = (1, 1, 7)
    for _ in range(20):
        check_at_random(gateway, wells.rows, rng)


@pytest.mark.parametrize("query", [RARE, f"{RARE}&near=1,1&limit=3", "sortby=-depth&limit=4"])
def test_a_question_costs_its_answer_and_is_then_answered_offline(lab, wells, query):
    origin = lab.origin(wells.store)
    gateway = lab.proxy(origin)
    before = received(gateway)
    first = gateway.items("wells", query)
    assert served(first).items() <= rare(wells).items() and len(first.ids) >= 3
    assert received(gateway) - before < 8000 + 4000 * len(first.ids)
    wells.rows[0] = (0, 0, 1)
    wells.publish()
    wait_for_version(gateway, 2)
    origin.stop()
    gateway.wait_for_hops(None)
    again = gateway.items("wells", query)
    assert again.ids == first.ids and again.json["cairn"]["complete"]
    assert again.json["cairn"]["version"] == 1


def test_offline_the_newest_knowledge_of_a_feature_counts(lab, wells):
    origin = lab.origin(wells.store)
    gateway = lab.proxy(origin, "--background-rate", 0)
    sevens = ids_of(gateway, "filter=depth%3D7&limit=40")
    gateway.items("wells", "bbox=0,0,2,2&limit=5000")
    for version, change in enumerate([{1: None, 2: (0, 0, 555)}, {5999: (3, 2, 1)}], 2):
        wells.rows = {key: row for key, row in (wells.rows | change).items() if row}
        wells.publish()
        wait_for_version(gateway, version)
        assert 2 in gateway.items("wells", "bbox=0,0,0,0").ids
        assert version > 2 or gateway.get(f"{ITEMS}/1").status == 404
    origin.stop()
    gateway.wait_for_hops(None)
    assert gateway.get(f"{ITEMS}/1").status == 503
    assert gateway.items("wells", "filter=depth%3D555").ids == [2]
    assert ids_of(gateway, "filter=depth%3D7&limit=33") == sevens and len(sevens) > 40


def test_neighbors_share_a_selection(root, lab, wells):
    origin, (_, asker, other) = lab.cell(wells.store, 3, "--beacon-interval", 0.2)
    assert served(asker.items("wells", RARE)) == rare(wells)
    assert asker.get(f"{ITEMS}/nowhere").status == 404
    origin.stop()
    other.wait_for_hops(None)
    wait_until(lambda: other.items("wells", RARE).status == 200, "the neighbor's beacon")
    reply = other.items("wells", RARE)
    assert served(reply) == rare(wells) and reply.json["cairn"]["complete"]
    assert other.get(f"{ITEMS}/nowhere").status == 404
    assert other.get(f"{ITEMS}/elsewhere").status == 503


def test_a_neighbor_with_the_whole_layer_is_searched_offline(root, lab, wells):
    origin, (holder, other) = lab.cell(wells.store, 2, "--beacon-interval", 0.2)
    assert len(ids_of(holder, "limit=10000")) == len(wells.rows)
    origin.stop()
    other.wait_for_hops(None)
    wait_until(lambda: other.get(f"{ITEMS}/nowhere").status == 404, "the neighbor's beacon")
    rng = random.Random(5)
    for _ in range(10):
        check_at_random(other, wells.rows, rng)


def test_a_selection_passes_a_released_relay(root, lab, wells, release):
    _, (_, far) = lab.line(wells.store, 2, programs=[None, release, None])
    assert served(*far.pages("wells", RARE)) == rare(wells)
    assert far.get(f"{ITEMS}/nowhere").status == 404


def behind_liar(lab, wells):
    liar = Middle(lab.origin(wells.store).origin_port, lab.mesh_key)
    gateway = lab.gateway("--origin", f"127.0.0.1:{liar.port}")
    gateway.wait_for_hops(1)
    wait_until(lambda: gateway.status["layers"], "the layer")
    return liar, gateway


@pytest.mark.parametrize("lie", ["altered", "another question"])
def test_a_liar_cannot_change_a_selection(lab, wells, lie):
    liar, gateway = behind_liar(lab, wells)
    told = []

    def alter(kind, payload):
        told.extend([kind] * (kind == RETURN))
        return [(kind, payload[:-1] + bytes([payload[-1] ^ 1]) if kind == RETURN else payload)]

    def swap(kind, payload):
        told.extend([kind] * (kind == CALL))
        return [(kind, payload.replace(b"=1000", b"=1001") if kind == CALL else payload)]

    if lie == "altered":
        liar.rewrite = alter
    else:
        liar.rewrite_upward = swap
    reply = gateway.items("wells", RARE)
    assert told
    assert not reply.json["cairn"]["complete"] or served(reply) == rare(wells)


@pytest.mark.parametrize("withholds", [False, True])
def test_a_liar_cannot_make_a_404(lab, wells, withholds):
    liar, gateway = behind_liar(lab, wells)
    told = []

    def lie(kind, payload):
        if kind == END and not told:
            told.append(kind)
            return [(END, payload[:1] + bytes([ABSENT]))]
        return [(kind, payload[:1] if kind == RETURN and withholds else payload)]

    liar.rewrite = lie
    assert gateway.get(f"{ITEMS}/4321").status == (503 if withholds else 200) and told


def test_the_order_of_each_kind_of_value(lab, tmp_path):
    big = 2**53
    columns = {
        "number": [-1e300, -big - 1, -big, -1.5, 0, 0.25, 3, big, big + 1, 1e300],
        "text": ["", "A", "A\x01", "AB", 'a"', "a\\", "b", "é", "中", "😀"],
        "time": [f"2020-01-01T{9 - n:02}:00:00-{2 * n:02}:00" for n in range(10)],
    }
    places = random.Random(6).sample(range(10), 10)
    rows = [{name: values[at] for name, values in columns.items()} for at in places] + [{}, {}]
    features = [
        {"type": "Feature", "id": key, "geometry": None, "properties": row}
        for key, row in enumerate(rows)
    ]
    source = tmp_path / "wells.geojson"
    source.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    cairn("import", source, "--store", tmp_path / "kinds")
    gateway = lab.proxy(lab.origin(tmp_path / "kinds"))
    rising = sorted(range(10), key=places.__getitem__)
    for name in columns:
        assert ids_of(gateway, f"sortby=+{name}&limit=3") == [*rising, 10, 11], name
        assert ids_of(gateway, f"sortby=-{name},-id&limit=5") == [*rising[::-1], 11, 10], name
    for query in ["sortby=nothing", "sortby=text&near=0,0", "sortby=id,id,id,id,id", "sortby=-"]:
        assert gateway.items("wells", query).json["parameter"] == "sortby"


def test_a_sorted_page_larger_than_one_round_is_whole(lab, tmp_path):
    lines = (f"{key},0,0,{key * 7919 % 3000},{'x' * 900}\n" for key in range(3000))
    (tmp_path / "wells.csv").write_text("id,lon,lat,depth,note\n" + "".join(lines))
    cairn("import", tmp_path / "wells.csv", "--store", tmp_path / "wide")
    reply = lab.proxy(lab.origin(tmp_path / "wide")).items("wells", "sortby=depth&limit=10000")
    assert reply.ids == sorted(range(3000), key=lambda key: key * 7919 % 3000)
