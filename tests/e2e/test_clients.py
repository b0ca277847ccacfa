"""GDAL and OWSLib, online and cut off, and the faults that users of similar servers have met."""

import csv
import json
from urllib.parse import quote

import pytest
from owslib.ogcapi.features import Features

from lab.hosts import wait_until
from lab.network import Lab, cairn
from sites import KEPT_BY_GDAL, REFUSED_TO_GDAL, SENT_BY_GDAL, SITES, gdal_rows, write_sites
from support import counter, run
from wells import BEARER, EVERYWHERE, ITEMS, served, well

HELD, HALF_HELD = (0, 0, 1, 1), (0, 0, 3, 1)
FIELDS = ["name: String", "depth: Real", "serial: Integer64", "rare: String", "flow: RealList"]


def point(key, lon, lat, **properties):
    geometry = {"type": "Point", "coordinates": [lon, lat]}
    return {"type": "Feature", "id": key, "geometry": geometry, "properties": properties}


# The widest values, and the only `rare`, are far from all that is asked for.
POINTS = [
    point(n, n % 40 / 10, n // 40 / 10, name=f"w{n}", depth=n % 9, serial=n) for n in range(2000)
] + [
    point(2000, 60, 60, name="far", depth=24.5, serial=2**40),
    point(2001, -60, 60, name="farther", depth=1, serial=1, rare="yes", flow=[1.5, 2]),
    *(point(f"east{n}", 179.9, n) for n in range(2)),
    point("west", -179.95, 0),
    point("pole", 0, 90),
    *(point(f"cap{lon}", lon, 89.99) for lon in (-135, -45, 45, 135)),
]


def inside(west, south, east, north):
    places = ((each["id"], *each["geometry"]["coordinates"]) for each in POINTS)
    return {key for key, lon, lat in places if west <= lon <= east and south <= lat <= north}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    directory = tmp_path_factory.mktemp("clients")
    (directory / "wells.json").write_text(json.dumps(POINTS))
    cairn("import", directory / "wells.json", "--store", directory / "store")
    return directory / "store"


@pytest.fixture(scope="module")
def nodes(store):
    with Lab() as lab:
        origin, doomed = lab.origin(store), lab.origin(store)
        offline = lab.proxy(doomed)
        offline.items("wells", "bbox=0,0,1,1&limit=1000")
        doomed.stop()
        offline.wait_for_hops(None)
        yield {"origin": origin, "online": lab.proxy(origin), "offline": offline}


@pytest.fixture(params=["origin", "online", "offline"])
def node(request, nodes):
    return nodes[request.param]


def ogr2ogr(node, box, *flags):
    source = (f"OAPIF:{node.url}", "wells", "-spat", *box)
    done = run("ogr2ogr", "-f", "CSV", "/vsistdout/", *source, *flags)
    return done.returncode, list(csv.DictReader(done.stdout.splitlines()))


def test_ogrinfo_opens_the_layer_with_all_its_fields(node):
    done = run("ogrinfo", "-so", f"OAPIF:{node.url}", "wells")
    assert (done.returncode, done.stderr) == (0, "")
    assert [
        each for each in [f"Feature Count: {len(POINTS)}", *FIELDS] if each not in done.stdout
    ] == []


def test_ogr2ogr_reads_a_window_and_filters_it(node):
    status, rows = ogr2ogr(node, HELD)
    assert status == 0 and "rare" in rows[0]
    assert {row["name"]: float(row["depth"]) for row in rows} == {
        f"w{n}": n % 9 for n in inside(*HELD)
    }
    status, rows = ogr2ogr(node, HELD, "-where", "depth > 6 AND name LIKE 'w1%'")
    assert status == 0 and {row["name"] for row in rows} == {
        f"w{n}" for n in inside(*HELD) if n % 9 > 6 and str(n)[0] == "1"
    }


def test_ogr2ogr_on_a_half_cached_window_keeps_the_rows_and_fails(nodes):
    status, rows = ogr2ogr(nodes["offline"], HALF_HELD)
    assert status != 0 and {row["name"] for row in rows} == {f"w{n}" for n in inside(*HELD)}


@pytest.fixture(scope="module")
def sites(tmp_path_factory):
    """The source file, and a gateway that serves it."""
    source = write_sites(tmp_path_factory.mktemp("sites"))
    cairn("import", source, "--store", source.with_name("store"), "--time", "opened")
    with Lab() as lab:
        yield source, lab.proxy(lab.origin(source.with_name("store")))


@pytest.mark.parametrize("where", SENT_BY_GDAL + KEPT_BY_GDAL)
def test_gdal_gets_the_rows_that_it_gets_from_the_file(sites, where):
    source, gateway = sites
    expected, error = gdal_rows(source, where)
    assert not error and 0 < len(expected) < len(SITES)
    before = counter(gateway, "queries.pages")
    assert gdal_rows(f"OAPIF:{gateway.url}", where) == (expected, None)
    if where in SENT_BY_GDAL:
        assert counter(gateway, "queries.pages") - before <= len(expected) // 10 + 2


@pytest.mark.parametrize("where", REFUSED_TO_GDAL)
def test_gdal_fails_where_it_would_get_other_rows(sites, where):
    rows, error = gdal_rows(f"OAPIF:{sites[1].url}", where)
    assert not rows and "Parameter 'filter'" in error


def test_ogrinfo_finds_one_value_in_ten_requests(nodes):
    gateway = nodes["online"]
    before = counter(gateway, "queries.requests")
    done = run("ogrinfo", f"OAPIF:{gateway.url}", "wells", "-where", "name='w1234'")
    assert done.stdout.count("OGRFeature") == 1 and "w1234" in done.stdout
    assert counter(gateway, "queries.requests") - before - 1 <= 10


def test_owslib_reads_metadata_a_window_and_a_feature(node):
    client = Features(node.url)
    assert client.feature_collections() == ["wells"] and client.api()["openapi"].startswith("3.0")
    assert "rare" in client.collection_queryables("wells")["properties"]
    page = client.collection_items("wells", bbox=list(HELD), limit=1000, filter="depth = 3")
    assert {each["id"] for each in page["features"]} == {n for n in inside(*HELD) if n % 9 == 3}
    assert client.collection_item("wells", "41")["properties"]["name"] == "w41"


def test_windows_and_circles_wrap_at_the_antimeridian(nodes):
    for query in ("bbox=179,-0.5,-179,0.5", "bbox=179,-0.5,181,0.5", "near=180,0&radius=20000"):
        assert set(nodes["online"].items("wells", query).ids) == {"east0", "west"}


def test_a_circle_covers_the_whole_polar_cap(nodes):
    for near in ("0,90", "10,89.995"):
        ids = nodes["online"].items("wells", f"near={near}&radius=2000").ids
        assert set(ids) == inside(-180, 89, 180, 90) and len(ids) == 5


def test_nearest_is_in_the_same_order_on_every_server(nodes):
    pages = [each.items("wells", "near=0.5,0.5&limit=60") for each in nodes.values()]
    order = [(each["distance_m"], each["id"]) for each in pages[0].json["features"]]
    assert order == sorted(order) and len({metres for metres, _ in order}) < len(order)
    assert pages[0].ids == pages[1].ids == pages[2].ids


def test_a_filtered_nearest_query_is_not_empty(nodes):
    assert nodes["online"].items("wells", f"near=0,0&limit=1&filter={quote('depth>24')}").ids == [
        2000
    ]


def test_pages_neither_end_early_nor_repeat_during_writes(lab, wells):
    gateway = lab.proxy(lab.origin(wells.store, *wells.writable))
    pages = []
    for page in gateway.pages("wells", "limit=100"):
        pages.append(page)
        assert gateway.request("DELETE", f"{ITEMS}/{page.ids[0]}", headers=BEARER).status == 204
        assert gateway.request("POST", ITEMS, well(1, 1, 1), BEARER).status == 201
    assert served(*pages) == wells.rows and sum(len(page.ids) for page in pages) == len(wells.rows)


def test_a_failure_is_never_cached(lab, wells):
    origin = lab.origin(wells.store)
    gateway, address = lab.proxy(origin), f"127.0.0.1:{origin.origin_port}"
    gateway.items("wells", "bbox=0,0,1,1")
    origin.stop()
    gateway.wait_for_hops(None)
    for query in (EVERYWHERE, "near=3,3"):
        headers = gateway.items("wells", query).headers
        assert headers["Cache-Control"] == "no-store" and "ETag" not in headers
    lab.origin(wells.store, "--listen", address)
    gateway.wait_for_hops(1)
    assert served(gateway.items("wells", EVERYWHERE)) == wells.rows


def test_expired_data_is_kept_while_offline(lab, wells):
    wells.publish("--ttl", 1)
    origin = lab.origin(wells.store)
    gateway = lab.proxy(origin)
    assert served(gateway.items("wells", EVERYWHERE)) == wells.rows
    origin.stop()
    wait_until(lambda: gateway.status["layers"][0]["stale"], "expiry")
    reply = gateway.items("wells", EVERYWHERE)
    assert reply.json["cairn"]["stale"] and served(reply) == wells.rows


def test_the_schema_has_rare_fields_and_links_are_absolute(node):
    collection = node.get("/collections/wells")
    for reply in (node.get("/"), collection, node.get(ITEMS), node.get(f"{ITEMS}/41")):
        assert all(link["href"].startswith(node.url + "/") for link in reply.json["links"])
    schema = node.get(collection.link("http://www.opengis.net/def/rel/ogc/1.0/schema"))
    assert schema.json["properties"]["rare"] == {"type": "string"}


def test_opening_a_layer_asks_nothing_of_the_origin(lab, store):
    gateway = lab.proxy(lab.origin(store))
    for path in ("", "api", "conformance", "collections", "collections/wells/queryables"):
        assert gateway.get(f"/{path}").status == 200
    assert len(gateway.items("wells", "limit=10").ids) == 10
    assert counter(gateway, "links.forwards_asked") == 0
