"""What the mesh still holds after reads that do not fit its caches."""

import signal

import pytest

from lab.network import CAIRN
from support import ask_grid, counter, grid_ids, run, wait_for_adverts, window

SPREAD = (0, 0, 5.9, 5.9)
AREAS = [(0, 0, 1.5, 1.5), (0, 4, 1.5, 5.5), (0, 8, 1.5, 9.5)]
ELSEWHERE = [(x / 10, y, (x + 6) / 10, y + 0.95) for x in range(30, 100, 7) for y in range(10)]


def seed(gateway, *box):
    bbox = ",".join(map(str, box))
    done = run(CAIRN, "seed", "grid", "--bbox", bbox, "--url", gateway.url, host=gateway.host)
    assert done.returncode == 0, done.stdout + done.stderr


def settle(gateways):
    for holder in gateways:
        if counter(holder, "cache.features"):
            wait_for_adverts(holder, *(set(gateways) - {holder}))


def lost_offline(origin, gateway, *boxes):
    origin.stop()
    gateway.wait_for_hops(None)
    replies = [(box, gateway.items("grid", window(*box))) for box in boxes]
    return sum(
        len(grid_ids(*box) - set(reply.ids if reply.status == 200 else ()))
        for box, reply in replies
    )


def filter_scan(gateway):
    """Only matches are fetched, so all match."""
    pages = gateway.pages("grid", "filter=name%20LIKE%20'%25valley'&limit=1000")
    assert len({each for page in pages for each in page.ids}) == 10000


def many_windows(gateway):
    for box in ELSEWHERE:
        assert gateway.items("grid", window(*box)).json["cairn"]["complete"]


@pytest.mark.parametrize("uplink", ["up", "silent"])
def test_reading_an_area_spread_over_full_caches_loses_none_of_it(lab, root, grid, uplink):
    origin, gateways = lab.cell(grid, 3, "--cache-size", "350K")
    seed(gateways[1], *SPREAD)
    settle(gateways)
    if uplink == "silent":
        origin.process.send_signal(signal.SIGSTOP)
    for gateway in gateways:
        ask_grid(gateway, *SPREAD)
    origin.process.send_signal(signal.SIGCONT)
    settle(gateways)
    assert lost_offline(origin, gateways[0], SPREAD) == 0


def test_a_neighbors_data_does_not_displace_what_was_read_only_here(lab, root, grid):
    origin, gateways = lab.cell(grid, 2, "--cache-size", "350K")
    here, there = (0, 0, 3, 3), (6, 6, 9, 9)
    # The first gateway relays, but does not cache what it relays for a seed.
    seed(gateways[1], *there)
    ask_grid(gateways[0], *here)
    settle(gateways)
    ask_grid(gateways[0], *there)
    assert counter(gateways[0], "cache.evictions")
    assert lost_offline(origin, gateways[0], here, there) == 0


@pytest.mark.parametrize("scan", [filter_scan, many_windows])
@pytest.mark.parametrize("held_by", ["seed", "use"])
def test_a_scan_does_not_flush_what_was_seeded_or_used_again(lab, grid, held_by, scan):
    origin = lab.origin(grid)
    gateway = lab.proxy(origin, "--cache-size", "420K")
    for box in AREAS:
        for step in [seed] if held_by == "seed" else [ask_grid, ask_grid]:
            step(gateway, *box)
    scan(gateway)
    assert counter(gateway, "cache.evictions") > 3000
    assert lost_offline(origin, gateway, *AREAS) == 0


def test_a_seed_displaces_an_older_seed(lab, grid):
    origin = lab.origin(grid)
    gateway = lab.proxy(origin, "--cache-size", "350K")
    for box in [(0, 0, 3, 3), (6, 0, 9, 3), (6, 6, 9, 9)]:
        seed(gateway, *box)
    assert lost_offline(origin, gateway, (6, 6, 9, 9)) == 0
