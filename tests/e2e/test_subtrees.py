"""One tuple stands for a whole subtree, between real gateways."""

import pytest

from lab.hosts import wait_until
from lab.network import CAIRN, ORIGIN_ADDRESS
from support import ask_grid, counter, run, wait_for_adverts, window
from wells import Wells, served, wait_for_version

pytestmark = pytest.mark.usefixtures("root")

ALL, WEST = (0, 0, 10, 10), (0, 0, 6.95, 10)
# With no second round and no origin, only the SAT can lead to a feature.
ROUND_1 = ("--lambda", 1, "--helper-timeout", 5)
WINDOWS = [(1, 1, 1.4, 1.4), (5, 8, 5.5, 8.3), (1.3, 1.3, 2, 2), (0, 9.9, 0, 9.9), (6, 0, 6.9, 3)]


def cut_off(origin, *gateways):
    origin.stop()
    for gateway in gateways:
        gateway.wait_for_hops(None)


def test_a_whole_layer_is_one_record_that_bpftool_shows(lab, grid):
    origin, (holder, asker) = lab.cell(
        grid, 2, *ROUND_1, "--profile", "small", "--cache-size", "8M"
    )
    ask_grid(holder, *ALL)
    wait_for_adverts(holder, asker)
    ((record,), (own,)) = asker.bpf_map("cairn_sat"), holder.bpf_map("cairn_cache")
    assert record["value"]["whole"] == record["value"]["signature"] == own["value"]["whole"] == 1
    assert asker.status["neighbors"][0]["subtrees"] == 1 and counter(holder, "cache.nodes") > 300
    cut_off(origin, holder, asker)
    for box in WINDOWS:
        assert "peers" in ask_grid(asker, *box)


def test_a_relay_that_has_no_node_finds_the_subtree(lab, grid):
    origin, (holder, relay, asker) = lab.line(grid, 3, "--lambda", 2, "--helper-timeout", 5)
    ask_grid(holder, *WEST)
    wait_for_adverts(holder, relay)
    assert relay.status["neighbors"][0]["subtrees"] + relay.status["neighbors"][1]["subtrees"]
    cut_off(origin, holder, relay, asker)
    for box in WINDOWS:
        assert "peers" in ask_grid(asker, *box)


@pytest.mark.parametrize("updated", [False, True], ids=["same version", "newer version"])
def test_hand_over_leaves_what_is_below_a_neighbors_subtree(lab, updated):
    wells = Wells(lab.directory, 4000)
    wells.publish()
    origin, (giver, holder, empty) = lab.cell(wells.store, 3, *ROUND_1)
    assert len(holder.items("wells", window(-1, -1, 20, 20)).ids) == 4000
    wait_for_adverts(holder, giver)
    if updated:
        wells.rows[41] = (0.1, 0.1, 7)
        wells.publish()
        for gateway in (giver, holder, empty):
            wait_for_version(gateway, 2)
    wanted = {key: row for key, row in wells.rows.items() if row[1] < 5.05}
    assert served(giver.items("wells", window(-1, -1, 20, 5.05))) == wanted
    cut_off(origin, giver, holder, empty)
    assert giver.stop() == 0
    moved = [it.status["background"]["features"]["handover"] for it in (holder, empty)]
    assert sum(moved) == updated
    empty.wait_for_neighbors(1)
    holder.wait_for_neighbors(1)
    assert served(empty.items("wells", window(-1, -1, 20, 5.05))) == wanted


def test_every_node_is_advertised_while_a_released_gateway_listens(lab, grid, release):
    origin, (holder, new, old) = lab.cell(
        grid, 3, *ROUND_1, "--handover", "off", programs=[CAIRN, CAIRN, CAIRN, release]
    )
    ask_grid(holder, *ALL)
    wait_for_adverts(holder, new, old)
    assert counter(holder, "beacons.advertised") == counter(holder, "cache.nodes")
    cut_off(origin, holder, new, old)
    for box in WINDOWS:
        assert "peers" in ask_grid(old, *box)
    assert counter(old, "beacons.mismatched") == 0
    old.stop()
    holder.wait_for_neighbors(1)
    wait_for_adverts(holder, new)
    assert len(new.bpf_map("cairn_sat")) == 1


def test_a_small_cache_is_silent_over_a_layer_that_is_whole_on_disk(lab, grid):
    (holder_host, asker_host), origin_host = lab.chain(2), lab.host()
    lab.uplink(holder_host, origin_host)
    origin = lab.origin(grid, host=origin_host)
    flags = ("--cache-size", "300K", "--state-dir", lab.directory / "state", "--disk-size", "64M")
    holder = lab.gateway("--mesh", "far", "--origin", ORIGIN_ADDRESS, *flags, host=holder_host)
    asker = lab.gateway("--mesh", "near", *ROUND_1, host=asker_host)
    asker.wait_for_hops(2)
    kept = run(
        CAIRN, "keep", "add", "all", "--bbox", "0,0,10,10", "--url", holder.url, host=holder_host
    )
    assert kept.returncode == 0, kept.stderr
    wait_until(
        lambda: [(it["nodes"], it["subtrees"]) for it in asker.status["neighbors"]] == [(1, 1)],
        "one tuple for the layer",
    )
    cut_off(origin, holder, asker)
    tuples, evictions = counter(asker, "beacons.tuples"), counter(holder, "cache.evictions")
    for box in WINDOWS:
        assert "peers" in ask_grid(asker, *box)
    ask_grid(holder, *ALL)
    wait_for_adverts(holder, asker)
    assert counter(holder, "cache.evictions") > evictions
    assert counter(asker, "beacons.tuples") == tuples
