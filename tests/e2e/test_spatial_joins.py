import itertools
import json

import numpy as np
import pytest
from shapely.geometry import box, shape
from shapely.prepared import prep

from lab.hosts import wait_until
from lab.network import cairn
from oracle import SPHERE, Oracle, rough_metres
from pairs import ask, by_sqlite, columns, features_of, ids, make_store, pairs_of
from support import counter, run_cairn

AIRPORT_POINTS = "SELECT icao, 0.0 + lon, 0.0 + lat, country FROM airports"


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    store = tmp_path_factory.mktemp("world") / "store"
    return make_store(store, "airports", "places", "borders", "rivers")


def place_points():
    return [
        (each["properties"]["name"], *each["geometry"]["coordinates"])
        for each in features_of("places")
    ]


def points_within(left, right, metres):
    lons, lats = (np.array([point[axis] for point in right]) for axis in (1, 2))
    return sorted(
        (name, right[at][0])
        for name, lon, lat, *_ in left
        for band in [np.flatnonzero(abs(lats - lat) < metres / 111000 + 1e-6)]
        for at in band[rough_metres(lon, lat, lons[band], lats[band]) < metres + 1]
        if SPHERE.Inverse(lat, lon, lats[at], lons[at])["s12"] <= metres
    )


def test_places_within_20_km_of_airports(lab, world):
    gateway = lab.proxy(lab.origin(world))
    wanted = points_within(place_points(), by_sqlite(AIRPORT_POINTS, "airports"), 20000)
    pairs = pairs_of(gateway, left="places", right="airports", within=20000, limit=1777)
    assert columns(pairs, "left.name", "right_id") == wanted and len(wanted) > 5000
    assert counter(gateway, "cache.features") < 7343 + 1.5 * len({icao for _, icao in wanted})
    turned = pairs_of(gateway, left="airports", right="places", within=20000, fields="right.name")
    assert columns(turned, "right.name", "left_id") == wanted
    assert list(turned[0]["properties"]) == ["left_id", "right_id", "right.name"]


@pytest.mark.parametrize("layer", ["places", "rivers", "borders"])
def test_what_intersects_countries(lab, world, layer):
    def name_of(feature):
        return feature["properties"].get("name") or feature["properties"].get("NAME") or ""

    countries = [(name_of(each), prep(shape(each["geometry"]))) for each in features_of("borders")]
    shapes = [(name_of(it), shape(it["geometry"])) for it in features_of(layer) if it["geometry"]]
    wanted = sorted(
        (name, country)
        for (name, geometry), (country, area) in itertools.product(shapes, countries)
        if (layer != "borders" or name != country) and area.intersects(geometry)
    )
    pairs = pairs_of(lab.proxy(lab.origin(world)), left=layer, right="borders", within=0, limit=400)
    field = "left_id" if layer == "borders" else "left.name"
    got = [(each["properties"][field] or "", each["properties"]["right_id"]) for each in pairs]
    assert sorted(got) == wanted and len(wanted) > 400


def test_a_self_join_across_the_antimeridian_with_filters_and_keys(lab, world):
    gateway = lab.proxy(lab.origin(world))
    airports = by_sqlite(AIRPORT_POINTS, "airports")
    country = {icao: code for icao, _, _, code in airports}
    left = [each for each in airports if abs(each[1]) >= 170]
    wanted = [pair for pair in points_within(left, airports, 300000) if pair[0] != pair[1]]
    query = {"left": "airports", "right": "airports", "within": 300000, "bbox": "170,-90,-170,90"}
    assert ids(pairs_of(gateway, **query, limit=333)) == wanted
    same = [pair for pair in wanted if country[pair[0]] == country[pair[1]]]
    assert ids(pairs_of(gateway, **query, on="country:country")) == same != wanted
    filters = {"left_filter": "country = 'FJ'", "right_filter": "icao LIKE 'NFN%'"}
    chosen = [pair for pair in wanted if country[pair[0]] == "FJ" and pair[1].startswith("NFN")]
    assert ids(pairs_of(gateway, **query, **filters, limit=7)) == chosen != []


def test_points_near_polygons(lab, world):
    oracle = Oracle(features_of("borders"), key=lambda feature: feature["properties"]["NAME"])
    wanted = sorted(
        (name, country)
        for name, lon, lat in place_points()
        if 20 <= lon <= 32 and 56 <= lat <= 70
        for country, metres in oracle.distances(lon, lat, 200, 90000).items()
        if metres <= 90000
    )
    query = {"left": "places", "right": "borders", "within": 90000, "bbox": "20,56,32,70"}
    assert columns(pairs_of(lab.origin(world), **query), "left.name", "right_id") == wanted


def test_long_edges_are_measured_where_they_bend_together(lab):
    lines = {"south": [[0, 60], [40, 60]], "north": [[-30, 61], [70, 61]]}
    for name, line in lines.items():
        path = lab.directory / f"{name}.json"
        path.write_text(json.dumps({"type": "LineString", "coordinates": line}))
        cairn("import", path, "--store", lab.directory / "store")
    origin, apart = lab.origin(lab.directory / "store"), SPHERE.Inverse(60, 0, 61, 0)["s12"]
    for margin, count in ((1, 1), (-100, 0)):
        assert len(pairs_of(origin, left="south", right="north", within=apart + margin)) == count


def test_windows_and_joins_serve_each_other_through_a_neighbor(lab, root, world):
    origin, (holder, asker) = lab.cell(world, 2)
    query = {"left": "places", "right": "airports", "within": 30000, "bbox": "20,59,30,66"}
    wanted = ids(pairs_of(origin, **query))
    holder.items("places", "bbox=20,59,30,66&limit=10000")
    holder.items("airports", "bbox=18,58,32,67&limit=10000")
    italy = ids(pairs_of(holder, **query | {"bbox": "7,44,12,46"}))
    assert holder.items("places", "bbox=7,44,12,46&limit=100").sources.keys() == {"local"}
    wait_for_holdings(holder, asker)
    origin.stop()
    asker.wait_for_hops(None)
    for node, place in ((holder, "local"), (asker, "peers")):
        reply = ask(node, **query)
        assert ids(reply.json["features"]) == wanted and reply.sources == {place: len(wanted)}
        assert reply.json["cairn"]["complete"]
    assert ids(pairs_of(asker, **query | {"bbox": "7,44,12,46"})) == italy != []

    half = ask(asker, **query | {"bbox": "10,59,30,66"})
    assert not half.json["cairn"]["complete"] and set(wanted) <= set(ids(half.json["features"]))
    assert any(box(*each).intersects(box(10, 59, 20, 66)) for each in half.json["cairn"]["missing"])
    assert asker.get(half.link("next")).status == 503
    assert ask(asker, **query | {"bbox": "100,0,110,10"}).status == 503


def wait_for_holdings(holder, listener):
    wait_until(
        lambda: listener.status["neighbors"][0]["nodes"] == counter(holder, "beacons.advertised"),
        "the neighbor's adverts",
    )


def test_too_much_work_is_refused_before_anything_is_fetched(lab, world):
    gateway = lab.proxy(lab.origin(world))
    reply = ask(gateway, left="airports", right="airports", within=5e6)
    assert reply.status == 422 and "Narrow it with bbox" in reply.json["detail"]
    assert counter(gateway, "links.forwards_asked") == 0


def test_the_command(lab, world):
    url = ("--url", lab.origin(world).url)
    helsinki = ("--bbox", "24.9,60.1,25,60.2", "--within", 0, *url)
    done = run_cairn("join", "places", "borders", *helsinki, "--fields", "left.name")
    assert done.returncode == 0 and "Finland  left.name=Helsinki\n1 pair\n" in done.stdout
    assert run_cairn("join", "places", "nowhere", *helsinki).returncode == 2
    assert run_cairn("join", "places", *helsinki).returncode == 2
