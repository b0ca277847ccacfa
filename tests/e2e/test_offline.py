"""What a client gets with the origin cut off."""

import signal

import pytest

from lab.hosts import wait_until
from lab.network import cairn
from support import ask_grid, counter, grid_ids, run_cairn, window

HELD, HALF_HELD, UNSEEN = (1, 1, 2, 2), (1, 1, 3, 2), (7, 7, 8, 8)


@pytest.fixture
def cut_off(lab, grid):
    origin = lab.origin(grid)
    gateway = lab.proxy(origin)
    ask_grid(gateway, *HELD)
    origin.stop()
    gateway.wait_for_hops(None)
    return gateway


def is_in(number, boxes):
    lon, lat = number // 100 / 10, number % 100 / 10
    return any(west <= lon <= east and south <= lat <= north for west, south, east, north in boxes)


def test_what_is_cached_is_still_complete(cut_off):
    assert ask_grid(cut_off, 1.2, 1.2, 1.8, 1.8) == {"local": 49}
    nearest = cut_off.items("grid", "near=1.5,1.5&limit=1")
    assert nearest.ids == [1515] and nearest.headers["Cache-Status"] == "Cairn; hit"


def test_an_incomplete_answer_says_what_it_could_not_see(cut_off):
    reply = cut_off.items("grid", window(*HALF_HELD))
    cairn_member = reply.json["cairn"]
    assert (reply.status, cairn_member["complete"]) == (200, False)
    assert set(reply.ids) == grid_ids(*HELD)
    assert all(is_in(each, cairn_member["missing"]) for each in grid_ids(2.1, 1, 3, 2))
    assert not is_in(1515, cairn_member["missing"])
    assert "incomplete" in reply.headers["Cache-Status"] and "numberMatched" not in reply.json
    assert cut_off.get(reply.link("next")).status == 503


@pytest.mark.parametrize("box", [HALF_HELD, (0, 0, 2, 2)])
def test_paging_gives_all_that_is_held_and_ends_in_a_503(cut_off, box):
    *pages, last = cut_off.pages("grid", f"bbox={','.join(map(str, box))}&limit=7")
    assert sorted(each for page in pages for each in page.ids) == sorted(grid_ids(*HELD))
    assert (last.status, last.headers["Content-Type"]) == (503, "application/problem+json")


def test_with_nothing_to_give_it_is_a_503_at_once(cut_off):
    reply = cut_off.items("grid", window(*UNSEEN))
    assert reply.status == 503 and is_in(7575, reply.json["cairn"]["missing"])
    assert counter(cut_off, "links.timeouts") == 0


def test_nearest_stops_at_the_first_gap_unless_partial(cut_off):
    proven = cut_off.items("grid", "near=1.9,1.5&limit=50")
    assert not proven.json["cairn"]["complete"]
    # The nearest unseen point is 0.2 degrees east, and two held ones are as far but for rounding.
    assert grid_ids(1.8, 1.4, 2, 1.6) <= set(proven.ids) <= grid_ids(1.7, 1.4, 2, 1.6)
    assert cut_off.get(proven.link("next")).status == 503
    partial = cut_off.items("grid", "near=1.9,1.5&limit=50&partial=true")
    assert len(partial.ids) == 50 and not partial.json["cairn"]["complete"]


def test_metadata_and_the_first_page_need_no_origin(cut_off):
    for path in ["/", "/api", "/conformance", "/collections", "/collections/grid"]:
        assert cut_off.get(path).status == 200
    page = cut_off.items("grid", "limit=10")
    assert len(page.ids) == 10 and page.json["cairn"]["complete"]


@pytest.mark.parametrize(("box", "status"), [(HELD, 0), (HALF_HELD, 3), (UNSEEN, 3)])
def test_the_query_command_exits_with_3(cut_off, box, status):
    bbox = ",".join(map(str, box))
    done = run_cairn("query", "grid", "--bbox", bbox, "--limit", 1000, "--url", cut_off.url)
    assert done.returncode == status


def test_a_silent_origin_is_waited_for_once_and_used_again_when_it_speaks(lab, grid):
    origin = lab.origin(grid)
    gateway = lab.proxy(origin, "--origin-timeout", 1)
    origin.process.send_signal(signal.SIGSTOP)
    for _ in range(3):
        assert gateway.items("grid", window(*HELD)).status == 503
    assert counter(gateway, "links.timeouts") == 1
    assert gateway.status["hops_to_origin"] is None
    origin.process.send_signal(signal.SIGCONT)
    gateway.wait_for_hops(1)
    assert ask_grid(gateway, *HELD) == {"origin": 121}


def test_a_gateway_that_never_met_an_origin_does_not_deny_its_layers(lab, grid):
    origin = lab.origin(grid)
    address = f"127.0.0.1:{origin.origin_port}"
    origin.stop()
    gateway = lab.gateway("--origin", address)
    assert gateway.get("/collections").status == gateway.items("grid", "").status == 503
    lab.origin(grid, "--listen", address)
    gateway.wait_for_hops(1)
    assert ask_grid(gateway, *HELD) == {"origin": 121}


def test_data_turns_stale_only_with_no_word_from_the_origin(lab, tmp_path):
    (tmp_path / "wells.csv").write_text("id,lon,lat\n1,1,1\n")
    cairn("import", tmp_path / "wells.csv", "--store", tmp_path / "store", "--ttl", 2)
    origin = lab.origin(tmp_path / "store")
    gateway = lab.proxy(origin)
    assert gateway.items("wells", "near=0,0").ids == [1]
    address = f"127.0.0.1:{origin.origin_port}"
    origin.stop()
    wait_until(lambda: gateway.items("wells", "near=0,0").json["cairn"]["stale"], "expiry")
    assert gateway.items("wells", "near=0,0").ids == [1]
    lab.origin(tmp_path / "store", "--listen", address)
    wait_until(lambda: not gateway.items("wells", "near=0,0").json["cairn"]["stale"], "renewal")
