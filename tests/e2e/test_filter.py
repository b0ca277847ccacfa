"""CQL2 filters. SQLite evaluates the same text for the expected rows."""

import json
import random
import sqlite3
from urllib.parse import quote

import pytest

from lab.network import Lab, cairn
from support import run_cairn

NAMES = ["Oak", "oak", "O'Neil", "100%", "a_b", "Škoda", "水井", "", "Oak ridge", None]
DAYS = ["2019-12-31", "2020-01-01", "2021-06-30", None]
COLUMNS = ("name", "depth", "serial", "dry", "dug", "odd name")


def make_rows():
    rng = random.Random(5)
    return [
        (
            number,
            number % 50 / 10,
            number // 50 / 10,
            rng.choice(NAMES),
            rng.choice([None, 0, -2.5, 7, 7.25, 1e3, rng.randrange(100)]),
            2**62 + rng.randrange(3),
            rng.choice([True, False, None]),
            rng.choice(DAYS),
            rng.randrange(3),
        )
        for number in range(3000)
    ]


ROWS = make_rows()
DATABASE = sqlite3.connect(":memory:")
DATABASE.execute("PRAGMA case_sensitive_like = ON")
DATABASE.execute('CREATE TABLE wells (id, lon, lat, name, depth, serial, dry, dug, "odd name")')
DATABASE.executemany("INSERT INTO wells VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", ROWS)


def expected(where):
    return [row[0] for row in DATABASE.execute(f"SELECT id FROM wells WHERE {where} ORDER BY id")]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    directory = tmp_path_factory.mktemp("filter")
    features = [
        {
            "type": "Feature",
            "id": number,
            "geometry": {"type": "Point", "coordinates": [lon, lat]},
            "properties": dict(zip(COLUMNS, values, strict=True)),
        }
        for number, lon, lat, *values in ROWS
    ]
    (directory / "wells.json").write_text(json.dumps(features))
    cairn("import", directory / "wells.json", "--store", directory / "store")
    return directory / "store"


@pytest.fixture(scope="module")
def gateway(store):
    with Lab() as lab:
        yield lab.proxy(lab.origin(store))


def found(gateway, text, query="limit=10000"):
    pages = list(gateway.pages("wells", f"{query}&filter={quote(text)}"))
    assert all(page.json["cairn"]["complete"] for page in pages), pages[-1].body
    return [each for page in pages for each in page.ids]


PREDICATES = [
    "name = 'O''Neil'",
    "name <> 'Oak'",
    "name >= 'oak'",
    "name = ''",
    "name LIKE 'O%'",
    "name NOT LIKE '%a%'",
    "name LIKE '_koda'",
    "name LIKE '__'",
    "name IN ('水井', 'oak')",
    "name IS NULL",
    "depth IS NOT NULL",
    "depth < 7.25",
    "7 <= depth",
    "depth = -2.5",
    "depth >= 1e3",
    "depth NOT IN (0, 7)",
    "depth BETWEEN 0 AND 7",
    "depth not between 7 and 50",
    f"serial = {2**62 + 1}",
    "dry = TRUE",
    "dry <> false",
    '"odd name" > depth',
    "id < 100",
]


def combination(rng, depth):
    if not depth or rng.random() < 0.2:
        return rng.choice(PREDICATES)
    form = rng.choice(["{} AND {}", "{} OR {}", "({}) AND NOT ({})", "NOT ({} OR {})"])
    return form.format(combination(rng, depth - 1), combination(rng, depth - 1))


def test_filters_select_what_sqlite_does(gateway):
    rng = random.Random(1)
    for text in PREDICATES + [combination(rng, 3) for _ in range(100)]:
        assert sorted(found(gateway, text)) == expected(text), text


@pytest.mark.parametrize(
    ("text", "sql"),
    [
        (r"name LIKE '%\%'", "name = '100%'"),
        (r"name LIKE '_\__'", "name = 'a_b'"),
        ("dug >= DATE('2020-01-01')", "dug >= '2020-01-01'"),
        ("dug < TIMESTAMP('2020-01-01T00:00:00Z')", "dug < '2020-01-01'"),
        ("geometry IS NULL OR false", "0"),
    ],
)
def test_what_sql_spells_otherwise(gateway, text, sql):
    assert sorted(found(gateway, text)) == expected(sql)


@pytest.mark.parametrize("query", ["limit=7", "limit=3&bbox=0,0,9,9", "limit=5&near=1,1"])
def test_pages_are_full_and_repeat_nothing(gateway, query):
    text = "name = 'Oak' AND depth = 7"
    *pages, last = gateway.pages("wells", f"{query}&filter={quote(text)}")
    assert {len(page.ids) for page in pages} == {int(query[6])}
    assert sorted(each for page in [*pages, last] for each in page.ids) == expected(text)
    other = pages[0].link("next").replace("Oak", "oak")
    assert gateway.get(other).json["parameter"] == "cursor"


def test_nearest_filters_before_it_takes_k(gateway):
    reply = gateway.items("wells", f"near=0,0&limit=2&filter={quote('id IN (2999, 40, 2000)')}")
    # 40 and 2000 are both 4 degrees away, along the equator and a meridian.
    assert reply.ids == [40, 2000]


def test_a_filter_works_on_the_cache_with_the_origin_cut_off(lab, store):
    origin = lab.origin(store)
    gateway = lab.proxy(origin)
    gateway.items("wells", "bbox=0,0,2,2&limit=10000")
    origin.stop()
    gateway.wait_for_hops(None)
    text, held = "depth > 5 AND dry = TRUE", "lon <= 2 AND lat <= 2"
    wanted = expected(f"{text} AND {held}")
    assert sorted(found(gateway, text, "bbox=0,0,2,2&limit=9")) == wanted
    *pages, last = gateway.pages("wells", f"bbox=0,0,3,2&limit=9&filter={quote(text)}")
    assert sorted(each for page in pages for each in page.ids) == wanted and last.status == 503
    nothing = gateway.items("wells", f"bbox=0,0,3,2&filter={quote('depth = 123456')}")
    assert nothing.status == 503


@pytest.mark.parametrize(
    ("text", "character", "cause"),
    [
        ("name =", 7, "where it ends"),
        ("name = 'Oak", 8, "never closed"),
        ("name = '水井' AND deep > 1", 17, "no such field"),
        ("depth = '7'", 9, "number"),
        ("depth LIKE '7%'", 1, "LIKE is for text"),
        ("name = NULL", 8, "IS NULL"),
        ("(depth > 1", 11, "a ) was expected"),
        ("depth > 1; DROP TABLE features", 10, "AND or OR"),
        ("S_TOUCHES(geometry, POINT(1 1))", 1, "not supported"),
        ("(" * 2000 + "TRUE" + ")" * 2000, 65, "nested"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_an_error_points_at_its_place(gateway, text, character, cause):
    problem = gateway.items("wells", f"filter={quote(text, safe='()')}").json
    assert (problem["status"], problem["parameter"]) == (400, "filter")
    assert problem["character"] == character and cause in problem["detail"]


def test_every_queryable_can_be_named(gateway):
    queryables = gateway.get("/collections/wells/queryables").json["properties"]
    assert set(queryables) == {*COLUMNS, "id", "geometry"}
    for name in queryables:
        assert found(gateway, f'"{name}" IS NOT NULL')


def test_the_query_command_filters(gateway):
    text = "name = 'O''Neil' AND depth = 7"
    flags = ("--bbox", "0,0,9,9", "--limit", 999, "--json", "--url", gateway.url)
    done = run_cairn("query", "wells", "--filter", text, *flags)
    assert sorted(each["id"] for each in json.loads(done.stdout)["features"]) == expected(text)
