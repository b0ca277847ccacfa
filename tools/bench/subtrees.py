"""What a neighbor that holds a million points costs in the SAT, and whether they are found."""

from collections.abc import Iterable

from bench.load import judge
from bench.places import generated
from lab.hosts import wait_until
from lab.network import Lab
from lab.nodes import Node

POINTS = 1_000_000
WINDOWS = 300
# The points fill 40 by 40 degrees. The area cuts through the tree on every side.
AREAS = {"all but a rim": (0.5, 0.5, 39.5, 39.5), "the layer": (-1, -1, 41, 41)}


def query(box: Iterable[float]) -> str:
    return f"bbox={','.join(map(str, box))}&limit=10000"


def wait_until_told(holder: Node, listener: Node) -> None:
    def told() -> bool:
        beacons = holder.status["beacons"]
        heard = [each["nodes"] for each in listener.status["neighbors"]]
        return not beacons["pending"] and beacons["advertised"] in heard

    wait_until(told, "the holder's tuples")


def run(lab: Lab) -> bool:
    points = generated(lab.directory, POINTS)
    # With one round and no origin, only the SAT can lead to a feature.
    flags = ("--lambda", 1, "--cache-size", "1G", "--helper-timeout", 5)
    origin, (holder, asker, empty) = lab.cell(points.store, 3, *flags)
    print(f"A neighbor that caches {POINTS:,} points, over {asker.status['datapath']}")
    for name, area in AREAS.items():
        for _ in holder.pages("points", query(area)):
            pass
        wait_until_told(holder, asker)
        cache = holder.status["cache"]
        print(
            f"  {name}: {cache['features']:,} features under {cache['nodes']:,} nodes take"
            f" {len(asker.bpf_map('cairn_sat')):,} records"
        )
    origin.stop()
    asker.wait_for_hops(None)
    missed = 0
    for place in points.places(WINDOWS):
        reply = asker.items("points", query(place.window))
        missed += reply.status != 200 or set(map(str, reply.ids)) != place.ids["window"]
    print(f"  the asker then caches {asker.status['cache']['features']:,} of them, and stops")
    asker.stop()
    moved = sum(each.status["background"]["features"]["handover"] for each in (holder, empty))
    return judge(f"of {WINDOWS} windows, not answered in round 1", missed, 0) & judge(
        "features handed over", moved, 0
    )
