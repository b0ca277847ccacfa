"""With room in the caches, no update, write or restart lessens what can be answered offline.

Each test fills one cache with a whole layer, disturbs the mesh, stops the origin, and asks every
kind of query. The answers are checked against the rows that were imported for that version.
"""

import itertools
import signal

import pytest

from lab.hosts import wait_until
from lab.network import ORIGIN_ADDRESS
from oracle import SPHERE
from pairs import ids, pages_of, pairs_of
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
    assert_lists(node, "near=0.01,0.02&limit=90", rows, version)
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


def updated_and_begun(lab, wells, first_page, *flags):
    """A gateway with all of version 1, and of version 2 only the first page of a query."""
    origin = lab.origin(wells.store)
    gateway, rows = lab.proxy(origin, *flags), dict(wells.rows)
    assert_lists(gateway, EVERYWHERE, rows, 1)
    for key in range(0, 5000, 450):
        wells.rows[key] = (*wells.rows[key][:2], 2)
    wells.publish()
    wait_for_version(gateway, 2)
    assert gateway.get(first_page).json["cairn"]["version"] == 2
    return origin, gateway, rows


def test_a_nearest_query_settles_on_a_version_that_has_its_later_pages(lab, wells):
    query = "near=0.01,0.02&limit=60"
    origin, gateway, rows = updated_and_begun(lab, wells, f"{ITEMS}?{query}")
    cut(origin, gateway)
    assert_lists(gateway, query, rows, 1)
    # Within a radius that the newest version has whole, that one answers.
    assert served(gateway.items("wells", f"{query}&radius=20000"))[0][2] == 2


def read_pages(node, query, most):
    pages = [node.get(f"{ITEMS}?{query}")]
    while len(pages) < most:
        pages.append(node.get(pages[-1].link("next")))


@pytest.mark.parametrize(
    "query", [EVERYWHERE, "bbox=-180,-90,180,90&limit=500", "limit=500", "near=0.01,0.02&limit=500"]
)
def test_a_long_answer_is_whole_before_a_silent_cut_is_noticed(lab, wells, query):
    small = query.replace("limit=10000", "limit=100").replace("limit=500", "limit=100")
    origin, gateway, rows = updated_and_begun(lab, wells, f"{ITEMS}?{small}", "--origin-timeout", 2)
    read_pages(gateway, small, 23)
    origin.process.send_signal(signal.SIGSTOP)
    try:
        # A small page that is cached waits for nothing.
        assert gateway.items("wells", small).headers["Cache-Status"] == "Cairn; hit"
        assert gateway.status["hops_to_origin"] == 1
        assert_lists(gateway, query, rows, 1)
        assert counter(gateway, "links.timeouts") == 1
    finally:
        origin.process.send_signal(signal.SIGCONT)


def test_a_long_answer_stays_in_the_newest_version_while_the_origin_is_alive(lab, wells):
    small = "bbox=-180,-90,180,90&limit=100"
    _, gateway, _ = updated_and_begun(lab, wells, f"{ITEMS}?{small}")
    read_pages(gateway, small, 6)
    query = small.replace("100", "500")
    assert_lists(gateway, query, wells.rows, 2)
    asked = counter(gateway, "links.uplink_bytes_sent")
    assert gateway.items("wells", query).headers["Cache-Status"] == "Cairn; hit"
    assert counter(gateway, "links.uplink_bytes_sent") == asked


@pytest.mark.parametrize(
    "join",
    [
        {"within": 11200, "limit": 10000},
        {"within": 11200, "limit": 500},
        {"on": "depth:id", "limit": 500},
    ],
)
def test_a_join_is_whole_before_a_silent_cut_is_noticed(lab, wells, join):
    join = {"left": "wells", "right": "wells", "fields": "left.depth"} | join
    small = "bbox=-180,-90,180,90&limit=100"
    origin, gateway, rows = updated_and_begun(lab, wells, f"{ITEMS}?{small}", "--origin-timeout", 2)
    read_pages(gateway, small, 30)
    origin.process.send_signal(signal.SIGSTOP)
    try:
        pages = list(pages_of(gateway, **join))
        # A join on fields asks about both of its sides at once.
        assert counter(gateway, "links.timeouts") == (2 if "on" in join else 1)
    finally:
        origin.process.send_signal(signal.SIGCONT)
    # Wells are a tenth of a degree apart, 40 to a row, so only those next to each other are near.
    steps = (-41, -40, -39, -1, 1, 39, 40, 41)
    expected = [
        (key, key + step)
        for key, step in itertools.product(rows, steps)
        if key + step in rows and metres(rows[key], rows[key + step]) <= 11200
    ]
    if "on" in join:
        expected = [(key, row[2]) for key, row in rows.items() if key != row[2]]
    pairs = [pair for page in pages for pair in page["features"]]
    assert ids(pairs) == sorted(expected)
    assert {pair["properties"]["left.depth"] for pair in pairs} == {0}


def test_a_cached_join_outlasts_changes_though_neither_version_has_its_area(lab, wells):
    origin = lab.origin(wells.store)
    gateway = lab.proxy(origin)
    spots = Wells(lab.directory, 0)
    spots.source = lab.directory / "spots.csv"
    spots.rows = {number: (0.01 + number, 0.01 + 4 * number, 0) for number in range(4)}
    spots.publish()
    wait_until(lambda: len(gateway.status["layers"]) == 2, "both layers")
    join = {"left": "spots", "right": "wells", "within": 3000}
    expected = [(number, 1610 * number) for number in range(4)]
    assert ids(pairs_of(gateway, **join)) == expected
    # The new version gets more features in the cache than the old, but not the join's.
    wells.rows[4830] = (*wells.rows[4830][:2], 2)
    wells.publish()
    wait_until(lambda: gateway.items("wells", "limit=1").json["cairn"]["version"] == 2, "version 2")
    assert len(gateway.items("wells", window(0, 1, 3.9, 2)).ids) == 440
    cut(origin, gateway)
    assert ids(pairs_of(gateway, **join)) == expected


def wait_for_catch_up(gateway):
    wait_until(lambda: counter(gateway, "background.catch_ups") == 1, "the catch-up")


def change_many(wells):
    for key in range(0, 5000, 5):
        wells.rows[key] = (*wells.rows[key][:2], 2)
    wells.publish()


def test_a_write_after_a_large_update_catches_up_in_the_background(lab, wells):
    origin = lab.origin(wells.store, *wells.writable)
    gateway = lab.proxy(origin)
    assert_lists(gateway, EVERYWHERE, wells.rows, 1)
    change_many(wells)
    wait_for_version(gateway, 2)
    wells.rows[6000] = (1.013, 2.017, 5)
    assert gateway.request("POST", ITEMS, well(*wells.rows[6000], id=6000), BEARER).status == 201
    wait_for_catch_up(gateway)
    cut(origin, gateway)
    assert_answers_everything(gateway, wells.rows, 3)


def test_a_write_catches_up_with_older_data_that_is_heard_of_later(root, lab, wells):
    origin, (writer, holder) = lab.line(wells.store, 2, *PATIENT, origin_flags=wells.writable)
    state = ("--mesh", "near", "--state-dir", lab.directory / "state", *PATIENT)
    for node in (holder, writer):
        node.stop()
    uplink = ("--mesh", "far", "--origin", ORIGIN_ADDRESS, *PATIENT)
    writer, holder = lab.gateway(*uplink, host=writer.host), lab.gateway(*state, host=holder.host)
    holder.wait_for_hops(2)
    wait_until(lambda: holder.status["layers"], "the layer")
    assert_lists(holder, EVERYWHERE, wells.rows, 1)
    for node in (holder, writer):
        assert node.stop() == 0
    change_many(wells)
    writer = lab.gateway(*uplink, host=writer.host)
    wait_until(lambda: writer.status["layers"], "the layer")
    wait_for_version(writer, 2)
    wells.rows[6000] = (1.013, 2.017, 5)
    assert writer.request("POST", ITEMS, well(*wells.rows[6000], id=6000), BEARER).status == 201
    assert counter(writer, "cache.features") < 10
    holder = lab.gateway(*state, host=holder.host)
    wait_for_catch_up(writer)
    cut(origin, writer, holder)
    assert_answers_everything(writer, wells.rows, 3)


def test_an_older_version_does_not_bring_back_a_feature_that_the_gateway_removed(lab, wells):
    origin = lab.origin(wells.store, *wells.writable)
    gateway = lab.proxy(origin)
    assert {41, 42} <= set(gateway.items("wells", CORNER).ids)
    assert gateway.request("DELETE", f"{ITEMS}/41", None, BEARER).status == 204
    cut(origin, gateway)
    assert [gateway.get(f"{ITEMS}/{key}").status for key in (41, 42, 4321)] == [404, 200, 503]


def test_no_route_comes_back_by_way_of_neighbors_after_a_cut(root, lab, wells):
    origin, gateways = lab.cell(wells.store, 5)
    before = [len(gateway.log) for gateway in gateways]
    cut(origin, *gateways)
    for gateway, start in zip(gateways, before, strict=True):
        assert gateway.log[start:].count("in reach") == 1, gateway.log[start:]
