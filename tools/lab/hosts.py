"""Network namespaces, and the commands and sockets inside them."""

import ctypes
import os
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

CLONE_NEWNET = 0x40000000
# Under emulation everything takes many times longer.
PATIENCE_S = float(os.environ.get("CAIRN_PATIENCE", "20"))
T = TypeVar("T")


def wait_until(condition: Callable[[], T], what: str, timeout_s: float = PATIENCE_S) -> T:
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout_s} s for {what}")
        time.sleep(0.02)
    return result


def _enter(descriptor: int) -> None:
    if ctypes.CDLL(None, use_errno=True).setns(descriptor, CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), "setns")


class Host:
    """A namespace of the lab's own making, or with no name the one that it runs in."""

    def __init__(self, namespace: str | None = None) -> None:
        self.namespace = namespace

    def command(self, *words: object) -> list[str]:
        # 'ip netns exec' would mount a fresh /sys, which hides the pinned maps.
        prefix = ["nsenter", f"--net=/run/netns/{self.namespace}"] if self.namespace else []
        return prefix + [str(word) for word in words]

    def run(self, *words: object) -> str:
        done = subprocess.run(self.command(*words), capture_output=True, text=True, timeout=120)
        if done.returncode:
            raise RuntimeError(f"{words}: {done.stderr}")
        return done.stdout

    def ip(self, line: str) -> str:
        return self.run("ip", *line.split())

    @contextmanager
    def inside(self) -> Iterator[None]:
        """Sockets that this thread makes meanwhile belong to the host for good."""
        if not self.namespace:
            yield
            return
        with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{self.namespace}") as away:
            _enter(away.fileno())
            try:
                yield
            finally:
                _enter(home.fileno())

    def sysctl(self, name: str, value: int) -> None:
        assert self.namespace
        with self.inside():
            Path("/proc/sys/net", name).write_text(str(value))

    def drop(self, match: str) -> None:
        """Drops the packets that this host sends and that the nftables expression matches."""
        assert self.namespace
        self.run(
            "nft",
            "add table inet lab; "
            "add chain inet lab out { type filter hook postrouting priority 0; }; "
            f"add rule inet lab out {match} drop",
        )

    def shape(self, interface: str, discipline: str) -> None:
        assert self.namespace
        self.run("tc", "qdisc", "replace", "dev", interface, "root", *discipline.split())

    def stop_dropping(self) -> None:
        assert self.namespace
        self.run("nft", "delete table inet lab")


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def wait_for_port(port: int, host: Host | None = None) -> None:
    def listens() -> bool:
        with (host or Host()).inside(), socket.socket() as probe:
            return not probe.connect_ex(("127.0.0.1", port))

    wait_until(listens, f"port {port}", 60)
