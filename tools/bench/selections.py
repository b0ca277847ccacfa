"""The origin's CPU time for equality, a range and words, against PostGIS with the right indexes."""

import os
import random
import struct
from collections import defaultdict
from dataclasses import dataclass
from urllib.parse import quote

from bench.databases import Postgres, message
from bench.load import ON_SERVER_CORE, cpu_ns, judge, ratio, spread
from bench.servers import Server
from lab.hosts import free_port, wait_until
from lab.network import Lab, cairn
from lab.nodes import Node
from lab.postgis import Postgis

COUNT = int(float(os.environ.get("POINTS", "1e6")))
ROUNDS, QUESTIONS = 5, 200
SYLLABLES = [first + second for first in "bdfghklmnprstv" for second in "aeiou"]
FILTERS = {"equality": "code = '{}'", "range": "depth BETWEEN {} AND {}", "words": "WORDS('{}')"}
CONDITIONS = {
    "equality": "code = $1",
    "range": "depth BETWEEN $1 AND $2",
    "words": "words @@ to_tsquery('simple', $1 || ':*')",
}


@dataclass
class Question:
    values: tuple[object, ...]
    ids: set[str]


def write_points(lab: Lab) -> dict[str, list[Question]]:
    """Returns questions that all differ: with 1 result, with 10, and with about 4."""
    rng, depths = random.Random(15), list(range(COUNT))
    rng.shuffle(depths)
    vocabulary = ["".join(rng.choices(SYLLABLES, k=4)) for _ in range(COUNT // 2)]
    by_word, by_depth = defaultdict(set), dict(zip(depths, map(str, range(COUNT)), strict=True))
    with (lab.directory / "points.csv").open("w") as file:
        file.write("id,lon,lat,code,name,depth\n")
        for number, depth in enumerate(depths):
            lon, lat = rng.uniform(-180, 180), rng.uniform(-90, 90)
            words = rng.sample(vocabulary, 2)
            file.write(f"{number},{lon:.6f},{lat:.6f},C{number},{' '.join(words)},{depth}\n")
            for word in words:
                by_word[word].add(str(number))
    count = (ROUNDS + 1) * QUESTIONS
    numbers = rng.sample(range(COUNT - 10), count)
    return {
        "equality": [Question((f"C{each}",), {str(each)}) for each in numbers],
        "range": [
            Question((low, low + 9), {by_depth[low + step] for step in range(10)})
            for low in numbers
        ],
        "words": [Question((word,), by_word[word]) for word in rng.sample(sorted(by_word), count)],
    }


class IndexedPostgres(Postgres):
    """Prepared statements return each feature's stored text, by two B-trees and a GIN index."""

    STATEMENTS = {kind: f"WHERE {test} LIMIT 32" for kind, test in CONDITIONS.items()}

    def __init__(self, lab: Lab) -> None:
        port = free_port()
        tuning = (
            "--shared_buffers=1GB",
            "--jit=off",
            "--autovacuum=off",
            "--enable_seqscan=off",
            "--max_parallel_workers_per_gather=0",
            "--plan_cache_mode=force_generic_plan",
        )
        postgis = Postgis(lab, *tuning, port=port, wrapper=ON_SERVER_CORE)
        Server.__init__(self, postgis.server.process.pid, port)
        for step in (
            "CREATE TEMP TABLE rows (id int, lon float8, lat float8, code text, name text,"
            " depth int);"
            f"COPY rows FROM '{lab.directory}/points.csv' CSV HEADER;"
            "CREATE TABLE points AS SELECT code, depth, to_tsvector('simple', name || ' ' || code)"
            " AS words, json_build_object('type', 'Feature', 'id', id, 'geometry',"
            " ST_AsGeoJSON(ST_Point(lon, lat))::json, 'properties', json_build_object("
            "'code', code, 'name', name, 'depth', depth))::text AS feature FROM rows",
            "CREATE INDEX ON points (code)",
            "CREATE INDEX ON points (depth)",
            "CREATE INDEX ON points USING gin (words)",
            "VACUUM ANALYZE",
        ):
            postgis.sql(step)

    def time_us(self, kind: str, questions: list[Question]) -> float:
        with self.connect() as connection, connection.makefile("rb") as stream:
            for count, question in enumerate([questions[-1], *questions]):
                if count == 1:  # the first has made the plan
                    before = cpu_ns(self.pid)
                texts = [str(value).encode() for value in question.values]
                bind = f"\0{kind}\0".encode() + struct.pack(">HH", 0, len(texts))
                bind += b"".join(struct.pack(">I", len(text)) + text for text in texts) + b"\0\0"
                connection.sendall(
                    message(b"B", bind) + message(b"E", bytes(5)) + message(b"S", b"")
                )
                if self.read(stream)[1] != question.ids:
                    raise RuntimeError(f"PostGIS gave a wrong answer for {question.values}")
            return (cpu_ns(self.pid) - before) / 1000 / len(questions)


def origin_us(origin: Node, gateway: Node, text: str, questions: list[Question]) -> float:
    before = cpu_ns(origin.process.pid)
    for question in questions:
        reply = gateway.items("points", f"limit=30&filter={quote(text.format(*question.values))}")
        if reply.status != 200 or set(map(str, reply.ids)) != question.ids:
            raise RuntimeError(f"a wrong answer for {question.values}: {reply.body!r}")
    return (cpu_ns(origin.process.pid) - before) / 1000 / len(questions)


def wait_for_indexes(origin: Node, count: int) -> None:
    wait_until(lambda: origin.log.count("made an index") == count, "an index", 300)


def run(lab: Lab) -> bool:
    questions, store, met = write_points(lab), lab.directory / "store", True
    cairn("import", lab.directory / "points.csv", "--store", store)
    postgres, origin = IndexedPostgres(lab), lab.origin(store)
    gateway = lab.proxy(origin)
    print(f"{COUNT:,} points. Microseconds of the server's CPU for a question:")
    for made, (kind, text) in enumerate(FILTERS.items(), 1):
        spare, timed = questions[kind][:QUESTIONS], questions[kind][QUESTIONS:]
        first = origin_us(origin, gateway, text, spare[:1])
        wait_for_indexes(origin, made)
        origin_us(origin, gateway, text, spare[1:])
        postgres.time_us(kind, spare)
        theirs, whole, alone = [], [], []
        for start in range(0, len(timed), QUESTIONS):
            some = timed[start : start + QUESTIONS]
            theirs.append(postgres.time_us(kind, some))
            whole.append(origin_us(origin, gateway, text, some))
            # Another text is another question, but the gateway has its features by now.
            alone.append(origin_us(origin, gateway, f"({text})", some))
        print(f"{kind}: PostGIS {spread(theirs)}; the first question, with no index, {first:.0f}")
        print(f"  the selection {spread(alone)}; with its features sent {spread(whole)}")
        met &= judge("the selection, times PostGIS's", ratio(alone, theirs), at_most=2)
        met &= judge("with its features, times PostGIS's", ratio(whole, theirs), at_most=2)
    sizes = [path.stat().st_size / 1e6 for path in (store, store.with_suffix(".indexes"))]
    print(f"The store has {sizes[0]:.0f} MB, and the three indexes {sizes[1]:.0f} MB.")
    return met
