"""How long hits wait while another client's misses fill the cache and evict."""

import random
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from bench import places
from bench.load import ON_LOAD_CORE, ON_SERVER_CORE, drive, judge, ratio, spread
from bench.servers import Cairn
from lab.network import Lab

ROUNDS, SECONDS, HIT_GAP_US = 7, 3, 500
# Windows of 30 points each, which is about 1 Mbit/s on the uplink.
MISS_GAP_S, MISS_SIDE = 0.04, 0.35


@contextmanager
def meanwhile(step: Callable[[], object], gap_s: float) -> Iterator[None]:
    done = threading.Event()

    def repeat() -> None:
        while not done.is_set():
            step()
            time.sleep(gap_s)

    thread = threading.Thread(target=repeat)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def run(lab: Lab) -> bool:
    points, rng = places.generated(lab.directory, 400_000), random.Random(1)
    lab.program = (*ON_LOAD_CORE, *lab.program)
    origin = lab.origin(points.store)
    lab.program = (*ON_SERVER_CORE, lab.program[-1])
    gateway = lab.proxy(origin, "--cache-size", "16M")

    def miss(side: float = MISS_SIDE) -> None:
        west, south = rng.uniform(0, 38), rng.uniform(0, 38)
        gateway.items("points", f"bbox={west},{south},{west + side},{south + side}&limit=10000")

    while not gateway.status["cache"]["evictions"]:
        miss(2)
    server = Cairn(gateway)
    server.record("window", points.places(200))
    idle, busy, before = list[float](), list[float](), gateway.status
    with server.connect() as connection:
        for _ in range(ROUNDS):
            idle.append(drive([connection], server.exchanges["window"], SECONDS, HIT_GAP_US).p99_us)
            with meanwhile(miss, MISS_GAP_S):
                busy.append(
                    drive([connection], server.exchanges["window"], SECONDS, HIT_GAP_US).p99_us
                )
    after, took_s = gateway.status, ROUNDS * SECONDS
    evictions = (after["cache"]["evictions"] - before["cache"]["evictions"]) / took_s
    bits = (
        8
        * (after["links"]["uplink_bytes_received"] - before["links"]["uplink_bytes_received"])
        / took_s
    )
    print(f"Hits' p99 in µs, beside {evictions:.0f} evictions and {bits / 1e6:.1f} Mbit a second")
    print(f"  idle {spread(idle, 0)}, evicting {spread(busy, 0)}")
    return judge("evicting over idle", ratio(busy, idle), 2)
