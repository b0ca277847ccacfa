"""Feature layers as vector tiles, read by mapbox-vector-tile and checked against GEOS."""

import json
import math
import random

import mapbox_vector_tile
import pytest
from shapely.affinity import translate
from shapely.geometry import Point, Polygon, box, mapping, shape
from shapely.ops import transform, unary_union

from field import add_token, everything, id_of, patch, wait_for_writers
from lab.hosts import wait_until
from lab.network import cairn
from support import COUNTRIES, RIVERS, counter, data_file, run, run_cairn
from wells import ITEMS, wait_for_version, well

EXTENT, BUFFER, EDGE = 4096, 64, 85.0511287798066
INSIDE = box(0, 0, EXTENT, EXTENT)


def project(lon, lat, z, x, y):
    lat = math.radians(max(-EDGE, min(EDGE, lat)))
    down = (1 - math.log(math.tan(math.pi / 4 + lat / 2)) / math.pi) / 2
    return ((lon + 180) / 360 * 2**z - x) * EXTENT, (down * 2**z - y) * EXTENT


def tile_at(lon, lat, z):
    return (z, *(min(int(each / EXTENT), 2**z - 1) for each in project(lon, lat, z, 0, 0)))


def all_tiles(z):
    return [(z, x, y) for x in range(2**z) for y in range(2**z)]


def densified(line, step):
    points = list(line.coords)
    for (x0, y0), (x1, y1) in zip(points, points[1:], strict=False):
        count = int(min(abs(x1 - x0), abs(y1 - y0)) / step) + 1
        yield from ((x0 + (x1 - x0) * i / count, y0 + (y1 - y0) * i / count) for i in range(count))
    yield points[-1]


def on_tile(geometry, z, x, y):
    """What GEOS finds of a geometry on a tile, without its buffer."""

    def lat(row):
        return math.degrees(math.atan(math.sinh(math.pi * (1 - 2 * row / 2**z))))

    bounds = box(x / 2**z * 360 - 180, lat(y + 1), (x + 1) / 2**z * 360 - 180, lat(y))
    parts, step = [], 0.5 / 2**z
    for shift in (0, -360, 360):
        if not translate(geometry.envelope, shift).intersects(bounds):
            continue
        clipped = translate(geometry, shift).intersection(bounds)
        for part in getattr(clipped, "geoms", [clipped]):
            if part.is_empty or (geometry.area and not part.area) or not part.length:
                continue
            if part.area:
                rings = [list(densified(ring, step)) for ring in (part.exterior, *part.interiors)]
                part = Polygon(rings[0], rings[1:])
            else:
                part = type(part)(list(densified(part, step)))
            part = transform(lambda a, b: project(a, b, z, x, y), part)
            parts.append(part.buffer(0) if part.area else part)
    return unary_union(parts)


class Tile:
    """Fetches a tile, and checks what must hold of every one."""

    def __init__(self, node, layer, address):
        self.reply = node.get(f"/tiles/{layer}/{'/'.join(map(str, address))}")
        assert self.reply.status in (200, 204), (address, self.reply.body)
        assert len(self.reply.body) <= 500_000
        self.kind, self.tag = self.reply.headers["Cairn-Tile"], self.reply.headers["ETag"]
        layers = mapbox_vector_tile.decode(self.reply.body, default_options={"y_coord_down": True})
        assert list(layers) == [layer] * (self.reply.status == 200)
        features = layers[layer]["features"] if layers else []
        self.features = [(each["properties"], shape(each["geometry"])) for each in features]
        self.by_id = {each[0]["id"]: each for each in self.features if "id" in each[0]}
        for _, geometry in self.features:
            assert geometry.is_valid
            assert all(-BUFFER <= each <= EXTENT + BUFFER for each in geometry.bounds)
            for part in getattr(geometry, "geoms", [geometry]):
                if part.area:
                    assert part.exterior.is_ccw and not any(h.is_ccw for h in part.interiors)

    @property
    def count(self):
        return sum(
            properties.get("point_count", 1)
            for properties, point in self.features
            if self.kind == "overview" or (0 <= point.x < EXTENT and 0 <= point.y < EXTENT)
        )

    @property
    def drawn(self):
        return unary_union([geometry for _, geometry in self.features])


def publish(lab, geometries, properties=lambda key: {"name": f"shape {key}"}):
    features = [
        {"type": "Feature", "id": key, "geometry": mapping(each), "properties": properties(key)}
        for key, each in enumerate(geometries)
    ]
    source = lab.directory / "shapes.geojson"
    source.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    cairn("import", source, "--store", lab.directory / "shapes.cairn")
    return lab.origin(lab.directory / "shapes.cairn")


def assert_matches(tile, geometries, address, slack=2):
    for key, geometry in geometries.items():
        wanted = on_tile(geometry, *address)
        if wanted.is_empty:
            inner = INSIDE.buffer(-slack)
            assert key not in tile.by_id or not tile.by_id[key][1].intersects(inner), key
            continue
        got = tile.by_id[key][1]
        assert (
            wanted.difference(got.buffer(slack, 2)).is_empty
            or got.area
            and (wanted.difference(got.buffer(slack, 2)).buffer(-slack / 2).is_empty)
        ), (address, key)
        assert (
            got.intersection(INSIDE.buffer(-slack)).difference(wanted.buffer(slack, 2)).is_empty
        ), (address, key)


def go_offline(origin, gateway):
    origin.stop()
    gateway.wait_for_hops(None)


@pytest.mark.parametrize("name", [COUNTRIES, RIVERS])
def test_exact_tiles_of_real_data_match_geos(lab, name):
    features = json.loads(data_file(name).read_text())["features"]
    geometries = [shape(each["geometry"]) for each in features if each["geometry"]]
    geometries = [each for each in geometries if each.is_valid and not each.is_empty]
    gateway = lab.proxy(publish(lab, geometries))
    places = [(179.9, -16.5, 5), (-179.9, 67, 3), (10, -89, 2), (28, -29.5, 4), (20, 45, 6)]
    for address in [(2, 2, 1), *(tile_at(*place) for place in places)]:
        tile = Tile(gateway, "shapes", address)
        assert tile.kind == "exact"
        assert_matches(tile, dict(enumerate(geometries)), address)


def test_shapes_at_the_antimeridian_and_the_poles(lab):
    geometries = [
        box(170, -10, 190, 10).difference(box(175, -5, 185, 5)),
        box(-200, 30, -170, 40),
        box(-180, 80, 180, 90),
        Polygon([(-60, -70), (60, 70), (70, -80)]),
        shape({"type": "LineString", "coordinates": [(150, -84), (150, -84), (210, 84)]}),
    ]
    origin = publish(lab, [*geometries, Point(10, 90), Point(10, -90), Point(181, 50)])
    for address in [(0, 0, 0), *all_tiles(2)]:
        assert_matches(Tile(origin, "shapes", address), dict(enumerate(geometries)), address)
    for key, place in {5: (10, 90), 6: (10, -90), 7: (-179, 50)}.items():
        address = tile_at(*place, 7)
        point = Tile(origin, "shapes", address).by_id[key][1]
        assert point.distance(Point(project(*place, *address))) < 1


def test_tangled_and_tiny_polygons_come_out_valid(lab):
    rng = random.Random(1)
    tangles = [
        Polygon([(rng.uniform(-size, size), rng.uniform(-size, size)) for _ in range(25)])
        for size in (1e-5, 0.1, 0.3, 1, 3, 60)
        for _ in range(15)
    ]
    origin = publish(lab, tangles)
    assert len(Tile(origin, "shapes", (0, 0, 0)).by_id) == len(tangles)
    for address in [(1, 0, 0), (2, 2, 2), (5, 15, 16)]:
        assert all(each.area for _, each in Tile(origin, "shapes", address).features)


def test_an_exact_tile_has_every_property(lab):
    given = {"text": 'ä "\\\n', "big": -(2**60), "real": 2.5, "yes": True, "no": False}
    origin = publish(lab, [Point(5, 5)], lambda _: given | {"none": None, "list": [1, 2]})
    properties = Tile(origin, "shapes", (0, 0, 0)).by_id[0][0]
    assert json.loads(properties.pop("list")) == [1, 2] and properties == given | {"id": 0}
    assert Tile(origin, "shapes", (3, 0, 0)).reply.status == 204


def test_clusters_add_up_and_cost_little(lab):
    rng = random.Random(2)
    places = [(rng.gauss(20, 8), rng.gauss(10, 8)) for _ in range(12000)]
    places += [(0, 0), (180, 0), (-180, 0), (0, 90), (0, -90), (-120, 50)]
    origin = publish(lab, [Point(each) for each in places])
    gateway = lab.proxy(origin)
    before = counter(gateway, "links.uplink_bytes_received")
    world = Tile(gateway, "shapes", (0, 0, 0))
    assert counter(gateway, "links.uplink_bytes_received") - before < 5000
    assert world.kind == "overview" and world.count == len(places)
    assert world.by_id[len(places) - 1][0]["name"] == f"shape {len(places) - 1}"
    drawn = world.drawn
    assert all(drawn.distance(Point(project(*each, 0, 0, 0))) < 182 for each in places[::40])
    tile = Tile(gateway, "shapes", (3, 4, 3))
    assert tile.count == sum(0 <= lon < 45 and 0 < lat < 40.979898 for lon, lat in places)
    go_offline(origin, gateway)
    assert Tile(gateway, "shapes", (0, 0, 0)).reply.body == world.reply.body
    assert gateway.get("/tiles/shapes/4/8/7").status == 503


@pytest.mark.parametrize(("count", "radius"), [(1100, 2), (7000, 4), (3000, 0.01)])
def test_an_overview_of_shapes_leaves_no_part_out(lab, count, radius):
    rng = random.Random(3)
    centers = [(rng.uniform(-170, 60), rng.uniform(-60, 60)) for _ in range(count)]
    discs = [Point(each).buffer(radius, 2) for each in centers]
    gateway = lab.proxy(publish(lab, [d if n % 2 else d.boundary for n, d in enumerate(discs)]))
    tile = Tile(gateway, "shapes", (0, 0, 0))
    drawn = tile.drawn if count > 2000 else None
    assert tile.kind == "overview" and max(each.bounds[2] for _, each in tile.features) < 2900
    for key in range(1, count, 46):
        center = Point(project(*centers[key], 0, 0, 0))
        if drawn:
            assert drawn.distance(center) <= (182 if radius < 1 else 0)
        else:
            assert tile.by_id[key][1].contains(center)


def test_huge_features_give_small_tiles(lab):
    rng = random.Random(4)
    scribble = Polygon([(rng.uniform(1, 40), rng.uniform(1, 40)) for _ in range(30000)])
    origin = publish(lab, [scribble, Point(-50, -50)], lambda key: {"name": "ä" * 600_000 * key})
    gateway = lab.proxy(origin)
    tile = Tile(gateway, "shapes", (1, 1, 0))
    assert tile.kind == "overview" and tile.drawn.contains(Point(project(20, 20, 1, 1, 0)))
    tile = Tile(gateway, "shapes", tile_at(-50, -50, 15))
    assert tile.kind == "overview" and tile.by_id[1][0]["name"] == "ä" * 40


def test_a_released_origin_makes_no_overviews_so_the_gateway_does(lab, wells, release):
    wanted = Tile(lab.proxy(lab.origin(wells.store)), "wells", (0, 0, 0))
    store = lab.directory / "released"
    run(release, "import", wells.source, "--store", store)
    tile = Tile(lab.proxy(lab.origin(store, program=release)), "wells", (0, 0, 0))
    assert tile.count == 1500 and tile.reply.body == wanted.reply.body


def test_offline_a_tile_falls_back_to_an_older_version(lab, wells):
    origin = lab.origin(wells.store)
    gateway = lab.proxy(origin)
    addresses = [(0, 0, 0), tile_at(1, 1, 9)]
    old = [Tile(gateway, "wells", each) for each in addresses]
    assert (
        gateway.request("GET", "/tiles/wells/0/0/0", None, {"If-None-Match": old[0].tag}).status
        == 304
    )
    wells.rows[410] = (1, 1, 7)
    wells.publish()
    other = lab.proxy(origin)
    wait_for_version(gateway, 2)
    wait_for_version(other, 2)
    new = Tile(other, "wells", addresses[1])
    assert new.by_id[410][0]["depth"] == 7 and new.tag != old[1].tag
    go_offline(origin, gateway)
    for address, before in zip(addresses, old, strict=True):
        reply = Tile(gateway, "wells", address).reply
        assert reply.body == before.reply.body and "ttl=-1" in reply.headers["Cache-Status"]


@pytest.mark.parametrize("holds_all", [False, True])
def test_pending_edits_show_at_every_zoom(lab, wells, holds_all):
    token = add_token(wells.store, "ana")
    origin = lab.origin(wells.store)
    gateway = lab.proxy(origin, "--state-dir", lab.directory / "state")
    wait_for_writers(gateway)
    if holds_all:
        everything(gateway)
    addresses = [tile_at(1.01, 1.01, z) for z in (0, 4, 9, 16)]
    before = [Tile(gateway, "wells", each) for each in addresses]
    go_offline(origin, gateway)
    key = id_of(gateway.request("POST", ITEMS, well(1.01, 1.01, 5), token))
    for address, old in zip(addresses, before, strict=True):
        tile = Tile(gateway, "wells", address)
        assert tile.by_id[key][0]["pending"] is True
        assert tile.count == old.count + 1 and tile.tag != old.tag
        signed = gateway.get(f"/tiles/wells/{'/'.join(map(str, address))}?pending=false")
        assert signed.body == old.reply.body and signed.headers["ETag"] == old.tag
    assert patch(gateway, 410, token, depth=9).status == 202
    assert gateway.request("DELETE", f"{ITEMS}/411", None, token).status == 202
    tile = Tile(gateway, "wells", addresses[2])
    assert tile.by_id[410][0]["depth"] == 9 and 411 in before[2].by_id and 411 not in tile.by_id
    assert not holds_all or Tile(gateway, "wells", (0, 0, 0)).count == 1500


def test_a_neighbor_serves_an_overview_offline(root, lab, grid):
    origin, (first, second) = lab.cell(grid, 2)
    wanted = Tile(first, "grid", (0, 0, 0))
    go_offline(origin, second)
    assert Tile(second, "grid", (0, 0, 0)).reply.body == wanted.reply.body


def test_a_kept_area_has_its_overviews_through_an_update_and_a_kill(lab, wells):
    state = ("--state-dir", lab.directory / "state")
    origin = lab.origin(wells.store)
    gateway = lab.proxy(origin, *state)
    area = ("camp", "--bbox", "1,1,1.5,1.5", "--max-zoom", "10", "--url", gateway.url)
    assert run_cairn("keep", "add", *area).returncode == 0
    pinned = counter(gateway, "replies.kept_bytes")
    wells.rows[5000] = (3.05, 3.05, 0)
    wells.publish()
    wait_for_version(gateway, 2)
    wait_until(lambda: gateway.get("/keep").json["areas"][0]["current"], "the refresh")
    wait_until(lambda: 0 < counter(gateway, "replies.kept_bytes") < 1.5 * pinned, "the release")
    gateway.kill()
    gateway = lab.gateway(*state)
    assert Tile(gateway, "wells", (0, 0, 0)).count == 1501
    for z in range(11):
        for place in [(1, 1), (1.5, 1), (1.2, 1.2), (1.5, 1.5)]:
            assert Tile(gateway, "wells", tile_at(*place, z)).count
    assert Tile(gateway, "wells", tile_at(1.2, 1.2, 13)).kind == "exact"
    assert run_cairn("keep", "remove", "camp", "--url", gateway.url).returncode == 0
    wait_until(lambda: not counter(gateway, "replies.kept_bytes"), "the pins to go")


def test_gdal_opens_both_kinds(lab, grid):
    gateway = lab.proxy(lab.origin(grid))
    for address, field in [((0, 0, 0), "point_count"), (tile_at(5, 5, 10), "name")]:
        url = f"MVT:{gateway.url}/tiles/grid/{'/'.join(map(str, address))}.pbf"
        done = run("ogr2ogr", "-f", "GeoJSON", "-t_srs", "EPSG:4326", "/vsistdout/", url)
        features = json.loads(done.stdout)["features"]
        assert features and all(field in each["properties"] for each in features)
        assert all(box(-1, -1, 10, 10).contains(shape(each["geometry"])) for each in features)
