"""Compact index nodes between real gateways."""

import random

from lab.network import cairn
from oracle import Oracle
from support import AIRPORTS, ask_grid, counter, data_file, wait_for_adverts


def test_forms_cost_less_and_change_no_answer(lab, root):
    store = lab.directory / "store"
    cairn("import", data_file(AIRPORTS), "--store", store)
    oracle, rng = Oracle.of_file(data_file(AIRPORTS)), random.Random(1)
    small = ("--cache-size", "300K", "--replacement", "grd3")
    origin, line = lab.line(store, 3, "--index-form", "compact", *small)
    for _ in range(150):
        lon, lat, gateway = rng.uniform(5, 15), rng.uniform(46, 52), rng.choice(line)
        box = (lon, lat, lon + 0.5, lat + 0.5)
        page = gateway.items("airports", f"near={lon},{lat}&limit=5").json
        oracle.check_nearest(page["features"], lon, lat, 5)
        page = gateway.items("airports", f"bbox={','.join(map(str, box))}&limit=1000").json
        oracle.check_window(page["features"], *box)
    assert not any(counter(gateway, "links.rejected_items") for gateway in line)
    assert all(counter(gateway, "index.false_misses") for gateway in line)


def test_a_compact_form_is_smaller_and_is_refined_on_demand(lab, grid):
    origin = lab.origin(grid)
    moved = {}
    for form in ("full", "compact"):
        gateway = lab.proxy(origin, "--index-form", form)
        before = counter(gateway, "links.uplink_bytes_received")
        assert ask_grid(gateway, 5, 5, 5, 5) == {"origin": 1}
        moved[form] = counter(gateway, "links.uplink_bytes_received") - before
        assert ask_grid(gateway, 4, 4, 6, 6) == {"local": 1, "origin": 440}
        assert ask_grid(gateway, 4, 4, 6, 6) == {"local": 441}
        assert counter(gateway, "links.forwards_asked") == 2
    assert moved["compact"] < 0.6 * moved["full"]


def test_forms_from_two_neighbors_merge_with_no_origin(lab, root, grid):
    origin, (first, second, asker) = lab.cell(grid, 3, "--index-form", "compact")
    ask_grid(first, 5, 5, 5.05, 5.1)
    ask_grid(second, 5.05, 5, 5.3, 5.1)
    for holder in (first, second):
        wait_for_adverts(holder, asker)
    origin.stop()
    asker.wait_for_hops(None)
    assert ask_grid(asker, 5, 5, 5.3, 5.1) == {"peers": 8}


def test_compact_forms_outlast_a_restart(lab, grid):
    origin = lab.origin(grid)
    flags = ("--index-form", "compact", "--state-dir", lab.directory / "state")
    for box in ((5, 5, 5, 5), (4.5, 4.5, 5.5, 5.5)):
        gateway = lab.proxy(origin, *flags)
        ask_grid(gateway, *box)
        gateway.stop()
    assert ask_grid(lab.gateway(*flags), *box) == {"local": 121}


def test_a_gateway_lowers_its_depth_as_false_misses_fall(lab, grid):
    gateway, rng = lab.proxy(lab.origin(grid)), random.Random(1)
    assert counter(gateway, "index.depth") == 5
    for _ in range(500):
        gateway.items("grid", f"near={rng.uniform(2, 5)},{rng.uniform(2, 5)}")
    assert counter(gateway, "index.depth") < 5
