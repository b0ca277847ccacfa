"""Crashes, a full disk, a wrong clock, a crowd of clients and a neighbor that lies."""

import http.client
import itertools
import random
import resource
import subprocess
import threading
import time
from pathlib import Path

import pytest

from lab.hosts import Host, wait_until
from lab.network import CAIRN
from support import ask_grid, counter, run_cairn
from wells import BEARER, EVERYWHERE, ITEMS, Wells, served, version_at, well
from wire import Middle

KILLS = 70


def test_kills_during_an_import_leave_one_version_or_the_other(lab, tmp_path):
    wells, rng, outcomes = Wells(tmp_path, 3000), random.Random(1), set()
    wells.publish()
    origin, depth, spell_s = lab.origin(wells.store), 0, 0.05
    for attempt in range(1, KILLS + 1):
        wells.rows = {key: (lon, lat, attempt) for key, (lon, lat, _) in wells.rows.items()}
        wells.write()
        words = [CAIRN, "import", wells.source, "--store", wells.store, "--grace", "0"]
        with subprocess.Popen(words, stdout=subprocess.PIPE) as importer:
            wait_until(lambda: importer.poll() is not None or has_open(importer, wells.store), "it")
            time.sleep(rng.uniform(0, spell_s))
            importer.kill()
            acknowledged = b"features written" in importer.stdout.read()
        version = wells.ask("SELECT max(version) FROM heads")
        wait_until(lambda version=version: version_at(origin) == version, "the last version")
        rows = served(origin.items("wells", EVERYWHERE))
        (now,) = {row[2] for row in rows.values()}
        assert len(rows) == 3000 and now in (attempt, attempt if acknowledged else depth)
        depth = now
        outcomes.add(now == attempt)
        # So that the kills fall on both sides of the commit, however fast the machine is.
        spell_s *= 0.6 if now == attempt else 1.3
    assert outcomes == {True, False} and wells.ask("PRAGMA integrity_check") == "ok"


def has_open(process, path):
    try:
        return any(each.readlink() == path for each in Path(f"/proc/{process.pid}/fd").iterdir())
    except OSError:
        return False


def test_kills_during_writes_lose_nothing_acknowledged(lab, wells):
    rng, keys, in_doubt = random.Random(2), itertools.count(10000), set()

    def write_until_killed(origin):
        try:
            while True:
                in_doubt.add(key := next(keys))
                if origin.request("POST", ITEMS, well(1, 1, key, id=key), BEARER).status == 201:
                    wells.rows[key] = (1, 1, key)
                    in_doubt.remove(key)
        except (OSError, http.client.HTTPException):
            pass

    for kill in range(KILLS + 1):
        origin = lab.origin(wells.store, *wells.writable)
        rows = served(*origin.pages("wells", "limit=10000"))
        wells.rows |= {key: (1, 1, key) for key in in_doubt if key in rows}
        in_doubt.clear()
        assert rows == wells.rows
        if kill < KILLS:
            writer = threading.Thread(target=write_until_killed, args=[origin])
            writer.start()
            time.sleep(rng.uniform(0.01, 0.08))
            origin.kill()
            writer.join()
    assert len(wells.rows) > 1500 and wells.ask("PRAGMA integrity_check") == "ok"


def test_a_full_disk_refuses_changes_and_loses_none(root, lab):
    disk = lab.directory / "disk"
    disk.mkdir()
    Host().run("mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", disk)
    lab.callback(Host().run, "umount", disk)
    wells = Wells(disk, 300)
    wells.publish()
    origin = lab.origin(wells.store, *wells.writable)
    gateway = lab.proxy(origin)
    for key in range(1000, 2000):
        reply = gateway.request("POST", ITEMS, well(1, 1, key, id=key), BEARER)
        if reply.status != 201:
            break
        wells.rows[key] = (1, 1, key)
    assert reply.status == 500 and "full" in reply.json["detail"]
    done = run_cairn("import", wells.source, "--store", wells.store)
    assert done.returncode == 1 and "full" in done.stderr
    assert served(gateway.items("wells", EVERYWHERE)) == wells.rows
    origin.kill()
    Host().run("mount", "-o", "remount,size=16m", disk)
    origin = lab.origin(wells.store, *wells.writable)
    assert served(origin.items("wells", EVERYWHERE)) == wells.rows
    assert origin.request("DELETE", f"{ITEMS}/1", None, BEARER).status == 204


def test_a_gateway_whose_clock_says_1970_works(lab, wells):
    wells.publish("--ttl", 4)
    origin = lab.origin(wells.store, *wells.writable)
    (library,) = Path("/usr/lib").glob("*/faketime/libfaketime.so.1")
    in_1970 = (
        *("env", f"LD_PRELOAD={library}", "FAKETIME=@1970-01-02 00:00:00"),
        *("FAKETIME_DONT_FAKE_MONOTONIC=1", "ASAN_OPTIONS=verify_asan_link_order=0"),
    )
    gateway = lab.gateway("--origin", f"127.0.0.1:{origin.origin_port}", wrapper=in_1970)
    gateway.wait_for_hops(1)
    assert gateway.request("PUT", f"{ITEMS}/7", well(1, 1, 1), BEARER).status == 204
    reply = gateway.items("wells", EVERYWHERE)
    assert "1970" in reply.headers["Date"] and served(reply) == wells.rows | {7: (1, 1, 1)}
    wait_until(lambda: not gateway.items("wells", "near=0,0").json["cairn"]["stale"], "renewal")
    origin.stop()
    wait_until(lambda: gateway.items("wells", "near=0,0").json["cairn"]["stale"], "expiry")


@pytest.fixture
def descriptors():
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    yield
    resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


def test_5000_connections_are_all_served_at_the_defaults(lab, grid, descriptors):
    origin = lab.origin(grid)
    usual_limit = ("prlimit", "--nofile=1024:")
    gateway = lab.gateway("--origin", f"127.0.0.1:{origin.origin_port}", wrapper=usual_limit)
    gateway.wait_for_hops(1)
    ask_grid(gateway, 0, 0, 5, 10)
    connections = [gateway.connect() for _ in range(5000)]
    for number, connection in enumerate(connections):
        place = f"{number // 100 / 10},{number % 100 / 10}"
        connection.request("GET", f"/collections/grid/items?near={place}&limit=1")
    for number, connection in enumerate(connections):
        assert b'"id":%d,' % number in connection.getresponse().read()
    assert counter(gateway, "queries.connections") == 5001
    for connection in connections:
        connection.close()
    wait_until(lambda: counter(gateway, "queries.connections") == 1, "them to be closed")


def test_clients_that_say_nothing_give_way_to_one_that_asks(lab, grid):
    origin = lab.origin(grid)
    few = ("prlimit", "--nofile=200:200")
    gateway = lab.gateway("--origin", f"127.0.0.1:{origin.origin_port}", wrapper=few)
    gateway.wait_for_hops(1)
    silent = [gateway.connect() for _ in range(300)]
    for connection in silent[-50:]:
        connection.send(b"GET / HT")
    assert ask_grid(gateway, 1, 1, 2, 2) == {"origin": 121}
    assert silent[0].sock.recv(1) == b""
    for connection in silent:
        connection.close()


def test_a_liar_is_set_aside_even_if_it_connects_anew(lab, grid):
    origin = lab.origin(grid)
    liar = Middle(origin.origin_port, lab.mesh_key)
    gateway = lab.gateway("--origin", f"127.0.0.1:{liar.port}")
    for _ in range(3):
        gateway.wait_for_hops(1)
        liar.rewrite = lambda kind, payload: [(kind, payload.replace(b"dry", b"wet"))]
        assert gateway.items("grid", "near=5,5").status == 503
        liar.hang_up()
        gateway.wait_for_hops(None)
        liar = Middle(origin.origin_port, lab.mesh_key, liar.port)
    assert "fails verification; set aside" in gateway.log
    wait_until(lambda: liar.connections and counter(gateway, "links.open") == 1, "a new link")
    assert gateway.items("grid", "near=5,5").status == 503
    assert (counter(gateway, "links.rejected_items"), gateway.status["hops_to_origin"]) == (3, None)
