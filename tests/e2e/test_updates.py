"""Layers that change while they are served."""

import random
import shutil
import signal

import pytest

from lab.hosts import Host, wait_until
from lab.network import CAIRN, cairn
from lab.postgis import Postgis
from support import AIRPORTS, counter, data_file, run, window
from wells import BEARER, EVERYWHERE, ITEMS, served, version_at, wait_for_version, well


def test_only_differences_are_published_and_fetched(lab, wells):
    gateway = lab.proxy(lab.origin(wells.store))
    gateway.items("wells", EVERYWHERE)
    rng = random.Random(1)
    for version, edits in enumerate([1, 30, 500, 2], 2):
        victims = rng.sample(sorted(wells.rows), 2 * edits)
        for gone, moved in zip(victims[:edits], victims[edits:], strict=True):
            del wells.rows[gone]
            wells.rows[moved] = (rng.uniform(0, 9), rng.uniform(0, 9), version)
            wells.rows[10000 * version + gone] = (rng.uniform(0, 4), 1.0, version)
        assert f"{edits} added, {edits} changed, {edits} removed" in wells.publish()
        wait_for_version(gateway, version)
        reply = gateway.items("wells", EVERYWHERE)
        assert served(reply) == wells.rows
        assert reply.sources == {"local": 1500 - 2 * edits, "origin": 2 * edits}
        assert gateway.get(f"/collections/wells/items/{victims[0]}").status == 404


def test_an_import_with_no_change_publishes_no_version(wells):
    wells.rows = dict(reversed(wells.rows.items()))
    assert "nothing has changed" in wells.publish()
    assert "version 2" in wells.publish("--ttl", 60)
    assert "nothing has changed" in wells.publish()
    assert wells.count("heads") == 2


def test_one_changed_airport_moves_under_10_kb(lab, tmp_path):
    source, store = tmp_path / "airports.csv", tmp_path / "store"
    text = data_file(AIRPORTS).read_text(encoding="utf-8")
    source.write_text(text, encoding="utf-8")
    cairn("import", source, "--store", store, "--id", "icao")
    gateway = lab.proxy(lab.origin(store))
    query = window(0, 45, 17, 55)
    count = len(gateway.items("airports", query).ids)
    before = gateway.status["links"]
    source.write_text(text.replace("Munich International", "Munich"), encoding="utf-8")
    cairn("import", source, "--store", store, "--id", "icao")
    wait_for_version(gateway, 2)
    assert count >= 1000 and gateway.items("airports", query).sources == {
        "local": count - 1,
        "origin": 1,
    }
    after = gateway.status["links"]
    moved = sum(after[key] - before[key] for key in ("uplink_bytes_sent", "uplink_bytes_received"))
    print(f"{moved} bytes for a window of {count}")
    assert moved < 10_000


def test_old_versions_are_collected_and_their_cursors_get_a_410(lab, wells):
    gateway = lab.proxy(lab.origin(wells.store))
    following = gateway.items("wells", "bbox=0,0,4,4&limit=100").link("next")
    for depth in range(1, 7):
        wells.rows = {key: (lon, lat, depth) for key, (lon, lat, _) in wells.rows.items()}
        wells.publish("--grace", 3600 if depth < 6 else 0)
        wait_for_version(gateway, depth + 1)
        assert served(gateway.items("wells", EVERYWHERE)) == wells.rows
        if depth == 5:
            assert wells.count("heads") == 6
            page = gateway.get(following)
            assert {each[2] for each in served(page).values()} == {0}
    assert wells.count("heads") == 1 and 1500 < wells.count("objects") < 1600
    assert gateway.get(page.link("next")).status == 410


def test_a_new_head_is_pushed_along_a_line_with_no_heartbeat(root, lab, wells):
    _, gateways = lab.line(wells.store, 4, "--beacon-interval", 600)
    wells.rows[0] = (0.0, 0.0, 9)
    wells.publish()
    wait_for_version(gateways[-1], 2)


def test_a_version_that_cannot_be_completed_gives_way_to_the_last_that_can(lab, wells):
    origin = lab.origin(wells.store)
    gateway = lab.proxy(origin)
    held = served(gateway.items("wells", window(0, 0, 2, 2)))
    for version in range(2, 8):
        wells.rows[410] = (1.0, 1.0, version)
        wells.publish()
        wait_for_version(gateway, version)
    origin.stop()
    gateway.wait_for_hops(None)
    reply = gateway.items("wells", window(0, 0, 2, 2))
    assert served(reply) == held
    assert [reply.json["cairn"][key] for key in ("complete", "version", "stale")] == [True, 1, True]
    wider = gateway.items("wells", window(0, 0, 3, 2))
    assert served(wider) == held and not wider.json["cairn"]["complete"]
    assert gateway.get("/collections/wells/items/410").json["properties"]["depth"] == 0


def test_an_older_copy_cannot_move_a_gateway_back(lab, wells):
    shutil.copy(wells.store, lab.directory / "old")
    wells.rows[0] = (0.0, 0.0, 9)
    wells.publish()
    origin = lab.origin(wells.store)
    gateway, address = lab.proxy(origin), f"127.0.0.1:{origin.origin_port}"
    origin.stop()
    gateway.wait_for_hops(None)
    lab.origin(lab.directory / "old", "--listen", address)
    gateway.wait_for_hops(1)
    assert gateway.status["layers"][0]["version"] == 2


@pytest.mark.parametrize("lost", [1, 4])
@pytest.mark.parametrize("way", ["import first", "import later", "write", "flag"])
def test_a_restored_backup_publishes_again_and_is_followed(lab, wells, way, lost):
    backup, rows = wells.store.read_bytes(), dict(wells.rows)
    for number in range(lost):
        wells.rows[number] = (7.0, 7.0, 666)
        wells.publish()
    origin = lab.origin(wells.store)
    gateway, address = lab.proxy(origin), f"127.0.0.1:{origin.origin_port}"
    gateway.items("wells", window(1, 1, 9, 9))
    following = gateway.items("wells", "bbox=0,0,4,4").link("next")
    origin.stop()
    gateway.wait_for_hops(None)
    wells.store.write_bytes(backup)
    wells.rows = rows if way == "flag" else rows | {77: (5.0, 5.0, 1)}
    if way == "import first":
        wells.publish()
    flags = {"write": wells.writable, "flag": ["--restored"]}.get(way, [])
    origin = lab.origin(wells.store, "--listen", address, *flags)
    if way in ("import later", "write"):
        origin.wait_for_log("that this store lacks")
        assert version_at(origin) == 1
    if way == "import later":
        wells.publish()
    if way == "write":
        assert gateway.request("PUT", f"{ITEMS}/77", well(5.0, 5.0, 1), BEARER).status == 204
    wait_until(lambda: version_at(gateway) > 1 + lost, "a version past the lost ones")
    reply = gateway.items("wells", EVERYWHERE)
    assert served(reply) == wells.rows and reply.sources["local"]
    assert served(*gateway.pages("wells", "limit=700")) == wells.rows
    assert gateway.get(following).status == 410 and not counter(gateway, "links.rejected_items")


def test_a_gateway_fails_over_to_a_copy_of_the_store(lab, wells):
    shutil.copy(wells.store, lab.directory / "copy")
    first, second = lab.origin(wells.store), lab.origin(lab.directory / "copy")
    gateway = lab.proxy(first, "--origin", f"127.0.0.1:{second.origin_port}", "--origin-timeout", 2)
    gateway.wait_for_uplinks()
    gateway.items("wells", "near=0,0")
    busy = first if counter(first, "links.remainders_served") else second
    busy.process.send_signal(signal.SIGSTOP)
    assert served(gateway.items("wells", EVERYWHERE)) == wells.rows


def test_watch_follows_a_file_and_outlives_a_broken_save(lab, wells):
    watcher = lab.spawn(Host(), CAIRN, "import", wells.source, "--store", wells.store, "--watch")
    watcher.wait_for_log("nothing has changed")
    origin = lab.origin(wells.store)
    wells.source.write_text("id,lon,lat\n1,north,0\n")
    watcher.wait_for_log("line 2")
    wells.rows[7] = (5.0, 5.0, 1)
    wells.write()
    wait_for_version(origin, 2)
    assert served(origin.items("wells", EVERYWHERE)) == wells.rows
    assert watcher.stop() == 0


def test_watch_follows_a_postgis_table(root, lab):
    postgis = Postgis(lab)
    sql, source = postgis.sql, f"PG:{postgis.connection}"
    sql(
        "CREATE TABLE wells (id int PRIMARY KEY, depth int, place geometry(Point, 4326));"
        "INSERT INTO wells SELECT n, 0, ST_Point(n, 1, 4326) FROM generate_series(1, 30) n"
    )
    store = lab.directory / "store"
    watcher = lab.spawn(
        Host(), CAIRN, "import", source, "--store", store, "--watch", "--interval", 0.2
    )
    watcher.wait_for_log("30 features written")
    gateway = lab.proxy(lab.origin(store))
    sql("DELETE FROM wells WHERE id > 25; UPDATE wells SET depth = 5 WHERE id = 3")
    wait_for_version(gateway, 2)
    expected = {n: (n, 1, 5 if n == 3 else 0) for n in range(1, 26)}
    assert served(gateway.items("wells", EVERYWHERE)) == expected
    refused = run(CAIRN, "import", f"{source}x password=hunter2", "--store", store)
    assert refused.returncode == 1 and "hunter2" not in refused.stderr
