"""--state-dir: the disk tier, over restarts, crashes and damage."""

import random
import sqlite3
import time
from contextlib import closing, suppress

import pytest

from lab.hosts import Host, wait_until
from lab.network import cairn
from support import ask_grid, counter, grid_ids, run_cairn, wait_for_adverts, window
from wells import EVERYWHERE, served, wait_for_version

BOX = (1, 1, 2, 2)
PAGE = 16384


@pytest.fixture
def state(lab):
    return lab.directory / "state"


@pytest.fixture
def saved(lab, grid, state):
    """The file that a gateway left. The origin is gone."""
    origin = lab.origin(grid)
    gateway = lab.proxy(origin, "--state-dir", state)
    ask_grid(gateway, *BOX)
    gateway.stop()
    origin.stop()
    return state / "cache.sqlite"


def edit(path, sql):
    with closing(sqlite3.connect(path)) as database, database:
        return database.execute(sql).fetchall()


def test_a_restart_with_no_uplink_serves_and_writes_nothing(lab, saved, state):
    before = saved.read_bytes()
    gateway = lab.gateway("--state-dir", state, "--save-interval", 0.01)
    assert ask_grid(gateway, *BOX) == {"local": 121}
    assert len(gateway.items("grid", "").ids) == 10
    gateway.stop()
    assert saved.read_bytes() == before


def test_an_altered_block_is_a_miss(lab, saved, state):
    ((leaf, body, held),) = edit(
        saved,
        "SELECT node, body, features FROM blocks JOIN nodes USING (node) WHERE level = 1"
        " ORDER BY features DESC LIMIT 1",
    )
    original = saved.read_bytes()
    for at in range(0, len(body), len(body) // 12):
        saved.write_bytes(original)
        altered = body[:at] + bytes([body[at] ^ 4]) + body[at + 1 :]
        edit(saved, f"UPDATE blocks SET body = x'{altered.hex()}' WHERE node = {leaf}")
        gateway = lab.gateway("--state-dir", state)
        reply = gateway.items("grid", window(*BOX))
        assert set(reply.ids) < grid_ids(*BOX) and len(reply.ids) >= 121 - held
        assert not reply.json["cairn"]["complete"] and counter(gateway, "disk.damaged") == 1
        assert "failed verification" in gateway.log
        gateway.stop()


def test_any_damaged_page_costs_only_a_fetch(lab, grid, saved, state):
    original, origin = saved.read_bytes(), lab.origin(grid)
    for start in range(0, len(original), PAGE):
        saved.write_bytes(original[:start] + b"\xff" * PAGE + original[start + PAGE :])
        gateway = lab.proxy(origin, "--state-dir", state)
        ask_grid(gateway, *BOX)
        ask_grid(gateway, 3, 3, 4, 4)
        wait_until(lambda g=gateway: g.status["keep"]["disk"] == "ok", "the disk to work")
        gateway.stop()
        assert start or "was damaged" in gateway.log


def test_the_released_saved_cache_migrates(lab, grid, state, release):
    origin = lab.origin(grid)
    old = lab.proxy(origin, "--state-dir", state, program=release)
    ask_grid(old, 0, 0, 8, 8)
    old.stop()
    for _ in range(2):
        gateway = lab.gateway("--state-dir", state, "--cache-size", "200K", "--disk-size", "2M")
        assert ask_grid(gateway, 0, 0, 8, 8) == {"local": 81 * 81}
        assert gateway.get("/collections/grid/items/7777").json["id"] == 7777
        gateway.kill()


def assert_refused(lab, state, cause):
    gateway = lab.gateway("--state-dir", state)
    gateway.killed = True
    assert gateway.process.wait(20) == 1 and cause in gateway.log


def test_a_second_gateway_and_a_newer_format_are_refused(lab, saved, state):
    first = lab.gateway("--state-dir", state)
    first.wait_for_log("serving")
    assert_refused(lab, state, "another gateway is using it")
    first.stop()
    edit(saved, "PRAGMA user_version = 99")
    assert_refused(lab, state, "cache format 99")


def test_the_disk_holds_what_memory_cannot(lab, grid, state):
    origin = lab.origin(grid)
    gateway = lab.proxy(origin, "--state-dir", state, "--cache-size", "100K", "--disk-size", "4M")
    for west in range(10):
        ask_grid(gateway, west, 0, west + 0.9, 9.9)
    origin.stop()
    assert counter(gateway, "cache.evictions")
    assert ask_grid(gateway, 0, 0, 9.9, 9.9) == {"local": 10000}


def test_the_disk_is_bounded_and_evicts_the_oldest(lab, grid, state):
    origin = lab.origin(grid)
    for kib in (700, 512):
        flags = ("--state-dir", state, "--cache-size", "50K", "--disk-size", f"{kib}K")
        gateway = lab.proxy(origin, *flags)
        for west in range(10):
            ask_grid(gateway, west, 0, west + 0.9, 9.9)
        assert counter(gateway, "disk.evictions")
        gateway.stop()
        assert sum(file.stat().st_size for file in state.iterdir()) <= kib * 1024
    gateway = lab.gateway(*flags)
    assert ask_grid(gateway, 8, 0, 9.9, 9.9) == {"local": 2000}
    assert gateway.items("grid", window(0, 0, 0.5, 0.5)).status == 503


def test_a_new_version_shares_the_old_ones_features_on_the_disk(lab, wells, state):
    origin = lab.origin(wells.store)
    gateway = lab.proxy(origin, "--state-dir", state, "--cache-size", "20K", "--disk-size", "4M")
    old = served(gateway.items("wells", EVERYWHERE))
    wells.rows[700] = (*wells.rows[700][:2], 9)
    wells.publish()
    wait_for_version(gateway, 2)
    reply = gateway.items("wells", EVERYWHERE)
    assert served(reply) == wells.rows != old and reply.sources == {"local": 1499, "origin": 1}
    gateway.stop()
    gateway = lab.gateway("--state-dir", state, "--cache-size", "20K", "--disk-size", "4M")
    assert served(gateway.items("wells", EVERYWHERE)) == wells.rows
    assert gateway.get("/collections/wells/items/700").json["properties"]["depth"] == 9


def test_large_features_come_back_from_the_disk(lab, state):
    source, store = lab.directory / "notes.csv", lab.directory / "notes.cairn"
    rng = random.Random(1)
    notes = {n: "x" + rng.randbytes(rng.choice([10, 3000, 40000])).hex() for n in range(50)}
    source.write_text("id,lon,lat,note\n" + "".join(f"{n},{n},1,{notes[n]}\n" for n in notes))
    cairn("import", source, "--store", store)
    flags = ("--state-dir", state, "--cache-size", "20K", "--disk-size", "8M")
    gateway = lab.proxy(lab.origin(store), *flags)
    gateway.items("notes", "limit=100")
    gateway.stop()
    features = lab.gateway(*flags).items("notes", "limit=100").json["features"]
    assert {each["id"]: each["properties"]["note"] for each in features} == notes


def test_a_seed_survives_a_kill(lab, grid, state):
    gateway = lab.proxy(lab.origin(grid), "--state-dir", state)
    assert run_cairn("seed", "grid", "--bbox", "1,1,2,2", "--url", gateway.url).returncode == 0
    wait_until(lambda: counter(gateway, "disk.saved"), "the commit")
    gateway.kill()
    assert ask_grid(lab.gateway("--state-dir", state), *BOX) == {"local": 121}


def test_a_small_file_system_shrinks_the_cache(root, lab, grid, state):
    state.mkdir()
    Host().run("mount", "-t", "tmpfs", "-o", "size=600k", "tmpfs", state)
    lab.callback(Host().run, "umount", state)
    gateway = lab.proxy(lab.origin(grid), "--state-dir", state, "--disk-size", "8M")
    for x in range(100):
        ask_grid(gateway, x / 10, 0, x / 10, 9.9)
    assert counter(gateway, "disk.evictions") and "warning" not in gateway.log
    assert "the file system has room for" in run_cairn("doctor", "--url", gateway.url).stdout


def test_kills_during_saves_leave_nothing_wrong(lab, grid, state):
    origin, rng, survived = lab.origin(grid), random.Random(1), 0
    for _ in range(60):
        gateway = lab.proxy(
            origin, "--state-dir", state, "--cache-size", "1M", "--save-interval", 0.01
        )
        survived += counter(gateway, "cache.features") > 0
        for _ in range(3):
            west, south = rng.randrange(7), rng.randrange(7)
            ask_grid(gateway, west, south, west + 3, south + 3)
        time.sleep(rng.uniform(0, 0.02))
        gateway.kill()
        assert "warning" not in gateway.log
    assert survived


def test_a_full_disk_is_reported_and_saving_resumes(root, lab, grid, state):
    state.mkdir()
    Host().run("mount", "-t", "tmpfs", "-o", "size=128k", "tmpfs", state)
    lab.callback(Host().run, "umount", state)
    origin = lab.origin(grid)
    gateway = lab.proxy(origin, "--state-dir", state, "--save-interval", 0.05, "--disk-size", "8M")
    gateway.wait_for_log("serving")
    with suppress(OSError):
        (state / "filler").write_bytes(bytes(128 * 1024))
    ask_grid(gateway, 0, 0, 5, 5)
    gateway.wait_for_log("not being saved.*full")
    assert ask_grid(gateway, *BOX) == {"local": 121}
    Host().run("mount", "-o", "remount,size=16m", state)
    gateway.wait_for_log("being saved again")
    wait_until(lambda: counter(gateway, "disk.saved"), "the cache to be written again")
    gateway.kill()
    assert ask_grid(lab.gateway("--state-dir", state), 0, 0, 5, 5) == {"local": 2601}


def test_a_restored_cache_serves_the_neighbors(root, lab, saved, state):
    hosts = [lab.host(), lab.host()]
    lab.hub(hosts)
    holder = lab.gateway("--mesh", "m0", "--state-dir", state, host=hosts[0])
    asker = lab.gateway("--mesh", "m0", host=hosts[1])
    wait_until(lambda: asker.status["layers"], "the head")
    wait_for_adverts(holder, asker)
    assert ask_grid(asker, *BOX) == {"peers": 121}
