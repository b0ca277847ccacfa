"""Builds a network, starts Cairn on it, and takes it all down again."""

import itertools
import os
import shutil
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path

from lab.hosts import Host
from lab.nodes import Node, Process

ROOT = Path(__file__).resolve().parents[2]
CAIRN = ROOT / os.environ.get("CAIRN_BUILD", "build") / "cairn"
DATA = Path(os.environ.get("CAIRN_TEST_DATA", ROOT.parent / "shared" / "data")).resolve()
ORIGIN_ADDRESS = "10.74.0.1"
IO = os.environ.get("CAIRN_TEST_IO", "io_uring")

_serial = itertools.count()


def cairn(*words: object) -> str:
    return Host().run(CAIRN, *words)


class Lab(ExitStack):
    """Leaving it fails if a Cairn process did not stop cleanly, as after a sanitizer's report.

    A node runs the command in `self.program`, unless it is given a `program` of its own, such as
    an older release. `programs` gives one for the origin, and then one for each gateway.
    """

    def __init__(self) -> None:
        super().__init__()
        self.directory = Path(tempfile.mkdtemp(prefix="cairn-lab-"))
        self.directory.chmod(0o755)
        self.callback(shutil.rmtree, self.directory)
        self.mesh_key = self.directory / "mesh.key"
        self.mesh_key.write_text(cairn("keygen"))
        self.trusted = ""
        self.program: tuple[object, ...] = (CAIRN,)
        self.processes: list[Process] = []

    @cached_property
    def bpffs(self) -> Path:
        path = self.directory / "bpf"
        path.mkdir()
        Host().run("mount", "-t", "bpf", "bpf", path)
        self.callback(Host().run, "umount", "--lazy", path)
        return path

    def host(self) -> Host:
        name = f"cairn-{os.getpid()}-{next(_serial)}"
        Host().ip(f"netns add {name}")
        self.callback(Host().ip, f"netns delete {name}")
        host = Host(name)
        host.sysctl("ipv6/conf/default/accept_dad", 0)
        host.ip("link set lo up")
        return host

    @staticmethod
    def cable(one: Host, one_end: str, other: Host, other_end: str) -> None:
        assert one.namespace and other.namespace
        one.ip(f"link add {one_end} up type veth peer name {other_end} netns {other.namespace}")
        other.ip(f"link set {other_end} up")

    def hub(self, hosts: list[Host], interface: str = "m0") -> Host:
        """Puts the hosts in range of each other."""
        hub = self.host()
        hub.sysctl("ipv6/conf/default/disable_ipv6", 1)
        hub.ip("link add hub up type bridge mcast_snooping 0")
        for index, host in enumerate(hosts):
            self.cable(hub, f"p{index}", host, interface)
            hub.ip(f"link set p{index} master hub")
        return hub

    def uplink(self, gateway: Host, origin: Host) -> None:
        self.cable(gateway, "up0", origin, "up0")
        origin.ip(f"address add {ORIGIN_ADDRESS}/24 dev up0")
        gateway.ip("address add 10.74.0.2/24 dev up0")

    def spawn(self, host: Host, *words: object) -> Process:
        process = Process(host, list(words), self.directory / f"process{next(_serial)}.log")
        self.callback(process.stop)
        self.processes.append(process)
        return process

    def _node(self, host: Host, role: str, words: list[object]) -> Node:
        if "--http" not in words:
            words = [*words, "--http", "127.0.0.1:0"]
        if "--io" not in words:
            words = [*words, "--io", IO]
        if "--mesh-key" not in words:
            words = [*words, "--mesh-key", self.mesh_key]
        node = Node(host, words, self.directory / f"{role}{next(_serial)}.log")
        self.callback(self._stop_cleanly, node)
        self.processes.append(node)
        return node

    @staticmethod
    def _stop_cleanly(node: Node) -> None:
        if node.stop() and not node.killed:
            raise RuntimeError(f"it ended with {node.process.returncode}:\n{node.log}")

    def _command(self, program: Path | None) -> tuple[object, ...]:
        return (program,) if program else self.program

    def origin(
        self, store: Path, *flags: object, host: Host | None = None, program: Path | None = None
    ) -> Node:
        self.trusted = Host().run(program or CAIRN, "pubkey", "--store", store).strip()
        listen = [] if host or "--listen" in flags else ["--listen", "127.0.0.1:0"]
        words = [*self._command(program), "origin", "--store", store, *listen, *flags]
        node = self._node(host or Host(), "origin", words)
        node.wait_for_log("serving")
        return node

    def gateway(
        self,
        *flags: object,
        host: Host | None = None,
        wrapper: tuple[object, ...] = (),
        program: Path | None = None,
    ) -> Node:
        words = [*wrapper, *self._command(program), "gateway", *flags]
        if "--trust" not in flags:
            words += ["--trust", self.trusted]
        if "--mesh" in flags and "--pin-dir" not in flags:
            words += ["--pin-dir", self.bpffs / f"pins{next(_serial)}"]
        node = self._node(host or Host(), "gateway", words)
        if "--pin-dir" in words:
            node.pin_dir = Path(str(words[words.index("--pin-dir") + 1]))
        return node

    def proxy(self, origin: Node, *flags: object, program: Path | None = None) -> Node:
        """A gateway with no mesh, on loopback."""
        node = self.gateway("--origin", f"127.0.0.1:{origin.origin_port}", *flags, program=program)
        node.wait_for_hops(1)
        return node

    def chain(self, count: int) -> list[Host]:
        hosts = [self.host() for _ in range(count)]
        for nearer, farther in itertools.pairwise(hosts):
            self.cable(nearer, "far", farther, "near")
        return hosts

    def _origin_beyond(self, host: Host, store: Path, *flags: object, program: Path | None) -> Node:
        origin_host = self.host()
        self.uplink(host, origin_host)
        return self.origin(store, *flags, host=origin_host, program=program)

    def line(
        self,
        store: Path,
        count: int,
        *flags: object,
        origin_flags: tuple[object, ...] = (),
        programs: Sequence[Path | None] = (),
        with_disks: bool = False,
    ) -> tuple[Node, list[Node]]:
        """origin -- gateway 0 -- gateway 1 -- ..., where each hears only the next."""
        hosts = self.chain(count)
        first, *others = programs or [None] * (count + 1)
        origin = self._origin_beyond(hosts[0], store, *origin_flags, program=first)
        gateways = []
        for index, (host, program) in enumerate(zip(hosts, others, strict=True)):
            nearer = ["--mesh", "near"] if index else ["--origin", ORIGIN_ADDRESS]
            farther = ["--mesh", "far"] if index + 1 < count else []
            disk = ["--state-dir", self.directory / f"state{next(_serial)}"] if with_disks else []
            words = [*nearer, *farther, *disk, *flags]
            gateways.append(self.gateway(*words, host=host, program=program))
        for index, gateway in enumerate(gateways):
            gateway.wait_for_hops(index + 1)
            gateway.wait_for_neighbors((index > 0) + (index + 1 < count))
        return origin, gateways

    def cell(
        self, store: Path, count: int, *flags: object, programs: Sequence[Path | None] = ()
    ) -> tuple[Node, list[Node]]:
        """Gateways that all hear each other. The first has the uplink."""
        hosts = [self.host() for _ in range(count)]
        self.hub(hosts)
        first, *others = programs or [None] * (count + 1)
        origin = self._origin_beyond(hosts[0], store, program=first)
        gateways = []
        for index, (host, program) in enumerate(zip(hosts, others, strict=True)):
            uplink = [] if index else ["--origin", ORIGIN_ADDRESS]
            gateways.append(
                self.gateway("--mesh", "m0", *uplink, *flags, host=host, program=program)
            )
        for index, gateway in enumerate(gateways):
            gateway.wait_for_hops(2 if index else 1)
            gateway.wait_for_neighbors(count - 1)
        return origin, gateways
