"""Brings up four gateways in a line, and hands over to a shell."""

import shutil
import subprocess
from pathlib import Path

from lab.network import ROOT, Lab
from radios import Radios

GREETING = """
Four gateways are up, in a line on 802.11s radios with babeld; 1 has the uplink. Try:

  on 4 cairn query cities --near 24.94,60.17
  on 3 cairn status
  on 4 ip route
  bpftool map dump pinned $PINS/3/cairn_peers

'exit' powers the VM off.
"""

with Lab() as lab:
    print("Bringing the mesh up", flush=True)
    store = Path(shutil.copy(ROOT / "build" / "vm" / "cities.cairn", lab.directory))
    radios = Radios(lab, 4, store)
    radios.run_babeld()
    for index in range(4):
        pins = lab.bpffs / str(index + 1)
        gateway = radios.gateway(index, "--http", "127.0.0.1:7462", "--pin-dir", pins)
        gateway.wait_for_hops(index + 1)
    namespaces = " ".join(str(host.namespace) for host in radios.hosts)
    (lab.directory / "bashrc").write_text(
        f"PS1='vm# ' PINS={lab.bpffs} namespaces=(none {namespaces})\n"
        'on() { nsenter --net="/run/netns/${namespaces[$1]}" "${@:2}"; }\n'
    )
    print(GREETING, flush=True)
    subprocess.run(["bash", "--rcfile", lab.directory / "bashrc", "-i"], check=False)
