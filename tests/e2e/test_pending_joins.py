"""Joins over layers with pending edits, against GeographicLib and SQLite."""

import json
import random
import sqlite3
from contextlib import closing

import pytest

from lab.hosts import wait_until
from lab.network import cairn
from oracle import SPHERE
from pairs import ask, pages_of

PLANS = ("P1", "P2", "P3")
QUERIES = [
    {"left": "huts", "right": "wells", "within": 9000},
    {"left": "wells", "right": "huts", "within": 15000, "on": "zone", "left_filter": "size > 3"},
    {"left": "huts", "right": "huts", "within": 8000, "bbox": "0.2,0,3,0.7"},
    {"left": "huts", "right": "wells", "on": "zone", "right_filter": "size > 3"},
    {"left": "wells", "right": "wells", "on": "zone", "bbox": "0.2,0,3,0.7"},
    *({"left": "wells", "right": "huts", "on": "zone", "plan": plan} for plan in PLANS),
]


def feature(row, **members):
    lon, lat, zone, size = row
    geometry = {"type": "Point", "coordinates": [lon, lat]}
    properties = {"zone": zone, "size": size}
    return {"type": "Feature", "geometry": geometry, "properties": properties, **members}


def is_near(one, other, metres):
    return (
        abs(one[0] - other[0]) + abs(one[1] - other[1]) < metres / 50000
        and SPHERE.Inverse(one[1], one[0], other[1], other[0])["s12"] <= metres
    )


def expected(layers, edited, query):
    """Each pair as its ids, the right size, and whether it is pending."""
    conditions = ["1" if query["left"] != query["right"] else "l.id != r.id"]
    conditions += ["l.zone = r.zone"] * ("on" in query)
    conditions += [f"{s[0]}.{query[n]}" for s in ("left", "right") if (n := f"{s}_filter") in query]
    if "bbox" in query:
        west, south, east, north = query["bbox"].split(",")
        conditions += [f"l.lon BETWEEN {west} AND {east} AND l.lat BETWEEN {south} AND {north}"]
    left, right = query["left"], query["right"]
    with closing(sqlite3.connect(":memory:")) as database:
        for name, rows in layers.items():
            database.execute(f"CREATE TABLE {name} (id, lon, lat, zone, size)")
            values = [(key, *row) for key, row in rows.items()]
            database.executemany(f"INSERT INTO {name} VALUES (?, ?, ?, ?, ?)", values)
        found = database.execute(
            f"SELECT l.id, r.id, r.size FROM {left} l, {right} r WHERE {' AND '.join(conditions)}"
        ).fetchall()
    return sorted(
        (one, other, size, (left, one) in edited or (right, other) in edited)
        for one, other, size in found
        if "within" not in query
        or is_near(layers[left][one], layers[right][other], query["within"])
    )


def pairs_in(pages):
    pairs = []
    for page in pages:
        marks = [each.get("pending", False) for each in page["features"]]
        assert page["cairn"]["pending"] == sum(marks)
        for each, mark in zip(page["features"], marks, strict=True):
            values = each["properties"]
            pairs.append((values["left_id"], values["right_id"], values["right.size"], mark))
    return sorted(pairs)


class Field:
    """A gateway with a disk, its origin, and what the layers should hold."""

    def __init__(self, lab):
        self.rng, self.edited = random.Random(5), set()
        self.layers = {"huts": {}, "wells": {}}
        store = lab.directory / "store"
        for name, rows in self.layers.items():
            rows |= {key: self.row() for key in range(1, 150 if name == "huts" else 90)}
            source = lab.directory / f"{name}.json"
            features = [feature(row, id=key) for key, row in rows.items()]
            source.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
            cairn("import", source, "--store", store, "--layer", name)
        token = cairn("token", "add", "ana", "--store", store).strip()
        self.headers = {"Authorization": f"Bearer {token}"}
        self.origin = lab.origin(store)
        self.gateway = lab.proxy(self.origin, "--state-dir", lab.directory / "state")
        items = "/collections/huts/items"
        wait_until(
            lambda: "POST" in self.gateway.request("OPTIONS", items).headers["Allow"], "a roster"
        )

    def row(self, east=0):
        rng = self.rng
        place = (round(east + rng.random() / (1 + 4 * east), 6), round(rng.random(), 6))
        return (*place, rng.randrange(30 + 10 * east), rng.randrange(9))

    def cut(self):
        for name in self.layers:
            assert self.gateway.get(f"/collections/{name}/items?bbox=-9,-9,9,9&limit=999").json
        self.origin.stop()
        self.gateway.wait_for_hops(None)

    def edit(self, methods=("POST", "PUT", "DELETE")):
        """Some features go far outside the signed layers' extents, and into new zones."""
        name, method = self.rng.choice(sorted(self.layers)), self.rng.choice(methods)
        rows, row = self.layers[name], self.row(self.rng.choice((0, 2)))
        key, path = self.rng.choice(sorted(rows)), f"/collections/{name}/items"
        body = b"" if method == "DELETE" else json.dumps(feature(row)).encode()
        path += "" if method == "POST" else f"/{key}"
        reply = self.gateway.request(method, path, body, self.headers)
        assert reply.status in (201, 202, 204), reply.body
        if method == "POST":
            key = int(reply.headers["Location"].rsplit("/", 1)[1])
        rows[key] = row
        if method == "DELETE":
            del rows[key]
        self.edited.add((name, key))


@pytest.fixture
def field(lab):
    return Field(lab)


def test_joins_show_pending_edits(field):
    signed = [expected(field.layers, set(), query) for query in QUERIES]
    field.cut()
    tags = set()
    for count in (0, 1, 90):
        for _ in range(count):
            field.edit()
        for query in QUERIES:
            wanted = expected(field.layers, field.edited, query)
            assert count < 90 or len({pair[3] for pair in wanted}) == 2
            for limit in (17, 10000):
                assert pairs_in(pages_of(field.gateway, **query, limit=limit)) == wanted, query
        tags |= {ask(field.gateway, **QUERIES[0]).headers["ETag"]}
    assert len(tags) == 3
    for query, wanted in zip(QUERIES, signed, strict=True):
        assert pairs_in(pages_of(field.gateway, **query, pending="false", limit=99)) == wanted


def test_an_edit_between_pages_moves_no_other_pair(field):
    field.cut()
    for _ in range(40):
        field.edit()
    for query in QUERIES[:5]:
        before, field.edited, pages = expected(field.layers, set(), query), set(), []
        for page in pages_of(field.gateway, **query, limit=len(before) // 12):
            pages.append(page)
            field.edit()

        def untouched(pairs, query=query):
            return [
                pair[:3]
                for pair in pairs
                if not {(query["left"], pair[0]), (query["right"], pair[1])} & field.edited
            ]

        assert untouched(pairs_in(pages)) == untouched(before) != [], query


@pytest.mark.parametrize("plan", PLANS)
@pytest.mark.parametrize("method", ["DELETE", "PUT"])
def test_later_pages_of_a_plan_show_edits_that_their_version_lacks(field, plan, method):
    query = {"left": "wells", "right": "huts", "on": "zone"}
    pages = pages_of(field.gateway, **query, plan=plan, limit=1, explain="true")
    first = next(pages)
    for _ in range(12):
        field.edit([method])
    rest = field.gateway.get(
        next(link["href"] for link in first["links"] if link["rel"] == "next").replace(
            "limit=1", "limit=9999"
        )
    ).json
    wanted = expected(field.layers, field.edited, query)
    assert pairs_in([rest]) == [pair for pair in wanted if pair not in pairs_in([first])]
    assert rest["explain"]["plan"] == (plan if method == "DELETE" else "P1")
