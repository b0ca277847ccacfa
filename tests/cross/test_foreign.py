"""Programs for other byte orders and word sizes, under emulation, beside native ones."""

import pytest

from lab.hosts import wait_until
from lab.network import CAIRN, ORIGIN_ADDRESS
from support import ask_grid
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


def test_beacons_links_cursors_and_a_saved_cache_are_understood(lab, root, grid, foreign):
    near, far, beyond = lab.host(), lab.host(), lab.host()
    lab.cable(near, "m0", far, "m0")
    lab.uplink(near, beyond)
    origin = lab.origin(grid, host=beyond)
    native = lab.gateway(
        "--mesh", "m0", "--origin", ORIGIN_ADDRESS, "--cache-size", "100K", host=near
    )
    state = ("--state-dir", lab.directory / "state")
    lab.program = foreign
    emulated = lab.gateway("--mesh", "m0", "--io", "auto", *state, host=far)
    emulated.wait_for_hops(2)
    assert ask_grid(emulated, 1, 1, 4, 4) == {"origin": 961}
    first = emulated.items("grid", "near=2.01,2.02&limit=5")
    assert (
        first.ids + native.get(first.link("next")).ids == origin.items("grid", "near=2.01,2.02").ids
    )
    wait_until(
        lambda: native.status["neighbors"][0]["nodes"] == emulated.status["cache"]["nodes"],
        "adverts",
    )
    origin.stop()
    assert "peers" in ask_grid(native, 1, 1, 4, 4)
    emulated.stop()
    lab.program = (CAIRN,)
    assert ask_grid(lab.gateway(*state), 1, 1, 4, 4) == {"local": 961}
