"""A small query beside a bulk one on a slow uplink, and what crosses it after a client has left."""

import random
import socket
import statistics
import threading
import time

from bench.keeping_uplink import BYTES_A_SECOND, SIDE, SlowWay, Wells, small_query_s
from bench.load import judge
from lab.network import Lab
from lab.nodes import Node

# About 5,000 points, west of the small queries
BULK = f"/collections/points/items?bbox=0,0,{SIDE / 5},{SIDE}&limit=10000"


def line_behind_slow_link(lab: Lab, wells: Wells, count: int) -> tuple[list[Node], SlowWay]:
    """The first gateway has the uplink, and each of the others hears only the next."""
    hosts = lab.chain(count)
    origin = lab.origin(wells.store, "--listen", "127.0.0.1:0", host=hosts[0])
    with hosts[0].inside():
        listener = lab.enter_context(socket.create_server(("127.0.0.1", 0)))
    gateways = []
    for index, host in enumerate(hosts):
        uplink = ["--origin", f"127.0.0.1:{listener.getsockname()[1]}"]
        nearer = ["--mesh", "near"] if index else uplink
        farther = ["--mesh", "far"] if index + 1 < count else []
        gateways.append(lab.gateway(*nearer, *farther, host=host))
        if not index:
            near = lab.enter_context(listener.accept()[0])
            with host.inside():
                far = socket.create_connection(("127.0.0.1", origin.origin_port))
            SlowWay(near, lab.enter_context(far))
            down = SlowWay(far, near)
    for index, gateway in enumerate(gateways):
        gateway.wait_for_hops(index + 1)
    return gateways, down


def fetch_bulk(gateway: Node) -> None:
    connection = gateway.connect()
    connection.request("GET", BULK)
    body = connection.getresponse().read()
    connection.close()
    if b'"complete":true' not in body:
        raise RuntimeError("the bulk page is not complete")


def alone(lab: Lab, wells: Wells) -> None:
    (gateway,), down = line_behind_slow_link(lab, wells, 1)
    before, start = down.bytes, time.monotonic()
    fetch_bulk(gateway)
    seconds, size = time.monotonic() - start, down.bytes - before
    print(
        f"A bulk page alone: {size / 1e3:.0f} kB in {seconds:.1f} s, "
        f"{size / seconds / BYTES_A_SECOND:.2f} of the link",
        flush=True,
    )


def beside(lab: Lab, wells: Wells, count: int, bulk_at: int, small_at: int) -> float:
    """Returns the slowest small query beside the bulk, over the median on the idle link."""
    gateways, _ = line_behind_slow_link(lab, wells, count)
    rng, busy = random.Random(1), list[float]()
    idle = statistics.median(small_query_s(gateways[small_at], rng) for _ in range(5))
    bulk = threading.Thread(target=fetch_bulk, args=(gateways[bulk_at],))
    bulk.start()
    while bulk.is_alive():
        time.sleep(rng.uniform(0.1, 1))
        busy.append(small_query_s(gateways[small_at], rng))
    print(
        f"Bulk {bulk_at + 1} and small queries {small_at + 1} hops out: {idle:.2f} s alone; "
        f"{len(busy)} beside it {statistics.median(busy):.2f} s, and at most {max(busy):.2f} s",
        flush=True,
    )
    return max(busy) / idle


def after_leaving(lab: Lab, wells: Wells, count: int, stay_s: float) -> int:
    """The client reads all that it is sent, so its close looks like a half-close."""
    gateways, down = line_behind_slow_link(lab, wells, count)
    with gateways[-1].host.inside():
        client = socket.create_connection(("127.0.0.1", gateways[-1].port), 0.05)
    with client:
        client.sendall(f"GET {BULK} HTTP/1.1\r\nHost: a\r\n\r\n".encode())
        until = time.monotonic() + stay_s
        while time.monotonic() < until:
            try:
                client.recv(1 << 20)
            except TimeoutError:
                continue
    before, seen = down.bytes, -1
    while seen < down.bytes - 100:
        seen = down.bytes
        time.sleep(2)
    print(f"Leaving {count} hops out after {stay_s} s: {down.bytes - before} bytes", flush=True)
    return down.bytes - before


def run(lab: Lab) -> bool:
    wells = Wells(lab, 26_000)
    alone(lab, wells)
    ratio = max(beside(lab, wells, *case) for case in ((1, 0, 0), (3, 2, 1)))
    size = max(after_leaving(lab, wells, *case) for case in ((1, 2), (1, 14), (3, 5)))
    return judge("the slowest small query, over one alone", ratio, 2) & judge(
        "KB after a client has left", size / 1000, 64
    )
