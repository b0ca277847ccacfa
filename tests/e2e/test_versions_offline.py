"""With room in the caches, no update, write or restart lessens what can be answered offline.

Each test fills one cache with a whole layer, disturbs the mesh, stops the origin, and asks every
kind of query. The answers are checked against the rows that were imported for that version.
"""

import itertools

import pytest

from lab.hosts import wait_until
from oracle import SPHERE
from pairs import ids, pages_of
from support import counter, window
from wells import BEARER, EVERYWHERE, ITEMS, Wells, served, wait_for_version, well

PATIENT = ("--helper-timeout", 5)
CORNER = window(0, 0, 0.25, 0.25)


@pytest.fixture
def wells(lab):
    wells = Wells(lab.directory, 5000)
    wells.publish()
    return wells


def all_pages(node, query):
    pages = [node.get(f"{ITEMS}?{query}")]
    while pages[-1].status == 200 and (target := pages[-1].link("next")):
        pages.append(node.get(target))
    return pages


def assert_lists(node, query, rows, version):
    pages = all_pages(node, query)
    assert {(page.status, page.json["cairn"]["complete"]) for page in pages} == {(200, True)}
    assert {page.json["cairn"]["version"] for page in pages} == {version}
    assert served(*pages) == rows and sum(len(page.ids) for page in pages) == len(rows)


def metres(one, other):
    return SPHERE.Inverse(one[1], one[0], other[1], other[0])["s12"]


def assert_answers_everything(node, rows, version):
    for query in ("limit=10000", "limit=700", f"{EVERYWHERE}&filter=depth>=0"):
        assert_lists(node, query, rows, version)
    for limit in (10000, 900):
        assert_lists(node, f"bbox=-180,-90,180,90&limit={limit}", rows, version)
    place = (3.013, 11.021)
    nearest = node.items("wells", f"near={place[0]},{place[1]}&limit=30")
    assert nearest.ids == sorted(rows, key=lambda key: metres(place, rows[key]))[:30]
    assert nearest.json["cairn"]["complete"]
    assert node.get(f"{ITEMS}/4321").json["geometry"]["coordinates"] == list(rows[4321][:2])
    left = [key for key, row in rows.items() if 2.95 < row[0] < 3.15 and 10.95 < row[1] < 11.15]
    close = [
        (one, other)
        for one, other in itertools.product(left, rows)
        if one != other and abs(rows[one][1] - rows[other][1]) < 0.2
        if metres(rows[one], rows[other]) <= 12000
    ]
    pages = list(
        pages_of(node, left="wells", right="wells", within=12000, bbox="2.95,10.95,3.15,11.15")
    )
    assert ids(pair for page in pages for pair in page["features"]) == sorted(close)


def update(wells, version, gateway):
    """Changes a well in the corner and one far from it, and has the gateway read the corner."""
    for key in (0, 4990 - version * 97):
        wells.rows[key] = (*wells.rows[key][:2], version)
    wells.publish()
    wait_for_version(gateway, version)
    assert served(gateway.items("wells", CORNER))[0][2] == version


def cut(origin, *gateways):
    origin.stop()
    for gateway in gateways:
        gateway.wait_for_hops(None)


@pytest.mark.parametrize("updates", [1, 10])
def test_updates_small_reads_and_a_restart_leave_the_old_version_whole(lab, wells, updates):
    origin, state = lab.origin(wells.store), ("--state-dir", lab.directory / "state")
    gateway, rows = lab.proxy(origin, *state), dict(wells.rows)
    assert_lists(gateway, EVERYWHERE, rows, 1)
    coverage = gateway.get("/coverage?layer=wells&bbox=0,0,3.9,12.4").json["rows"]
    assert set("".join(coverage)) == {"h"}
    for version in range(2, 2 + updates):
        update(wells, version, gateway)
    cut(origin, gateway)
    for restarts in (False, True):
        if restarts:
            assert gateway.stop() == 0
            gateway = lab.gateway(*state)
        assert_answers_everything(gateway, rows, 1)
        assert gateway.get("/coverage?layer=wells&bbox=0,0,3.9,12.4").json["rows"] == coverage
        # Where the newest version is whole, it is the one that answers.
        assert served(gateway.items("wells", CORNER))[0][2] == 1 + updates


def test_gateways_that_start_after_updates_use_what_one_two_hops_away_holds(root, lab, wells):
    origin, (holder, relay, far) = lab.line(wells.store, 3, *PATIENT)
    rows = dict(wells.rows)
    assert_lists(holder, EVERYWHERE, rows, 1)
    for gateway in (relay, far):
        gateway.stop()
    for version in range(2, 8):
        update(wells, version, holder)
    cut(origin, holder)
    relay = lab.gateway("--mesh", "near", "--mesh", "far", *PATIENT, host=relay.host)
    far = lab.gateway("--mesh", "near", *PATIENT, host=far.host)
    wait_until(lambda: far.status["layers"] and far.get(f"{ITEMS}/4321").status == 200, "old heads")
    assert_answers_everything(far, rows, 1)
    assert far.status["layers"][0]["version"] == 7
    assert [counter(node, "links.bad_frames") for node in (holder, relay, far)] == [0, 0, 0]


def test_a_gateway_shows_the_writes_that_it_acknowledged_and_loses_nothing(lab, wells):
    origin = lab.origin(wells.store, *wells.writable)
    gateway, empty = lab.proxy(origin), lab.proxy(origin)
    assert_lists(gateway, EVERYWHERE, wells.rows, 1)
    before = counter(gateway, "links.uplink_bytes_received")
    # More writes than a gateway keeps versions.
    for key in range(6000, 6040):
        wells.rows[key] = (0.013 + key % 40 / 11, 0.017 + key % 7, 5)
        assert gateway.request("POST", ITEMS, well(*wells.rows[key], id=key), BEARER).status == 201
    assert counter(gateway, "links.uplink_bytes_received") - before < 40 * 8000
    assert gateway.request("DELETE", f"{ITEMS}/17", None, BEARER).status == 204
    del wells.rows[17]
    wait_for_version(empty, 42)
    assert empty.request("POST", ITEMS, well(9, 9, 1, id=7000), BEARER).status == 201
    wait_for_version(gateway, 43)
    cut(origin, gateway, empty)
    assert_answers_everything(gateway, wells.rows, 42)
    assert empty.get(f"{ITEMS}/7000").json["geometry"]["coordinates"] == [9, 9]
