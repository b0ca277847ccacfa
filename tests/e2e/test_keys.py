"""Changing the mesh key and the write token while all goes on."""

import signal

from lab.hosts import wait_until
from lab.network import cairn
from support import ask_grid, counter, wait_for_adverts
from wells import BEARER, ITEMS
from wire import Link


def reload(node, said="read the keys again"):
    before = node.log.count(said)
    node.process.send_signal(signal.SIGHUP)
    wait_until(lambda: node.log.count(said) > before, said)


def test_the_mesh_key_is_rotated_with_no_link_or_beacon_lost(root, lab, grid):
    origin, gateways = lab.line(grid, 3)
    old, new, west = lab.mesh_key.read_text(), cairn("keygen"), 0
    ask_grid(gateways[2], 9, 9, 9, 9)
    logged = [len(gateway.log) for gateway in gateways]
    for keys in (old + new, new + old, new):
        lab.mesh_key.write_text(keys)
        for node in (gateways[1], origin, gateways[2], gateways[0]):
            reload(node)
            assert ask_grid(gateways[2], west / 10, 0, west / 10, 1) == {"origin": 11}
            wait_for_adverts(gateways[2], gateways[1])
            west += 1
    for gateway, start in zip(gateways, logged, strict=True):
        assert all("read the keys" in line for line in gateway.log[start:].splitlines())
        assert counter(gateway, "beacons.forged") == 0
    assert counter(gateways[1], "beacons.accepted") > 12


def test_either_key_opens_a_link_until_it_is_withdrawn(lab, grid):
    old, new = lab.mesh_key.read_text(), cairn("keygen")
    (lab.directory / "old.key").write_text(old)
    (lab.directory / "both.key").write_text(new + old)
    lab.mesh_key.write_text(old + new)
    origin = lab.origin(grid)
    left_out = lab.proxy(origin, "--mesh-key", lab.directory / "old.key")
    ahead = lab.proxy(origin, "--mesh-key", lab.directory / "both.key")
    lab.mesh_key.write_text("half a key")
    reload(origin, "the keys stay as they were")
    Link.dial(origin.origin_port, lab.directory / "old.key").greet().connection.close()
    lab.mesh_key.write_text(new)
    reload(origin)
    left_out.wait_for_log("another mesh key")
    assert left_out.items("grid", "near=1,1").status == 503
    assert ask_grid(ahead, 1, 1, 2, 2) == {"origin": 121}


def test_the_write_token_is_read_again(lab, wells):
    origin = lab.origin(wells.store, *wells.writable)
    wells.writable[1].write_text("short")
    reload(origin)
    assert origin.request("DELETE", f"{ITEMS}/1", None, BEARER).status == 401
    assert (
        origin.request("DELETE", f"{ITEMS}/1", None, {"Authorization": "bearer short"}).status
        == 204
    )
    assert "short enough to be guessed" in origin.log
