"""Runs every benchmark. Exits with 1 if a target is missed."""

import os
import signal
import sys

from bench import heads, hits, memory
from lab.network import DATA, Lab, cairn


def main() -> int:
    # So that the lab is taken down, as it is on Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    source = DATA / "airports.csv"
    if not source.exists():
        sys.exit(f"bench: {source} is missing; CAIRN_TEST_DATA names its directory")
    if os.geteuid():
        sys.exit("bench: it makes namespaces and loads XDP, so it needs root: sudo make bench")
    with Lab() as lab:
        store = lab.directory / "airports.cairn"
        cairn("import", source, "--store", store, "--id", "icao")
        met = hits.run(lab, store, source)
    with Lab() as lab:
        met &= memory.run(lab)
    with Lab() as lab:
        met &= heads.run(lab)
    print("Every target is met." if met else "A target is missed.")
    return 0 if met else 1


sys.exit(main())
