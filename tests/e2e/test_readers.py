"""Archives, damaged files, preambles, the antimeridian, KML, OpenStreetMap and the limits."""

import gzip
import io
import json
import tarfile
import zipfile

import pytest
from shapely.geometry import Point, shape

from lab.hosts import Host
from lab.network import cairn
from support import data_file, run_cairn
from test_import import stored

TAPS = "name,lat,lon\n" + "".join(f"{n}{chr(34) * (n == 3)} tap,2.{n},45\n" for n in range(20))
POINT = {"type": "Point", "coordinates": [45.3, 2.1]}
WELL = {"type": "Feature", "id": "a", "geometry": POINT, "properties": {"depth": 1}}
WELLS = json.dumps({"type": "FeatureCollection", "features": [WELL]})


@pytest.fixture
def load(tmp_path):
    def run(name, content, *flags):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        store = tmp_path / f"{name}.store"
        done = run_cairn("import", tmp_path / name, "--store", store, *flags)
        done.store = store
        done.features = stored(store) if done.returncode == 0 else done.stderr
        return done

    return run


def zipped(files, method=zipfile.ZIP_DEFLATED):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return out.getvalue()


def tarred(files):
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode="w") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content.encode())
            archive.addfile(member, io.BytesIO(content.encode()))
    return out.getvalue()


PACKERS = {
    "zip": lambda name, text: zipped({f"d/{name}": text, f"__MACOSX/._{name}": "\0"}),
    "gz": lambda name, text: gzip.compress(text[:9].encode()) + gzip.compress(text[9:].encode()),
    "tar": lambda name, text: tarred({f"./{name}": text}),
    "tgz": lambda name, text: gzip.compress(tarred({name: text})),
    "zip.zip": lambda name, text: zipped({"inner.zip": zipped({name: text})}),
}


@pytest.mark.parametrize("suffix", PACKERS)
def test_an_archive_reads_as_its_content(load, suffix):
    for name, text in {"taps.csv": TAPS, "wells.geojson": WELLS}.items():
        packed = load(f"{name}.{suffix}", PACKERS[suffix](name, text))
        assert packed.features == load(name, text).features


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_a_workbook_in_an_archive(load, tmp_path, suffix):
    (tmp_path / "made.csv").write_text("name,lat,lon\ntap,2.5,45.5\n")
    Host().run("ogr2ogr", tmp_path / f"made.{suffix}", tmp_path / "made.csv")
    content = (tmp_path / f"made.{suffix}").read_bytes()
    (wanted,) = load(f"in.{suffix}", content).features
    assert load("in.zip", zipped({f"in.{suffix}": content})).features == [wanted]
    assert load(f"in.{suffix}.gz", gzip.compress(content)).features == [wanted]


def test_every_file_of_an_archive_is_accounted_for(load):
    files = {"a/taps.csv": TAPS, "b/taps.csv": TAPS, "wells.json": WELLS, "notes.txt": "Hello"}
    done = load("all.zip", zipped(files))
    assert [len(stored(done.store, each)) for each in ("taps", "taps (#2)", "wells")] == [20, 20, 1]
    assert "left out: 'notes.txt'" in done.stdout
    assert load("one.zip", zipped(files), "--source-layer", "wells").features == [WELL]


DAMAGED = {
    "cut.csv.gz": gzip.compress(TAPS.encode())[:-20],
    "cut.zip": zipped({"taps.csv": TAPS})[:-30],
    "flipped.zip": zipped({"taps.csv": TAPS}, zipfile.ZIP_STORED).replace(b"2.17", b"2.71"),
    "cut.tar": tarred({"a.csv": TAPS, "b.csv": TAPS})[:1024],
}


@pytest.mark.parametrize("name", DAMAGED)
def test_a_damaged_archive_is_refused(load, name):
    assert "damaged" in load(name, DAMAGED[name]).features


@pytest.mark.parametrize(
    ("suffix", "part"),
    [("xlsx", "sheet1.xml"), ("ods", "content.xml"), ("shp.zip", ".dbf"), ("shp.zip", ".shp")],
)
def test_an_error_of_gdal_changes_nothing(load, tmp_path, suffix, part):
    (tmp_path / "taps.csv").write_text("name,lat,lon\n" + "tap,2.5,45.5\n" * 420)
    options = ("-oo", "X_POSSIBLE_NAMES=lon", "-oo", "Y_POSSIBLE_NAMES=lat")
    Host().run("ogr2ogr", *options, tmp_path / f"made.{suffix}", tmp_path / "taps.csv")
    with zipfile.ZipFile(tmp_path / f"made.{suffix}") as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    good = load(f"taps.{suffix}", zipped(files))
    assert len(good.features) == 420
    cut = {k: v[: len(v) * 3 // 4] if k.endswith(part) else v for k, v in files.items()}
    assert load(f"taps.{suffix}", zipped(cut)).returncode == 1
    assert stored(good.store) == good.features


@pytest.mark.parametrize(
    "form",
    ["// a, b\n@", "/* {x} */@", "# a\n@\n# end", "var a = @;", "f(@);", "Wells, 2024\n\n@"],
)
def test_geojson_after_a_preamble(load, form):
    done = load("in.geojson", form.replace("@", WELLS))
    assert done.features == [WELL] and "before the GeoJSON" in done.stdout


def test_a_table_with_geojson_in_a_cell_is_a_table(load):
    done = load("in.tsv", f"note\tlat\tlon\n{json.dumps(WELL)}\t1\t2\n")
    assert done.features[0]["geometry"]["coordinates"] == [2, 1]


def test_an_open_ring_is_closed(load):
    ring = [[0, 0], [4, 0], [4, 4]]
    for name, text in {
        "in.json": json.dumps({"type": "Polygon", "coordinates": [ring]}),
        "in.csv": 'name,WKT\na,"POLYGON((0 0,4 0,4 4))"\n',
    }.items():
        done = load(name, text)
        assert done.features[0]["geometry"]["coordinates"] == [[*ring, ring[0]]]
        assert "open ring" in done.stdout


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


MERCATOR_EDGE = 20037508.342789244
# The system, the rings, points inside, and points outside.
SHAPES = {
    "Fiji": (
        3460,
        [box(2122e3, 4010e3, 2144e3, 4033e3)],
        [(179.95, -16.8), (-179.95, -16.8)],
        [(27, -16.8)],
    ),
    "pole": (3031, [box(-1e6, -1e6, 1e6, 1e6)], [(0, -89.9), (179, -85), (-100, -85)], [(0, -79)]),
    "ring round a pole": (
        3413,
        [box(-1e6, -1e6, 1e6, 1e6), box(-1e5, -1e5, 1e5, 1e5)],
        [(179, 85), (0, 85)],
        [(10, 89.9), (0, 70)],
    ),
    "world": (3857, [box(-MERCATOR_EDGE, -1e6, MERCATOR_EDGE, 1e6)], [(0, 0), (179, 0)], [(0, 20)]),
}


@pytest.mark.parametrize("case", SHAPES)
def test_a_projected_polygon_covers_what_it_did(load, case):
    code, rings, inside, outside = SHAPES[case]
    text = json.dumps({"type": "Polygon", "coordinates": rings})
    area = shape(load("in.json", text, "--crs", f"EPSG:{code}").features[0]["geometry"])
    assert area.is_valid and area.bounds[0] >= -180 and area.bounds[2] <= 180
    assert [each for each in inside + outside if area.contains(Point(each))] == inside


def test_a_projected_line_is_cut(load):
    line = {"type": "LineString", "coordinates": [[2122e3, 4010e3], [2144e3, 4033e3]]}
    done = load("in.json", json.dumps(line), "--crs", "EPSG:3460")
    west, east = done.features[0]["geometry"]["coordinates"]
    assert (west[-1][0], east[0][0], west[-1][1]) == (180, -180, east[0][1])
    assert "cut there" in done.stdout


def placemark(fields, own="<name>Camp</name>", typed=""):
    data = "".join(f'<Data name="{k}"><value>{v}</value></Data>' for k, v in fields)
    point = "<Point><coordinates>45,2</coordinates></Point>"
    return f"<Placemark>{own}<ExtendedData>{typed}{data}</ExtendedData>{point}</Placemark>"


def kml(body):
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>'


@pytest.mark.parametrize("suffix", ["kml", "kmz", "kml.zip", "kml.gz"])
def test_kml_fields_keep_their_names_and_values(load, suffix):
    names = ["رجال", "نساء", "No. of tents", "kind", "Kind", "name", "end", "visibility"]
    fields = [(name, f"v{n}") for n, name in enumerate(names)]
    typed = '<SchemaData><SimpleData name="a &amp; b">c</SimpleData></SchemaData>'
    own = "<name>Camp</name><description>own</description>"
    text = kml(placemark([*fields, ("description", "dry"), ("kind", "again")], own, typed))
    packed = {"kml": text, "kml.gz": gzip.compress(text.encode())}
    done = load(f"in.{suffix}", packed.get(suffix) or zipped({"doc.kml": text}))
    others = {"Name": "Camp", "description": "own", "description_2": "dry", "kind_2": "again"}
    assert (
        done.features[0]["properties"].items() >= {**dict(fields), **others, "a & b": "c"}.items()
    )
    assert "'description_2'" in done.stdout


def test_a_kml_field_that_repeats_the_name_changes_nothing(load):
    repeated = load("a.kml", kml(placemark([("name", "Camp"), ("n", 1)])))
    assert repeated.features == load("b.kml", kml(placemark([("n", 1)]))).features


def test_a_folder_with_a_slash_is_renamed(load):
    folders = (f"<Folder><name>{name}</name>{placemark([])}</Folder>" for name in ("a/b", "a-b"))
    done = load("in.kml", kml("".join(folders)))
    assert len(done.features) == 2 and "'a/b' is renamed 'a-b'" in done.stdout


def test_openstreetmap_tags_can_be_filtered(lab):
    source, store = data_file("Helsinki.osm.pbf"), lab.directory / "store"
    cairn("import", source, "--store", store, "--source-layer", "points")
    tagged = (each for each in stored(store) if each["properties"]["other_tags"])
    wanted = {e["id"] for e in tagged if '"amenity"=>"pharmacy"' in e["properties"]["other_tags"]}
    got = lab.proxy(lab.origin(store)).items("points", "limit=100&filter=amenity='pharmacy'")
    assert wanted and set(got.ids) == wanted


HUGE = {
    "cell.csv": lambda: b"name,lat,lon\n" + b"x" * (20 << 20) + b",1,2\n",
    "quoted.csv": lambda: b'lat,lon,name\n1,2,"' + b"x\n" * (10 << 20) + b'"\n',
    "value.json": lambda: b'[{"properties":[' + b'"a",' * (5 << 20) + b"1]}]",
    "blanks.csv.gz": lambda: gzip.compress(b"\n" * (1 << 20)) * 20,
    "bomb.csv.gz": lambda: gzip.compress(b"1,2\n" * (1 << 18)) * 4000,
}


@pytest.mark.parametrize("name", HUGE)
def test_a_limit_is_named(load, name):
    assert "which is the limit" in load(name, HUGE[name]()).features


def test_zipped_geojson_keeps_the_name_that_the_release_gave_it(tmp_path, release):
    named = {"type": "FeatureCollection", "name": "bores", "features": [WELL]}
    (tmp_path / "export.zip").write_bytes(zipped({"inner.geojson": json.dumps(named)}))
    words = ("import", tmp_path / "export.zip", "--store", tmp_path / "store")
    assert "bores: version 1" in Host().run(release, *words)
    assert "bores: version" in cairn(*words)
