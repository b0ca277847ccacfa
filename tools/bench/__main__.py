"""Runs the benchmarks that are named, or all. Exits with 1 if a target is missed."""

import os
import signal
import sys

from bench import (
    beacons,
    changes,
    disk,
    edits,
    evicting,
    fairness,
    feature_tiles,
    heads,
    helpers,
    hits,
    imports,
    keeping_uplink,
    kills,
    memory,
    searches,
    selections,
    subtrees,
    tile_sets,
    uplink,
)
from bench.load import CORES
from lab.network import DATA, Lab

BENCHMARKS = {
    "airports": hits.on_airports,
    "million": hits.on_a_million,
    "evicting": evicting.run,
    "beacons": beacons.run,
    "subtrees": subtrees.run,
    "city": uplink.city,
    "cold": uplink.cold,
    "searches": searches.run,
    "refresh": keeping_uplink.refresh,
    "slow-link": keeping_uplink.slow_link,
    "fairness": fairness.run,
    "helpers": helpers.run,
    "memory": memory.run,
    "disk": disk.run,
    "kills": kills.run,
    "edit-delivery": edits.delivery,
    "edit-agreement": edits.agreement,
    "edit-hits": edits.hits,
    "edit-kills": edits.kills,
    "heads": heads.run,
    "alerts": changes.alerts,
    "geofences": changes.geofences,
    "selections": selections.run,
    "feature-tiles": feature_tiles.run,
    "imports": imports.run,
    "tile-roaming": tile_sets.roaming,
    "tile-import": tile_sets.million,
}


def main() -> int:
    # So that the lab is taken down, as it is on Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    names, met = sys.argv[1:] or list(BENCHMARKS), True
    if not set(names) <= set(BENCHMARKS):
        sys.exit(f"bench: the benchmarks are: {', '.join(BENCHMARKS)}")
    if not (DATA / "airports.csv").exists():
        sys.exit(f"bench: airports.csv is not in {DATA}; CAIRN_TEST_DATA names its directory")
    if os.geteuid():
        sys.exit("bench: it makes namespaces and loads XDP, so it needs root: sudo make bench")
    for name in names:
        # Only these two make load in this process.
        os.sched_setaffinity(0, CORES[-1:] if name in ("evicting", "beacons") else CORES)
        with Lab() as lab:
            met &= BENCHMARKS[name](lab)
    print("Every target is met." if met else "A target is missed.")
    return 0 if met else 1


sys.exit(main())
