"""Who serves a query, between real gateways in network namespaces."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from lab.hosts import wait_until
from lab.network import ORIGIN_ADDRESS, cairn
from support import ask_grid, counter, grid_ids, wait_for_adverts, window

pytestmark = pytest.mark.usefixtures("root")

WEST, EAST, BOTH = (1, 1, 2, 2), (2.1, 1, 3, 2), (1, 1, 3, 2)
FAR_WEST = (7, 7, 8, 8)


def test_a_feature_crosses_the_uplink_once(lab, grid):
    _, (first, second, third) = lab.cell(grid, 3)
    assert ask_grid(second, *WEST) == {"origin": 121}
    fetched = counter(first, "links.uplink_bytes_received")
    wait_for_adverts(second, third)
    assert ask_grid(third, *WEST) == {"peers": 121}
    assert ask_grid(first, *WEST) == ask_grid(third, *WEST) == {"local": 121}
    assert counter(first, "links.uplink_bytes_received") == fetched
    assert counter(first, "links.forwards_asked") == 1


def test_only_the_helpers_that_hold_something_are_asked(lab, grid):
    # The gateway with the uplink keeps nothing, so each of the others is the sole holder.
    hosts = [lab.host() for _ in range(5)]
    lab.hub(hosts)
    origin_host = lab.host()
    lab.uplink(hosts[0], origin_host)
    lab.origin(grid, host=origin_host)
    lab.gateway("--mesh", "m0", "--origin", ORIGIN_ADDRESS, "--cache-size", 0, host=hosts[0])
    west, east, other, asker = (lab.gateway("--mesh", "m0", host=host) for host in hosts[1:])
    for holder, box in [(west, WEST), (east, EAST), (other, FAR_WEST)]:
        holder.wait_for_hops(2)
        holder.wait_for_neighbors(4)
        ask_grid(holder, *box)
        wait_for_adverts(holder, asker)
    asker.wait_for_hops(2)
    ask_grid(asker, 5, 1, 5, 1)
    served = counter(other, "links.remainders_served")
    assert ask_grid(asker, *BOTH) == {"peers": 231}
    assert counter(other, "links.remainders_served") == served
    assert counter(asker, "links.forwards_asked") == 1


def test_each_hop_serves_what_it_can(lab, grid):
    _, (first, second, third) = lab.line(grid, 3, "--lambda", 0)
    ask_grid(first, *WEST)
    ask_grid(second, *EAST)
    assert ask_grid(third, 1, 1, 3.5, 2) == {"peers": 231, "origin": 55}
    assert counter(third, "links.help_asked") == 0


@pytest.mark.parametrize(("hops", "reached"), [(2, False), (3, True)])
def test_with_no_origin_helpers_are_asked_up_to_lambda_hops(lab, grid, hops, reached):
    origin, gateways = lab.line(grid, 4, "--lambda", hops)
    ask_grid(gateways[0], *WEST)
    wait_for_adverts(gateways[0], gateways[1])
    origin.stop()
    gateways[3].wait_for_hops(None)
    if reached:
        assert ask_grid(gateways[3], *WEST) == {"peers": 121}
    else:
        assert gateways[3].items("grid", window(*WEST)).status == 503


def test_helpers_farther_than_the_origin_are_not_asked(lab, grid):
    _, gateways = lab.line(grid, 4)
    ask_grid(gateways[0], *WEST)
    assert [counter(each, "links.remainders_served") for each in gateways[1:]] == [0, 0, 0]
    ask_grid(gateways[1], *FAR_WEST)
    assert counter(gateways[2], "links.remainders_served") > 0
    assert counter(gateways[3], "links.remainders_served") == 0


def test_caches_merge_into_one_offline_answer(lab, grid):
    origin, (first, second, third) = lab.line(grid, 3)
    ask_grid(second, *WEST)
    ask_grid(first, *EAST)
    wait_for_adverts(first, second)
    origin.stop()
    third.wait_for_hops(None)
    reply = third.items("grid", window(1, 1, 4, 2))
    assert set(reply.ids) == grid_ids(*BOTH)
    assert not reply.json["cairn"]["complete"]
    assert ask_grid(third, *BOTH) == {"local": 231}
    first_id = min(grid_ids(*EAST))
    assert third.get(f"/collections/grid/items/{first_id}").json["id"] == first_id


def test_a_feature_is_found_by_id_across_the_mesh(lab, grid):
    origin, (first, second) = lab.line(grid, 2)
    assert second.get("/collections/grid/items/4321").json["geometry"]["coordinates"] == [4.3, 2.1]
    assert second.get("/collections/grid/items/10000").status == 404
    ask_grid(first, *FAR_WEST)
    wait_for_adverts(first, second)
    origin.stop()
    second.wait_for_hops(None)
    assert second.get("/collections/grid/items/7575").json["cairn"]["from"]["peers"] == 1
    assert second.get("/collections/grid/items/9999").status == 503


def test_a_slow_transfer_is_not_cut_short(lab, grid):
    origin, (first, second) = lab.line(grid, 2, "--origin-timeout", 1)
    origin.host.shape("up0", "tbf rate 160kbit burst 2k limit 200k")
    assert ask_grid(second, 1, 1, 5, 5) == {"origin": 1681}
    assert counter(first, "links.uplink_bytes_received") * 8 / 160e3 > 2


def test_concurrent_misses_share_one_fetch(lab, grid):
    origin, (first, second) = lab.line(grid, 2, "--cache-size", "8K")
    origin.host.shape("up0", "tbf rate 100kbit burst 2k limit 200k")

    def ask(connection):
        connection.request("GET", f"/collections/grid/items?{window(*BOTH)}")
        return connection.getresponse().read().count(b'"Feature"')

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(ask, [each.connect() for each in (first, second) * 4])) == [231] * 8
    assert counter(origin, "links.remainders_served") == 1


def test_a_silent_helper_only_slows_an_answer(lab, grid):
    _, (first, second, third) = lab.cell(grid, 3, "--helper-timeout", 0.2, "--cache-size", "200K")
    ask_grid(second, *WEST)
    ask_grid(first, 5, 5, 9, 9)
    wait_for_adverts(second, third)
    second.host.drop("oifname m0")
    assert ask_grid(third, *WEST) == {"origin": 121}
    assert counter(third, "links.timeouts") > 0


def test_a_gateway_that_was_killed_rejoins(lab, grid):
    _, (first, second) = lab.line(grid, 2)
    ask_grid(second, *WEST)
    wait_for_adverts(second, first)
    second.kill()
    again = lab.gateway("--mesh", "near", "--pin-dir", second.pin_dir, host=second.host)
    again.wait_for_hops(2)
    assert again.status["datapath"] == "xdp-native" and "warning" not in again.log
    assert first.bpf_map("cairn_sat") == []
    assert ask_grid(again, *WEST) == {"peers": 121}


def test_a_remainder_follows_the_kernels_route(lab, grid):
    """
    The far gateway hears two others. Both have an uplink; its route decides which one relays.

        origin --- left ---- far
           `------ right ----'
    """
    origin_host, far_host, *sides = (lab.host() for _ in range(4))
    origin_host.ip(f"address add {ORIGIN_ADDRESS}/32 dev lo")
    lab.origin(grid, host=origin_host)
    lab.hub([far_host, *sides])
    far_host.ip("address add 10.75.0.9/24 dev m0")
    relays = []
    for number, side in enumerate(sides, 1):
        lab.cable(side, "up0", origin_host, f"up{number}")
        origin_host.ip(f"address add 10.74.{number}.1/24 dev up{number}")
        side.ip(f"address add 10.74.{number}.2/24 dev up0")
        side.ip(f"address add 10.75.0.{number}/24 dev m0")
        side.ip(f"route add {ORIGIN_ADDRESS} via 10.74.{number}.1")
        relays.append(
            lab.gateway(
                "--mesh=m0",
                "--origin",
                ORIGIN_ADDRESS,
                "--lambda=0",
                "--pin-dir",
                lab.bpffs / str(number),
                host=side,
            )
        )
    far = lab.gateway("--mesh", "m0", "--origin", ORIGIN_ADDRESS, "--lambda", 0, host=far_host)
    for number, box in [(2, WEST), (1, FAR_WEST)]:
        far_host.ip(f"route replace {ORIGIN_ADDRESS} via 10.75.0.{number}")
        address = sides[number - 1].ip("-6 -brief address show m0").split()[2].split("/")[0]
        wait_until(
            lambda address=address: (
                [f"{address}%m0"]
                == [each["address"] for each in far.status["neighbors"] if each["next_hop"]]
            ),
            "the next hop to follow the route",
        )
        assert ask_grid(far, *box) == {"origin": 121}
        assert counter(relays[number - 1], "links.forwards_asked") == 1


def test_a_new_version_spreads_and_a_cursor_stays_on_its_own(lab, grid, tmp_path):
    store = tmp_path / "grid.cairn"
    shutil.copy(grid, store)
    shutil.copy(f"{grid}.key", f"{store}.key")
    _, (_, second) = lab.line(store, 2)
    page = second.items("grid", "bbox=1,1,2,2&limit=100")
    (tmp_path / "grid.csv").write_text("id,lon,lat\n1,1.5,1.5\n")
    cairn("import", tmp_path / "grid.csv", "--store", store)
    wait_until(lambda: second.status["layers"][0]["version"] == 2, "the new head")
    assert second.items("grid", window(*WEST)).ids == [1]
    rest = second.get(page.link("next"))
    assert sorted(page.ids + rest.ids) == sorted(grid_ids(*WEST))
    assert (rest.json["cairn"]["version"], rest.json["cairn"]["stale"]) == (1, True)
