"""Faults of a gateway's surroundings: what it does about them, and what `cairn doctor` says."""

import re

import pytest

from lab.hosts import wait_until
from lab.network import CAIRN, ORIGIN_ADDRESS, cairn
from support import ask_grid, run, wait_for_adverts

pytestmark = pytest.mark.usefixtures("root")
QUICK = ("--beacon-interval", 0.2)


def doctor(host, *flags, wrapper=()):
    """The exit status, and each finding that is not `ok` with its remedy."""
    done = run(*wrapper, CAIRN, "doctor", *flags, host=host)
    bad = re.findall(r"^(?:FAULT|warning) .*\n +-> \S.*", done.stdout, re.M)
    assert len(bad) == len(re.findall(r"^(FAULT|warning)", done.stdout, re.M)) and not done.stderr
    return done.returncode, "\n".join(bad)


def test_a_sound_mesh_has_no_finding_and_its_status_reads_well(lab, grid):
    _, (_, gateway) = lab.line(grid, 2)
    assert doctor(gateway.host, "--url", gateway.url) == (0, "")
    for _ in range(4):
        ask_grid(gateway, 0, 0, 1, 1)
    text = gateway.host.run(CAIRN, "status", "--url", gateway.url)
    features = gateway.items("grid", "bbox=0,0,1,1&limit=999").body.split(b"[", 1)[1]
    saved = 3 * (features.index(b'],"numberReturned') - 120)
    for line in [
        r"near: ready, xdp-native",
        r"484 features: 75 % local, 0 % from peers, 25 % from the origin",
        rf"saved it {saved / 1024:.1f} KiB",
        rf"key {lab.trusted[:8]}: 2 hops from the origin",
        r"fe80::\S+%near: 1 hop from the origin, holds \d+ index nodes \(next hop\)",
        r"grid: version 1, \d+ (s|min) old, 10000 features",
    ]:
        assert re.search(line, text), text


@pytest.mark.parametrize("datapath", ["xdp-native", "socket"])
def test_a_neighbor_with_another_key_is_named(lab, grid, datapath):
    _, (gateway,) = lab.cell(grid, 1, "--datapath", datapath)
    gateway.host.ip("link delete m0")
    stranger = lab.host()
    lab.cable(gateway.host, "m0", stranger, "m0")
    (lab.directory / "other.key").write_text(cairn("keygen"))
    lab.gateway("--mesh", "m0", "--mesh-key", lab.directory / "other.key", *QUICK, host=stranger)
    wait_until(lambda: gateway.status["beacons"]["forged"], "a beacon")
    address = re.search(r"fe80::[^/]+", stranger.ip("address show m0"))[0]
    status, said = doctor(gateway.host, "--url", gateway.url)
    assert status == 1 and f"{address}%m0 has another mesh key" in said and "SIGHUP" in said


def test_with_no_gateway_running_the_settings_are_tried(lab, grid):
    _, (gateway,) = lab.line(grid, 1)
    host, other_key = gateway.host, lab.directory / "other.key"
    other_key.write_text(cairn("keygen"))
    lab.mesh_key.chmod(0o600)
    host.ip("link add idle type veth peer name dark")
    host.ip("link set dark up")

    def tried(*flags, key=lab.mesh_key, trust=lab.trusted, origin=ORIGIN_ADDRESS, wrapper=()):
        words = ("--mesh-key", key, "--trust", trust, "--origin", origin, *QUICK, *flags)
        return doctor(host, *words, wrapper=wrapper)

    status, said = tried()
    assert status == 0 and said.count("->") == 1 and "none answers" in said
    for (status, said), causes in [
        (tried(key=other_key), ["another mesh key", "every user can read"]),
        (tried(key=grid), ["FAULT   keys"]),
        (tried(trust="ab" * 32), ["not trusted", "cairn pubkey"]),
        (tried(origin=f"{ORIGIN_ADDRESS}:9"), ["refused", "out of reach"]),
        (
            tried("--mesh", "nope", "idle", "dark", wrapper=("setpriv", "--bounding-set=-all")),
            ["nope does not exist", "idle is down", "dark has no IPv6", "CAP_BPF"],
        ),
    ]:
        assert status == 1 and all(cause in said for cause in causes), said


def test_an_interface_may_come_late_go_down_and_be_made_anew(lab, grid):
    one, other = lab.host(), lab.host()
    origin_host = lab.host()
    lab.uplink(one, origin_host)
    lab.origin(grid, host=origin_host)
    lab.gateway("--mesh", "m0", "--origin", ORIGIN_ADDRESS, *QUICK, host=one)
    gateway = lab.gateway("--mesh", "m0", *QUICK, host=other)
    changes = [
        (lambda: None, "absent", lambda: lab.cable(one, "m0", other, "m0")),
        (lambda: other.ip("link set m0 down"), "down", lambda: other.ip("link set m0 up")),
        (lambda: other.ip("link delete m0"), "absent", lambda: lab.cable(one, "m0", other, "m0")),
    ]
    for step, (harm, state, mend) in enumerate(changes):
        harm()
        wait_until(lambda it=state: gateway.status["interfaces"][0]["state"] == it, state)
        gateway.wait_for_hops(None)
        mend()
        gateway.wait_for_hops(2)
        assert ask_grid(gateway, step, 0, step, 1) == {"origin": 11}
        assert gateway.status["datapath"] == "xdp-native"


def test_a_crash_leaves_nothing_in_the_way_even_of_smaller_maps(lab, grid):
    _, (holder, crashed) = lab.line(grid, 2)
    crashed.kill()
    assert (crashed.pin_dir / "cairn_sat").exists()
    flags = ("--mesh", "near", "--pin-dir", crashed.pin_dir, "--profile", "small")
    gateway = lab.gateway(*flags, host=crashed.host)
    gateway.wait_for_hops(2)
    ask_grid(holder, 0, 0, 1, 1)
    wait_for_adverts(holder, gateway)
    assert gateway.status["datapath"] == "xdp-native" and "warning" not in gateway.log
    assert "max_entries 4096 " in gateway.host.run(
        "bpftool", "map", "show", "pinned", gateway.pin_dir / "cairn_sat"
    )
