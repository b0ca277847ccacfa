"""What keeps a bad import from costing data: --dry-run, --max-removed and rollback."""

import sqlite3
from contextlib import closing

import pytest

from field import add_token, everything, id_of, patch, wait_for_writers
from lab.hosts import Host, wait_until
from lab.network import CAIRN, cairn
from support import run, run_cairn
from wells import ITEMS, version_at, wait_for_version, well


def files_in(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir()}


def keep_only(wells, count):
    wells.rows = {key: row for key, row in wells.rows.items() if key < count}


def roll_back(store, *flags, name="wells"):
    return run_cairn("layer", "rollback", name, "--store", store, *flags)


def wait_for_store(wells, node):
    wait_for_version(node, wells.ask("SELECT max(version) FROM heads"))


def test_a_dry_run_shows_the_changes_and_writes_nothing(wells, tmp_path):
    keep_only(wells, 1498)
    wells.rows |= {7: (1, 1, 9), 2000: (2, 2, 0)}
    wells.write()
    before = files_in(tmp_path)
    said = wells.publish("--dry-run")
    assert "1 added, 1 changed, 2 removed, 1497 unchanged" in said and "dry run" in said
    assert "added: 2000\n" in said and "changed: 7\n" in said and "removed: 1498, 1499\n" in said
    assert "1499 added" in cairn("import", wells.source, "--store", tmp_path / "new", "--dry-run")
    refused = run_cairn(
        "import", wells.source, "--store", wells.store, "--dry-run", "--max-removed", 0
    )
    assert refused.returncode == 1 and "2 removed" in refused.stdout
    assert files_in(tmp_path) == before


def test_max_removed_refuses_only_a_larger_loss(wells):
    keep_only(wells, 1349)
    wells.write()
    refused = run_cairn("import", wells.source, "--store", wells.store, "--max-removed", 10)
    assert refused.returncode == 1 and "lose 151 of its 1500" in refused.stderr
    assert (wells.count("heads"), wells.count("features")) == (1, 1500)
    wells.rows[1349] = (1, 1, 1)
    assert "150 removed" in wells.publish("--max-removed", 10)


def test_a_watch_refuses_a_loss_and_goes_on(lab, wells):
    flags = ("--store", wells.store, "--watch", "--max-removed", 5)
    watcher = lab.spawn(Host(), CAIRN, "import", wells.source, *flags)
    watcher.wait_for_log("nothing has changed")
    whole = dict(wells.rows)
    keep_only(wells, 10)
    wells.write()
    watcher.wait_for_log("lose 1490 of its 1500")
    wells.rows = whole | {3: (1, 1, 1)}
    wells.write()
    watcher.wait_for_log("version 2.*\n.*0 added, 1 changed, 0 removed")


def test_a_rollback_reaches_gateways_that_cached_either_version(lab, wells, release):
    origin = lab.origin(wells.store)
    gateways = [lab.proxy(origin), lab.proxy(origin, program=release)]
    late = lab.proxy(origin)
    good = dict(wells.rows)

    def expect(version, rows, nodes):
        for node in nodes:
            wait_for_version(node, version)
            assert everything(node) == rows

    expect(1, good, gateways)
    keep_only(wells, 10)
    wells.rows |= {3: (5, 5, 5), 9000: (6, 6, 6)}
    wells.publish()
    expect(2, wells.rows, [gateways[1], late])
    assert "1490 added, 1 changed, 1 removed, 9 unchanged" in roll_back(wells.store).stdout
    expect(3, good, [*gateways, late])
    assert "back to version 2" in roll_back(wells.store).stdout
    expect(4, wells.rows, gateways)
    assert "back to version 1" in roll_back(wells.store, "--to", 1).stdout
    expect(5, good, [*gateways, late])
    wells.rows = good
    assert "nothing has changed" in wells.publish()


@pytest.mark.parametrize("flags", [(), ("--overwrite-edits",)])
def test_field_edits_outlast_a_bad_import_its_rollback_and_the_next_import(lab, wells, flags):
    ana = add_token(wells.store, "ana")
    origin = lab.origin(wells.store)
    wait_for_writers(origin)
    good, wanted = dict(wells.rows), dict(wells.rows)

    def edit(key, depth):
        assert patch(origin, key, ana, depth=depth).status in (200, 204)
        wanted[key] = (*good[key][:2], depth)

    for key in (1, 2, 700):
        edit(key, 50)
    wanted[id_of(origin.request("POST", ITEMS, well(8, 8, 8), ana))] = (8, 8, 8)
    assert origin.request("DELETE", f"{ITEMS}/800", None, ana).status == 204
    del wanted[800]
    before = version_at(origin)
    keep_only(wells, 10)
    wells.rows |= {1: (9, 9, 0), 2: (*good[2][:2], 99), 4: (9, 9, 0)}
    wells.publish(*flags)
    wait_for_store(wells, origin)
    edit(4, 60)
    refused = roll_back(wells.store)
    assert refused.returncode == 1 and "but for field edits" in refused.stderr
    assert "with field edits kept" in roll_back(wells.store, "--to", before).stdout
    wait_for_store(wells, origin)
    assert everything(origin) == wanted
    wells.rows = good
    wells.publish()
    wait_for_store(wells, origin)
    assert everything(origin) == wanted
    assert roll_back(wells.store, "--to", 1, "--overwrite-edits").returncode == 0
    wait_for_store(wells, origin)
    assert everything(origin) == good


def test_a_rollback_says_why_it_cannot(wells, tmp_path):
    def refusal(*flags, store=wells.store, name="wells"):
        result = roll_back(store, *flags, name=name)
        assert result.returncode == 1
        return result.stderr

    assert "no version before" in refusal()
    assert "has no layer 'pumps'" in refusal(name="pumps")
    assert "no such store" in refusal(store=tmp_path / "absent")
    keep_only(wells, 10)
    wells.publish("--grace", 0)
    assert "version 1 has been collected" in refusal()
    assert "--to must be less" in refusal("--to", 2)
    cairn("layer", "drop", "wells", "--store", wells.store)
    assert "cannot be undone" in refusal()
    wells.publish()
    assert "version 3 dropped" in refusal()


def test_a_tile_set_has_the_same_nets(lab, tmp_path):
    source, store = tmp_path / "base.mbtiles", tmp_path / "store"
    tiles = {x: b"\x89PNG\r\n\x1a\n" + bytes([x % 3]) for x in range(4)}
    words = ("import", source, "--store", store, "--tiles")
    with closing(sqlite3.connect(source, isolation_level=None)) as archive:
        archive.execute("CREATE TABLE metadata (name, value)")
        archive.execute("CREATE TABLE tiles (zoom_level, tile_column, tile_row, tile_data)")
        archive.executemany("INSERT INTO tiles VALUES (2, ?, 3, ?)", tiles.items())
        cairn(*words)
        archive.execute("DELETE FROM tiles WHERE tile_column != 1")
    assert "--max-removed allows 50%" in run_cairn(*words, "--max-removed", 50).stderr
    assert "dry run" in cairn(*words, "--dry-run")
    cairn(*words)
    assert roll_back(store, name="base").returncode == 0
    assert "version 3, 4 tiles" in cairn("layer", "list", "--store", store)
    gateway = lab.proxy(lab.origin(store))
    assert {x: gateway.get(f"/tiles/base/2/{x}/0.png").body for x in tiles} == tiles


def test_the_log_shrinks_beside_an_origin(lab, wells):
    origin = lab.origin(wells.store)
    assert len(everything(origin)) == 1500
    wells.rows = {key: (key % 170, key % 80, key) for key in range(30_000)}
    wells.publish()
    assert wells.store.with_name("store-wal").stat().st_size == 0
    wait_until(lambda: origin.get(f"{ITEMS}/29999").status == 200, "the new version")


@pytest.mark.parametrize("text", ["id,lon,lat\n7,1,2", "lon,lat,id\n1,2,7", "lon,id,lat\n1,w7,2"])
def test_gdal_gets_a_field_named_id_once(lab, tmp_path, text):
    (tmp_path / "wells.csv").write_text(text + "\n")
    cairn("import", tmp_path / "wells.csv", "--store", tmp_path / "store")
    origin = lab.origin(tmp_path / "store")
    assert run("ogr2ogr", tmp_path / "out.gpkg", f"OAPIF:{origin.url}", "wells").stderr == ""
    with closing(sqlite3.connect(tmp_path / "out.gpkg")) as copy:
        rows = copy.execute("SELECT * FROM wells")
        row = dict(zip((each[0] for each in rows.description), rows.fetchone(), strict=True))
    assert set(row) - {"fid", "geom"} == {"id", "lon", "lat"} and row["id"] in (7, "w7")
    schema = origin.get("/collections/wells/feature-schema").json
    assert "id" in schema["properties"]["properties"]["properties"]
