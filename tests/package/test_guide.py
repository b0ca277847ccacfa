"""Follows docs/deploy.md word for word, on three machines made of namespaces and overlays."""

import json
import re
import shutil
import subprocess

import pytest

from lab.hosts import Host, wait_until
from lab.network import CAIRN, ORIGIN_ADDRESS, ROOT

GUIDE = (ROOT / "docs/deploy.md").read_text()
HOSTS = f"127.0.0.1 localhost south\n{ORIGIN_ADDRESS} maps.example.org\n"
WELLS = "id,lon,lat\n" + "".join(f"{n},{24.94 + n / 100},60.17\n" for n in range(50))
SCP = '#!/bin/bash\nto=${!#}\ncp "${@:1:$#-1}" "/machines/${to%%:*}/root${to#*:}"\n'
CERTIFICATE = (
    "openssl req -x509 -newkey ed25519 -nodes -subj /CN=south -addext subjectAltName=DNS:south"
    " -keyout /etc/ssl/south.key -out /etc/ssl/south.crt"
)


class Machine:
    """All that runs on it ends with its first process."""

    def __init__(self, lab, host, directory):
        self.root = directory / "root"
        first = "mount -t proc proc /proc; touch /run/up; while :; do sleep 1000; done"
        script = (
            f"mount --rbind /dev {self.root}/dev;"
            f"mount --rbind {directory.parent} {self.root}/machines;"
            f"exec chroot {self.root} bash -c '{first}'"
        )
        unshare = lab.spawn(host, "unshare", "-mpf", "--kill-child", "sh", "-ec", script)
        lab.callback(unshare.process.kill)
        wait_until((self.root / "run/up").exists, "the machine to start")
        self.pid = int(Host().run("pgrep", "-P", unshare.process.pid))

    def run(self, script):
        words = [
            "nsenter",
            f"--target={self.pid}",
            *["-m", "-n", "-p", "-r"],
            "--wdns=/root",
            "bash",
            "-eo",
            "pipefail",
        ]
        path = "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
        done = subprocess.run(
            [*words, "-c", script], capture_output=True, text=True, timeout=120, env={"PATH": path}
        )
        logs = "".join(log.read_text() for log in self.root.glob("run/*.log"))
        assert done.returncode == 0, f"{script}\n{done.stdout}{done.stderr}{logs}"
        return done.stdout


def make_root(lab, directory):
    for part in ("upper", "work", "root"):
        (directory / part).mkdir(parents=True)
    root = directory / "root"
    options = f"lowerdir=/,upperdir={directory}/upper,workdir={directory}/work"
    Host().run("mount", "-t", "overlay", "-o", options, "overlay", root)
    for made in ("machines", "run/systemd/system"):
        (root / made).mkdir(parents=True, exist_ok=True)
    for name, text in {
        "etc/hosts": HOSTS,
        "srv/wells.csv": WELLS,
        "usr/local/bin/scp": SCP,
    }.items():
        (root / name).write_text(text)
        (root / name).chmod(0o755)
    (root / "usr/bin/systemctl").unlink()
    shutil.copy(ROOT / "tests/package/systemctl.sh", root / "usr/bin/systemctl")
    for package in CAIRN.parent.glob("*.deb"):
        shutil.copy(package, root / "root")


@pytest.fixture
def deployed(lab, root):
    hosts = {name: lab.host() for name in ("maps", "north", "south")}
    lab.uplink(hosts["north"], hosts["maps"])
    lab.cable(hosts["north"], "mesh0", hosts["south"], "mesh0")
    # Qt resolves no name to IPv4 on a machine whose only such address is the loopback's.
    hosts["south"].ip("address add 192.0.2.1/32 dev mesh0")
    directory = lab.directory / "machines"
    directory.mkdir()
    Host().run("mount", "-t", "tmpfs", "tmpfs", directory)
    lab.callback(Host().run, "umount", "--lazy", directory)
    for name in hosts:
        make_root(lab, directory / name)
    machines = {name: Machine(lab, host, directory / name) for name, host in hosts.items()}
    machines["south"].run(CERTIFICATE)
    said = []
    for places, block in re.findall(r"```sh\n# on (.*?)\n(.*?)```", GUIDE, re.S):
        said += [machines[place].run(block) for place in places.split(", ")]
    return machines, "".join(said)


def test_the_guide_gives_a_working_mesh(deployed):
    machines, said = deployed
    assert "3 from the origin" in said and "Faults: 0. Warnings: 0." in said
    assert '"href":"https://south/cairn/collections/wells/items?limit=1&cursor=' in said
    assert machines["maps"].run("cairn pubkey --store /var/backups/cairn/maps.cairn")
    assert "cairn-import" not in machines["south"].run("dpkg-query -W 'cairn*'")

    south = machines["south"]
    assert south.run("grep -c 'sending beacons' /run/cairn-gateway.service.log") == "2\n"
    wait_until(lambda: "2 hops from" in south.run("cairn status"), "a route through the firewall")
    status = json.loads(south.run("cairn status --json"))
    assert (status["datapath"], status["io"]) == ("xdp-native", "io_uring")
    assert "3 local" in south.run("cairn query wells --near 24.94,60.17 --limit 3")
    assert '"signature"' in south.run("bpftool map dump pinned /run/cairn/bpf/cairn_sat")
    process = south.run("cat /proc/$(cat /run/cairn-gateway.service.pid)/status")
    assert not re.search(r"Uid:\s0\s", process)
    assert re.search(r"CapEff:\s(\w+)", process)[1] == f"{1 << 39 | 1 << 38 | 1 << 12:016x}"
    assert "<title>Cairn" in south.run("curl -fLk https://south/cairn/map/")


def test_qgis_opens_the_layer_as_the_guide_says(deployed):
    south = deployed[0]["south"]
    wait_until(lambda: "2 hops from" in south.run("cairn status"), "a route")
    (south.root / "root/console.py").write_text(
        "import os\nfrom qgis.core import *\n"
        "application = QgsApplication([], False)\napplication.initQgis()\n"
        + re.search(r"# in QGIS\n(.*?)```", GUIDE, re.S)[1]
        + "print(len(list(layer.getFeatures())), flush=True)\nos._exit(0)"
    )
    assert south.run("QT_QPA_PLATFORM=offscreen /usr/bin/python3 console.py") == "50\n"
