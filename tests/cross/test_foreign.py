"""Programs for other byte orders and word sizes, under emulation, beside native ones."""

import pytest

from lab.hosts import wait_until
from lab.network import CAIRN
from support import ask_grid, counter
from wells import BEARER, EVERYWHERE, ITEMS, served, well


@pytest.fixture(params=[("arm64", "aarch64"), ("armhf", "arm"), ("s390x", "s390x")], ids=str)
def foreign(request):
    build, emulator = CAIRN.parent / request.param[0], f"qemu-{request.param[1]}"
    return (emulator, "-L", build / "root", build / "cairn")


def test_a_store_goes_from_one_to_the_other_and_back(lab, wells, foreign):
    lab.program = foreign
    origin = lab.origin(wells.store, "--io", "auto", *wells.writable)
    lab.program = (CAIRN,)
    gateway = lab.proxy(origin)
    assert gateway.request("PUT", f"{ITEMS}/7", well(-1.5, 2, 3), BEARER).status == 204
    wells.rows[7] = (-1.5, 2, 3)
    assert served(gateway.items("wells", EVERYWHERE)) == wells.rows
    origin.stop()
    assert served(lab.proxy(lab.origin(wells.store)).items("wells", EVERYWHERE)) == wells.rows


def test_links_cursors_and_a_saved_cache_are_understood(lab, grid, foreign):
    origin, state = lab.origin(grid), ("--state-dir", lab.directory / "state")
    lab.program = foreign
    emulated = lab.proxy(origin, "--io", "auto", *state)
    assert ask_grid(emulated, 1, 1, 4, 4) == {"origin": 961}
    first = emulated.items("grid", "near=2.01,2.02&limit=5")
    both = first.ids + origin.get(first.link("next")).ids
    assert both == origin.items("grid", "near=2.01,2.02").ids
    emulated.stop()
    lab.program = (CAIRN,)
    assert ask_grid(lab.gateway(*state), 1, 1, 4, 4) == {"local": 961}


def test_beacons_are_understood(lab, root, grid, foreign):
    _, (native,) = lab.line(grid, 1, "--mesh", "m0")
    lab.cable(native.host, "m0", far := lab.host(), "m0")
    lab.program = foreign
    emulated = lab.gateway("--mesh", "m0", "--io", "auto", host=far)
    wait_until(lambda: counter(native, "beacons.unconfirmed"), "an authentic beacon")
    # QEMU 7.2 garbles the scope of a link-local address that a big-endian guest receives.
    if "s390x" not in foreign[0]:
        emulated.wait_for_hops(2)
        ask_grid(emulated, 1, 1, 4, 4)
        nodes = counter(emulated, "beacons.advertised")
        wait_until(lambda: native.status["neighbors"][0]["nodes"] == nodes, "adverts")
    assert counter(native, "beacons.forged") == counter(native, "beacons.malformed") == 0
