"""What the importer makes of people's files, and what it refuses."""

import gzip
import json
import sqlite3
from contextlib import closing

import pytest

from lab.hosts import Host
from lab.network import cairn
from support import data_file, run_cairn

CLEAN = 'name,code,depth,lat,lon\n"Café, ""old""",007,12.5,23.5,-26.25\nŠkoda,12,,-1.5,2\n'
CLEAN_FEATURES = [
    ([-26.25, 23.5], 'Café, "old"', "007", 12.5),
    ([2, -1.5], "Škoda", "12", None),
]
SEMICOLONS = 'name;code;depth;lat;lon\n"Café, ""old""";007;12,5;23,5;-26,25\nŠkoda;12;;-1,5;2\n'


def stored(store, layer=None):
    with closing(sqlite3.connect(store)) as database:
        rows = database.execute(
            "SELECT body FROM layers JOIN features USING (layer)"
            " JOIN objects ON object = (layer << 32) + id"
            " WHERE coalesce(layers.name = ?, 1) ORDER BY id",
            (layer,),
        )
        return [json.loads(body) for (body,) in rows]


@pytest.fixture
def load(tmp_path):
    def run(content, *flags, name="in.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        done = run_cairn("import", tmp_path / name, "--store", tmp_path / "store", *flags)
        done.features = stored(tmp_path / "store") if done.returncode == 0 else None
        return done

    return run


def essentials(features):
    return [
        (
            each["geometry"]["coordinates"],
            *(each["properties"][key] for key in ("name", "code", "depth")),
        )
        for each in features
    ]


TABLES = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR, and none at the end": CLEAN.replace("\n", "\r")[:-1],
    "semicolons and decimal commas": SEMICOLONS,
    "tabs": SEMICOLONS.replace(";", "\t"),
    "title and blank rows": "Wells, 2020\n\n" + CLEAN.replace("\nŠ", "\n,,,,\n\nŠ"),
    "other names": CLEAN.replace("lat,lon", "Latitude (deg), LNG "),
    "x and y": CLEAN.replace("lat,lon", "y,x"),
    "degrees and minutes": CLEAN.replace("23.5,-26.25", "23°30'N,W 26 15"),
    "WKT": CLEAN.replace("lat,lon", "WKT")
    .replace("23.5,-26.25", "POINT (-26.25 23.5)")
    .replace("-1.5,2", "POINT(2 -1.5)"),
}


@pytest.mark.parametrize("form", TABLES)
def test_a_table_however_it_was_saved(load, form):
    assert essentials(load(TABLES[form]).features) == CLEAN_FEATURES


def test_a_table_that_is_packed_or_a_spreadsheet(load, tmp_path):
    assert (
        essentials(load(gzip.compress(CLEAN.encode()), name="in.csv.gz").features) == CLEAN_FEATURES
    )
    (tmp_path / "in.csv").write_text(CLEAN)
    Host().run("ogr2ogr", tmp_path / "in.xlsx", tmp_path / "in.csv")
    cairn("import", tmp_path / "in.xlsx", "--store", tmp_path / "sheet")
    assert essentials(stored(tmp_path / "sheet")) == CLEAN_FEATURES


def test_a_stray_quote_swallows_no_rows(load):
    done = load(
        '"Old" Town\t1.5\t2.5\n5" pipe\t3.5\t4.5\n"Open\t5.5\t6.5\n', "--columns", "name,lat,lon"
    )
    assert [each["properties"]["name"] for each in done.features] == [
        '"Old" Town',
        '5" pipe',
        '"Open',
    ]


def test_json_values_survive(load):
    properties = {
        "wide": 10**30,
        "least": -(2**63),
        "mixed": [1, "1", {"a": None}],
        "nul": "a\0b",
        "real": 0.1 + 0.2,
    }
    geometry = {"coordinates": [[1.123456789012345, 2, 300.5], [3, 4, 5]], "type": "LineString"}
    feature = {"type": "Feature", "id": "a", "geometry": geometry, "properties": properties}
    assert load(json.dumps(feature, indent=1), name="in.json").features == [feature]


def test_every_row_is_accounted_for(load):
    done = load("id,lat,lon\n1,1,1\n1,2,2\n\n2,,\n,3,3\n")
    assert [each["id"] for each in done.features][:3] == [1, "1~2", 2] and len(done.features) == 4
    for line in [
        "5 rows read, 4 features written",
        "1 without geometry: line 5",
        "ID~2 and so on: line 3",
    ]:
        assert line in done.stdout


def test_made_ids_stay_with_their_rows(load):
    def ids(*rows):
        features = load("name,lat,lon\n" + "".join(rows)).features
        return {each["properties"]["name"]: each["id"] for each in features}

    first, second = ids("a,1,1\n", "b,2,2\n"), ids("c,3,3\n", "b,2,2\n", "a,1,1\n")
    assert first.items() < second.items()


REFUSALS = {
    "swapped": (
        "lat,lon\n1,1\n152.3,40\n",
        [],
        "line 3: latitude 152.3 is out of range; are lat and lon swapped",
    ),
    "projected": ("x,y\n155000,463000\n", [], "--crs"),
    "not a number": ("lat,lon\nnorth,1\n", [], "line 2: 'north' is not a latitude"),
    "two pairs": ("a_lat,a_lon,b_lat,b_lon\n1,1,2,2\n", [], "--lon and --lat"),
    "no header": ("a,1.5,2.5\nb,3.5,4.5\n", [], "--columns"),
    "extra cells": ("name,lat,lon\na,1,1\nb,c,1,1\n", [], "line 3: it has 4 cells"),
    "open quote": ('name,lat,lon\na,1,1\n"b,1,1\n', [], "line 3: a quote is opened"),
    "no such id": (CLEAN, ["--id", "well"], "no field is named 'well'"),
    "no such column": (CLEAN, ["--lon", "east", "--lat", "lat"], "no column is named 'east'"),
    "bad name": (CLEAN, ["--layer", "a/b"], "--layer"),
    "empty": ("", [], "it is empty"),
    "binary": (bytes(range(256)), [], "neither text nor"),
    "cut short": (
        '{"type":"FeatureCollection","features":[\n{"type":"Point","coordinates":[1,2]},\n{"ty',
        [],
        "line 3: not valid GeoJSON",
    ),
    "not GeoJSON": ('{"hello":1}', [], "not GeoJSON"),
    "too large": (
        json.dumps(
            {"type": "Feature", "id": "big", "geometry": None, "properties": {"a": "x" * (5 << 20)}}
        ),
        [],
        '"big"',
    ),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_a_failed_import_names_the_cause_and_changes_nothing(load, tmp_path, case):
    content, flags, cause = REFUSALS[case]
    first = load(content, *flags)
    assert first.returncode == 1 and cause in first.stderr
    assert [each.name for each in tmp_path.iterdir()] == ["in.csv"]
    load(CLEAN)
    before = (tmp_path / "store").read_bytes()
    assert load(content, *flags).returncode == 1
    assert (tmp_path / "store").read_bytes() == before


def test_each_layer_of_a_geopackage_becomes_one(tmp_path):
    package = tmp_path / "both.gpkg"
    sources = {
        "lands": "ne_110m_admin_0_countries.json",
        "rivers": "ne_50m_rivers_lake_centerlines.json",
    }
    for name, source in sources.items():
        update = ["-update"] if package.exists() else []
        Host().run("ogr2ogr", *update, "-nln", name, package, data_file(source))
    cairn("import", package, "--store", tmp_path / "store")
    for name, source in sources.items():
        expected = json.loads(data_file(source).read_text())["features"]
        for got, wanted in zip(stored(tmp_path / "store", name), expected, strict=True):
            assert (got["geometry"], got["properties"]) == (
                wanted["geometry"],
                wanted["properties"],
            )
    refused = run_cairn("import", package, "--store", tmp_path / "store", "--layer", "one")
    assert "--source-layer" in refused.stderr and "lands, rivers" in refused.stderr


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("poi_portugal.gpkg", 8107),
        ("Helsinki.osm.pbf", 8045 + 3818 + 233 + 1095 + 232),
        ("formats/fiona_trio.seq", 3),
        ("formats/tippecanoe_bom_seq.json", 2),
        ("formats/tippecanoe_stringid_seq.json", 12),
        ("formats/spdata_world_wkt.csv", 177),
    ],
)
def test_no_feature_of_a_real_file_is_lost(tmp_path, name, count):
    cairn("import", data_file(name), "--store", tmp_path / "store")
    assert len(stored(tmp_path / "store")) == count


@pytest.mark.parametrize(
    "name", ["dutch_addresses_shape_28992.zip", "formats/tippecanoe_epsg3857_crs.json"]
)
def test_a_declared_system_is_reprojected(tmp_path, name):
    source = data_file(name)
    cairn("import", source, "--store", tmp_path / "store")
    path = f"/vsizip/{source}" if name.endswith(".zip") else source
    expected = Host().run("ogr2ogr", "-f", "GeoJSON", "-t_srs", "EPSG:4326", "/vsistdout/", path)
    for got, wanted in zip(
        stored(tmp_path / "store"), json.loads(expected)["features"], strict=True
    ):
        assert got["geometry"]["coordinates"] == pytest.approx(
            wanted["geometry"]["coordinates"], abs=1e-9
        )


def test_the_first_page_shows_every_field_in_its_widest_type(load, lab, tmp_path):
    rows = [{"depth": 24} for _ in range(500)] + [{"depth": 24.5}, {"depth": 1, "rare": "yes"}]
    features = [
        {"type": "Feature", "id": n, "geometry": None, "properties": row}
        for n, row in enumerate(rows)
    ]
    load(json.dumps(features), name="in.json")
    origin = lab.origin(tmp_path / "store")
    assert {500, 501} <= set(origin.items("in", "").ids)
    assert origin.get("/collections/in/schema").json["properties"]["depth"] == {"type": "number"}
    assert (
        origin.items("in", "bbox=-180,-90,180,90").ids == origin.items("in", "near=0,0").ids == []
    )
    assert origin.get("/collections/in/items/300").json["geometry"] is None
