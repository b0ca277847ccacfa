"""Beacons between real gateways, and the maps that they leave."""

import json
import socket
import time

import pytest

from lab.hosts import Host, wait_until
from support import ask_grid, beliefs, counter, holdings, wait_for_adverts

pytestmark = pytest.mark.usefixtures("root")

PORT = 7461
UDP_PAYLOAD_AT = 14 + 40 + 8


def tap(host, interface):
    """Sees what the host sends, which XDP does not."""
    with host.inside():
        raw = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
        raw.bind((interface, 0))
    raw.settimeout(20)
    return raw


def next_beacon(raw):
    while True:
        frame, (_, _, direction, _, _) = raw.recvfrom(2048)
        is_udp = frame[12:14] == b"\x86\xdd" and frame[20] == 17
        if direction == socket.PACKET_OUTGOING and is_udp and frame[56:58] == PORT.to_bytes(2):
            return frame


def context_switches(node):
    with open(f"/proc/{node.process.pid}/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("voluntary_ctxt"))


def pair(lab, grid, *flags, **options):
    """A holder with the uplink, cabled to a listener with these flags."""
    holder_host, listener_host, origin_host = lab.host(), lab.host(), lab.host()
    lab.cable(holder_host, "m0", listener_host, "m0")
    lab.uplink(holder_host, origin_host)
    lab.origin(grid, host=origin_host)
    holder_flags = options.pop("holder_flags", ())
    holder = lab.gateway("--mesh", "m0", "--origin", "10.74.0.1", *holder_flags, host=holder_host)
    options.pop("prepare", lambda host: None)(listener_host)
    listener = lab.gateway(*(flags or ("--mesh", "m0")), host=listener_host, **options)
    listener.wait_for_hops(2)
    holder.wait_for_neighbors(1)
    return holder, listener


def assert_learns_from_beacons(holder, listener):
    ask_grid(holder, 1, 1, 2, 2)
    nodes = counter(holder, "beacons.advertised")
    wait_until(lambda: listener.status["neighbors"][0]["nodes"] == nodes, "the tuples")
    assert ask_grid(listener, 1, 1, 2, 2) == {"peers": 121}
    links, beacons = (listener.status[group] for group in ("links", "beacons"))
    assert (links["forwards_asked"], beacons["mismatched"]) == (0, 0) and beacons["accepted"]


def test_bpftool_prints_the_maps_by_field_name(lab, grid):
    holder, listener = pair(lab, grid)
    assert listener.status["datapath"] == "xdp-native"
    assert_learns_from_beacons(holder, listener)
    (peer,) = listener.bpf_map("cairn_peers")
    assert peer["value"]["digest"] == peer["value"]["claimed"] != 0
    assert beliefs(listener) == {peer["value"]["slot"]: holdings(holder)}
    (stats,) = holder.bpf_map("cairn_stats")
    assert stats["value"]["cache"]["features"] == 121
    holder.stop()
    assert not holder.pin_dir.exists() and "xdp" not in holder.host.ip("link show m0")


def test_the_maps_fit_in_8_mib(lab, grid):
    _, listener = pair(lab, grid)
    program = json.loads(listener.host.ip("-json link show m0"))[0]["xdp"]["prog"]["id"]
    maps = json.loads(Host().run("bpftool", "-j", "prog", "show", "id", program))["map_ids"]
    maps.append(
        json.loads(
            Host().run("bpftool", "-j", "map", "show", "pinned", listener.pin_dir / "cairn_cache")
        )["id"]
    )
    sizes = [
        json.loads(Host().run("bpftool", "-j", "map", "show", "id", each)) for each in set(maps)
    ]
    assert len(sizes) == 8 and sum(each["bytes_memlock"] for each in sizes) <= 8 << 20


def test_an_interface_with_no_native_xdp_gets_generic(lab, grid):
    def bridge(host):
        host.ip("link add br0 up type bridge mcast_snooping 0")
        host.ip("link set m0 master br0")

    holder, listener = pair(lab, grid, "--mesh", "br0", prepare=bridge)
    assert listener.status["datapath"] == "xdp-generic"
    assert_learns_from_beacons(holder, listener)


def test_another_xdp_program_is_left_alone(lab, grid, tmp_path):
    source = '__attribute__((section("xdp"))) int other(void *packet) { return 2; }'
    (tmp_path / "other.c").write_text(source)
    Host().run(
        "clang", "-target", "bpf", "-O2", "-c", tmp_path / "other.c", "-o", tmp_path / "other.o"
    )
    holder, listener = pair(
        lab, grid, prepare=lambda host: host.ip(f"link set m0 xdp obj {tmp_path}/other.o sec xdp")
    )
    assert listener.status["datapath"] == "socket" and "another XDP program" in listener.log
    assert_learns_from_beacons(holder, listener)
    assert beliefs(listener) == {0: holdings(holder)}
    assert "name other" in listener.host.ip("link show m0")


def test_without_privilege_the_socket_takes_over_and_says_why(lab, grid):
    holder, listener = pair(
        lab, grid, wrapper=("setpriv", "--bounding-set=-all", "--inh-caps=-all")
    )
    assert listener.status["datapath"] == "socket" and "CAP_BPF" in listener.log
    assert_learns_from_beacons(holder, listener)


def test_three_capabilities_are_enough(lab, grid):
    wrapper = ("setpriv", "--bounding-set=-all,+bpf,+net_admin,+perfmon", "--inh-caps=-all")
    _, listener = pair(lab, grid, wrapper=wrapper)
    assert listener.status["datapath"] == "xdp-native" and "warning" not in listener.log


def test_a_known_neighbors_updates_wake_nobody(lab, grid):
    holder, listener = pair(
        lab, grid, "--mesh", "m0", "--beacon-interval", 600, holder_flags=("--beacon-interval", 600)
    )
    # The heads may have come over the link, and then the first beacon that names them is news.
    ask_grid(holder, 9, 9, 9, 9)
    wait_for_adverts(holder, listener)
    before = listener.bpf_map("cairn_stats")[0]["value"]
    switches = context_switches(listener)
    for step in range(80):
        ask_grid(holder, step / 10, 5, step / 10, 5.3)
    after = wait_until(
        lambda: (
            beliefs(listener) == {0: holdings(holder)}
            and listener.bpf_map("cairn_stats")[0]["value"]
        ),
        "the tuples",
    )
    assert after["accepted"] - before["accepted"] >= 50
    assert after["wakeups"] == before["wakeups"]
    # The kernel's own neighbor discovery may still send a few events.
    assert context_switches(listener) - switches <= 25


def test_hostile_beacons_change_nothing_and_other_traffic_passes(lab, grid):
    holder, listener = pair(lab, grid)
    with tap(holder.host, "m0") as raw:
        ask_grid(holder, 1, 1, 2, 2)
        while len(recorded := next_beacon(raw)) < UDP_PAYLOAD_AT + 70:
            pass
        ask_grid(holder, 1, 1, 3, 3)
        wait_for_adverts(holder, listener)
        before = beliefs(listener)
        raw.send(recorded)
        raw.send(recorded[:-12] + bytes([recorded[-12] ^ 1]) + recorded[-11:])
        raw.send(recorded[:-5])
    wait_until(
        lambda: (
            [counter(listener, f"beacons.{kind}") for kind in ("replayed", "forged", "malformed")]
            == [1, 1, 1]
        ),
        "each to be counted",
    )
    assert beliefs(listener) == before
    with listener.host.inside():
        inbox = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    with holder.host.inside(), inbox, socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as outbox:
        inbox.bind(("::", PORT + 2))
        inbox.settimeout(20)
        outbox.sendto(
            recorded[UDP_PAYLOAD_AT:], ("ff02::1", PORT + 2, 0, socket.if_nametoindex("m0"))
        )
        assert inbox.recv(2048) == recorded[UDP_PAYLOAD_AT:]


def test_adverts_cost_under_a_byte_a_feature_and_heartbeats_stay_small(lab, grid):
    holder, listener = pair(lab, grid, holder_flags=("--beacon-interval", 1))
    sent = counter(holder, "beacons.bytes_sent")
    with tap(holder.host, "m0") as raw:
        assert ask_grid(holder, 0, 0, 10, 10) == {"origin": 10000}
        wait_for_adverts(holder, listener)
        assert counter(holder, "beacons.bytes_sent") - sent <= 10000
    with tap(holder.host, "m0") as raw:
        assert len(next_beacon(raw)) - UDP_PAYLOAD_AT <= 128


def test_the_sat_converges_with_a_fifth_of_the_beacons_lost(lab, grid):
    holder, listener = pair(
        lab, grid, holder_flags=("--beacon-interval", 0.2, "--cache-size", "100K")
    )
    holder.host.drop(f"udp dport {PORT} numgen inc mod 5 == 0")
    for step in range(90):
        ask_grid(holder, step / 10, step % 7, step / 10 + 0.5, step % 7 + 0.5)
    assert counter(holder, "cache.evictions")
    wait_for_adverts(holder, listener)
    assert (
        counter(listener, "beacons.mismatched") and counter(listener, "beacons.repairs_asked") > 1
    )


def test_the_periodic_policy_holds_changes_for_the_heartbeat(lab, grid):
    flags = ("--beacon-policy", "periodic", "--beacon-interval", 1)
    holder, listener = pair(lab, grid, holder_flags=flags)
    sent, start = counter(holder, "beacons.sent"), time.monotonic()
    for step in range(40):
        ask_grid(holder, step / 10, 5, step / 10, 5.3)
    assert counter(holder, "beacons.sent") - sent <= 2 + 2 * (time.monotonic() - start)
    wait_for_adverts(holder, listener)


def test_a_neighbor_that_goes_away_leaves_no_bits(lab, grid):
    timeouts = ("--beacon-interval", 0.2, "--origin-timeout", 0.5)
    holder, listener = pair(lab, grid, "--mesh", "m0", *timeouts, holder_flags=timeouts)
    ask_grid(holder, 1, 1, 2, 2)
    wait_for_adverts(holder, listener)
    holder.host.drop("oifname m0")
    listener.wait_for_neighbors(0)
    assert listener.bpf_map("cairn_sat") == listener.bpf_map("cairn_peers") == []
    holder.host.stop_dropping()
    wait_for_adverts(holder, listener)
