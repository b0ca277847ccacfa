"""Hand-over, top-up and seeding, between real gateways."""

import functools
import json
import operator
import random
import signal
import socket
import subprocess
import threading
import time
from contextlib import contextmanager, suppress

import pytest

from lab.hosts import wait_until
from lab.network import CAIRN, ORIGIN_ADDRESS, cairn
from support import ask_grid, counter, grid_ids, run, run_cairn, wait_for_adverts, window

AREA = (4, 4, 6, 6)


def regions_of(gateway):
    return [region["name"] for region in gateway.status["regional"]["regions"]]


def taken(gateway, motive):
    return gateway.status["background"]["features"][motive]


def geoconvert(lines, *flags):
    done = subprocess.run(
        ["GeoConvert", *flags], input="\n".join(lines), capture_output=True, text=True, check=True
    )
    return done.stdout.splitlines()


def nearest_squares(lon, lat):
    zone, east, north = geoconvert([f"{lat:.9f} {lon:.9f}"], "-u", "-p", "3")[0].split()
    corner = [round(float(metres), -3) for metres in (east, north)]
    around = [f"{zone} {corner[0] + x} {corner[1] + y}" for x in (-1, 1) for y in (-1, 1)]
    return set(geoconvert(around, "-m", "-p", "-3"))


@contextmanager
def position_feed(host, port=0):
    """Gives a port, and a function that sends text to whoever has connected there."""
    with host.inside():
        listener = socket.create_server(("127.0.0.1", port))
    listener.settimeout(20)

    @functools.cache
    def connection():
        return listener.accept()[0]

    with listener:
        yield listener.getsockname()[1], lambda text: connection().sendall(text.encode())
        connection().close()


def test_regions_are_the_nearest_four_mgrs_squares(lab, grid):
    rng = random.Random(1)
    places = [(rng.uniform(-180, 180), rng.uniform(-90, 90)) for _ in range(30)]
    places += [(5.3, 60.4), (15.6, 78.2), (8.5, 79), (-40, 86), (139, -89), (179.97, -16.5)]
    lab.trusted = cairn("pubkey", "--store", grid).strip()
    for lon, lat in places:
        gateway = lab.gateway("--position", f"{lon},{lat}")
        names = regions_of(gateway)
        assert [names[0]] == geoconvert([f"{lat:.9f} {lon:.9f}"], "-m", "-p", "-3")
        assert set(names) == nearest_squares(lon, lat), (lon, lat)
        gateway.stop()
    coarse = lab.gateway("--position", "24.94,60.17", "--region-size", 10000)
    assert regions_of(coarse)[:1] == geoconvert(["60.17 24.94"], "-m", "-p", "-4")


@pytest.mark.parametrize("policy", ["sole", "jettison", "off"])
def test_the_only_holder_stops_with_the_uplink_cut(lab, root, grid, policy):
    origin, (holder, *others) = lab.cell(grid, 3, "--handover", policy)
    ask_grid(holder, *AREA)
    wait_for_adverts(holder, *others)
    origin.stop()
    assert holder.stop() == 0
    for other in others:
        other.wait_for_neighbors(1)
    copies = sum(counter(other, "cache.features") for other in others)
    if policy == "off":
        assert others[0].items("grid", window(*AREA)).status == 503 and not copies
    elif policy == "sole":
        assert copies == len(grid_ids(*AREA))
        wait_for_adverts(*sorted(others, key=lambda it: -counter(it, "cache.features")))
        for other in others:
            assert "origin" not in ask_grid(other, *AREA)
    else:
        assert 1.7 * len(grid_ids(*AREA)) < copies < 2 * len(grid_ids(*AREA))


def test_only_sole_copies_move_and_a_small_cache_passes_the_rest_on(lab, root, grid):
    origin, (holder, *others) = lab.cell(grid, 4, "--cache-size", "420K")
    ask_grid(others[0], 0, 0, 3.1, 4.9)
    ask_grid(others[1], 0, 5, 3.1, 9.9)
    ask_grid(others[2], 8.3, 0, 9.9, 7)
    ask_grid(others[2], 4, 4, 5, 7)
    ask_grid(holder, 4, 4, 7, 7)
    for other in others:
        wait_for_adverts(other, holder)
    origin.stop()
    holder.stop()
    moved, sole = [taken(other, "handover") for other in others], len(grid_ids(5.05, 4, 7, 7))
    assert max(moved) < sum(moved) <= sole
    wait_for_adverts(others[0], others[2])
    wait_for_adverts(others[1], others[2])
    assert "origin" not in ask_grid(others[2], 5.1, 4, 7, 7)


def test_a_silent_neighbor_does_not_keep_a_gateway_from_stopping(lab, root, grid):
    _, (holder, silent) = lab.cell(grid, 2)
    ask_grid(holder, *AREA)
    silent.process.send_signal(signal.SIGSTOP)
    holder.process.terminate()
    assert holder.process.wait(15) == 0


def test_offers_displace_at_most_a_quarter_of_a_cache(lab, root, grid):
    hosts = [lab.host() for _ in range(2)]
    lab.hub(hosts)
    lab.uplink(hosts[0], far := lab.host())
    lab.origin(grid, host=far)
    giver = lab.gateway("--mesh", "m0", "--origin", ORIGIN_ADDRESS, host=hosts[0])
    taker = lab.gateway("--mesh", "m0", "--cache-size", "140K", host=hosts[1])
    taker.wait_for_hops(2)
    ask_grid(taker, 0, 0, 3, 3)
    own = counter(taker, "cache.features")
    ask_grid(giver, 4, 0, 9.9, 9.9)
    giver.stop()
    # They may also fill the room that the last evicted node has left.
    assert 0 < counter(taker, "background.adopted_bytes") <= (35 + 2) * 1024
    assert counter(taker, "cache.features") - taken(taker, "handover") > 0.5 * own


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """Points about 55 m apart, over four kilometres by two."""
    directory = tmp_path_factory.mktemp("town")
    write_town(directory, "first")
    return directory / "store"


def write_town(directory, note):
    rows = (
        f"{x * 100 + y},{24.91 + x / 1000:.3f},{60.16 + y / 2000:.4f},"
        f"{note * ((x, y) == (30, 20))}\n"
        for x in range(72)
        for y in range(36)
    )
    (directory / "town.csv").write_text("id,lon,lat,note\n" + "".join(rows))
    cairn("import", directory / "town.csv", "--store", directory / "store")


def nmea(lon, lat, second):
    def minutes(degrees, width):
        return f"{int(degrees):0{width}}{degrees % 1 * 60:07.4f}"

    clock, place = (
        f"12{second // 60 % 60:02}{second % 60:02}",
        f"{minutes(lat, 2)},N,{minutes(lon, 3)},E",
    )
    bodies = (
        f"GPGGA,{clock},{place},1,08,0.9,20.0,M,19.0,M,,",
        f"GPRMC,{clock},A,{place},10.0,90.0,010625,,",
    )
    return "".join(f"${it}*{functools.reduce(operator.xor, it.encode()):02X}\r\n" for it in bodies)


def test_the_only_holder_drives_away_by_a_real_gpsd(lab, root, town):
    hosts = [lab.host() for _ in range(3)]
    lab.hub(hosts)
    lab.uplink(hosts[0], far := lab.host())
    origin = lab.origin(town, host=far)
    place, ended, area = (
        [24.9400, 60.1700],
        threading.Event(),
        "bbox=24.938,60.169,24.942,60.171&limit=99",
    )

    def feed(send):
        with suppress(OSError):
            for second in range(1200):
                send(nmea(*place, second))
                if ended.wait(0.05):
                    return

    with position_feed(hosts[0]) as (port, send):
        feeder = threading.Thread(target=feed, args=[send])
        feeder.start()
        lab.callback(ended.set)
        lab.spawn(hosts[0], "gpsd", "-N", "-n", "-b", "-S", 2947, f"tcp://127.0.0.1:{port}")
        car = lab.gateway(
            "--mesh", "m0", "--origin", ORIGIN_ADDRESS, "--gpsd", "127.0.0.1:2947", host=hosts[0]
        )
        stays = lab.gateway("--mesh", "m0", "--position", "24.9401,60.1701", host=hosts[1])
        elsewhere = lab.gateway("--mesh", "m0", "--position", "25.2,60.3", host=hosts[2])
        car.wait_for_neighbors(2)
        stays.wait_for_hops(2)
        wait_until(lambda: set(regions_of(car)) == nearest_squares(*place), "a fix")
        wanted = car.items("town", area).ids
        origin.stop()
        place[0] = 24.99
        wait_until(lambda: counter(car, "regional.features_given") >= len(wanted), "the hand-over")
        ended.set()
        feeder.join()
    car.kill()
    reply = stays.items("town", area)
    assert reply.json["cairn"]["complete"] and sorted(reply.ids) == sorted(wanted) != []
    assert counter(elsewhere, "cache.features") == 0


def test_jitter_nonsense_and_a_lost_fix_change_nothing(lab, grid):
    def report(lon, lat, mode=3):
        return json.dumps({"class": "TPV", "mode": mode, "lon": lon, "lat": lat}) + "\n"

    # The regions would change at the middle of a square.
    lat, lon = map(float, geoconvert(["35VLG8572"], "-p", "4")[0].split())
    origin = lab.origin(grid)
    with position_feed(origin.host) as (port, send):
        gateway = lab.proxy(origin, "--gpsd", f"127.0.0.1:{port}")
        until, step = time.monotonic() + 2.5, 0.0005
        while time.monotonic() < until:
            step = -step
            send(report(lon + step, lat + step / 2))
            time.sleep(0.01)
        send(report(0, 0) + report(1, 1, 1) + report("1", None) + "[" * 50000 + "\n{\n\0\n")
        send(report(24, 200) + report(float("nan"), 1) + report(1e300, 1))
        wait_until(lambda: counter(gateway, "regional.positions_refused") == 3, "the reports")
    gateway.wait_for_log("the fix is lost")
    assert counter(gateway, "regional.region_changes") == 1 and "35VLG8572" in regions_of(gateway)
    ask_grid(gateway, *AREA)


def test_the_origin_tops_up_those_with_room_oldest_sent_first(lab, town):
    origin = lab.origin(town)
    here = ("--position", "24.94,60.17", "--top-up", "on")
    roomy = lab.proxy(origin, *here)

    def is_stocked():
        regions = roomy.status["regional"]["regions"]
        return all(it["features"] for it in regions) and roomy.items(
            "town", "near=24.94,60.17"
        ).sources == {"local": 10}

    wait_until(is_stocked, "the regions to be topped up")
    counts = [region["features"] for region in roomy.status["regional"]["regions"]]
    assert counts == pytest.approx([(1000 / 55.5) ** 2] * 4, rel=0.15)
    small = [lab.proxy(origin, *here, "--cache-size", "50K") for _ in range(2)]
    wait_until(
        lambda: all(counter(it, "cache.bytes") > 40 * 1024 for it in small), "the small ones"
    )
    assert not any(counter(it, "cache.evictions") for it in small)
    origin.stop()
    held = [set(it.items("town", "bbox=24,60,25,61&limit=10000").ids) for it in small]
    assert len(held[0] & held[1]) < 0.2 * min(map(len, held))


def test_a_refreshed_feature_is_offered_to_the_region(lab, root):
    write_town(lab.directory, "first")
    origin, (first, second) = lab.cell(lab.directory / "store", 2, "--position", "24.94,60.17")
    area = "bbox=24.939,60.169,24.941,60.171&limit=99"
    for gateway in (first, second):
        gateway.items("town", area)
    write_town(lab.directory, "second")
    wait_until(lambda: second.status["layers"][0]["version"] == 2, "the new head")
    first.items("town", area)
    wait_until(lambda: taken(second, "refresh") == 1, "the offer")
    reply = second.items("town", area)
    assert reply.sources.keys() == {"local"} and b"second" in reply.body


def seed(gateway, *box):
    bbox = ",".join(map(str, box))
    return run(CAIRN, "seed", "grid", "--bbox", bbox, "--url", gateway.url, host=gateway.host)


def test_seeding_spreads_over_neighbors_and_says_what_is_held(lab, root, grid):
    origin, gateways = lab.cell(grid, 3, "--cache-size", "350K")
    done = seed(gateways[1], 0, 0, 5, 5)
    assert done.returncode == 0 and "holds 100 % of the area" in done.stdout
    assert all(counter(it, "cache.features") < len(grid_ids(0, 0, 5, 5)) for it in gateways)
    for holder in gateways:
        if counter(holder, "cache.features"):
            wait_for_adverts(holder, *(set(gateways) - {holder}))
    origin.stop()
    gateways[0].wait_for_hops(None)
    assert "origin" not in ask_grid(gateways[0], 0, 0, 5, 5)
    assert seed(gateways[0], 6, 6, 7, 7).returncode == 3


def test_seeding_more_than_fits_reports_the_share(lab, grid):
    origin = lab.origin(grid)
    gateway = lab.proxy(origin, "--cache-size", "1500K")
    done = seed(gateway, 0, 0, 9.9, 9.9)
    assert done.returncode == 3 and "no room" in done.stderr
    share = gateway.get("/seed").json["share"]
    assert share == pytest.approx(counter(gateway, "cache.features") / 10000, abs=0.12)
    assert run_cairn("seed", "nothing", "--bbox", "0,0,1,1", "--url", gateway.url).returncode == 2


def test_background_work_keeps_to_its_budget_while_queries_go_on(lab, grid):
    gateway = lab.proxy(lab.origin(grid), "--background-rate", "1K")
    start = time.monotonic()
    assert gateway.request("POST", "/seed?layer=grid&bbox=0,0,9.9,9.9").json["state"] == "running"
    assert gateway.request("POST", "/seed?layer=grid&bbox=0,0,1,1").status == 409
    wait_until(lambda: taken(gateway, "seed"), "the first batch")
    ask_grid(gateway, 0, 0, 9.9, 9.9)
    burst_and_batch = 4096 + 32768
    assert counter(gateway, "background.bytes") <= burst_and_batch + 1024 * (
        time.monotonic() - start
    )
