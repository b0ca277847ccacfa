"""Real files of every kind read back through a gateway as Python or GDAL reads their sources."""

import csv
import json
import math
import os
import pty
import re
import subprocess

import pytest
from shapely import wkt
from shapely.geometry import mapping

from lab.hosts import Host
from lab.network import CAIRN, DATA, cairn
from support import COUNTRIES, data_file, run_cairn

TABLES = {".csv": ",", ".tsv": "\t", ".dsv": ";"}
TEXTS = {".json", ".geojson", ".seq", ".txt"}
NOT_SOURCES = ("LICENSES/*", "tiles/*", "SOURCES.tsv", "*.dbf", "*.shx", "*.prj")
FILES = sorted(
    str(path.relative_to(DATA))
    for path in DATA.rglob("*")
    if path.is_file() and not any(map(path.match, NOT_SOURCES))
)
# Each end of a runway has its own pair of columns.
AMBIGUOUS = {"runways.csv": ("--lon", "le_longitude_deg", "--lat", "le_latitude_deg")}
# Its cells begin with quotes that are part of the text, which Python would drop.
UNQUOTED = {"expected.tsv"}
COORDINATES = ["lon", "long", "longitude", "longitude_deg", "le_longitude_deg"]


def read_back(lab, source, *flags):
    """By layer, the features that a gateway serves."""
    store = lab.directory / f"store{len(lab.processes)}"
    cairn("import", source, "--store", store, *flags)
    gateway = lab.proxy(lab.origin(store))
    names = [each["id"] for each in gateway.get("/collections").json["collections"]]
    return {
        name: [each for page in gateway.pages(name, "limit=5000") for each in page.json["features"]]
        for name in names
    }


def plain(value, digits=None):
    """One spelling for each value, so that features can be sorted and compared."""
    if isinstance(value, dict):
        return {key: plain(each, digits) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each, digits) for each in value]
    if isinstance(value, float) and digits:
        value = float(f"{value:.{digits}g}")
    return int(value) if isinstance(value, float) and value.is_integer() else value


def assert_same(got, wanted, digits=None):
    def spelled(features):
        parts = ((each["properties"] or {}, each["geometry"]) for each in features)
        return sorted(json.dumps(plain(each, digits), sort_keys=True) for each in parts)

    assert len({json.dumps(each["id"]) for each in got}) == len(got) == len(wanted)
    for one, other in zip(spelled(got), spelled(wanted), strict=True):
        assert one == other


def degrees(cell):
    number, side = re.fullmatch(r"(.*?)(?:°([NESW]))?", cell).groups()
    return float(number or "nan") * (-1 if side in ("S", "W") else 1)


def geometry_of(row):
    if "WKT" in row:
        return mapping(wkt.loads(row.pop("WKT")))
    for lon in COORDINATES:
        if lon in row:
            lat = re.sub("long?(?=itude|$)", "lat", lon)
            place = [degrees(row[lon]), degrees(row[lat])]
            return {"type": "Point", "coordinates": place} if math.isfinite(sum(place)) else None
    return None


def by_python_csv(path, got):
    """A cell is a number or text by what its column was served as."""
    quoting = csv.QUOTE_NONE if path.name in UNQUOTED else csv.QUOTE_MINIMAL
    with path.open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file, delimiter=TABLES[path.suffix], quoting=quoting)
    values = (item for each in got for item in each["properties"].items())
    numeric = {name for name, value in values if not isinstance(value, str)}

    def typed(name, cell):
        if name not in numeric:
            return cell
        return float(cell) if math.isfinite(float(cell or "nan")) else None

    for cells in filter(any, rows):
        row = dict(zip(map(str.strip, header), cells, strict=True))
        geometry = geometry_of(row)
        yield {"geometry": geometry, "properties": {k: typed(k, v) for k, v in row.items()}}


def by_python_json(path):
    text, at = path.read_text(encoding="utf-8-sig"), 0
    while (at := re.compile(r"[\s,\x1e]*").match(text, at).end()) < len(text):
        value, at = json.JSONDecoder().raw_decode(text, at)
        for each in value.get("features", [value]):
            feature = each if each["type"] == "Feature" else {"geometry": each, "properties": {}}
            for foreign in set(feature["geometry"] or ()) - {"type", "coordinates", "geometries"}:
                del feature["geometry"][foreign]
            yield feature


def by_gdal(source, layer=()):
    options = ("-f", "GeoJSON", "-t_srs", "EPSG:4326", "-preserve_fid")
    return json.loads(Host().run("ogr2ogr", *options, "/vsistdout/", source, *layer))["features"]


def without_nulls(features):
    """GDAL's writer leaves out a field that is not set."""
    for each in features:
        each["properties"] = {k: v for k, v in each["properties"].items() if v is not None}
    return features


def without_tags(features):
    """Each tag that was made a field must be as `other_tags` has it."""
    for each in features:
        fields = each["properties"]
        words = re.findall(r'"((?:[^"\\]+|\\.)*)"', fields["other_tags"] or "")
        words = [re.sub(r"\\(.)", r"\1", word) if "\\" in word else word for word in words]
        for key, value in zip(words[::2], words[1::2], strict=True):
            assert fields.pop(key, value) == value


@pytest.mark.parametrize("name", FILES)
def test_a_data_file_reads_back(lab, name):
    path = data_file(name)
    layers = read_back(lab, path, *AMBIGUOUS.get(name, ()))
    if path.suffix in TABLES:
        (got,) = layers.values()
        assert_same(got, list(by_python_csv(path, got)))
        assert all(each["id"] == each["properties"].get("id", each["id"]) for each in got)
    elif path.suffix in TEXTS and "epsg3857" not in name:
        (got,), wanted = layers.values(), list(by_python_json(path))
        assert_same(got, wanted)
        ids = {str(each["id"]) for each in got}
        assert all(
            str(each["id"]) in ids for each in wanted if isinstance(each.get("id"), str | int)
        )
    else:
        for layer, got in layers.items():
            source = f"/vsizip/{path}" if path.suffix == ".zip" else path
            wanted = by_gdal(source, [layer] if len(layers) > 1 else [])
            if path.suffix == ".pbf":
                without_tags(got)
            assert_same(without_nulls(got), without_nulls(wanted), digits=9)
            if path.suffix in (".gpkg", ".pbf"):
                assert {each["id"] for each in got} >= {each["id"] for each in wanted}


@pytest.mark.parametrize("name", AMBIGUOUS)
def test_an_ambiguous_file_is_refused_with_the_flag(tmp_path, name):
    done = run_cairn("import", data_file(name), "--store", tmp_path / "store")
    assert done.returncode == 1 and "--lon and --lat" in done.stderr


SPRINGS = [("Škoda <b>&\"'", 24.9412345, 60.1712345), ("水井", -26.25, -1.5)]


@pytest.mark.parametrize("suffix", ["fgb", "kml", "gpx", "geojsonl", "gml", "shp.zip", "ods"])
def test_other_formats(lab, suffix):
    with (lab.directory / "in.csv").open("w") as file:
        csv.writer(file).writerows([("name", "x", "y"), *SPRINGS])
    options = [
        "-oo",
        "X_POSSIBLE_NAMES=x",
        "-oo",
        "Y_POSSIBLE_NAMES=y",
        "-a_srs",
        "EPSG:4326",
        "-nlt",
        "POINT",
    ]
    options += {"gpx": ["-select", "name"], "shp.zip": ["-lco", "ENCODING=UTF-8"]}.get(suffix, [])
    Host().run("ogr2ogr", *options, lab.directory / f"out.{suffix}", lab.directory / "in.csv")
    (features,) = read_back(lab, lab.directory / f"out.{suffix}").values()
    assert {
        (
            each["properties"].get("name") or each["properties"]["Name"],
            *each["geometry"]["coordinates"][:2],
        )
        for each in features
    } == set(SPRINGS)


def test_another_server_is_a_source(lab):
    source = data_file(COUNTRIES)
    cairn("import", source, "--store", lab.directory / "first", "--id", "ADM0_A3")
    server = lab.origin(lab.directory / "first")
    items = f"{server.url}/collections/{source.stem}/items"
    for address in (f"OAPIF:{server.url}", server.url, items):
        (got,) = read_back(lab, address).values()
        for each in got:
            # GDAL's driver shows a string id as a field too.
            assert each["id"] == each["properties"].pop("id") == each["properties"]["ADM0_A3"]
        assert_same(got, list(by_python_json(source)))


def test_a_terminal_gets_a_progress_line(grid, tmp_path):
    words = [CAIRN, "import", grid.with_suffix(".csv"), "--store", tmp_path / "store"]
    screen, terminal = pty.openpty()
    with os.fdopen(screen, "rb", 0) as shown, os.fdopen(terminal, "wb") as stderr:
        subprocess.run(words, stdout=subprocess.DEVNULL, stderr=stderr, check=True, timeout=300)
        stderr.write(b"end")
        stderr.flush()
        assert re.match(rb"grid: \d+ features\r", shown.read(1000))
    assert run_cairn(*words[1:]).stderr == ""
