"""The last release and today's build work together, so a mesh can be upgraded a gateway at a time.

Expected answers come from the rows that the tests import, by brute force.
"""

import itertools
import subprocess
from contextlib import contextmanager

import pytest

from lab.hosts import Host, wait_until
from lab.network import CAIRN
from lab.release import NotInHistory, released_cairn
from oracle import SPHERE, TOLERANCE_M, Oracle
from pairs import ids, pairs_of
from support import counter, wait_for_adverts, window
from wells import BEARER, EVERYWHERE, ITEMS, Wells, served, well

WEST, MIDDLE, EAST = (0.25, 0.25, 0.95, 1.55), (1.45, 1.05, 2.25, 2.55), (2.95, 0.05, 3.65, 0.95)
# By id: longitude, latitude and depth.
PUMPS = {n: (0.33 + n * 0.29, 3.02 + n % 3 * 0.21, n * 7) for n in range(12)}
# A busy machine must not make a helper look absent.
PATIENT = ("--helper-timeout", 5)
FAULTS = ["links.bad_frames", "links.rejected_items", "beacons.malformed", "beacons.forged"]

MIXES = [mix for mix in itertools.product(["release", "today"], repeat=3) if len(set(mix)) > 1]
BOTH_WAYS = [("release", "today"), ("today", "release")]


@pytest.fixture
def programs(release, builds):
    return [{"release": release, "today": CAIRN}[name] for name in builds]


def wells_by(program, directory):
    wells = Wells(directory, 1500, program)
    wells.rows = {key: (lon, lat, key % 97) for key, (lon, lat, _) in wells.rows.items()}
    wells.publish()
    return wells


def import_pumps(program, store):
    source = store.with_name("pumps.csv")
    rows = (f"{key},{lon},{lat},{depth}\n" for key, (lon, lat, depth) in PUMPS.items())
    source.write_text("id,lon,lat,depth\n" + "".join(rows))
    Host().run(program, "import", source, "--store", store)


def oracle_of(wells):
    points = [
        {"id": key, "geometry": {"type": "Point", "coordinates": row[:2]}}
        for key, row in wells.rows.items()
    ]
    return Oracle(points, key=lambda point: point["id"])


def assert_whole(pages, rows):
    assert all(page.status == 200 and page.json["cairn"]["complete"] for page in pages)
    assert served(*pages) == rows and sum(len(page.ids) for page in pages) == len(rows) > 0


def check_window(node, wells, box):
    """Returns the places that the features came from."""
    reply = node.items("wells", window(*box))
    assert_whole([reply], {key: wells.rows[key] for key in oracle_of(wells).window(*box)})
    return set(reply.sources)


def check_nearest(node, wells, lon, lat):
    reply = node.items("wells", f"near={lon},{lat}&limit=20")
    metres = oracle_of(wells).distances(lon, lat, 20)
    assert reply.json["cairn"]["complete"] and reply.ids == sorted(metres, key=metres.get)[:20]
    for feature in reply.json["features"]:
        assert feature["distance_m"] == pytest.approx(metres[feature["id"]], abs=TOLERANCE_M)


def check_id(node, wells, key):
    feature = node.get(f"{ITEMS}/{key}").json
    assert (*feature["geometry"]["coordinates"], feature["properties"]["depth"]) == wells.rows[key]


def check_listing(nodes, wells):
    """Each page comes from the next node, which must understand the last one's cursor."""
    pages, target = [], f"{ITEMS}?limit=170"
    for node in itertools.islice(itertools.cycle(nodes), 20):
        pages.append(node.get(target))
        if not (target := pages[-1].link("next")):
            break
    assert_whole(pages, wells.rows)


def check_joins(node, wells):
    close, as_deep = [], []
    for (pump, (lon, lat, depth)), (key, row) in itertools.product(
        PUMPS.items(), wells.rows.items()
    ):
        if abs(row[1] - lat) < 0.2 and SPHERE.Inverse(lat, lon, row[1], row[0])["s12"] <= 15000:
            close.append((pump, key))
        if depth == row[2]:
            as_deep.append((pump, key))
    assert close and as_deep
    assert ids(pairs_of(node, left="pumps", right="wells", on="depth")) == sorted(as_deep)
    assert ids(pairs_of(node, left="pumps", right="wells", within=15000)) == sorted(close)


def check_writes(node, wells):
    """Makes three versions."""
    assert node.request("POST", ITEMS, well(0.51, 0.52, 1, id=5000), BEARER).status == 201
    assert node.request("PUT", f"{ITEMS}/205", well(0.61, 0.62, 2), BEARER).status == 204
    assert node.request("DELETE", f"{ITEMS}/206", None, BEARER).status == 204
    wells.rows |= {5000: (0.51, 0.52, 1), 205: (0.61, 0.62, 2)}
    del wells.rows[206]
    check_window(node, wells, WEST)


def wait_for_wells(node, version):
    wait_until(
        lambda: ("wells", version) in [(it["name"], it["version"]) for it in node.status["layers"]],
        f"version {version} at {node.log_path.stem}",
    )


def assert_no_faults(*nodes):
    for node in nodes:
        assert {name: counter(node, name) for name in FAULTS} == dict.fromkeys(FAULTS, 0)


def links_of(node):
    """By the kernel's account. A link that closed and opened again has another port."""
    lines = node.host.run("ss", "--no-header", "--tcp", "--numeric", "state", "established")
    return {tuple(line.split()[2:4]) for line in lines.splitlines() if "127.0.0.1" not in line}


@contextmanager
def undisturbed(*line):
    """The nodes of a line keep the very same connections meanwhile, and refuse nothing."""
    counts = [1, *[2] * (len(line) - 2), 1]

    def settled():
        # Two neighbors may dial each other at once, and then drop one of the connections.
        links = [links_of(node) for node in line]
        return [len(each) for each in links] == counts and links

    before = wait_until(settled, "one link between each two nodes")
    yield
    assert [links_of(node) for node in line] == before
    assert_no_faults(*line)


@pytest.mark.parametrize("builds", MIXES, ids="-".join)
def test_origin_relay_and_far_gateway_of_either_build(root, lab, programs):
    wells = wells_by(programs[0], lab.directory)
    import_pumps(programs[0], wells.store)
    origin, (relay, far) = lab.line(
        wells.store, 2, *PATIENT, origin_flags=wells.writable, programs=programs
    )
    wait_until(lambda: len(far.status["layers"]) == 2, "both layers")
    with undisturbed(origin, relay, far):
        # The listing fills the caches, so it comes after all that should cross the links.
        assert check_window(far, wells, WEST) == {"origin"}
        assert check_window(relay, wells, EAST) == {"origin"}
        assert check_window(far, wells, EAST) == {"peers"}
        check_nearest(far, wells, 1.813, 1.742)
        check_id(far, wells, 1039)
        assert far.get(f"{ITEMS}/9999").status == 404
        check_joins(far, wells)
        check_writes(far, wells)
        check_listing([far, relay, origin], wells)

        wells.rows[7] = (1.51, 1.52, 3)
        wells.publish()
        for gateway in (relay, far):
            wait_for_wells(gateway, 5)
        # Which of the two gateways holds the unchanged features depends on the listing's pages.
        assert "origin" in check_window(far, wells, MIDDLE)
        check_listing([far], wells)
    if programs[1] == CAIRN:
        links = relay.status["uplinks"] + relay.status["neighbors"]
        assert [bool(link["capabilities"]) for link in links] == [
            program == CAIRN for program in programs[::2]
        ]


@pytest.mark.parametrize("builds", BOTH_WAYS, ids="-helps-".join)
def test_help_with_no_origin(root, lab, programs):
    """holder -- other -- far, where only `other` is of the second build."""
    one, two = programs
    wells = wells_by(one, lab.directory)
    origin, line = lab.line(wells.store, 3, *PATIENT, programs=[one, one, two, one])
    holder, other, far = line
    for box in (WEST, EAST):
        check_window(holder, wells, box)
    wait_for_adverts(holder, other)
    origin.stop()
    for gateway in line:
        gateway.wait_for_hops(None)
    with undisturbed(*line):
        assert check_window(other, wells, WEST) == {"peers"}
        assert check_window(far, wells, EAST) == {"peers"}
        assert far.items("wells", window(*MIDDLE)).status == 503


@pytest.mark.parametrize("builds", BOTH_WAYS, ids="-to-".join)
def test_hand_over_with_no_origin(root, lab, programs):
    one, two = programs
    wells = wells_by(one, lab.directory)
    origin, (giver, taker) = lab.cell(wells.store, 2, *PATIENT, programs=[one, one, two])
    check_window(giver, wells, MIDDLE)
    wait_for_adverts(giver, taker)
    origin.stop()
    assert counter(taker, "cache.features") == 0
    assert_no_faults(giver)
    assert giver.stop() == 0 and "it sent" not in giver.log
    taker.wait_for_neighbors(0)
    assert check_window(taker, wells, MIDDLE) == {"local"}
    assert_no_faults(taker)


def test_a_store_of_the_release_is_served_and_changed(lab, release):
    wells = wells_by(release, lab.directory)
    import_pumps(release, wells.store)
    old = lab.origin(wells.store, *wells.writable, program=release)
    check_writes(old, wells)
    old.stop()

    key = lab.trusted
    gateway = lab.proxy(lab.origin(wells.store, *wells.writable))
    assert lab.trusted == key
    wait_until(lambda: len(gateway.status["layers"]) == 2, "both layers")
    check_joins(gateway, wells)
    check_listing([gateway], wells)
    assert gateway.request("PUT", f"{ITEMS}/7", well(1.51, 1.52, 3), BEARER).status == 204
    wells.rows |= {7: (1.51, 1.52, 3), 8: (1.61, 1.62, 4)}
    wells.program = CAIRN
    # Well 8 has moved, and the three that were written by HTTP gain the file's other columns.
    assert "0 added, 4 changed, 0 removed, 1496 unchanged" in wells.publish()
    wait_for_wells(gateway, 6)
    check_listing([gateway], wells)


def test_a_cache_saved_by_the_release_is_whole_with_no_origin(lab, release):
    wells, state = wells_by(release, lab.directory), ("--state-dir", lab.directory / "state")
    origin = lab.origin(wells.store, program=release)
    old = lab.proxy(origin, *state, program=release)
    check_listing([old], wells)
    old.stop()
    origin.stop()

    # The second start reads whatever the first one has made of the files.
    for _ in range(2):
        gateway = lab.gateway(*state)
        assert_whole([gateway.items("wells", EVERYWHERE)], wells.rows)
        check_listing([gateway], wells)
        check_nearest(gateway, wells, 1.813, 1.742)
        check_id(gateway, wells, 1039)
        assert gateway.stop() == 0
        warnings = [line for line in gateway.log.splitlines() if "warning" in line]
        assert all("nobody to ask" in line for line in warnings), warnings


def test_a_history_without_the_release_is_named_as_the_cause(tmp_path):
    subprocess.run(["git", "init", "--quiet", tmp_path], check=True)
    with pytest.raises(NotInHistory, match="567fb6a.*git fetch --unshallow"):
        released_cairn(tmp_path)
