"""How long a new head takes to cross a line of gateways."""

import time
from functools import partial

from lab.hosts import wait_until
from lab.network import Lab, cairn
from lab.nodes import Node

HOPS = 4
TARGET_S = 2


def has_version(gateway: Node, version: int) -> bool:
    return bool(gateway.status["layers"][0]["version"] == version)


def run(lab: Lab) -> bool:
    source, store, times = lab.directory / "one.csv", lab.directory / "one.cairn", []
    source.write_text("id,lon,lat\n1,0,0\n")
    cairn("import", source, "--store", store)
    _, gateways = lab.line(store, HOPS)
    for version in range(2, 12):
        source.write_text(f"id,lon,lat\n1,{version},0\n")
        cairn("import", source, "--store", store)
        start = time.monotonic()
        wait_until(partial(has_version, gateways[-1], version), "the new head")
        times.append(time.monotonic() - start)
    print(f"A new head {HOPS} hops out: at most {max(times):.2f} s (target: {TARGET_S} s a hop)")
    return max(times) <= HOPS * TARGET_S
