"""Kept areas: floods, kills, outages, updates, lack of room, and who may change them."""

import json
import random
import signal
import sqlite3
import subprocess
import time
from contextlib import closing

import pytest

from lab.hosts import Host, wait_until
from lab.network import CAIRN, ORIGIN_ADDRESS
from support import ask_grid, counter, grid_ids, run_cairn, window
from wells import EVERYWHERE, served, version_at, wait_for_version

CAMP = (1, 1, 4, 4)
ALL = (0, 0, 9.9, 9.9)


@pytest.fixture
def state(lab):
    return lab.directory / "state"


def keep(gateway, *words):
    return run_cairn("keep", *words, "--url", gateway.url)


def add(gateway, box, *flags, name="camp"):
    return keep(gateway, "add", name, "--bbox", ",".join(map(str, box)), *flags)


def area(gateway):
    (only,) = gateway.get("/keep").json["areas"]
    return only


def feature_bytes(gateway):
    """What is kept, without the overviews."""
    status = gateway.status
    return status["keep"]["bytes"] - status["replies"]["kept_bytes"]


def wait_for_state(gateway, wanted):
    wait_until(lambda: area(gateway)["state"] == wanted, f"the area to be {wanted}")


def flood(gateway):
    before = counter(gateway, "cache.evictions")
    for west in (5, 6, 7, 8, 9) * 3:
        ask_grid(gateway, west, 0, west + 0.9, 9.9)
    assert counter(gateway, "cache.evictions") > before


def go_offline(origin, gateway):
    origin.stop()
    gateway.wait_for_hops(None)


def is_here(gateway, box):
    return ask_grid(gateway, *box) == {"local": len(grid_ids(*box))}


def test_a_flood_evicts_a_seeded_area_and_not_a_kept_one(lab, grid):
    origin = lab.origin(grid)
    gateway = lab.proxy(origin, "--cache-size", "490K")
    assert run_cairn("seed", "grid", "--bbox", "0,6,3,8", "--url", gateway.url).returncode == 0
    assert gateway.get("/seed").json["share"] == 1
    done = add(gateway, CAMP)
    assert done.returncode == 0 and "961 features" in done.stdout
    flood(gateway)
    # Only what is asked for again and again displaces a seed.
    for _ in range(4):
        ask_grid(gateway, 5, 0, 5.9, 9.9)
    go_offline(origin, gateway)
    assert is_here(gateway, CAMP)
    left = len(gateway.items("grid", window(0, 6, 3, 8)).json.get("features", []))
    seeding = gateway.get("/seed").json
    assert seeding["features_here"] == left < 651
    assert seeding["share"] == pytest.approx(left / 651, abs=0.15) and seeding["share"] < 1
    wanted = {"name": "camp", "bbox": list(CAMP), "share": 1, "current": True, "saved": False}
    assert wanted.items() <= area(gateway).items()
    assert gateway.status["keep"] == json.loads(keep(gateway, "list", "--json").stdout)
    assert b'cairn_area_share{area="camp"} 1\n' in gateway.get("/metrics").body


def test_a_removed_area_is_only_cached_and_stays_removed(lab, grid, state):
    gateway = lab.proxy(lab.origin(grid), "--state-dir", state)
    assert add(gateway, CAMP).returncode == 0 and counter(gateway, "keep.bytes")
    assert keep(gateway, "remove", "camp").returncode == 0
    assert not feature_bytes(gateway) and keep(gateway, "remove", "camp").returncode == 1
    gateway.kill()
    assert not lab.gateway("--state-dir", state).get("/keep").json["areas"]


def test_it_survives_a_kill_and_smaller_limits(lab, grid, state):
    origin = lab.origin(grid)
    gateway = lab.proxy(origin, "--state-dir", state, "--cache-size", "100K", "--disk-size", "2M")
    assert add(gateway, ALL).returncode == 0
    gateway.kill()
    gateway = lab.gateway("--state-dir", state, "--cache-size", "100K", "--disk-size", "512K")
    assert area(gateway)["state"] == "kept" and area(gateway)["saved"] and is_here(gateway, ALL)
    assert counter(gateway, "cache.bytes") <= counter(gateway, "cache.limit")
    assert gateway.get("/collections/grid/items/4242").json["id"] == 4242
    assert gateway.get("/collections/grid/items/10000").status == 404
    nearest = gateway.items("grid", "near=5.01,5.02&limit=3")
    assert nearest.ids == [5050, 5051, 5150] and nearest.json["cairn"]["complete"]


def test_overlapping_areas_share_their_room(lab, grid, state):
    gateway = lab.proxy(lab.origin(grid), "--state-dir", state, "--disk-size", "1500K")
    assert add(gateway, ALL).returncode == 0
    alone = feature_bytes(gateway)
    assert add(gateway, (0, 0, 9, 9), "--max-zoom", "4", name="most").returncode == 0
    assert add(gateway, CAMP, "--max-zoom", "4", name="core").returncode == 0
    assert feature_bytes(gateway) == alone
    for name in ("camp", "most"):
        assert keep(gateway, "remove", name).returncode == 0
    assert feature_bytes(gateway) == area(gateway)["bytes"] < alone / 5


def test_it_resumes_after_an_outage_and_a_kill(lab, grid, state):
    origin = lab.origin(grid)
    flags = ("--state-dir", state, "--origin-timeout", 0.5)
    gateway = lab.proxy(origin, *flags, "--background-rate", "20K")
    assert add(gateway, (0, 0, 9.9, 9.9), "--no-wait").returncode == 0
    wait_until(lambda: area(gateway)["share"] > 0.1, "some progress")
    part = area(gateway)
    assert part["seconds_left"] > 0 and part["fetched_bytes"] < part["total_bytes"]
    assert " left" in keep(gateway, "list").stdout
    gateway.kill()
    gateway = lab.proxy(origin, *flags, "--background-rate", "40K")
    wait_until(lambda: area(gateway)["share"] > 0.1, "some progress")
    port = origin.origin_port
    go_offline(origin, gateway)
    wait_for_state(gateway, "waiting")
    assert area(gateway)["share"] < 1
    words = [CAIRN, "keep", "add", "camp", "--bbox", "0,0,9.9,9.9", "--url", gateway.url]
    waiting = lab.spawn(Host(), *words).process
    with pytest.raises(subprocess.TimeoutExpired):
        waiting.wait(0.5)
    lab.origin(grid, "--listen", f"127.0.0.1:{port}")
    assert waiting.wait(60) == 0
    assert area(gateway)["bytes"] == pytest.approx(part["total_bytes"], rel=0.3)
    gateway.kill()
    assert is_here(lab.gateway("--state-dir", state), (0, 0, 9.9, 9.9))


def deepen(wells, step):
    wells.rows |= {key: (*row[:2], row[2] + 1) for key, row in list(wells.rows.items())[::step]}
    wells.publish()


def test_it_follows_versions_and_new_layers(lab, wells, state):
    origin = lab.origin(wells.store)
    gateway = lab.proxy(origin, "--state-dir", state)
    assert add(gateway, (-1, -1, 5, 5)).returncode == 0
    for version in range(2, 8):
        deepen(wells, 50)
        wait_for_version(gateway, version)
    wells.publish("--layer", "later")
    wait_until(lambda: len(area(gateway)["layers"]) == 2, "the new layer")
    wait_for_state(gateway, "kept")
    assert area(gateway)["bytes"] == counter(gateway, "keep.bytes")
    gateway.kill()
    gateway = lab.gateway("--state-dir", state)
    for layer in ("wells", "later"):
        assert served(gateway.items(layer, EVERYWHERE)) == wells.rows


def test_the_old_version_stays_until_the_new_one_is_whole(lab, wells, state):
    origin = lab.origin(wells.store)
    gateway = lab.proxy(origin, "--state-dir", state)
    assert add(gateway, (-1, -1, 5, 5)).returncode == 0
    gateway.stop()
    flags = ("--state-dir", state, "--save-interval", 0.05)
    gateway = lab.proxy(origin, *flags, "--background-rate", "100")
    old = dict(wells.rows)
    for version in range(2, 8):
        deepen(wells, 1)
        wait_for_version(gateway, version)
        gateway.items("wells", window(0, 0, 0.1, 0.1))
    go_offline(origin, gateway)
    gateway.stop()
    gateway = lab.gateway("--state-dir", state)
    assert area(gateway)["share"] == 1 and not area(gateway)["current"]
    assert "older version" in keep(gateway, "list").stdout
    assert served(*gateway.pages("wells", EVERYWHERE)) == old


def test_an_update_that_does_not_fit_leaves_the_old_version(lab, wells):
    origin = lab.origin(wells.store)
    gateway = lab.proxy(origin, "--cache-size", "150K")
    assert add(gateway, (-1, -1, 5, 5)).returncode == 0
    deepen(wells, 1)
    wait_for_state(gateway, "no-room")
    assert area(gateway)["share"] == 1 and not area(gateway)["current"]
    doctor = run_cairn("doctor", "--url", gateway.url)
    assert doctor.returncode == 1 and "no room" in doctor.stdout
    assert "\n\nFaults: 1." in doctor.stdout
    assert add(gateway, (-1, -1, 5, 5)).returncode == 3


def test_a_layer_that_does_not_fit_counts_as_missing(lab, wells):
    gateway = lab.proxy(lab.origin(wells.store), "--cache-size", "150K")
    assert add(gateway, (-1, -1, 5, 5)).returncode == 0
    wells.publish("--layer", "later")
    wait_for_state(gateway, "no-room")
    assert area(gateway)["share"] == pytest.approx(0.5, abs=0.15)


def test_an_area_added_offline_takes_the_version_that_is_whole(lab, wells, state):
    origin = lab.origin(wells.store)
    gateway = lab.proxy(origin, "--state-dir", state)
    old = served(*gateway.pages("wells", EVERYWHERE))
    deepen(wells, 1)
    wait_for_version(gateway, 2)
    go_offline(origin, gateway)
    done = add(gateway, (-1, -1, 5, 5))
    assert done.returncode == 0 and "older version" in done.stdout
    gateway.kill()
    assert served(*lab.gateway("--state-dir", state).pages("wells", EVERYWHERE)) == old


def test_an_empty_area_gets_a_warning(lab, wells):
    assert (
        "longitudes come first" in add(lab.proxy(lab.origin(wells.store)), (60, 24, 61, 25)).stderr
    )


def test_too_large_an_area_is_refused_and_what_it_would_replace_stays(lab, grid):
    origin = lab.origin(grid)
    gateway = lab.proxy(origin, "--cache-size", "300K")
    assert add(gateway, CAMP).returncode == 0
    for box in (ALL, (0, 0, 6, 6)):
        done = add(gateway, box)
        assert done.returncode == 3 and "needs about" in done.stderr and "KiB" in done.stderr
        (refusal,) = gateway.get("/keep").json["refused"]
        each = area(gateway)["bytes"] / len(grid_ids(*CAMP))
        assert refusal["needed_bytes"] == pytest.approx(each * len(grid_ids(*box)), rel=0.3)
    flood(gateway)
    assert area(gateway)["bbox"] == list(CAMP) and is_here(gateway, CAMP)
    assert add(gateway, (1, 1, 2, 2)).returncode == 0
    # The old area is let go only once the new one is whole, which is when the command ends.
    wait_until(lambda: area(gateway)["bytes"] == feature_bytes(gateway), "the release")


def test_a_full_disk_is_told_everywhere(root, lab, grid, state):
    state.mkdir()
    Host().run("mount", "-t", "tmpfs", "-o", "size=128k", "tmpfs", state)
    lab.callback(Host().run, "umount", state)
    gateway = lab.proxy(lab.origin(grid), "--state-dir", state, "--disk-size", "4M")
    done = add(gateway, ALL)
    assert done.returncode == 1 and "full" in done.stderr
    assert not area(gateway)["saved"] and "full" in keep(gateway, "list").stdout
    assert b"cairn_disk_failing 1\n" in gateway.get("/metrics").body
    doctor = run_cairn("doctor", "--url", gateway.url)
    assert doctor.returncode == 1 and "full" in doctor.stdout
    Host().run("mount", "-o", "remount,size=16m", state)
    wait_for_state(gateway, "kept")
    gateway.kill()
    assert is_here(lab.gateway("--state-dir", state), CAMP)


def test_a_damaged_item_is_missed_and_fetched_again(lab, grid, state):
    origin = lab.origin(grid)
    gateway = lab.proxy(origin, "--state-dir", state)
    assert add(gateway, CAMP).returncode == 0
    gateway.stop()
    with closing(sqlite3.connect(state / "cache.sqlite")) as database, database:
        database.execute(
            "UPDATE blocks SET body = substr(body, 1, length(body) - 9) || 'the decay'"
            " WHERE node = (SELECT min(node) FROM nodes WHERE level = 1 AND held = 0xffffffff)"
        )
    gateway = lab.gateway("--state-dir", state)
    wait_until(lambda: area(gateway)["share"] < 1, "the damage to be found")
    assert (
        not area(gateway)["saved"] and "damaged" in run_cairn("doctor", "--url", gateway.url).stdout
    )
    gateway.stop()
    gateway = lab.proxy(origin, "--state-dir", state)
    wait_for_state(gateway, "kept")
    gateway.kill()
    assert is_here(lab.gateway("--state-dir", state), CAMP)


def test_a_neighbor_can_keep_it_and_serve_it(root, lab, grid):
    origin, (near, far) = lab.line(grid, 2)
    assert far.request("PUT", "/keep/camp?bbox=1,1,4,4&layer=grid").status == 200
    wait_for_state(far, "kept")
    go_offline(origin, near)
    assert is_here(far, CAMP) and "origin" not in ask_grid(near, *CAMP)


def test_bad_input(lab, grid):
    gateway = lab.proxy(lab.origin(grid))
    for target in (
        "camp",
        "camp?bbox=1,2,3",
        "camp?bbox=0,5,1,1",
        "camp?bbox=0,0,1,1&layer=nothing",
        "camp?bbox=0,0,1,1&layer",
        "camp?bbox=0,0,1,1&zoom=3",
        "a%20b?bbox=0,0,1,1",
        "a/b?bbox=0,0,1,1",
        "%zz?bbox=0,0,1,1",
        "x" * 65 + "?bbox=0,0,1,1",
    ):
        assert gateway.request("PUT", f"/keep/{target}").status == 400, target
    assert gateway.request("POST", "/keep/camp").status == 405
    assert gateway.get("/keep/camp").status == 404
    for line in ("", "add camp", "add --bbox 0,0,1,1", "drop camp", "list camp", "remove ../x"):
        assert keep(gateway, *line.split()).returncode == 2, line
    assert not gateway.get("/keep").json["areas"]
    put = [gateway.request("PUT", f"/keep/a{n}?bbox=170,0,-170,1").status for n in range(33)]
    assert put == [200] * 32 + [409]
    wait_until(lambda: gateway.get("/keep/a0").json["share"] == 1, "an empty area to be whole")


def test_without_a_token_only_a_local_program_may_change_areas(root, lab, grid):
    here, there = lab.host(), lab.host()
    lab.uplink(here, there)
    lab.origin(grid)
    gateway = lab.gateway("--http", ":7462", host=here)
    target = "/keep/camp?bbox=0,0,1,1"
    for header in ("X-Forwarded-For", "Forwarded", "Via", "Origin"):
        assert gateway.request("PUT", target, headers={header: "x"}).status == 403
    assert gateway.request("PUT", target).json["state"] == "waiting"
    words = there.command(CAIRN, "keep", "remove", "camp", "--url", "http://10.74.0.2:7462")
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 1 and "403" in done.stderr and area(gateway)["share"] == 0


def test_the_admin_token_guards_areas_and_seeding(lab, grid):
    token = lab.directory / "admin"
    token.write_text("a token that nobody will guess\n")
    gateway = lab.proxy(lab.origin(grid), "--admin-token", token)
    seed = ("seed", "grid", "--bbox", "0,0,1,1", "--url", gateway.url)
    for done in (add(gateway, CAMP), run_cairn(*seed), keep(gateway, "remove", "camp")):
        assert done.returncode == 1 and "401" in done.stderr
    assert add(gateway, CAMP, "--admin-token", token).returncode == 0
    assert run_cairn(*seed, "--admin-token", token).returncode == 0
    assert keep(gateway, "list").returncode == 0 and gateway.get("/seed").status == 200
    old = {"Authorization": f"Bearer {token.read_text().strip()}"}
    token.write_text("another that nobody will guess\n")
    gateway.process.send_signal(signal.SIGHUP)
    gateway.wait_for_log("read the keys again")
    assert gateway.request("DELETE", "/keep/camp", headers=old).status == 401
    assert keep(gateway, "remove", "camp", "--admin-token", token).returncode == 0


def test_kills_during_updates_and_evictions_lose_nothing(lab, wells, state):
    rng = random.Random(1)
    origin = lab.origin(wells.store)
    flags = ("--state-dir", state, "--cache-size", "100K", "--save-interval", 0.02)
    box = (-1, -1, 1.55, 1.55)

    def inside():
        return {key: row for key, row in wells.rows.items() if max(row[:2]) < box[2]}

    gateway = lab.proxy(origin, *flags)
    assert add(gateway, box).returncode == 0
    gateway.kill()
    versions = [inside()]
    for version in range(2, 14):
        deepen(wells, rng.choice([1, 7, 50]))
        wait_for_version(origin, version)
        versions.append(inside())
        gateway = lab.proxy(origin, *flags, "--background-rate", rng.choice(["1K", "1M"]))
        for _ in range(rng.randrange(4)):
            gateway.items("wells", window(2, 0, 4, 4))
            if version_at(gateway) == version and area(gateway)["state"] == "kept":
                versions = versions[-1:]
        time.sleep(rng.uniform(0, 0.15))
        gateway.kill()
        gateway = lab.gateway(*flags)
        assert area(gateway)["share"] == 1
        reply = gateway.items("wells", window(*box))
        assert reply.json["cairn"]["complete"] and served(reply) in versions
        gateway.kill()


@pytest.mark.parametrize("has_disk", [True, False])
def test_coverage_counts_what_is_kept_here_and_at_a_neighbor(root, lab, grid, state, has_disk):
    there, here, beside = lab.host(), lab.host(), lab.host()
    lab.uplink(here, there)
    origin = lab.origin(grid, host=there)
    flags = ("--state-dir", state, "--cache-size", "100K") if has_disk else ()
    lab.hub([here, beside])
    holder = lab.gateway("--mesh", "m0", "--origin", ORIGIN_ADDRESS, *flags, host=here)
    holder.wait_for_hops(1)
    assert holder.request("PUT", "/keep/camp?bbox=0,0,4,9.9").status == 200
    wait_for_state(holder, "kept")
    go_offline(origin, holder)
    neighbor = lab.gateway("--mesh", "m0", host=beside)
    neighbor.wait_for_neighbors(1)
    wait_until(lambda: neighbor.status["layers"], "the layer")
    for gateway, letter in ((holder, "h"), (neighbor, "n")):
        # Each column has one column of points, from 0 to 6.3 degrees east.
        rows = gateway.get("/coverage?layer=grid&bbox=-0.05,-0.05,6.35,6.35").json["rows"]
        assert {row[:40] for row in rows} == {letter * 40}
        assert {row[41:] for row in rows} == {"o" * 23}


def test_a_window_from_the_disk_enters_a_full_cache_when_it_is_asked_again(lab, grid, state):
    flags = ("--state-dir", state, "--cache-size", "100K", "--disk-size", "2M")
    gateway = lab.proxy(lab.origin(grid), *flags)
    assert add(gateway, ALL).returncode == 0
    for _ in range(3):
        ask_grid(gateway, 0, 0, 3, 3)
    assert counter(gateway, "cache.evictions")
    replies = [gateway.items("grid", window(8, 8, 8.3, 8.3)) for _ in range(3)]
    assert [each.headers["Cache-Status"] == "Cairn; hit" for each in replies] == [0, 0, 1]
