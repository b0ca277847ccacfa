"""--state-dir: the cache over restarts, crashes and damage."""

import random
import sqlite3
import time
from contextlib import closing

import pytest

from lab.hosts import Host, wait_until
from support import ask_grid, counter, grid_ids, wait_for_adverts, window

BOX = (1, 1, 2, 2)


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


def test_an_altered_item_is_left_out(lab, saved, state):
    edit(
        saved, "UPDATE items SET body = replace(body, '15/15', '66/66') WHERE instr(body, '15/15')"
    )
    gateway = lab.gateway("--state-dir", state)
    reply = gateway.items("grid", window(*BOX))
    assert set(reply.ids) == grid_ids(*BOX) - {1515} and not reply.json["cairn"]["complete"]
    assert "1 saved items failed verification" in gateway.log


@pytest.mark.parametrize("damage", [slice(0, 100), slice(8192, 20000)])
def test_a_damaged_file_is_replaced(lab, grid, saved, state, damage):
    data = bytearray(saved.read_bytes())
    data[damage] = b"\xff" * (damage.stop - damage.start)
    saved.write_bytes(data)
    gateway = lab.proxy(lab.origin(grid), "--state-dir", state)
    assert ask_grid(gateway, *BOX) == {"origin": 121} and "was damaged" in gateway.log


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


def test_the_file_follows_evictions_and_a_smaller_cache(lab, grid, state):
    origin = lab.origin(grid)
    for size in ("400K", "100K"):
        gateway = lab.proxy(
            origin, "--state-dir", state, "--cache-size", size, "--save-interval", 0.01
        )
        for west in range(9):
            ask_grid(gateway, west, 0, west + 1, 3)
        cache = gateway.status["cache"]
        gateway.stop()
        assert cache["evictions"] and cache["bytes"] <= cache["limit"]
        assert edit(state / "cache.sqlite", "SELECT count(*) FROM items") == [
            (cache["features"] + cache["nodes"],)
        ]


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
    gateway = lab.proxy(origin, "--state-dir", state, "--save-interval", 0.05)
    ask_grid(gateway, 0, 0, 5, 5)
    gateway.wait_for_log("not being saved.*full")
    assert ask_grid(gateway, *BOX) == {"local": 121}
    Host().run("mount", "-o", "remount,size=16m", state)
    gateway.wait_for_log("being saved again")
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
