"""The origin's side of selections, with and without its indexes. Python gives the expected rows."""

import hashlib
import json
import math
import random
import shutil
import sqlite3
import struct
from contextlib import closing
from urllib.parse import quote

import pytest

from lab.hosts import wait_until
from lab.network import cairn
from wells import BEARER, TOKEN, version_at, wait_for_version
from wire import CALL, RETURN, Link, varint

COUNT = 12_000
CALL_SELECT = 32
DONE, NOT_UNDERSTOOD, TOO_MANY, BUSY, FAILED, TOO_COSTLY = range(6)
INDEXES = ['the field "name"', 'the field "depth"', 'the field "kind"', 'the field "dug"']
INDEXES += ["words", "the order -depth,name"]


def make_row(rng, number):
    return {
        "at": None if number % 997 == 5 else (rng.uniform(0, 10), rng.uniform(50, 60)),
        "name": f"{rng.choice(['Oak', 'Elm', 'Škoda'])} w{rng.randrange(COUNT):05}",
        "depth": rng.choice([None, rng.randrange(-5000, 5000) / 4]),
        "kind": "spring" if rng.random() < 0.001 else "well",
        "dug": f"{rng.randrange(1900, 2020)}-{rng.randrange(1, 13):02}-{rng.randrange(1, 29):02}",
    }


def feature(key, row):
    properties = {name: value for name, value in row.items() if name != "at"}
    geometry = row["at"] and {"type": "Point", "coordinates": row["at"]}
    return {"type": "Feature", "id": key, "geometry": geometry, "properties": properties}


class Layer:
    def __init__(self, directory):
        self.directory, self.rng = directory, random.Random(15)
        self.store, self.indexes = directory / "store", directory / "store.indexes"
        self.rows = {number: make_row(self.rng, number) for number in range(COUNT)}
        self.publish()

    def publish(self):
        source = self.directory / "wells.json"
        source.write_text(json.dumps([feature(*each) for each in self.rows.items()]))
        cairn("import", source, "--store", self.store)

    def change(self, count):
        """Those that it makes are springs, so that a stale index is sure to show."""
        for key in self.rng.sample(sorted(self.rows), count):
            self.rows[key] = make_row(self.rng, key) | {"kind": "spring"}
        for key in self.rng.sample(sorted(self.rows), count // 3):
            del self.rows[key]

    def where(self, test):
        return sorted(key for key, row in self.rows.items() if test(row))


@pytest.fixture
def layer(tmp_path):
    return Layer(tmp_path)


def metres(row, lon, lat):
    lon, lat, to_lon, to_lat = map(math.radians, (lon, lat, *row["at"]))
    across = math.cos(lat) * math.cos(to_lat) * math.sin((to_lon - lon) / 2) ** 2
    return 2 * 6371008.8 * math.asin(math.sqrt(math.sin((to_lat - lat) / 2) ** 2 + across))


def within(row, west, south, east, north):
    return row["at"] and west <= row["at"][0] <= east and south <= row["at"][1] <= north


def deep(row, low, high):
    return row["depth"] is not None and low <= row["depth"] <= high


def by_depth(layer, keys):
    def order(key):
        row = layer.rows[key]
        return row["depth"] is None, -(row["depth"] or 0), row["name"], key

    return sorted(keys, key=order)


def ask(gateway, text, more="limit=100", pages=1000):
    ids, query = [], f"{more}&filter={quote(text)}" if text else more
    for _, page in zip(range(pages), gateway.pages("wells", query), strict=False):
        assert page.status == 200 and page.json["cairn"]["complete"], page.body
        ids += page.ids
    return ids


def check(lab, origin, layer):
    """A new gateway has no reply in its cache. A selection that lacks a match gives fewer rows."""
    gateway = lab.proxy(origin)
    names = [layer.rows[key]["name"] for key in layer.rng.sample(sorted(layer.rows), 30)]
    names.append(next(row["name"] for row in layer.rows.values() if not row["at"]))
    word = names[0].split()[1]
    filters = {
        f"name = '{names[0]}'": lambda row: row["name"] == names[0],
        "name = 'nobody'": lambda row: False,
        f"name IN {tuple(names)}": lambda row: row["name"] in names,
        "name LIKE 'Škoda w001%'": lambda row: row["name"].startswith("Škoda w001"),
        "depth BETWEEN -30 AND 20.25": lambda row: deep(row, -30, 20.25),
        "kind = 'spring'": lambda row: row["kind"] == "spring",
        "kind = 'spring' OR depth >= 1245": lambda row: (
            row["kind"] == "spring" or deep(row, 1245, 2000)
        ),
        "dug < DATE('1900-07-01')": lambda row: row["dug"] < "1900-07-01",
        "depth >= 1000 AND dug >= DATE('2010-01-01')": lambda row: (
            deep(row, 1000, 2000) and row["dug"] >= "2010"
        ),
        f"WORDS('{word}')": lambda row: row["name"].endswith(word),
        "WORDS('skod W002')": lambda row: row["name"].startswith("Škoda w002"),
    }
    for text, test in filters.items():
        assert sorted(ask(gateway, text)) == layer.where(test), text

    box = (2, 52, 2.6, 52.6)
    in_box = layer.where(lambda row: row["kind"] == "well" and within(row, *box))
    window = f"bbox={','.join(map(str, box))}&limit=20"
    assert sorted(ask(gateway, "kind = 'well'", window)) == in_box
    assert ask(gateway, "kind = 'well'", f"{window}&sortby=-depth,name") == by_depth(layer, in_box)
    assert ask(gateway, "", "sortby=-depth,name&limit=25", 3) == by_depth(layer, layer.rows)[:75]
    oaks = by_depth(layer, layer.where(lambda row: row["name"].startswith("Oak")))
    assert ask(gateway, "name LIKE '%ak %'", "sortby=-depth,name&limit=10", 2) == oaks[:20]

    springs = layer.where(lambda row: row["kind"] == "spring" and row["at"])
    springs.sort(key=lambda key: metres(layer.rows[key], 4, 55))
    assert ask(gateway, "kind = 'spring'", "near=4,55&limit=3", 1) == springs[:3]
    close = [key for key in springs if metres(layer.rows[key], 4, 55) <= 400_000]
    assert ask(gateway, "kind = 'spring'", "near=4,55&radius=400000&limit=7") == close

    # The answers came by selections, and not by fetching the layer.
    assert gateway.status["cache"]["features"] < COUNT / 4
    gateway.stop()


def have_indexes_made(lab, origin, layer):
    def has_all():
        check(lab, origin, layer)
        return all(f"made an index of {each}\n" in origin.log for each in INDEXES)

    wait_until(has_all, "the indexes")


def bytes_read(origin):
    with open(f"/proc/{origin.process.pid}/io") as counts:
        return int(counts.readline().split()[1])


def test_an_index_changes_no_answer_and_spares_the_scan_after_a_kill(lab, layer):
    origin = lab.origin(layer.store)
    have_indexes_made(lab, origin, layer)
    check(lab, origin, layer)
    origin.kill()

    origin = lab.origin(layer.store)
    gateway, before = lab.proxy(origin), bytes_read(origin)
    assert ask(gateway, "name = 'Oak'") == ask(gateway, "WORDS('ash')") == []
    assert ask(gateway, "", "sortby=-depth,name&limit=2", 1) == by_depth(layer, layer.rows)[:2]
    assert bytes_read(origin) - before < layer.store.stat().st_size / 4
    check(lab, origin, layer)
    assert "index" not in origin.log


def test_indexes_follow_writes_and_imports_and_serve_an_old_version(lab, layer):
    (layer.directory / "token").write_text(TOKEN)
    origin = lab.origin(layer.store, "--write-token", layer.directory / "token")
    have_indexes_made(lab, origin, layer)
    early, first = lab.proxy(origin), layer.where(lambda row: deep(row, 0, 50))
    page = early.items("wells", f"limit=5&filter={quote('depth BETWEEN 0 AND 50')}")

    for key in first[:20]:
        layer.rows[key] = make_row(layer.rng, key) | {"kind": "spring"}
        body = json.dumps(feature(key, layer.rows[key])).encode()
        assert origin.request("PUT", f"/collections/wells/items/{key}", body, BEARER).status == 204
    check(lab, origin, layer)
    for count in (60, 300):
        version = version_at(origin)
        layer.change(count)
        layer.publish()
        wait_for_version(origin, version + 1)
        check(lab, origin, layer)

    ids = page.ids
    while page.link("next"):
        page = early.get(page.link("next"))
        ids += page.ids
    assert sorted(ids) == first
    assert origin.log.count("made an index") == len(INDEXES) and "warning" not in origin.log


def test_a_restored_store_is_not_served_from_the_indexes_of_its_other_future(lab, layer):
    backup, rows = layer.directory / "backup", dict(layer.rows)
    shutil.copy(layer.store, backup)
    layer.change(60)
    layer.publish()
    origin = lab.origin(layer.store)
    have_indexes_made(lab, origin, layer)
    origin.stop()

    # The same version number and serial ids now go to other features.
    shutil.copy(backup, layer.store)
    layer.rows = rows
    layer.change(60)
    layer.publish()
    origin = lab.origin(layer.store)
    have_indexes_made(lab, origin, layer)
    check(lab, origin, layer)


def in_sql(*statements):
    def spoil(path):
        with closing(sqlite3.connect(path)) as database, database:
            for statement in statements:
                database.execute(statement)

    return spoil


SPOILERS = [
    in_sql("UPDATE blocks SET body = CAST(replace(body, 'spring', 'sprinf') AS BLOB)"),
    in_sql("DELETE FROM blocks WHERE block % 3 = 0"),
    in_sql("UPDATE indexes SET manifest = (SELECT max(manifest) FROM indexes)"),
    lambda path: path.write_bytes(path.read_bytes()[:20_000]),
    lambda path: path.write_bytes(b"no database" * 1000),
]


def test_damaged_indexes_change_no_answer_and_are_made_again(lab, layer):
    origin = lab.origin(layer.store)
    have_indexes_made(lab, origin, layer)
    origin.stop()
    sound = layer.indexes.read_bytes()
    for spoil in SPOILERS:
        origin.stop()
        layer.indexes.write_bytes(sound)
        spoil(layer.indexes)
        origin = lab.origin(layer.store)
        check(lab, origin, layer)
        origin.wait_for_log("store.indexes is damaged")
    have_indexes_made(lab, origin, layer)


def test_another_database_in_the_place_of_the_indexes_is_left_alone(lab, layer):
    in_sql("CREATE TABLE notes (note)")(layer.indexes)
    notes, origin = layer.indexes.read_bytes(), lab.origin(layer.store)
    check(lab, origin, layer)
    origin.wait_for_log("filters will be slow, with no index: .*move it away")
    assert layer.indexes.read_bytes() == notes


class Caller:
    """Puts questions to an origin as a gateway does."""

    def __init__(self, lab, layer):
        self.origin = lab.origin(layer.store)
        self.link = Link.dial(self.origin.origin_port, lab.mesh_key).greet()
        self.layer = self.origin.status["layers"][0]
        with closing(sqlite3.connect(layer.store)) as store:
            head, description = store.execute("SELECT head, description FROM heads").fetchone()
        hashed = hashlib.blake2b(b"D" + bytes(4) + description, digest_size=16).digest()
        self.root = head[: head.index(hashed)][-16:]

    def send(self, number, text, box=None, version=1, root=None):
        window = b"\1" + struct.pack("<4d", *box) if box else b"\0"
        question = struct.pack("<BI", CALL_SELECT, self.layer["tag"]) + varint(version)
        question += (root or self.root) + window + bytes([0, 0, 32])
        question += varint(len(text)) + text.encode() + bytes(3)
        self.link.send(
            CALL, varint(number) + struct.pack("<IB", self.layer["origin"], 0) + question
        )

    def receive(self):
        """The number of a call, and its reply without the signature."""
        while (frame := self.link.receive())[0] != RETURN:
            pass
        return frame[1][0], frame[1][65:]

    def status(self, *question, **more):
        self.send(1, *question, **more)
        return self.receive()[1][0]


def heavy(terms, length):
    return " OR ".join(f"name LIKE '%{number:0{length}}'" for number in range(terms))


def test_a_question_that_cannot_be_answered_is_told_why(lab, layer):
    layer.rows |= {COUNT + key: row for key, row in layer.rows.items()}
    layer.store.unlink()
    (layer.directory / "store.key").unlink()
    layer.publish()
    caller = Caller(lab, layer)
    assert caller.status("depth = 1") == DONE
    assert caller.status("depth =") == NOT_UNDERSTOOD
    assert caller.status("depth = 1", version=2) == FAILED
    assert caller.status("depth = 1", root=b"x" * 16) == FAILED
    assert caller.status(heavy(450, 250)) == TOO_COSTLY
    assert caller.status(heavy(450, 250), box=(1, 51, 1.5, 51.5)) == DONE


def test_long_scans_hold_up_no_short_question(lab, layer):
    caller = Caller(lab, layer)
    for number in range(1, 5):
        caller.send(number, heavy(1000, 4 + number))
    caller.send(9, "kind = 'well'")
    number, reply = caller.receive()
    assert (number, reply[0]) == (9, DONE)


def test_in_a_crowd_scans_are_cut_short_or_turned_away(lab, layer):
    caller = Caller(lab, layer)
    for number in range(60):
        caller.send(number, heavy(1000, 8) + " " * number)
    replies = [caller.receive()[1] for _ in range(13)]
    assert replies[:12] == [bytes([BUSY])] * 12
    # It has got some way: its `until` is not the question's, which is sent as 0.
    assert replies[12][0] == DONE and replies[12][1] != 0
