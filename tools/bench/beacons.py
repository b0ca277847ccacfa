"""What a beacon costs in generic XDP and by socket, and what a flood of forgeries does to hits."""

import hashlib
import signal
import socket
import statistics
import struct
import time
from contextlib import ExitStack, suppress

from nacl.bindings import crypto_shorthash_siphash24

from bench import places
from bench.evicting import meanwhile
from bench.load import CORES, ON_SERVER_CORE, cpu_ns, drive, judge, spread
from bench.servers import Cairn
from lab.hosts import Host, wait_until
from lab.network import ORIGIN_ADDRESS, Lab

GROUP, PORT = "ff02::6361:726e", 7461
ROUNDS, BEACONS, GAP_NS, FULL_TUPLES, LAYER = 7, 3000, 100_000, 86, 7
FLOOD_BURST, FLOOD_GAP_S = 50, 0.0004
DATAPATHS = ("xdp-generic", "socket")
BARE_DROP = '__attribute__((section("xdp"))) int drop(void *packet) { return 1; }'


def mix(word: int) -> int:
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        word = (word ^ word >> shift) * factor % 2**64
    return word ^ word >> 31


class Radio:
    """Sends datagrams into a veth, where the receiver's kernel work runs inside the call."""

    def __init__(self, host: Host) -> None:
        with host.inside():
            self.socket = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
            self.socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_LOOP, 0)
            to = (GROUP, PORT, 0, socket.if_nametoindex("m0"))
        wait_until(lambda: "fe80" in host.ip("address show m0"), "an address")
        self.socket.connect(to)
        self.address = socket.inet_pton(socket.AF_INET6, self.socket.getsockname()[0].split("%")[0])

    def cost_us(self, datagrams: list[bytes]) -> float:
        """They are spaced, as on the air, so each wakes a socket's reader."""
        waits = []
        for datagram in datagrams:
            start = time.perf_counter_ns()
            self.socket.send(datagram)
            waits.append(time.perf_counter_ns() - start)
            while time.perf_counter_ns() < start + GAP_NS:
                pass
        return statistics.median(waits) / 1000


class Pair:
    """A gateway, and a neighbor that has been stopped so that its beacons can be written here."""

    def __init__(self, lab: Lab, points: places.Points, datapath: str) -> None:
        talker, listener, beyond = lab.host(), lab.host(), lab.host()
        lab.cable(talker, "m0", listener, "m0")
        lab.uplink(listener, beyond)
        lab.origin(points.store, host=beyond)
        slow = ("--mesh", "m0", "--beacon-interval", 600)
        self.gateway = lab.gateway(
            *slow,
            "--origin",
            ORIGIN_ADDRESS,
            "--datapath",
            datapath,
            host=listener,
            wrapper=ON_SERVER_CORE,
        )
        self.gateway.wait_for_hops(1)
        with talker.inside():
            tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
        with tap:
            tap.settimeout(1)
            neighbor = lab.gateway(*slow, host=talker)
            neighbor.wait_for_hops(2)
            with suppress(TimeoutError):
                while True:
                    frame, where = tap.recvfrom(2048)
                    if (
                        where[2] == socket.PACKET_OUTGOING
                        and frame[20] == 17
                        and frame[62:64] == b"Cb"
                    ):
                        self.last = frame[62:-8]
        neighbor.process.send_signal(signal.SIGSTOP)
        self.radio, self.digest = Radio(talker), 0
        self.counter = int.from_bytes(self.last[16:24], "little")
        # libsodium's crypto_kdf, for subkey 1
        master = bytes.fromhex(lab.mesh_key.read_text())
        self.key = hashlib.blake2b(
            key=master, salt=b"\1", person=b"CairnKey", digest_size=16
        ).digest()

    def beacon(self, tuples: int) -> bytes:
        """Each tuple changes what the neighbor holds of one node."""
        self.counter += 1
        body = b""
        if tuples:
            self.digest = 0
            for node in range(2, 2 + tuples):
                body += struct.pack("<IIBI", node, 1000 + node // 32, node % 32, self.counter)
                self.digest ^= mix((mix(LAYER << 32 | node) + self.counter) % 2**64)
        text = bytearray(self.last + body)
        text[5] = tuples
        struct.pack_into("<QQ", text, 16, self.counter, self.digest)
        struct.pack_into("<I", text, 36, LAYER)
        return bytes(text + crypto_shorthash_siphash24(self.radio.address + bytes(text), self.key))

    def cost_us(self, tuples: int) -> float:
        datagrams = [self.beacon(tuples) for _ in range(BEACONS)]
        before, user_ns = self.gateway.status["beacons"], cpu_ns(self.gateway.process.pid)
        in_kernel = self.radio.cost_us(datagrams)
        user_ns = cpu_ns(self.gateway.process.pid) - user_ns
        after = self.gateway.status["beacons"]
        if (
            after["accepted"] - before["accepted"] != BEACONS
            or after["mismatched"] != before["mismatched"]
        ):
            raise RuntimeError(f"not every beacon was applied: {before} {after}")
        return in_kernel + user_ns / 1000 / BEACONS


def bare_drop(lab: Lab) -> Radio:
    talker, listener = lab.host(), lab.host()
    lab.cable(talker, "m0", listener, "m0")
    (lab.directory / "drop.c").write_text(BARE_DROP)
    Host().run(
        "clang",
        "-target",
        "bpf",
        "-O2",
        "-c",
        lab.directory / "drop.c",
        "-o",
        lab.directory / "drop.o",
    )
    listener.ip(f"link set m0 xdpgeneric obj {lab.directory}/drop.o sec xdp")
    return Radio(talker)


def under_flood(pair: Pair, asked: list[places.Place]) -> str:
    """The receiving is steered to the server's core, as on a router that has only one."""
    steer = (
        f"mount -t sysfs none /sys; echo {1 << CORES[0]:x} >/sys/class/net/m0/queues/rx-0/rps_cpus"
    )
    pair.gateway.host.run("unshare", "--mount", "sh", "-ec", steer)
    server, forged = Cairn(pair.gateway), pair.beacon(FULL_TUPLES)[:-8] + bytes(8)
    server.record("window", asked)
    sent = 0

    def burst() -> None:
        nonlocal sent
        sent += sum(bool(pair.radio.socket.send(forged)) for _ in range(FLOOD_BURST))

    def hits_a_second() -> float:
        with ExitStack() as stack:
            sockets = [stack.enter_context(server.connect()) for _ in range(8)]
            return drive(sockets, server.exchanges["window"], 1).count / 1000

    calm, flooded = list[float](), list[float]()
    for _ in range(ROUNDS):
        calm.append(hits_a_second())
        with meanwhile(burst, FLOOD_GAP_S):
            flooded.append(hits_a_second())
    return (
        f"calm {spread(calm, 0)}; {spread(flooded, 0)} beside {sent / ROUNDS / 1000:.0f} forgeries"
    )


def run(lab: Lab) -> bool:
    points, met = places.airports(lab.directory), True
    pairs, drop = {name: Pair(lab, points, name) for name in DATAPATHS}, bare_drop(lab)
    print("CPU for a beacon, in kernel and user space, over that of a bare XDP drop, in µs")
    for title, tuples, target in (("heartbeat", 0, 10), ("full", FULL_TUPLES, 2)):
        costs: dict[str, list[float]] = {name: [] for name in pairs}
        for _ in range(ROUNDS):
            for name, pair in pairs.items():
                base = drop.cost_us([pair.last + bytes(13 * tuples + 8)] * BEACONS)
                costs[name].append(pair.cost_us(tuples) - base)
        print(f"  {title}: " + ", ".join(f"{name} {spread(costs[name], 2)}" for name in pairs))
        by_xdp, by_socket = (statistics.median(costs[name]) for name in DATAPATHS)
        met &= judge("times cheaper in XDP", by_socket / max(by_xdp, 0.01), at_least=target)
    print("Thousands of hits a second, and of forged full beacons")
    for name, pair in pairs.items():
        print(f"  {name}: {under_flood(pair, points.places(1000))}")
    return met
