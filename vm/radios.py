"""Hosts with mac80211_hwsim radios on an 802.11s mesh, and the routing on top of it."""

import itertools
from pathlib import Path

from lab.hosts import Host, wait_until
from lab.network import ORIGIN_ADDRESS, Lab
from lab.nodes import Node

DEBUGFS = Path("/sys/kernel/debug/ieee80211")


def address_of(index: int) -> str:
    return f"10.75.0.{index + 1}"


class Radios:
    """They start in a line. Host 0 also has the uplink to the origin."""

    def __init__(self, lab: Lab, count: int, store: Path) -> None:
        self.lab = lab
        self.interface = "m0"
        Host().run("modprobe", "-r", "mac80211_hwsim")
        Host().run("modprobe", "mac80211_hwsim", f"radios={count}")
        self.phys = sorted(path.name for path in DEBUGFS.iterdir())
        self.hosts = [lab.host() for _ in self.phys]
        self.place(*itertools.pairwise(range(count)))
        for phy, host in zip(self.phys, self.hosts, strict=True):
            Host().run("iw", "phy", phy, "set", "netns", "name", host.namespace)
            # By number, since iw looks a name up in the /sys of the first namespace.
            host.run("iw", phy.replace("phy", "phy#"), "interface", "add", "m0", "type", "mp")
            host.ip("link set m0 up mtu 1560")
            # With forwarding on, a multicast would not stop at one hop.
            host.run("iw", "dev", "m0", "mesh", "join", "cairn", "freq", 2412, "mesh_fwding=0")
        origin_host = lab.host()
        lab.uplink(self.hosts[0], origin_host)
        origin_host.ip("route add default via 10.74.0.2")
        self.origin = lab.origin(store, host=origin_host)

    def place(self, *in_range: tuple[int, int]) -> None:
        """Two radios hear each other if their groups share a bit."""
        for index, phy in enumerate(self.phys):
            bits = (1 << (8 * one + other) for one, other in in_range if index in (one, other))
            (DEBUGFS / phy / "hwsim" / "group").write_text(str(sum(bits)))

    def run_babeld(self) -> None:
        for index, host in enumerate(self.hosts):
            host.ip(f"address add {address_of(index)}/32 dev m0")
            rules = ["redistribute local ip 10.75.0.0/24 allow", "redistribute local deny"]
            if not index:
                host.ip(f"route add {ORIGIN_ADDRESS} dev up0 proto static")
                rules.append(f"redistribute ip {ORIGIN_ADDRESS}/32 allow")
            settings = [word for rule in rules for word in ("-C", rule)]
            self.lab.spawn(host, "babeld", "-I", "", "-S", "", "-h", 1, *settings, "m0")
        last = len(self.hosts) - 1
        wait_until(lambda: self.next_hop(last) == last - 1, "babeld's route")

    def run_batman(self) -> None:
        self.interface = "bat0"
        for index, host in enumerate(self.hosts):
            host.run("batctl", "interface", "add", "m0")
            host.run("batctl", "orig_interval", 250)
            host.ip("link set bat0 up")
            host.ip(f"address add {address_of(index)}/24 dev bat0")
            if index:
                host.ip(f"route add default via {address_of(0)}")

    def next_hop(self, index: int) -> int | None:
        """The host that the kernel's route to the origin leads to."""
        words = self.hosts[index].ip(f"route show {ORIGIN_ADDRESS}").split()
        return int(words[2].rpartition(".")[2]) - 1 if words[1:2] == ["via"] else None

    def gateway(self, index: int, *flags: object) -> Node:
        words = ("--mesh", self.interface, "--origin", ORIGIN_ADDRESS, *flags)
        return self.lab.gateway(*words, host=self.hosts[index])
