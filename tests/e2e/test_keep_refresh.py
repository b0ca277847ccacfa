"""A kept area's refresh leaves out what the old version has; and a seed resumes after an outage."""

import random

import pytest

from lab.hosts import wait_until
from support import ask_grid, counter, grid_ids, run_cairn, window
from wells import Wells, served, wait_for_version
from wire import ITEMS, Middle, varint

ALL, PART = (-1, -1, 5, 5), (0.95, 0.95, 2.55, 2.55)
LINEUP = 0x40


def wait_until_kept(gateway, version):
    def is_kept():
        area = gateway.get("/keep/camp").json
        return area["state"] == "kept" and area["current"]

    wait_for_version(gateway, version)
    wait_until(is_kept, f"version {version} to be kept")


def keep(gateway, box):
    assert gateway.request("PUT", f"/keep/camp?bbox={','.join(map(str, box))}").status == 200
    wait_until_kept(gateway, 1)


def change(wells, seed):
    """Changes, moves, adds and removes five wells each."""
    rng = random.Random(seed)
    keys = rng.sample(sorted(wells.rows), 15)
    for key in keys[:5]:
        wells.rows[key] = (*wells.rows[key][:2], seed)
    for key in [*keys[5:10], *range(10_000 * seed, 10_000 * seed + 5)]:
        wells.rows[key] = (rng.randrange(1, 4000, 10) / 1000, rng.randrange(1, 3700, 10) / 1000, 0)
    for key in keys[10:]:
        del wells.rows[key]
    wells.publish()


def follow(gateway, wells, box, versions=(2, 3, 4)):
    west, south, east, north = box
    for version in versions:
        change(wells, version)
        wait_until_kept(gateway, version)
    reply = gateway.items("wells", window(*box))
    assert reply.sources.keys() == {"local"}
    assert served(reply) == {
        key: row
        for key, row in wells.rows.items()
        if west <= row[0] <= east and south <= row[1] <= north
    }


def take_varint(data):
    size = next(index for index, byte in enumerate(data) if byte < 0x80) + 1
    return sum((byte & 0x7F) << 7 * index for index, byte in enumerate(data[:size])), data[size:]


class Meddler:
    """Rewrites the lineups on a link. The replies here are small enough for one frame each."""

    def __init__(self, lab, origin):
        self.middle, self.alter = Middle(origin.origin_port, lab.mesh_key), lambda body: body
        self.lineups = self.bytes = 0
        self.gateway = lab.gateway("--origin", f"127.0.0.1:{self.middle.port}")
        self.gateway.wait_for_hops(1)

    def rewrite(self, kind, payload):
        if kind != ITEMS:
            return [(kind, payload)]
        ask_id, rest = take_varint(payload)
        out = varint(ask_id)
        while rest:
            node, rest = take_varint(rest)
            place, (size, rest) = rest[0], take_varint(rest[1:])
            body, rest = rest[:size], rest[size:]
            if place == LINEUP:
                self.lineups += 1
                body = self.alter(body)
            if body:
                out += varint(node) + bytes([place]) + varint(len(body)) + body
        self.bytes += len(out)
        return [(kind, out)]


def with_a_false_hash(body):
    """Byte 23 is in the hash of the first entry that is given in full, or else among the ids."""
    return body[:23] + bytes([body[23] ^ 2]) + body[24:] if len(body) > 24 else body


LIES = {
    "drops them": lambda body: b"",
    "names other ids": lambda body: bytes(4) + b"\x02" * 32,
    "names ids that are nowhere": lambda body: bytes(4) + varint(1 << 30) + b"\x02" * 31,
    "flips a bit": with_a_false_hash,
}


def refresh_bytes(lab, directory, alter):
    directory.mkdir()
    wells = Wells(directory, 1500)
    wells.publish()
    meddler = Meddler(lab, lab.origin(wells.store))
    keep(meddler.gateway, ALL)
    meddler.alter, meddler.middle.rewrite = alter, meddler.rewrite
    follow(meddler.gateway, wells, ALL, [2])
    assert meddler.lineups
    return meddler.bytes


@pytest.mark.parametrize("lie", LIES)
def test_a_false_lineup_only_costs_bytes(lab, tmp_path, lie):
    honest = refresh_bytes(lab, tmp_path / "honest", lambda body: body)
    assert refresh_bytes(lab, tmp_path / "lied to", LIES[lie]) > 2 * honest


def test_wells_cross_the_border_of_an_area(lab, wells):
    gateway = lab.proxy(lab.origin(wells.store), "--state-dir", lab.directory / "state")
    keep(gateway, PART)
    follow(gateway, wells, PART, range(2, 9))


def test_a_relay_passes_lineups_on(root, lab, wells):
    _, (near, far) = lab.line(wells.store, 2)
    keep(far, ALL)
    before = counter(far, "background.bytes")
    follow(far, wells, ALL, [2])
    # The changes touch over 15 leaves, whose hashes alone take 512 bytes each. There are two hops.
    assert counter(far, "background.bytes") - before < 2 * 15 * 512
    assert not counter(near, "links.rejected_items") + counter(far, "links.rejected_items")


def test_two_neighbors_keep_overlapping_areas(root, lab, wells):
    _, (near, far) = lab.line(wells.store, 2)
    keep(near, PART)
    keep(far, ALL)
    follow(far, wells, ALL)
    wait_until_kept(near, 4)
    assert not counter(near, "links.rejected_items") + counter(far, "links.rejected_items")


@pytest.mark.parametrize("released", ["origin", "relay"])
def test_it_refreshes_through_the_release(root, lab, tmp_path, release, released):
    wells = Wells(tmp_path, 1500, release)
    wells.publish()
    programs = [release, None, None] if released == "origin" else [None, release, None]
    _, gateways = lab.line(wells.store, 2, programs=programs)
    keep(gateways[1], PART)
    follow(gateways[1], wells, PART)
    assert not any(counter(each, "links.bad_frames") for each in gateways)


def test_a_seed_resumes_when_the_origin_is_back(lab, grid):
    origin, box = lab.origin(grid), (0, 0, 9.9, 9.9)
    gateway, port = lab.proxy(origin, "--background-rate", "20K"), origin.origin_port
    assert gateway.request("POST", "/seed?layer=grid&bbox=0,0,9.9,9.9").json["state"] == "running"
    wait_until(lambda: gateway.get("/seed").json["features_here"], "some progress")
    origin.stop()
    wait_until(lambda: gateway.get("/seed").json["state"] == "no-origin", "the seed to stop")
    assert gateway.get("/seed").json["share"] < 1
    done = run_cairn("seed", "grid", "--bbox", "0,0,9.9,9.9", "--url", gateway.url)
    assert done.returncode == 3 and "out of reach" in done.stderr
    origin = lab.origin(grid, "--listen", f"127.0.0.1:{port}")
    wait_until(lambda: gateway.get("/seed").json["state"] == "done", "the seed to end", 90)
    origin.stop()
    assert ask_grid(gateway, *box) == {"local": len(grid_ids(*box))}
