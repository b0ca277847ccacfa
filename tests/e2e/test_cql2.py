"""The functions of CQL2, against the standard's own table, GEOS and Python."""

import csv
import json
import operator
import random
import unicodedata
from datetime import UTC, datetime, timedelta, timezone
from urllib.parse import quote

import pytest
from shapely.geometry import (
    GeometryCollection,
    LineString,
    MultiPoint,
    MultiPolygon,
    Point,
    box,
    mapping,
)

from lab.network import Lab, cairn
from support import data_file

NAMES = [
    "Helsinki-Vantaa",
    "São Paulo",
    "Sa\u0303o Tome\u0301",
    "Tromsø",
    "Łódź",
    "Đà Nẵng",
    "Große Straße",
    "İstanbul",
    "Diyarbakır",
    "Άγιος Νικόλαος",
    "Орёл",
    "القَاهِرَة",
    "أسوان",
    "北京首都国际机场",
    "인천국제공항",
    "JRトウキョウ",
    "Chicago O\u2019Hare",
    "Ærøskøbing",
    "मुंबई",
]
EPOCH = datetime(2020, 1, 4, tzinfo=UTC)


def random_shape(rng):
    """On a coarse grid, so that many touch at a corner or along an edge."""

    def position():
        return rng.randrange(-6, 7) / 2, rng.randrange(-6, 7) / 2

    x, y = position()
    holed = box(x, y, x + 3, y + 3).difference(box(x + 0.5, y + 0.5, x + 2.5, y + 2.5))
    return rng.choice(
        [
            Point(x, y),
            MultiPoint([position(), position()]),
            LineString([(x + 0.25, y), position(), position()]),
            MultiPoint([position() for _ in range(3)]).convex_hull,
            holed,
            MultiPolygon([holed, box(x + 1, y + 1, x + 2, y + 2)]),
            GeometryCollection([Point(position()), box(x, y, x + 1, y + 1)]),
        ]
    )


def make_row(rng, number):
    start = EPOCH + timedelta(hours=12 * rng.randrange(6))
    zone = timezone(timedelta(hours=rng.choice([0, 2, -11])))
    return {
        "id": number,
        "shape": random_shape(rng) if number % 50 else None,
        "name": NAMES[number] if number < len(NAMES) else None,
        "a": rng.randrange(-9, 10),
        "b": rng.randrange(4),
        "big": 2**62 + rng.randrange(3),
        "open": rng.random() < 0.5,
        "day": start.date(),
        "start": start.astimezone(zone),
        "end": start + timedelta(hours=12 * rng.randrange(1, 4)) if number % 9 else None,
    }


ROWS = [make_row(random.Random(number), number) for number in range(300)]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    directory = tmp_path_factory.mktemp("cql2")
    features = [
        {
            "type": "Feature",
            "id": row["id"],
            "geometry": row["shape"] and mapping(row["shape"]),
            "properties": {key: row[key] for key in row if key not in ("id", "shape")},
        }
        for row in ROWS
    ]
    (directory / "things.json").write_text(json.dumps(features, default=lambda t: t.isoformat()))
    cairn("import", directory / "things.json", "--store", directory / "store")
    return directory / "store"


@pytest.fixture(scope="module")
def gateway(store):
    with Lab() as lab:
        yield lab.proxy(lab.origin(store))


def found(gateway, text, layer="things"):
    pages = list(gateway.pages(layer, f"limit=10000&filter={quote(text, safe='')}"))
    assert all(page.status == 200 and page.json["cairn"]["complete"] for page in pages), (
        text,
        pages[-1].body,
    )
    return sorted(each for page in pages for each in page.ids)


def where(test):
    return [row["id"] for row in ROWS if test(row)]


UNSUPPORTED = ("S_EQUALS", "S_TOUCHES", "S_CROSSES", "S_WITHIN", "S_CONTAINS", "S_OVERLAPS")


def test_the_standards_predicates(lab, tmp_path):
    with data_file("cql2/expected.tsv").open(newline="") as file:
        table = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
    cairn("import", data_file("cql2/ne110m4cql2.gpkg"), "--store", tmp_path / "store")
    gateway = lab.proxy(lab.origin(tmp_path / "store"))
    different, refused = {}, 0
    for row in table:
        text, layer = row["predicate"], row["data_source"]
        if text.startswith(UNSUPPORTED):
            problem = gateway.items(layer, f"filter={quote(text)}").json
            assert problem["status"] == 400 and "not supported" in problem["detail"]
            refused += 1
        elif (count := len(found(gateway, text, layer))) != int(row["expected"]):
            different[text] = count
    assert (len(table), refused) == (351, 28)
    # The table says 2 for each of these, but its own data has Chengdu, Chicago and Chișinău.
    pages = gateway.pages("ne_110m_populated_places_simple", "limit=10000")
    names = [each["properties"]["name"] for page in pages for each in page.json["features"]]
    plain = [unicodedata.normalize("NFD", name).encode("ascii", "ignore") for name in names]
    chis = sum(name.lower().startswith(b"chis") for name in plain)
    assert different == {
        "ACCENTI(name) LIKE accenti('Ch%')": sum(name.startswith(b"Ch") for name in plain),
        "ACCENTI(CASEI(name)) LIKE accenti(casei('Chiș%'))": chis,
        "ACCENTI(CASEI(name)) LIKE accenti(casei('cHis%'))": chis,
    }


@pytest.mark.parametrize(
    ("typed", "names"),
    [
        ("helsin van", ["Helsinki-Vantaa"]),
        ("VANTAA, helsinki", ["Helsinki-Vantaa"]),
        ("elsinki", []),
        ("helsinki paulo", []),
        ("sao", ["São Paulo", "Sa\u0303o Tome\u0301"]),
        ("tomé", ["Sa\u0303o Tome\u0301"]),
        ("tromso", ["Tromsø"]),
        ("lodz", ["Łódź"]),
        ("da nang", ["Đà Nẵng"]),
        ("STRASSE", ["Große Straße"]),
        ("istanbul", ["İstanbul"]),
        ("DIYARBAKIR", ["Diyarbakır"]),
        ("ΑΓΙΟΣ νικ", ["Άγιος Νικόλαος"]),
        ("орел", ["Орёл"]),
        ("القاهره", ["القَاهِرَة"]),
        ("قاهرة", ["القَاهِرَة"]),
        ("اسوان", ["أسوان"]),
        ("首都 机场", ["北京首都国际机场"]),
        ("北首", []),
        ("공항", ["인천국제공항"]),
        ("とうきょう \uff4a\uff52", ["JRトウキョウ"]),
        ("o'hare", ["Chicago O\u2019Hare"]),
        ("ohare", ["Chicago O\u2019Hare"]),
        ("hare", ["Chicago O\u2019Hare"]),
        ("aeros", ["Ærøskøbing"]),
        ("मुं", ["मुंबई"]),
        ("मब", []),
        ("2020", []),
    ],
)
def test_words_find_a_name_as_people_type_it(gateway, typed, names):
    text = "WORDS('{}')".format(typed.replace("'", "''"))
    assert [NAMES[each] for each in found(gateway, text)] == names


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("CASEI(name) = CASEI('GROSSE STRASSE')", ["Große Straße"]),
        ("CASEI(name) = CASEI('SAO PAULO')", []),
        ("ACCENTI(name) IN ('Lodz', 'Sao Tome', 'tromso')", ["Sa\u0303o Tome\u0301", "Łódź"]),
        ("ACCENTI(name) LIKE '인_국%'", ["인천국제공항"]),
        ("name ILIKE 'GRO_E%'", ["Große Straße"]),
        ("name ILIKE 'ΆΓΙΟΣ %'", ["Άγιος Νικόλαος"]),
        ("name NOT ILIKE '%_'", []),
    ],
)
def test_case_and_accents(gateway, text, names):
    assert [NAMES[each] for each in found(gateway, text)] == names


def test_spatial_functions_agree_with_geos(gateway):
    def parts(shape):
        return getattr(shape, "geoms", [shape])

    def meets(row, shape):
        return any(a.intersects(b) for a in parts(row["shape"]) for b in parts(shape))

    rng, placed = random.Random(1), [row for row in ROWS if row["shape"]]
    literals = [(shape.wkt, shape) for shape in (random_shape(rng) for _ in range(60))]
    literals += [
        ("BBOX(-1,0,0.5,2)", box(-1, 0, 0.5, 2)),
        ("BBOX(2,0,-9,-2,1,9)", MultiPolygon([box(2, 0, 180, 1), box(-180, 0, -2, 1)])),
        ("POINT Z (1 1 -30)", Point(1, 1)),
        ("MULTIPOINT((1 1), (-2 +0.5))", MultiPoint([(1, 1), (-2, 0.5)])),
    ]
    for text, shape in literals:
        hits = [row["id"] for row in placed if meets(row, shape)]
        assert found(gateway, f"S_INTERSECTS(geometry, {text})") == hits, text
        misses = [row["id"] for row in placed if row["id"] not in hits]
        assert found(gateway, f"S_DISJOINT({text}, geometry)") == misses, text


# Of an interval from a to b, and one from c to d.
RELATIONS = {
    "T_AFTER": lambda a, b, c, d: a > d,
    "T_BEFORE": lambda a, b, c, d: b < c,
    "T_CONTAINS": lambda a, b, c, d: a < c and d < b,
    "T_DISJOINT": lambda a, b, c, d: a > d or b < c,
    "T_DURING": lambda a, b, c, d: c < a and b < d,
    "T_EQUALS": lambda a, b, c, d: (a, b) == (c, d),
    "T_FINISHEDBY": lambda a, b, c, d: a < c and b == d,
    "T_FINISHES": lambda a, b, c, d: c < a and b == d,
    "T_INTERSECTS": lambda a, b, c, d: max(a, c) <= min(b, d),
    "T_MEETS": lambda a, b, c, d: b == c,
    "T_METBY": lambda a, b, c, d: a == d,
    "T_OVERLAPPEDBY": lambda a, b, c, d: c < a < d < b,
    "T_OVERLAPS": lambda a, b, c, d: a < c < b < d,
    "T_STARTEDBY": lambda a, b, c, d: a == c and d < b,
    "T_STARTS": lambda a, b, c, d: a == c and b < d,
}


def test_temporal_functions(gateway):
    ended = [row for row in ROWS if row["end"]]
    for name, holds in RELATIONS.items():
        hits = 0
        for hours in ((24, 36), (24, 48), (12, 48), (24, 9999)):
            c, d = (EPOCH + timedelta(hours=each) for each in hours)
            last = ".." if hours[1] == 9999 else d.isoformat()
            text = f"{name}(INTERVAL(start, end), INTERVAL('{c.isoformat()}', '{last}'))"
            wanted = [row["id"] for row in ended if holds(row["start"], row["end"], c, d)]
            assert found(gateway, text) == wanted, text
            others = [row["id"] for row in ended if row["id"] not in wanted]
            assert found(gateway, f"NOT {text}") == others, text
            hits += len(wanted)
        assert hits, name


@pytest.mark.parametrize(
    ("text", "test"),
    [
        ("a + b * 2 = 5", lambda row: row["a"] + row["b"] * 2 == 5),
        ("((a + b) / 2 > 1.25)", lambda row: (row["a"] + row["b"]) / 2 > 1.25),
        ("a-1-b=-a", lambda row: row["a"] - 1 - row["b"] == -row["a"]),
        ("a div 4 = -1", lambda row: -8 < row["a"] <= -4),
        ("a % 4 = -1", lambda row: row["a"] in (-1, -5, -9)),
        ("(a) ^ b IN (4, -2^3)", lambda row: row["a"] ** row["b"] in (4, -8)),
        ("a / b IS NULL", lambda row: row["b"] == 0),
        (f"big - 1 = {2**62}", lambda row: row["big"] == 2**62 + 1),
        ("big * big > 1e37", lambda row: True),
        ("a IN (b, 7, 2.0 * 4)", lambda row: row["a"] in (row["b"], 7, 8)),
        ("open = 1", lambda row: row["open"]),
        ("(open <> 1) AND (NOT ((end IS NULL)))", lambda row: row["end"] and not row["open"]),
        ("start >= '2020-01-05'", lambda row: row["start"].isoformat() >= "2020-01-05"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_arithmetic_and_other_spellings(gateway, text, test):
    assert found(gateway, text) == where(test) != []


def test_a_long_list(gateway):
    listed = [number * 7 % 97 for number in range(40)] * 40
    text = f"id IN ({','.join(map(str, listed))})"
    reply = gateway.items("things", f"limit=99&filter={quote(text, safe=',()')}")
    assert sorted(reply.ids) == sorted(set(listed))
    assert found(gateway, "id NOT IN (7, 299, 0, 7.0)") == sorted(set(range(300)) - {0, 7, 299})


def test_gdals_short_times_go_by_the_clock_as_written(gateway):
    signs = {"<": operator.lt, "<=": operator.le, "=": operator.eq, ">": operator.gt}
    clocks = {
        "start": [row["start"].replace(tzinfo=None) for row in ROWS],
        "day": [datetime.fromisoformat(row["day"].isoformat()) for row in ROWS],
    }
    for field, times in clocks.items():
        for sign, holds in signs.items():
            for rest, hour in (("", 0), ("14Z", 14), ("01:00Z", 1)):
                text, time = f"{field} {sign} '2020-01-05T{rest}'", datetime(2020, 1, 5, hour)
                wanted = [number for number, each in enumerate(times) if holds(each, time)]
                assert found(gateway, text) == wanted, text


def test_released_filters_keep_their_meaning(lab, gateway, store, release):
    released = lab.proxy(lab.origin(store), program=release)
    for text in (
        "start <= '2020-01-05T00:00:00'",
        "start > '2020-01-05'",
        "day >= '2020-01-05T00:00:00Z'",
        "day = TIMESTAMP('2020-01-05T13:00:00Z')",
        "a>-3 AND a<+4 OR a=-.9e1",
        f"big IN ({2**62 + 1}, 1.5) AND id NOT IN ('x')",
        f"big NOT IN ({2**62 + 1}, -{2**62})",
        "(TRUE) AND NOT (name IN ('Łódź', 'x'))",
    ):
        assert found(gateway, text) == found(released, text), text


@pytest.mark.parametrize(
    ("text", "character", "cause"),
    [
        ("name + 1 = 2", 1, "for numbers"),
        ("a = 1 / 0", 9, "finite"),
        ("CASEI(a) = 'x'", 7, "text was expected"),
        ("name LIKE name", 11, "pattern"),
        ("T_AFTER(a, DATE('2020-01-01'))", 9, "a date"),
        ("T_AFTER(day, INTERVAL('2020-01-02', '2020-01-01'))", 37, "ends before"),
        ("T_AFTER(day, '..')", 14, "a date"),
        ("S_INTERSECTS(shape, POINT(1 1))", 14, "called geometry"),
        ("S_INTERSECTS(geometry, POINT(60 120))", 30, "longitude"),
        ("S_INTERSECTS(geometry, POLYGON((0 0, 1 0, 1 1, 0 1)))", 32, "ends where"),
        ("S_INTERSECTS(geometry, BBOX(0, 1, 2))", 29, "west, south"),
        ("A_CONTAINS(name, ('a'))", 1, "not supported"),
        ("WORDS(name)", 7, "single quotes"),
        (f"WORDS('{'a ' * 33}')", 7, "32 words"),
        ("a = " + "(" * 99 + "1" + ")" * 99, 69, "nested"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_an_error_points_at_its_place(gateway, text, character, cause):
    problem = gateway.items("things", f"filter={quote(text)}").json
    assert (problem["status"], problem["character"]) == (400, character), problem
    assert cause in problem["detail"]
