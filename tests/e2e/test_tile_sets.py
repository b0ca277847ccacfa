"""Tile sets: importing archives, and their tiles at gateways, online and off."""

import gzip
import json
import math
import random
import re
import shlex
import sqlite3
import subprocess
import zlib
from contextlib import closing

import pytest
import zstandard

from lab import archives
from lab.archives import read_mbtiles, runs_of, tile_id, write_mbtiles, write_pmtiles
from lab.hosts import wait_until
from lab.network import ROOT, cairn
from support import counter, data_file, run, run_cairn

GZIP = {"Accept-Encoding": "gzip"}
MVT = "application/vnd.mapbox-vector-tile"


def image(seed, size=600):
    return b"\x89PNG\r\n\x1a\n" + random.Random(str(seed)).randbytes(size)


SEA, SAND = image("sea", 20_000), image("sand")
EVERY = [(z, x, y) for z in range(6) for x in range(2**z) for y in range(2**z)]


def world():
    """Sea in the west, sand here and there, holes, and tiles that are like no other."""
    return {
        (z, x, y): SEA if x < 2**z // 3 else SAND if (x + y) % 7 == 3 else image((z, x, y))
        for z, x, y in EVERY
        if (x * 5 + y) % 11 != 10 or x < 2**z // 3
    }


def publish(lab, source, *flags):
    store = lab.directory / "maps.cairn"
    lab.said = cairn("import", source, "--tiles", "--layer", "base", "--store", store, *flags)
    return store


def publish_tiles(lab, tiles):
    return publish(lab, write_pmtiles(lab.directory / "in.pmtiles", runs_of(tiles)))


def tile(node, address, headers=GZIP):
    return node.request("GET", "/tiles/base/{}/{}/{}".format(*address), headers=headers)


def check(node, tiles, addresses=EVERY):
    """Returns the Cache-Status of the replies."""
    statuses = set()
    for address in addresses:
        reply = tile(node, address)
        wanted = (200, tiles[address]) if address in tiles else (204, b"")
        assert (reply.status, reply.body) == wanted, address
        statuses.add(reply.headers["Cache-Status"].removeprefix("Cairn; "))
    return statuses


def wait_for_version(node, version):
    wait_until(lambda: node.status["layers"][0]["version"] == version, f"version {version}")


def go_offline(origin, gateway):
    origin.stop()
    gateway.wait_for_hops(None)


def meeting(box, zooms):
    def index(lon, lat, z):
        y = (1 - math.log(math.tan(math.radians(45 + lat / 2))) / math.pi) / 2
        return int((lon + 180) / 360 * 2**z), int(y * 2**z)

    for z in zooms:
        (west, north), (east, south) = index(box[0], box[3], z), index(box[2], box[1], z)
        for x in range(west, east + 1 + (2**z if box[0] > box[2] else 0)):
            yield from ((z, x % 2**z, y) for y in range(north, south + 1))


@pytest.mark.parametrize("name", ["helsinki.mbtiles", "helsinki.pmtiles"])
def test_a_real_base_map_comes_out_as_it_went_in(lab, name):
    tiles = read_mbtiles(data_file("tiles/helsinki.mbtiles"))
    store = publish(lab, data_file(f"tiles/{name}"), "--attribution", "© OpenStreetMap")
    gateway = lab.proxy(lab.origin(store))
    check(gateway, tiles, [*tiles, (14, 0, 0), (15, 18654, 9484), (24, 2**24 - 1, 0)])
    address = max(tiles, key=lambda each: len(tiles[each]))
    packed, plain = tile(gateway, address), tile(gateway, address, {})
    assert (packed.headers["Content-Encoding"], packed.headers["Content-Type"]) == ("gzip", MVT)
    assert packed.headers["Access-Control-Allow-Origin"] == "*"
    assert plain.body == gzip.decompress(tiles[address]) and not plain.headers["Content-Encoding"]
    assert tile(gateway, address, {**GZIP, "If-None-Match": packed.headers["ETag"]}).status == 304

    (listed,) = gateway.get("/tiles").json["tiles"]
    document = gateway.get(listed["url"]).json
    assert (listed["kind"], listed["attribution"]) == ("vector", "© OpenStreetMap")
    assert document["bounds"] == pytest.approx([24.935, 60.164, 24.954, 60.18])
    assert (document["tilejson"], document["minzoom"], document["maxzoom"]) == ("3.0.0", 0, 14)
    assert "transportation" in [layer["id"] for layer in document["vector_layers"]]
    url = document["tiles"][0].format(**dict(zip("zxy", address, strict=True)))
    assert gateway.get(url).body == plain.body
    assert "transportation" in run("ogrinfo", "-ro", f"MVT:{url}").stdout


def test_every_form_of_archive_gives_the_same_tile_set(lab):
    tiles, path = world(), lab.directory / "in"
    gateway = lab.proxy(lab.origin(publish_tiles(lab, tiles)))
    assert f"{len(tiles)} raster tiles" in lab.said
    assert f"{len(set(tiles.values()))} distinct" in lab.said
    check(gateway, tiles)
    assert tile(gateway, (0, 0, 0)).headers["Content-Type"] == "image/png"
    assert gateway.get("/tiles/base").json["attribution"] == '© "Surveyors" <b>'
    # The sea alone would be 9 MB if each of its tiles were sent.
    assert counter(gateway, "cache.bytes") < 2 * sum(map(len, set(tiles.values())))
    for write in (
        lambda: write_mbtiles(path, tiles.items(), format="png"),
        lambda: write_mbtiles(path, tiles.items(), as_view=True),
        lambda: write_pmtiles(path, runs_of(tiles), (archives.NONE, archives.NONE, 0), bytes),
        lambda: write_pmtiles(path, runs_of(tiles), (archives.ZSTD, 0, 2), zstandard.compress),
    ):
        publish(lab, write())
        assert re.search("nothing has changed|0 added, 0 changed, 0 removed", lab.said)


def test_tiles_in_other_compressions_are_sent_plain(lab):
    plain = b"\x1a" + bytes(5000)
    tiles = {
        (1, 0, 0): zstandard.compress(plain),
        (1, 0, 1): zlib.compress(plain),
        (1, 1, 0): plain,
    }
    origin = lab.origin(publish(lab, write_mbtiles(lab.directory / "in", tiles.items())))
    check(origin, dict.fromkeys(tiles, plain), tiles)


def test_an_ocean_of_a_billion_tiles_is_a_few_features(lab):
    runs = [(tile_id(15, 0, 0), 4**15 - 1, SEA), (tile_id(15, 2**15 - 1, 0), 1, SAND)]
    gateway = lab.proxy(lab.origin(publish(lab, write_pmtiles(lab.directory / "in", runs))))
    (layer,) = gateway.status["layers"]
    assert layer["tiles"] == 4**15 and layer["features"] < 50
    tiles = {(15, 0, 0): SEA, (15, 32766, 0): SEA, (15, 32767, 32767): SEA, (15, 32767, 0): SAND}
    check(gateway, tiles, [*tiles, (14, 16383, 0), (16, 0, 0)])


def test_a_damaged_archive_is_refused_and_changes_nothing(lab):
    store, path = publish_tiles(lab, world()), lab.directory / "bad.mbtiles"
    sound = write_pmtiles(path, runs_of(world())).read_bytes()
    database = write_mbtiles(path, world().items()).read_bytes()
    packed = gzip.compress(b"\x1a" + image(0))
    rotten = packed[:100] + bytes([packed[100] ^ 1]) + packed[101:]

    def dump():
        with closing(sqlite3.connect(store)) as sql:
            return list(sql.iterdump())

    before = dump()
    for write, complaint in [
        (lambda: path.write_bytes(sound[:-1]), "shorter than its header"),
        (lambda: path.write_bytes(sound[:50]), "cut short"),
        (lambda: path.write_bytes(sound[:150] + bytes(8) + sound[158:]), "does not decompress"),
        (lambda: path.write_bytes(sound[:72] + b"\1\0" + sound[74:]), "header counts 1 tiles"),
        (lambda: path.write_bytes(sound[:7] + b"\2" + sound[8:]), "not version 3"),
        (lambda: path.write_bytes(sound[:98] + b"\3" + sound[99:]), "Brotli"),
        (lambda: path.write_bytes(database[: len(database) // 2]), "damaged"),
        (lambda: path.write_text("lon,lat\n1,2\n"), "neither PMTiles nor MBTiles"),
        (lambda: write_pmtiles(path, [(1, 3, SEA), (2, 1, SAND)]), "out of order"),
        (lambda: write_pmtiles(path, [(1, 2**60, SEA)]), "past zoom 24"),
        (lambda: write_mbtiles(path, [((0, 0, 0), packed), ((1, 1, 0), rotten)]), "1/1/0 is dam"),
        (lambda: write_mbtiles(path, [((1, 2, 0), SEA)]), "no column 2"),
        (lambda: write_mbtiles(path, [((1, 1, 0), SEA), ((1, 1, 0), SAND)]), "there twice"),
        (lambda: write_mbtiles(path, [((0, 0, 0), image(0, 3 << 20))]), "over the limit"),
        (lambda: write_mbtiles(path, []), "no tiles"),
    ]:
        write()
        done = run_cairn("import", path, "--tiles", "--layer", "base", "--store", store)
        assert done.returncode == 1 and complaint in done.stderr, done.stderr
    assert dump() == before


def test_the_largest_tile_passes_through_a_small_cache(lab):
    tiles = {(0, 0, 0): image(0, (3 << 20) - 1032)}
    gateway = lab.proxy(lab.origin(publish_tiles(lab, tiles)), "--cache-size", "1M")
    check(gateway, tiles, tiles)


def test_an_update_moves_only_what_changed_and_old_tiles_serve_offline(lab):
    tiles = world()
    origin = lab.origin(publish_tiles(lab, tiles))
    gateway = lab.proxy(origin)
    seen = [address for address in EVERY if address[0] < 5]
    check(gateway, tiles, seen)
    newer = {**tiles, (4, 9, 10): image("new"), (4, 15, 3): image("newer")}
    publish_tiles(lab, newer)
    assert "0 added, 2 changed, 0 removed" in lab.said
    wait_for_version(gateway, 2)
    features = counter(gateway, "cache.features")
    check(gateway, newer, [address for address in seen if address[0] < 4 or address[2] > 7])
    assert counter(gateway, "cache.features") == features + 1

    go_offline(origin, gateway)
    assert check(gateway, newer, [(4, 9, 10)]) == {"hit"}
    (status,) = check(gateway, tiles, [(4, 15, 3)])
    assert "ttl=-1" in status
    unseen = tile(gateway, (5, 30, 30))
    assert (unseen.status, unseen.headers["Cache-Control"]) == (503, "no-store")


@pytest.mark.parametrize("box", [(-80, -30, 40, 50), (150, -50, -160, 10)])
def test_a_kept_area_has_its_tiles_after_an_update_and_a_kill(lab, box):
    tiles = world()
    origin = lab.origin(publish_tiles(lab, tiles))
    flags = ("--origin", f"127.0.0.1:{origin.origin_port}", "--state-dir", lab.directory / "state")
    gateway = lab.gateway(*flags)
    gateway.wait_for_hops(1)
    bbox, wanted = ",".join(map(str, box)), list(meeting(box, range(5)))
    cairn("keep", "add", "camp", f"--bbox={bbox}", "--max-zoom", 4, "--url", gateway.url)
    tiles |= {wanted[-1]: image("new"), wanted[-2]: image("pair"), wanted[-4]: image("pair")}
    publish_tiles(lab, tiles)
    wait_for_version(gateway, 2)
    wait_until(lambda: gateway.get("/keep").json["areas"][0]["state"] == "kept", "the refresh")
    gateway.kill()
    origin.stop()

    gateway = lab.gateway(*flags)
    (area,) = gateway.get("/keep").json["areas"]
    assert area["max_zoom"] == 4 and area["features"] < 2 * len(wanted)
    assert not any("ttl" in status for status in check(gateway, tiles, wanted))
    beyond = [each for each in meeting(box, [5]) if tiles.get(each, SEA) not in (SEA, SAND)]
    assert {tile(gateway, address).status for address in beyond} == {503}
    assert gateway.request("PUT", f"/keep/camp?bbox={bbox}&max-zoom=25").status == 400


def test_an_area_whose_tiles_do_not_fit_is_refused(lab):
    gateway = lab.proxy(lab.origin(publish_tiles(lab, world())), "--cache-size", "512K")
    words = ("keep", "add", "all", "--bbox=-180,-90,180,90", "--url", gateway.url)
    assert run_cairn(*words).returncode == 3
    assert run_cairn(*words, "--max-zoom", 2).returncode == 0


def test_coverage_shows_where_the_last_zoom_is_held(lab):
    gateway = lab.proxy(lab.origin(publish_tiles(lab, world())))
    cairn("keep", "add", "north", "--bbox", "1,41,89,79", "--url", gateway.url)
    coverage = gateway.get("/coverage?layer=base&bbox=5,-75,85,75").json
    assert (coverage["bbox"], coverage["zoom"]) == ([5, -75, 85, 75], 5)
    assert set("".join(coverage["rows"][:12])) == {"h"}
    assert "".join(coverage["rows"][32:]).count("o") > 32 * 64 * 0.8


def test_tiles_come_through_a_released_gateway_and_from_neighbors(lab, root, release):
    tiles, some = world(), EVERY[:85]
    store = publish_tiles(lab, tiles)
    origin, (_, near, far) = lab.line(store, 3, programs=(None, release, None, None))
    assert "fwd=miss; detail=origin" in check(near, tiles, some)
    go_offline(origin, far)
    assert "fwd=miss; detail=peers" in check(far, tiles, some)


def test_a_tile_set_is_not_a_layer_of_features(lab):
    store, wells = publish_tiles(lab, world()), lab.directory / "wells.csv"
    wells.write_text("lon,lat,depth\n1,2,30\n3,4,50\n")
    cairn("import", wells, "--store", store)
    refused = run_cairn("import", wells, "--store", store, "--layer", "base")
    assert refused.returncode == 1 and "is a tile set" in refused.stderr
    archive = lab.directory / "in.pmtiles"
    refused = run_cairn("import", archive, "--tiles", "--store", store, "--layer", "wells")
    assert refused.returncode == 1 and "is a layer of features" in refused.stderr
    listed = json.loads(cairn("layer", "list", "--json", "--store", store))["layers"]
    assert [layer.get("tiles") for layer in listed] == [len(world()), None]

    gateway = lab.proxy(lab.origin(store))
    wait_until(lambda: len(gateway.status["layers"]) == 2, "both layers")
    assert [each["id"] for each in gateway.get("/collections").json["collections"]] == ["wells"]
    kinds = {each["id"]: each["kind"] for each in gateway.get("/tiles").json["tiles"]}
    assert kinds == {"base": "raster", "wells": "features"}
    document = gateway.get("/tiles/wells").json
    assert document["bounds"] == [1, 2, 3, 4]
    assert document["vector_layers"][0]["fields"]["depth"] == "Number"
    for method, target, status in [
        ("GET", "/collections/base/items", 404),
        ("GET", "/collections/base/changes?bbox=0,0,1,1", 404),
        ("DELETE", "/collections/base/items/0%2F0%2F0", 404),
        ("GET", "/join?left=base&right=wells&within=0", 400),
        ("POST", "/seed?layer=base&bbox=0,0,1,1", 400),
        ("GET", "/tiles/none/0/0/0", 404),
        ("GET", "/tiles/base/0/0", 404),
        ("GET", "/tiles/base/1/-1/0", 404),
        ("GET", "/tiles/base/1/2/0", 400),
        ("GET", "/tiles/base/99999999999999999999/0/0", 400),
        ("HEAD", "/tiles/base/0/0/0.png", 200),
    ]:
        assert gateway.request(method, target).status == status, target


def test_a_dropped_name_can_change_its_kind(lab):
    store, wells = publish_tiles(lab, {(0, 0, 0): SEA}), lab.directory / "base.csv"
    gateway = lab.proxy(lab.origin(store))
    check(gateway, {(0, 0, 0): SEA}, EVERY[:5])
    wells.write_text("id,lon,lat\n7,1,2\n")
    cairn("layer", "drop", "base", "--store", store)
    cairn("import", wells, "--store", store)
    wait_until(lambda: gateway.items("base", "").status == 200, "the layer of features")
    assert gateway.items("base", "").ids == [7]
    cairn("layer", "drop", "base", "--store", store)
    publish_tiles(lab, {(1, 1, 1): SAND})
    wait_until(lambda: [each["version"] for each in gateway.status["layers"]] == [5], "the tiles")
    check(gateway, {(1, 1, 1): SAND}, EVERY[:5])


def test_without_the_flag_an_archive_is_read_as_features(lab):
    source, store = data_file("tiles/helsinki.mbtiles"), lab.directory / "store"
    done = run_cairn("import", source, "--source-layer", "place", "--store", store)
    assert done.returncode == 0 and "features written" in done.stdout and "--tiles" in done.stderr


def test_a_token_is_needed_where_tokens_are_required(lab):
    store = publish_tiles(lab, world())
    cairn("layer", "create", "notes", "--geometry", "point", "--store", store)
    tokens = [
        cairn("token", "add", name, "--layer", name, "--store", store).strip()
        for name in ("base", "notes")
    ]
    gateway = lab.proxy(lab.origin(store), "--require-token")
    headers = [{}, *({"Authorization": f"Bearer {token}"} for token in tokens)]
    assert [tile(gateway, (0, 0, 0), each).status for each in headers] == [401, 200, 403]
    listed = gateway.request("GET", "/tiles", headers=headers[2]).json["tiles"]
    assert [each["id"] for each in listed] == ["notes"]


def test_the_documented_tilemaker_command_makes_a_base_map(lab):
    page = (ROOT / "docs/tiles.md").read_text().replace("\\\n", "")
    (lab.directory / "region.osm.pbf").symlink_to(data_file("liechtenstein.osm.pbf"))
    words = shlex.split(re.search("^tilemaker .*", page, re.MULTILINE)[0])
    subprocess.run(words, cwd=lab.directory, check=True, capture_output=True)
    made = lab.directory / "base.mbtiles"
    tiles = read_mbtiles(made)
    check(lab.proxy(lab.origin(publish(lab, made))), tiles, tiles)
    assert any(b"Vaduz" in gzip.decompress(data) for data in tiles.values())
